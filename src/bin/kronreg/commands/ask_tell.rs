//! `kronreg ask` and `kronreg tell`.

use std::path::PathBuf;

use kronreg::{Task, Value};

use crate::failure::Failure;
use crate::files::{Input, Output, Reader};
use crate::flags::Flags;
use crate::output::report::Fields;

/// List the entries of b that a sampled solve needs, to be measured elsewhere
#[derive(clap::Args)]
#[command(after_help = "Example:
  kronreg ask A1.npy A2.npy --epsilon 0.1 -o rows.npy
  kronreg tell A1.npy A2.npy --epsilon 0.1 --rows rows.npy --values measured.npy -o x.npy")]
pub struct Ask {
    /// The factor matrices
    #[arg(required = true, value_name = "FACTOR")]
    factors: Vec<PathBuf>,
    /// Where to write the indices: one line for each entry, counted from 0
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    flags: Flags<{ Task::Regression as usize }>,
}

/// Solve from the entries that `ask` listed, with the same factors and options
#[derive(clap::Args)]
pub struct Tell {
    /// The factor matrices
    #[arg(required = true, value_name = "FACTOR")]
    factors: Vec<PathBuf>,
    /// The indices from `ask`
    #[arg(long, value_name = "FILE")]
    rows: PathBuf,
    /// One value for each line of the indices
    #[arg(long, value_name = "FILE")]
    values: PathBuf,
    /// Where to write x. Without it, only the report is printed
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags<{ Task::Regression as usize }>,
}

impl Ask {
    pub fn run(self, reader: &Reader) -> Result<Fields, Failure> {
        let factors = reader.open_all(&self.factors)?;
        let arrays = self.flags.open(reader)?;
        let output = Output::new(&self.output, reader)?;
        let rows = self.flags.run(&arrays, true, |options| {
            kronreg::ask(factors.iter().map(Input::tensor), options)
        })?;
        output.array("rows", rows.mapv(|index| index as i64).view().into_dyn())?;
        Ok(vec![("rows", Value::Count(rows.nrows() as u64))])
    }
}

impl Tell {
    pub fn run(self, reader: &Reader) -> Result<Fields, Failure> {
        let factors = reader.open_all(&self.factors)?;
        let values = reader.open(&self.values)?;
        let arrays = self.flags.open(reader)?;
        let rows = reader.open(&self.rows)?.tensor().to_indices();
        let rows = rows.map_err(|cause| Failure::bad_file(&self.rows, cause))?;
        let output = self.output.map(|path| Output::new(&path, reader)).transpose()?;
        let fit = self.flags.run(&arrays, true, |options| {
            kronreg::tell(factors.iter().map(Input::tensor), rows.view(), values.tensor(), options)
        })?;
        super::solve::deliver(fit, output)
    }
}
