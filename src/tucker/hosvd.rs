//! The sequentially truncated higher-order SVD: each mode's basis comes from the data projected on
//! the bases of the modes before it.

use ndarray::{ArrayD, s};

use super::job::Job;
use super::plan;
use super::products::{contract_mode, only};
use super::request::{Mode, Request};
use super::state::State;
use super::subspace::{IterationLimits, RangeFinder, exact, iteration};
use crate::error::Result;
use crate::options::{Precision, defaults};
use crate::pass::{Bases, Basis, Measure, OrthonormalModel, PassOptions};
use crate::report::Report;
use crate::route::BasisRoute;
use crate::runtime::Context;
use crate::source::Source;

/// The most steps of subspace iteration on one mode.
const MAX_STEPS: usize = 30;
/// An iteration that stands in for the Gram matrix runs until a step finds this share of `‖X‖²`.
const FULL_ACCURACY: f64 = 1e-12;

/// Fills in the basis of each of `axes`, in turn. Returns the data projected on them, or `None`
/// where every mode was left whole.
pub(super) fn sequentially(
    cx: &Context,
    x: &Source<'_>,
    axes: &[usize],
    bases: &mut Bases,
    mut find: impl FnMut(&Source<'_>, usize) -> Result<Option<Basis>>,
) -> Result<Option<ArrayD<f64>>> {
    let mut projected: Option<ArrayD<f64>> = None;
    for &axis in axes {
        let next = {
            let so_far = projected.as_ref().map(|array| Source::of(array.view()));
            let current = so_far.as_ref().unwrap_or(x);
            bases.0[axis] = find(current, axis)?;
            let Some(basis) = &bases.0[axis] else { continue };
            contract_mode(cx, current, axis, basis.view())?
        };
        projected = Some(next);
    }
    Ok(projected)
}

/// The HOSVD at the request's ranks. The modes that have a basis already keep it, and come first.
pub(super) fn at_ranks<'a>(
    job: Job<'a>,
    request: &Request,
    mut bases: Bases,
    report: &mut Report,
) -> Result<State<'a>> {
    let Job { cx, x, precision, .. } = job;
    let mut find =
        |x: &Source<'_>, axis| find_basis(Job { x, ..job }, request.mode(axis), report).map(Some);
    let mut axes = plan::order_of_modes(x, request.modes_without_start(), &cx.tuning.bases);
    if bases.0.iter().all(Option::is_none) && !axes.is_empty() {
        let axis = axes.remove(0);
        bases.0[axis] = find(x, axis)?;
    }
    let first =
        x.reduce(cx, &bases.all(), PassOptions::whole(Measure::SquaresInRange, precision))?;
    // Finding a basis may rescale its source, which must not change the scale of the core.
    let find_on_copy = |x: &Source<'_>, axis| find(&x.unread_copy(), axis);
    let core = sequentially(cx, &first.source(), &axes, &mut bases, find_on_copy)?;
    let model = OrthonormalModel { bases, core: core.unwrap_or(first.array) };
    Ok(State::new(model, first.source_squares, first.rounding))
}

/// `x` need not have been read yet. The first pass over it checks its entries, and sets its scale.
fn find_basis(job: Job<'_>, mode: &Mode, report: &mut Report) -> Result<Basis> {
    let Job { cx, x, options, .. } = job;
    let tuning = &cx.tuning.bases;
    let axis = mode.axis;
    let rank = mode.rank();
    let tolerance = options.limits(defaults::HOOI).tolerance;
    let route = plan::plan_basis(x.shape(), mode, tolerance, tuning);
    report.took(route);
    let fibres = match route {
        BasisRoute::Gram => return exact::from_gram(cx, x, axis, x.gram_in_range(cx, axis)?, rank),
        BasisRoute::Iteration => None,
        BasisRoute::IterationFromSample => {
            plan::fibres_for_rank(x.shape(), mode, tuning.hosvd_fraction, tuning)
        }
    };

    let sample = fibres
        .map(|count| RangeFinder::of_rank(cx, x, (axis, rank), count, options.seed))
        .transpose()?;
    let length = x.shape()[axis];
    let width = iteration::width(rank).min(length);
    // The last vector is left random, to find what the sample has missed altogether.
    let guess = sample.as_ref().map(|sample| sample.vectors.slice(s![.., ..width - 1]));
    let vectors = iteration::first_vectors(cx, (length, width), axis, guess, options.seed)?;
    let first_pass = PassOptions::whole(Measure::SquaresInRange, Precision::Double);
    let projected = x.reduce(cx, &only(x.shape().len(), axis, vectors.view()), first_pass)?;
    let negligible = match sample {
        Some(sample) => tolerance * sample.expected_error(x, rank),
        None => FULL_ACCURACY * projected.source_squares,
    };
    let limits = IterationLimits { max_steps: MAX_STEPS, negligible };
    exact::iterate(cx, x, axis, Basis { vectors, rank }, projected.array, limits)
}
