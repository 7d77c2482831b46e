//! The planner of [`smooth`](super::smooth): how many splines each axis gets.
//!
//! The regression on those splines is then planned as any other is.

use super::splines::{CUBIC, Splines};
use crate::route::SplineRoute;
use crate::source::Dims;
use crate::tuning::SmoothingTuning;

/// What the planner knows of one axis.
#[derive(Clone, Copy)]
pub(super) struct AxisStructure {
    pub distinct_coordinates: usize,
    pub is_periodic: bool,
    /// The option `splines`.
    pub given_count: Option<usize>,
}

/// The splines of each axis, and what has limited their number. `values` is the size of the data.
pub(super) fn plan(
    axes: &[AxisStructure],
    values: f64,
    tuning: &SmoothingTuning,
) -> (Vec<Splines>, SplineRoute) {
    let first_choice = |axis: &AxisStructure| {
        let distinct = axis.distinct_coordinates;
        let wanted = distinct.min(tuning.spline_for_each_coordinate).max(distinct / 2);
        let count = axis.given_count.unwrap_or(wanted.min(tuning.most_splines));
        Splines::cubic(count, axis.is_periodic)
    };
    let mut splines: Vec<Splines> = axes.iter().map(first_choice).collect();
    let free_axes: Dims =
        (0..axes.len()).filter(|&axis| axes[axis].given_count.is_none()).collect();
    let mut route =
        if free_axes.is_empty() { SplineRoute::Given } else { SplineRoute::ByCoordinates };

    // While a limit is exceeded, the free axis with the most splines loses one, down to a single cubic.
    let affordable_work =
        (tuning.work_per_value * values).clamp(tuning.least_work, tuning.most_work);
    while let Some(&axis) = free_axes.iter().max_by_key(|&&axis| splines[axis].count)
        && splines[axis].count > CUBIC + 1
    {
        route = if coefficients(&splines) > tuning.coefficients_per_value * values {
            SplineRoute::ByValues
        } else if cholesky_work(&splines) > affordable_work {
            SplineRoute::ByWork
        } else {
            break;
        };
        splines[axis].count -= 1;
    }
    (splines, route)
}

pub(super) fn coefficients(splines: &[Splines]) -> f64 {
    splines.iter().map(|axis| axis.count as f64).product()
}

/// The multiply-adds of the banded Cholesky factor, roughly, in the order of axes that makes the band narrowest.
fn cholesky_work(splines: &[Splines]) -> f64 {
    let size = coefficients(splines);
    let fraction_in_band = |axis: &Splines| axis.band().max(1) as f64 / axis.count as f64;
    let width = size * splines.iter().map(fraction_in_band).fold(1.0, f64::min);
    size * width * width
}
