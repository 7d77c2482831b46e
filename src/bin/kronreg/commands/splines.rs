//! `kronreg basis`, `kronreg differences` and `kronreg predict`.

use std::path::{Path, PathBuf};

use kronreg::ndarray::ArrayD;
use kronreg::{Layout, Options};

use crate::failure::Failure;
use crate::files::{Input, Output, Reader};
use crate::output::report::{Fields, shape_field};

#[derive(clap::Subcommand)]
pub enum Smoothing {
    /// Write a B-spline basis with equally spaced knots, one row for each point
    #[command(after_help = "Example:\n  kronreg basis ages.csv --count 20 -o B1.npy")]
    Basis {
        /// A vector of points
        points: PathBuf,
        /// The number of splines
        #[arg(long)]
        count: usize,
        /// Their degree
        #[arg(long, default_value_t = 3)]
        degree: usize,
        /// The ends of the knots [default: the least and the greatest point]
        #[arg(long, value_delimiter = ',', allow_hyphen_values = true, value_name = "LOW,HIGH")]
        bounds: Option<Vec<String>>,
        /// The splines repeat from one bound to the other
        #[arg(long)]
        periodic: bool,
        /// Write this derivative of the splines
        #[arg(long, default_value_t = 0)]
        derivative: usize,
        /// Where to write the matrix
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Write a difference matrix, for --penalties
    #[command(after_help = "Example:\n  kronreg differences --count 20 -o D.npy")]
    Differences {
        /// The number of coefficients
        #[arg(long)]
        count: usize,
        /// The order of the differences
        #[arg(long, default_value_t = 2)]
        order: usize,
        /// The first coefficient follows the last
        #[arg(long)]
        periodic: bool,
        /// Where to write the matrix
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Multiply coefficients by factors: the fit on their grid, or at scattered points
    #[command(
        after_help = "Example:\n  kronreg predict B1.npy B2.npy --coefficients x.npy -o surface.csv"
    )]
    Predict {
        /// The factor matrices
        #[arg(required = true, value_name = "FACTOR")]
        factors: Vec<PathBuf>,
        /// The x from `solve`
        #[arg(long, value_name = "FILE")]
        coefficients: PathBuf,
        /// Row i of every factor belongs to point i
        #[arg(long)]
        points: bool,
        /// Where to write the values
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
}

/// Whole bounds that a float would round, such as nanosecond timestamps, are first subtracted from
/// whole points. The basis stays the same.
fn parse_bounds(bounds: &[String], points: &mut Input) -> Result<[f64; 2], Failure> {
    let refuse = || {
        Failure::bad_input(format_args!(
            "--bounds takes two numbers, but is `{}`",
            bounds.join(",")
        ))
    };
    let [low, high] = bounds else { return Err(refuse()) };
    if let (Ok(low), Ok(high)) = (low.parse::<i128>(), high.parse::<i128>())
        && low.unsigned_abs().max(high.unsigned_abs()) > 1 << f64::MANTISSA_DIGITS
        && let Some(offsets) = points.offsets_from(low)
    {
        let shape = vec![offsets.len()];
        *points = Input::numbers(offsets, shape, Layout::RowMajor).map_err(Failure::bad_input)?;
        return Ok([0.0, high.saturating_sub(low) as f64]);
    }
    Ok([low.parse().map_err(|_| refuse())?, high.parse().map_err(|_| refuse())?])
}

impl Smoothing {
    pub fn run(self, reader: &Reader) -> Result<Fields, Failure> {
        let write = |path: &Path, name, compute: &dyn Fn() -> kronreg::Result<ArrayD<f64>>| {
            let output = Output::new(path, reader)?;
            let array = compute()?;
            output.array(name, array.view())?;
            Ok(shape_field(array.shape()))
        };
        match self {
            Self::Basis { points, count, degree, bounds, periodic, derivative, output } => {
                let mut points = reader.open(&points)?;
                let bounds = bounds.map(|bounds| parse_bounds(&bounds, &mut points)).transpose()?;
                write(&output, "matrix", &|| {
                    let points = points.tensor();
                    Ok(kronreg::bspline_basis_with(
                        points, count, degree, bounds, periodic, derivative,
                    )?
                    .into_dyn())
                })
            }
            Self::Differences { count, order, periodic, output } => {
                write(&output, "matrix", &|| {
                    let matrix = if periodic {
                        kronreg::periodic_difference_matrix
                    } else {
                        kronreg::difference_matrix
                    };
                    Ok(matrix(count, order)?.into_dyn())
                })
            }
            Self::Predict { factors, coefficients, points, output } => {
                let factors = reader.open_all(&factors)?;
                let x = reader.open(&coefficients)?;
                let predict = if points { kronreg::predict_points } else { kronreg::kron_mul };
                write(&output, "y", &|| {
                    predict(factors.iter().map(Input::tensor), x.tensor(), &Options::new())
                })
            }
        }
    }
}
