//! Regression as Tucker's core needs it.

use ndarray::{ArrayD, IxDyn, aview1};

use super::instance::Instance;
use super::iteration::IterationPlan;
use super::sample_size::Budget;
use super::sampled;
use super::sketched::Sample;
use super::whitening::RidgeWhitening;
use crate::error::Result;
use crate::kron::{Form, SampledRows, Spectrum, Split, Tuples, into_matrix};
use crate::options::{Method, Options};
use crate::runtime::memory;
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::{Dims, Source};

/// The `x` that minimizes `‖x ×ₘ Aₘ … − data‖² + ridge ‖x‖²`, with one factor for each of `modes`.
/// The other axes hold right-hand sides. It is in whatever layout is quickest.
pub(crate) fn solve_along(
    cx: &Context,
    spectrum: &Spectrum,
    modes: &[usize],
    data: &Source<'_>,
    ridge: f64,
) -> Result<ArrayD<f64>> {
    let order = data.shape().len();
    let mut bases = Dims::from_elem(None, order);
    modes.iter().zip(spectrum.bases()).for_each(|(&mode, basis)| bases[mode] = Some(basis));
    let (projection, _) = data.contract_and_measure(cx, &bases)?;
    scale::ensure_in_range(&projection, "the data")?;

    let others: Dims = (0..order).filter(|axis| !modes.contains(axis)).collect();
    let axes = [modes, &others].concat();
    let lengths = others.iter().map(|&axis| data.shape()[axis]);
    let x = spectrum.solve(
        cx,
        into_matrix(projection.permuted_axes(&axes[..]), lengths.clone().product())?,
        ridge,
    )?;

    let shape: Dims = spectrum.columns().into_iter().chain(lengths).collect();
    let mut places = IxDyn::zeros(order);
    axes.iter().enumerate().for_each(|(place, &axis)| places[axis] = place);
    Ok(x.into_shape_with_order(&shape[..]).expect("the size is unchanged").permuted_axes(places))
}

/// The solution from one sample of the size that the options give, with a factor for every axis,
/// and the excess loss that sampling is expected to have left in it.
pub(crate) fn solve_from_sample(
    cx: &Context,
    spectrum: &Spectrum,
    response: &Source<'_>,
    options: &Options,
) -> Result<(ArrayD<f64>, f64)> {
    let filter = &spectrum.filter(options.ridge)?;
    let form = Form::with_right_hand_sides(1);
    let problem = Instance {
        whitening: RidgeWhitening { cx, spectrum, filter, correction: None },
        response,
        form,
    };
    // The caller's limits are those of its own iteration.
    let mut options = options.clone().method(Method::Sampled);
    options.max_iterations = None;
    options.tolerance = Some(1e-4);
    let budget = Budget::new(&problem, &options, true)?.expect("a single sample is always taken");
    let (z, report) =
        sampled::solve(&problem, &budget, &options)?.expect("a fixed sample gives a solution");
    let excess = report.loss * (report.estimated_excess / (1.0 + report.estimated_excess));
    Ok((form.shaped(spectrum.solution(cx, filter, z)?, spectrum.columns()), excess))
}

/// A few steps from `start` towards the `x` that minimizes the weighted squares on these cells, plus
/// the ridge. The loss never rises. The cells are sorted for the split, and the spectrum is explicit.
pub(crate) fn improve_on_cells(
    cx: &Context,
    spectrum: &Spectrum,
    split: &Split,
    tuples: &Tuples,
    [values, weights]: [&[f64]; 2],
    ridge: f64,
    start: Option<&ArrayD<f64>>,
) -> Result<ArrayD<f64>> {
    // Scaled so that the cells stand for the whole grid, whose Hessian the whitening knows.
    let scale = memory::volume(&spectrum.rows()) / weights.iter().sum::<f64>();
    let filter = &spectrum.filter((scale * ridge).min(1e300))?;
    let weights = memory::collect(weights.iter().map(|weight| scale * weight))?;
    let mut z = match start {
        Some(x) => spectrum.whiten(cx, filter, into_matrix(memory::copy(x.view())?, 1)?.view())?,
        None => memory::zeros((filter.directions.len(), 1))?,
    };
    let whitening = &RidgeWhitening { cx, spectrum, filter, correction: None };
    let rows = &SampledRows::new(&spectrum.bases(), split, tuples)?;
    let (max_iterations, tolerance) = if start.is_some() { (8, 1e-4) } else { (40, 1e-16) };
    let plan = IterationPlan { step: None, max_iterations, tolerance };
    Sample { cx, whitening, rows, weights: &weights, factor: None }.solve(
        aview1(values),
        aview1(&[]),
        z.column_mut(0),
        plan,
    )?;
    Ok(Form::with_right_hand_sides(1).shaped(spectrum.solution(cx, filter, z)?, spectrum.columns()))
}
