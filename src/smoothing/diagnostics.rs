//! The checks that [`smooth`](super::smooth) makes of the data before its fit, and of the fit.

use ndarray::{ArrayViewD, Axis, Zip};

use super::axes::SplineAxis;
use crate::call::Call;
use crate::error::{Result, ensure, ordinal};
use crate::kron::Factors;
use crate::least_squares::{Design, Growth};
use crate::options::{Missing, Options};
use crate::regression::fit_regression;
use crate::runtime::{Context, Flat, memory, shaped, volume};
use crate::source::{Source, Tensor};
use crate::weights::{Cells, Weights};

/// A residual below this share of the largest value has the sign of its rounding error.
const ROUNDING: f64 = 1e-9;
/// The mean product of neighbours' signs at a correlation of one half, and by how many standard deviations it must stand out.
const CORRELATED: f64 = 1.0 / 3.0;
const DEVIATIONS: f64 = 4.0;

/// Fails unless the observed cells determine the functions that the penalties leave free.
pub(super) fn check_determined(
    call: &Call,
    axes: &[SplineAxis],
    coordinates: &[Vec<f64>],
    response: Tensor<'_>,
    options: &Options,
) -> Result<()> {
    let axes_at = axes.iter().zip(coordinates);
    let free = axes_at.map(|(axis, coordinates)| axis.unpenalized().factor(coordinates, 0));
    let factors = Factors(free.collect::<Result<_>>()?);
    let wanted = volume(&factors.columns());
    let mut plain = Options::new().missing(Missing::Skip).standard_errors(true);
    plain.weights = options.weights.clone();
    plain.mask = options.mask.clone();
    plain.is_one_based = options.is_one_based;
    let fit = fit_regression(call, Design::Fresh(factors), response, &plain, Growth::Adaptive)?;
    ensure!(
        fit.report.statistics.is_some_and(|statistics| statistics.degrees_of_freedom == wanted),
        "the observed cells do not determine a slope along every axis: they are too few, or lie on a line"
    );
    Ok(())
}

/// A warning if neighbouring residuals of a least-squares fit mostly have the same sign. `fitted` is in C order.
pub(super) fn correlation_warning(
    cx: &Context,
    data: &Source<'_>,
    fitted: ArrayViewD<'_, f64>,
    options: &Options,
) -> Result<Option<String>> {
    let cells = Cells { grid: data.shape(), right_hand_sides: None, listed: None };
    let negligible = ROUNDING * crate::scale::largest(fitted.flat());
    let signs = memory::buffer::<i8>(data.shape())?;
    let mut signs = shaped(data.shape(), signs);
    Weights::new(cx, options, cells)?.grid(data).cells(cx, |part| {
        for (index, value) in part.list.indices.chunks_exact(fitted.ndim()).zip(&part.list.values) {
            let residual = value - fitted[index];
            signs[index] = i8::from(residual > negligible) - i8::from(residual < -negligible);
        }
    })?;

    let is_correlated = |&axis: &usize| {
        let earlier = signs.slice_axis(Axis(axis), (..-1).into());
        let later = signs.slice_axis(Axis(axis), (1..).into());
        let (sum, pairs) =
            Zip::from(earlier).and(later).fold((0i64, 0i64), |(sum, pairs), a, b| {
                (sum + i64::from(a * b), pairs + i64::from((a * b).abs()))
            });
        sum as f64 > (CORRELATED * pairs as f64).max(DEVIATIONS * (pairs as f64).sqrt())
    };
    Ok((0..fitted.ndim()).find(is_correlated).map(|axis| {
        format!(
            "the residuals are correlated along the {} axis, so the standard errors are too small; if that is signal, raise `splines`",
            ordinal(axis)
        )
    }))
}
