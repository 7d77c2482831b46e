//! Standard errors of fitted values and predictions, from the Bayesian covariance `φ H⁻¹` of x.

use ndarray::ArrayD;

use crate::call::Call;
use crate::error::{Name, Result};
use crate::kron::{Factors, Places};
use crate::least_squares::Covariance;
use crate::options::{Options, Task};
use crate::runtime::packed::{Packer, Unpacker};
use crate::runtime::{Context, memory, shaped};
use crate::source::{Source, Tensor};

/// The first number of a packed [`Posterior`].
const TAG: usize = 7101;

pub(crate) struct Posterior {
    /// For each right-hand side.
    pub covariances: Vec<Covariance>,
    /// Whether the response had a trailing axis for them.
    pub has_trailing_axis: bool,
}

impl Posterior {
    pub fn pack(&self) -> Result<Vec<f64>> {
        let mut packer = Packer::new(TAG);
        packer.count(self.has_trailing_axis.into())?;
        self.covariances.iter().try_for_each(|covariance| covariance.pack(&mut packer))?;
        Ok(packer.finish())
    }

    pub fn unpack(packed: &[f64]) -> Result<Self> {
        let mut unpacker = Unpacker::new(packed, TAG, "the `posterior` of a fit")?;
        let has_trailing_axis = unpacker.flag()?;
        let mut covariances = vec![Covariance::unpack(&mut unpacker)?];
        while has_trailing_axis && !unpacker.is_finished() {
            covariances.push(Covariance::unpack(&mut unpacker)?);
        }
        let posterior = Self { covariances, has_trailing_axis };
        if unpacker.is_finished() { Ok(posterior) } else { Err(unpacker.damaged()) }
    }

    /// Those of `K x`, shaped like the places, with the trailing axis if there is one.
    pub fn standard_errors(
        &self,
        cx: &Context,
        factors: &Factors,
        places: Places<'_>,
    ) -> Result<ArrayD<f64>> {
        let mut shape = places.shape(&factors.rows())?;
        shape.extend(self.has_trailing_axis.then_some(self.covariances.len()));
        let errors = standard_errors(cx, &self.covariances, factors, places)?;
        Ok(shaped(&shape[..], errors))
    }
}

/// At each place, those of all the right-hand sides.
pub(super) fn standard_errors(
    cx: &Context,
    covariances: &[Covariance],
    factors: &Factors,
    places: Places<'_>,
) -> Result<Vec<f64>> {
    interleaved(covariances.len(), |side| covariances[side].standard_errors(cx, factors, places))
}

/// The matrix in C order that has these columns.
pub(super) fn interleaved(
    count: usize,
    column: impl Fn(usize) -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    if count == 1 {
        return column(0);
    }
    let mut matrix = Vec::new();
    for number in 0..count {
        let column = column(number)?;
        if number == 0 {
            matrix = memory::buffer(&[column.len(), count])?;
        }
        matrix[number..].iter_mut().step_by(count).zip(column).for_each(|(to, from)| *to = from);
    }
    Ok(matrix)
}

/// The standard errors of predictions, on the scale of the link.
///
/// `factors` hold the basis functions at the new coordinates, and `posterior` is [`Fit::posterior`](crate::Fit::posterior).
/// The predictions are those of [`kron_mul`](crate::kron_mul), or with the option `scattered` those of
/// [`predict_points`](crate::predict_points).
pub fn prediction_errors<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    posterior: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let call = Call::begin(options, Task::PredictionErrors)?;
    let packed = Source::new(posterior.into(), Name::Plain("the posterior"))?.to_vec(&call)?;
    let places = if options.scattered { Places::Points } else { Places::Grid };
    Posterior::unpack(&packed)?.standard_errors(&call, &Factors::new(&call, factors)?, places)
}
