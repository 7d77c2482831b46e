//! `kronreg smooth`.

use std::path::PathBuf;

use kronreg::{Options, Task};

use crate::failure::Failure;
use crate::files::{Input, Output, Raw, Reader};
use crate::flags::Flags;
use crate::output::report::Fields;

/// Smooth an array with gaps, choosing the splines and their strengths from it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg smooth z.csv -o fitted.csv --errors errors.csv
  kronreg smooth deaths.csv --family poisson --exposure years.csv -o logs.csv
  kronreg smooth heights.csv --coordinates x.csv,y.csv \\
      --at east.csv,north.csv -o map.npz")]
pub struct Smooth {
    /// The data. An empty cell or NaN is a gap
    data: PathBuf,
    /// Where to write the smooth values; with --family, log rates or logits. A .npz file also gets
    /// their standard errors, and any rates or probabilities as `means`
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Where to write their standard errors
    #[arg(long, value_name = "FILE")]
    errors: Option<PathBuf>,
    /// Write them on the grid of these coordinates, one file for each axis, and not at the data's
    #[arg(long, value_delimiter = ',', value_name = "FILE,...")]
    at: Vec<PathBuf>,
    /// The coordinates of --at are those of points, and not of a grid
    #[arg(long, requires = "at")]
    scattered: bool,
    /// Write the derivative of this order along each axis
    #[arg(long, requires = "at", value_delimiter = ',', value_name = "N,...")]
    derivative: Vec<usize>,
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    flags: Flags<{ Task::Smoothing as usize }>,
}

impl Smooth {
    pub fn run(self, reader: &Reader) -> Result<Fields, Failure> {
        let data = self.raw.open(reader, &self.data)?;
        let arrays = self.flags.open(reader)?;
        let at = reader.open_all(&self.at)?;
        let [output, errors] =
            Output::several([self.output.as_deref(), self.errors.as_deref()], reader)?;

        let smooth =
            self.flags.run(&arrays, true, |options| kronreg::smooth(data.tensor(), options))?;
        let options = Options::new().scattered(self.scattered).derivative(&self.derivative);
        let elsewhere = (!at.is_empty())
            .then(|| smooth.predict(at.iter().map(Input::tensor), &options))
            .transpose()?;
        let (values, standard_errors, means) = match &elsewhere {
            Some(own) => (&own.values, &own.standard_errors, &own.means),
            None => (&smooth.values, &smooth.standard_errors, &smooth.means),
        };

        let mut results =
            vec![("values", values.view()), ("standard_errors", standard_errors.view())];
        results.extend(means.as_ref().map(|means| ("means", means.view())));
        output.map(|output| output.arrays(&results)).transpose()?;
        errors.map(|errors| errors.array("standard_errors", standard_errors.view())).transpose()?;
        Ok(smooth.fields())
    }
}
