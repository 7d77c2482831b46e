//! `kronreg tucker`.

use std::path::PathBuf;

use kronreg::{Decomposition, Task, Value};

use crate::failure::Failure;
use crate::flags::{Flags, HasTask};
use crate::input::Input;
use crate::model;
use crate::output::Output;
use crate::report::Fields;

/// Decompose a tensor as a small core times one factor for each mode
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg tucker X.npy --rank 16,16,8 -o model.npz
  kronreg tucker X.npy --max-error 0.05 -o model.npz
  kronreg tucker X.npy --start model.npz --ridge 0.1 -o regularized.npz")]
pub struct Tucker {
    /// The tensor
    #[arg(value_name = "X.npy")]
    tensor: PathBuf,
    /// One rank for each mode, or one for all
    #[arg(long, value_delimiter = ',', value_name = "R,...")]
    rank: Vec<usize>,
    /// Where to write the model. Without it, only the report is printed
    #[arg(short, long, value_name = "MODEL.npz")]
    output: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags<Self>,
}

impl HasTask for Tucker {
    const TASK: Task = Task::Tucker;
}

impl Tucker {
    pub fn run(self) -> Result<Fields, Failure> {
        let tensor = Input::open(&self.tensor)?;
        let inputs = self.flags.files().chain([&self.tensor]);
        let output = self.output.map(|path| Output::new(&path, "npz", inputs)).transpose()?;
        let found =
            self.flags.run(|options| kronreg::tucker(tensor.tensor(), &self.rank, options))?;
        if let Some(output) = output {
            output.write(|file| model::write(file, &found.model))?;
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
