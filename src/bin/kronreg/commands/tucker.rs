//! `kronreg tucker`.

use std::path::PathBuf;

use kronreg::{Decomposition, Task, Value};

use crate::failure::Failure;
use crate::files::{Raw, Reader, model};
use crate::flags::Flags;
use crate::output::report::Fields;
use crate::team::Team;

/// Decompose a tensor as a small core times one factor for each mode
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg tucker X.npy --rank 16,16,8 -o model.npz
  kronreg tucker X.npy --max-error 0.05 -o model.npz
  kronreg tucker X.bin --shape 512,512,100 --dtype float32 --order F --rank 20 -o model.npz
  kronreg tucker X.npy --start model.npz --ridge 0.1 -o regularized.npz")]
pub struct Tucker {
    /// The tensor
    #[arg(value_name = "FILE")]
    tensor: PathBuf,
    /// One rank for each mode, or one for all
    #[arg(long, value_delimiter = ',', value_name = "R,...", allow_negative_numbers = true, value_parser = parse_rank)]
    rank: Vec<usize>,
    /// Where to write the model. Without it, only the report is printed
    #[arg(short, long, value_name = "MODEL.npz")]
    output: Option<PathBuf>,
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    flags: Flags<{ Task::Tucker as usize }>,
}

fn parse_rank(text: &str) -> Result<usize, &'static str> {
    text.parse().map_err(|_| {
        "a rank must be a whole number, 1 or more; to keep an axis whole, give its length or leave it out of --modes"
    })
}

impl Tucker {
    pub fn run(self, reader: &Reader, team: &Team) -> Result<Fields, Failure> {
        let open = || {
            let tensor = self.raw.open(reader, &self.tensor)?;
            let arrays = self.flags.open(reader)?;
            let output = self.output.as_ref().map(|path| model::output(path, reader));
            Ok((tensor, arrays, output.transpose()?))
        };
        let (tensor, arrays, output) = team.agree(open())?;
        let found = self.flags.run(&arrays, team.is_first(), |options| {
            kronreg::tucker(team.share(&tensor, 1)?, &self.rank, options)
        })?;
        if let Some(output) = output.filter(|_| team.is_first()) {
            model::write(output, &found.model)?;
        }
        Ok(fields(&found))
    }
}

pub fn fields(Decomposition { model, report, .. }: &Decomposition) -> Fields {
    let ranks = model.factors().iter().map(|factor| factor.ncols() as u64).collect();
    let own = [
        ("ranks", Value::Counts(ranks)),
        ("compression_ratio", Value::Number(model.compression_ratio())),
    ];
    report.fields().into_iter().chain(own).collect()
}
