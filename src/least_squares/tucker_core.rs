//! The ridge regression for the core of a Tucker model: from all the data, a sample, or listed cells.

use ndarray::{ArrayD, IxDyn, aview1};

use super::iteration::IterationPlan;
use super::plan::Growth;
use super::sampled::{Sample, SamplingPlan, fast_kronecker_regression};
use super::spectral::{Projection, modes_first};
use super::whitening::{RidgeWhitening, WhitenedProblem};
use crate::error::Result;
use crate::kron::{Form, SampledRows, SortedCells, Spectrum, Split, into_matrix};
use crate::options::{Options, Precision};
use crate::pass::{Measure, PassOptions};
use crate::runtime::{Context, memory, reshaped, volume};
use crate::scale;
use crate::source::{Dims, Source};

/// A sampled core is solved until this share of its loss is left, far below the sampling error.
const SAMPLED_CORE_TOLERANCE: f64 = 1e-4;
/// On listed cells, the first core is solved in full. Later ones take a few steps from the last, since
/// the factors are about to change again.
const FIRST_CORE: IterationPlan = IterationPlan::cg(40, 1e-16);
const LATER_CORE: IterationPlan = IterationPlan::cg(8, 1e-4);

/// The `x` that minimizes `‖x ×ₘ Aₘ … − data‖² + ridge ‖x‖²`, with one factor for each of `modes`.
/// The other axes hold right-hand sides. It is in whatever layout is quickest.
pub(crate) fn solve_core(
    cx: &Context,
    spectrum: &Spectrum,
    modes: &[usize],
    data: &Source<'_>,
    ridge: f64,
) -> Result<ArrayD<f64>> {
    let filter = spectrum.filter(cx, ridge)?;
    let whitening = RidgeWhitening::new(&filter, None);
    let pass = PassOptions::whole(Measure::Squares, Precision::Double);
    let z = Projection::new(cx, spectrum, modes, data, pass)?.whitened_solution(&whitening)?;
    let x = whitening.coefficients(&z)?.x;

    let axes = modes_first(modes, data.shape().len());
    let others = axes[modes.len()..].iter().map(|&axis| data.shape()[axis]);
    let shape: Dims = spectrum.columns().into_iter().chain(others).collect();
    let mut places = IxDyn::zeros(axes.len());
    axes.iter().enumerate().for_each(|(place, &axis)| places[axis] = place);
    Ok(reshaped(&shape[..], x).permuted_axes(places))
}

pub(crate) struct SampledCore {
    pub core: ArrayD<f64>,
    /// The loss that sampling is expected to have added.
    pub excess_loss: f64,
}

/// The core from one sample of the option `samples`, under the option `ridge`. Every axis has a factor.
pub(crate) fn solve_core_from_sample(
    cx: &Context,
    spectrum: &Spectrum,
    data: &Source<'_>,
    options: &Options,
) -> Result<SampledCore> {
    let filter = &spectrum.filter(cx, options.ridge)?;
    let whitening = RidgeWhitening::new(filter, None);
    let problem =
        WhitenedProblem { whitening, response: data, form: Form::with_right_hand_sides(1) };
    // The caller's limits are for its sweeps.
    let mut options = options.clone().tolerance(SAMPLED_CORE_TOLERANCE);
    options.max_iterations = None;
    let plan = SamplingPlan::new(&problem, &options, Growth::Unjudged)?
        .expect("a sample of a fixed size is always taken");
    let sampled = fast_kronecker_regression(&problem, &plan)?;
    let core = problem.form.shaped(whitening.coefficients(&sampled.z)?.x, spectrum.columns());
    Ok(SampledCore { core, excess_loss: sampled.quality.excess_loss })
}

/// Steps from `start` towards the core that minimizes the weighted squares on these cells, plus the
/// ridge. The loss never rises. The cells are sorted for `split`, and the factors are dense.
pub(crate) fn improve_core_on_cells(
    cx: &Context,
    spectrum: &Spectrum,
    split: &Split,
    cells: &SortedCells,
    ridge: f64,
    start: Option<&ArrayD<f64>>,
) -> Result<ArrayD<f64>> {
    // The cells are treated as a sample that stands for the whole grid, whose Hessian is known.
    let scale = volume(&spectrum.rows()) / cells.weights.iter().sum::<f64>();
    let weights = memory::collect(cells.weights.iter().map(|weight| scale * weight))?;
    let filter = &spectrum.filter(cx, (scale * ridge).min(scale::HUGE))?;
    let whitening = &RidgeWhitening::new(filter, None);
    let mut z = match start {
        Some(x) => filter.whiten(into_matrix(memory::copy(x.view())?, 1)?.view())?,
        None => memory::zeros((filter.directions.len(), 1))?,
    };
    let rows = &SampledRows::new(&spectrum.bases(), split, &cells.tuples)?;
    let sample = Sample { cx, whitening, rows, weights: &weights, cholesky: None };
    let plan = if start.is_some() { LATER_CORE } else { FIRST_CORE };
    sample.solve(aview1(&cells.values), aview1(&[]), z.column_mut(0), plan)?;
    Ok(Form::with_right_hand_sides(1).shaped(whitening.coefficients(&z)?.x, spectrum.columns()))
}
