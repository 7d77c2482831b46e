//! `kronreg solve` and `kronreg path`.

use std::path::PathBuf;

use kronreg::{Options, Task, Tensor, Value};

use crate::failure::Failure;
use crate::files::{Input, Output, Raw, Reader};
use crate::flags::Flags;
use crate::output::report::Fields;
use crate::team::Team;

#[derive(clap::Args)]
struct Files {
    /// The factor matrices, in the order of the response's axes
    #[arg(required = true, value_name = "FACTOR")]
    factors: Vec<PathBuf>,
    /// The response b: one axis for each factor, or flat. An extra last axis holds several
    #[arg(long, value_name = "FILE")]
    response: PathBuf,
    /// Where to write x. Without it, only the report is printed
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    raw: Raw,
}

/// Solve min |(A1 (x) ... (x) An) x - b|^2 + ridge |x|^2
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg solve A1.npy A2.npy --response b.npy -o x.npy
  kronreg solve data.mat:A data.mat:B --response data.mat:b --ridge 1e-3 --epsilon 0.1 --json
  kronreg solve B1.npy B2.npy --response z.csv --missing skip \\
      --penalties D.npy,D.npy --tune penalties")]
pub struct Solve {
    #[command(flatten)]
    files: Files,
    /// Where to write the standard errors of the fitted values. It implies --standard-errors
    #[arg(long, value_name = "FILE")]
    errors: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags<{ Task::Regression as usize }>,
}

/// Solve for several ridges, and score each by generalized cross-validation
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  kronreg path A1.npy A2.npy --response b.npy --ridges 0.01,0.1,1,10"
)]
pub struct Path {
    /// The ridges. The output has one more axis, at the front, for them
    #[arg(long, required = true, value_delimiter = ',', value_name = "N,...")]
    ridges: Vec<f64>,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    flags: Flags<{ Task::Path as usize }>,
}

impl Files {
    fn run<T, const TASK: usize, const N: usize>(
        &self,
        flags: &Flags<TASK>,
        reader: &Reader,
        team: &Team,
        outputs: [Option<&std::path::Path>; N],
        solve: impl FnOnce(Vec<Tensor<'_>>, Tensor<'_>, &Options) -> kronreg::Result<T>,
    ) -> Result<(T, [Option<Output>; N]), Failure> {
        let open = || {
            let factors = reader.open_all(&self.factors)?;
            let response = self.raw.open(reader, &self.response)?;
            let arrays = flags.open(reader)?;
            Ok((factors, response, arrays, Output::several(outputs, reader)?))
        };
        let (factors, response, arrays, outputs) = team.agree(open())?;
        if flags.samples() {
            response.expect_scattered_reads();
        }
        let factors: Vec<Tensor<'_>> = factors.iter().map(Input::tensor).collect();
        let rows_of = |factor: &Tensor<'_>| factor.shape().first().map_or(1, |&rows| rows.max(1));
        let rows: Vec<usize> = factors.iter().map(rows_of).collect();
        let flat = response.tensor().shape().first() != rows.first();
        let cells_of_slice = rows[1..].iter().copied().fold(1, usize::saturating_mul);
        let slice = if flat { cells_of_slice } else { 1 };
        let result = flags.run(&arrays, team.is_first(), |options| {
            solve(factors, team.share(&response, slice)?, options)
        })?;
        Ok((result, outputs.map(|output| output.filter(|_| team.is_first()))))
    }
}

impl Solve {
    pub fn run(self, reader: &Reader, team: &Team) -> Result<Fields, Failure> {
        let paths = [self.files.output.as_deref(), self.errors.as_deref()];
        let (fit, [output, errors]) =
            self.files.run(&self.flags, reader, team, paths, |factors, b, options| {
                match self.errors {
                    Some(_) => kronreg::solve(factors, b, &options.clone().standard_errors(true)),
                    None => kronreg::solve(factors, b, options),
                }
            })?;
        if let Some((errors, array)) = errors.zip(fit.standard_errors.as_ref()) {
            errors.array("standard_errors", array.view())?;
        }
        deliver(fit, output)
    }
}

impl Path {
    pub fn run(self, reader: &Reader, team: &Team) -> Result<Fields, Failure> {
        let paths = [self.files.output.as_deref()];
        let (path, [output]) =
            self.files.run(&self.flags, reader, team, paths, |factors, b, options| {
                kronreg::ridge_path(factors, b, &self.ridges, options)
            })?;
        output.map(|output| output.array("x", path.x.view())).transpose()?;
        Ok(path.fields())
    }
}

/// Writes `x`, with any standard errors if the file can hold them, and returns the report.
pub fn deliver(fit: kronreg::Fit, output: Option<Output>) -> Result<Fields, Failure> {
    let mut arrays = vec![("x", fit.x.view())];
    arrays.extend(fit.standard_errors.as_ref().map(|errors| ("standard_errors", errors.view())));
    output.map(|output| output.arrays(&arrays)).transpose()?;
    let y = fit.y.map(|y| ("y", Value::Numbers(y.into_iter().collect())));
    Ok(fit.report.fields().into_iter().chain(y).collect())
}
