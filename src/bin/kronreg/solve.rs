//! `kronreg solve`.

use std::path::PathBuf;

use kronreg::Task;

use crate::failure::Failure;
use crate::flags::{Flags, HasTask};
use crate::input::Input;
use crate::output::{Output, write_npy};
use crate::report::Fields;

/// Solve min |(A1 (x) ... (x) An) x - b|^2 + ridge |x|^2
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg solve A1.npy A2.npy --response b.npy -o x.npy
  kronreg solve A1.npy A2.npy --response b.npy --ridge 1e-3 --epsilon 0.1 -o x.npy --json")]
pub struct Solve {
    /// The factor matrices, in the order of the response's axes
    #[arg(required = true, value_name = "FACTOR.npy")]
    factors: Vec<PathBuf>,
    /// The response b: one axis for each factor, or flat. An extra last axis holds several
    #[arg(long, value_name = "B.npy")]
    response: PathBuf,
    /// Where to write x. Without it, only the report is printed
    #[arg(short, long, value_name = "X.npy")]
    output: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags<Self>,
}

impl HasTask for Solve {
    const TASK: Task = Task::Regression;
}

impl Solve {
    pub fn run(self) -> Result<Fields, Failure> {
        let factors = Input::open_all(&self.factors)?;
        let response = Input::open(&self.response)?;
        let inputs = self.factors.iter().chain([&self.response]).chain(self.flags.files());
        let output = self.output.map(|path| Output::new(&path, "npy", inputs)).transpose()?;
        let fit = self.flags.run(|options| {
            kronreg::solve(factors.iter().map(Input::tensor), response.tensor(), options)
        })?;
        deliver(fit, output)
    }
}

/// Writes `x`, and returns the report.
pub fn deliver(fit: kronreg::Fit, output: Option<Output>) -> Result<Fields, Failure> {
    if let Some(output) = output {
        output.write(|file| write_npy(file, fit.x.view()))?;
    }
    let y = fit.y.map(|y| ("y", kronreg::Value::Numbers(y.into_iter().collect())));
    Ok(fit.report.fields().into_iter().chain(y).collect())
}
