//! The ranks and the model for `max_error`.
//!
//! On large data, the range finder suggests bases that are somewhat too wide, and one pass projects on them. The error of that
//! projection is then known, not estimated, and an HOSVD of the small result spends the rest of the bound.
//! Where the ranks are high or the sample has misled, the HOSVD is that of the whole tensor.

use ndarray::{ArrayD, Axis};

use super::size::cheapest_cut;
use super::sketch::{RangeSketch, range_finder};
use crate::error::Result;
use crate::pass::{Bases, Basis, OrthonormalModel, Reduced, SINGLE_ROUNDING, Unfolding};
use crate::report::Report;
use crate::route::{Attempt, Fallback, RankRoute};
use crate::runtime::{Context, memory};
use crate::source::{Dims, Source};
use crate::tucker::canonical::rotate;
use crate::tucker::request::Request;
use crate::tucker::state::{Job, State};
use crate::tucker::subspace::{GRAM_FLOOR, SquaredSvd, iteration};
use crate::tucker::sweep::CANCELLED;
use crate::tucker::{hosvd, plan};

/// Margins within `max_error`: the relative error that reconstruction adds, and the share by which a sum
/// of small eigenvalues may be off.
const RECONSTRUCTION_ROUNDING: f64 = 2e-14;
const SQUARES_ROUNDING: f64 = 1e-4;

/// A basis from the range finder is expected to miss at most this part of its mode's share of the squared error.
const MISSED_PART: f64 = 0.5;
/// A pass is in 32 bits only if its rounding takes at most this share of the squared error.
const LARGEST_ROUNDING_SHARE: f64 = 0.15;

/// A core of this share of the data is not rotated before it is trimmed. That would cost as much as finding
/// it, and little has been cut off that could change its singular vectors.
const LARGE_CORE: f64 = 0.1;

#[derive(Clone, Copy)]
pub(crate) struct ErrorBound {
    pub max_error: f64,
    /// What `max_error²` is a share of, if that is not the source's sum of squares.
    pub squares: Option<f64>,
}

impl ErrorBound {
    /// The share of the sum of squares that may be cut off.
    fn share(self) -> f64 {
        (self.max_error - RECONSTRUCTION_ROUNDING).max(0.0).powi(2) * (1.0 - SQUARES_ROUNDING)
    }
}

/// Sets the ranks, and returns a model of those ranks that meets the bound.
pub(crate) fn start(
    job: Job<'_>,
    request: &mut Request,
    bound: ErrorBound,
    report: &mut Report,
) -> Result<State<'static>> {
    let Job { cx, x, .. } = job;
    let mut state = None;
    if plan::plan_ranks(x.cost(), &cx.tuning.bases) == RankRoute::Sketch {
        report.took(RankRoute::Sketch);
        match within_sketch(job, request, bound)? {
            Attempt::Done(found) => state = Some(found),
            Attempt::GaveWay(fallback) => report.took(fallback),
        }
    }
    let state = match state {
        Some(state) => state,
        None => {
            report.took(RankRoute::Whole);
            let squares = bound.squares.map_or_else(|| x.squares_in_range(cx), Ok)?;
            State::new(truncate(cx, x, request, squares, bound.share() * squares)?, squares, 0.0)
        }
    };
    for mode in &mut request.modes {
        mode.rank = Some(state.model.core.len_of(Axis(mode.axis)));
    }
    Ok(state)
}

fn within_sketch(
    job: Job<'_>,
    request: &Request,
    bound: ErrorBound,
) -> Result<Attempt<State<'static>>> {
    let Job { cx, x, .. } = job;
    let bases = wide_bases(job, request, bound.share())?;
    if bases.0.iter().all(Option::is_none) {
        return Ok(Attempt::GaveWay(Fallback::RanksTooHigh));
    }
    let allows_rounding = SINGLE_ROUNDING <= LARGEST_ROUNDING_SHARE * bound.share();
    let sketch = RangeSketch::new(if allows_rounding { job } else { job.in_double() }, bases)?;
    let Reduced { source_squares: squares, rounding, .. } = sketch.small;
    let small = &sketch.small.source();
    let has_cancelled = bound.share() <= CANCELLED;
    let outside = match has_cancelled {
        true => x.squared_distance(cx, small.copy(cx)?.view(), &sketch.bases.all())?,
        false => sketch.outside,
    };
    let left = bound.share() * bound.squares.unwrap_or(squares) - outside - rounding * squares;
    if left < 0.0 {
        return Ok(Attempt::GaveWay(Fallback::SampleMisled));
    }
    let small_squares = squares - sketch.outside;
    let within = State::new(truncate(cx, small, request, small_squares, left)?, small_squares, 0.0);
    let error_within = has_cancelled.then(|| within.squared_error(cx, small)).transpose()?;
    let model =
        OrthonormalModel { bases: sketch.lift(within.model.bases)?, core: within.model.core };
    let measured_error = error_within.map(|error| outside + error);
    Ok(Attempt::Done(State { measured_error, ..State::new(model, squares, rounding) }))
}

/// Bases for enough of the modes to make the data small. Together they should miss under `share` of `‖X‖²`.
fn wide_bases(job: Job<'_>, request: &Request, share: f64) -> Result<Bases> {
    let Job { cx, x, .. } = job;
    let tuning = &cx.tuning.bases;
    let missed = MISSED_PART * share / request.modes.len() as f64;
    let mut bases = Bases::none(request.shape.len());
    let mut share_left = 1.0;
    for axis in plan::order_of_modes(x, &request.modes, tuning) {
        // The pass for the residuals works in blocks that are larger than the projection, so that must be tiny.
        if share_left <= tuning.small_projection && share > CANCELLED {
            break;
        }
        let Some(mut range) = range_finder(job, axis)? else { continue };
        while range.grow(cx)? {
            let width = range.rank_for(missed).map(iteration::width);
            if let Some(width) = width.filter(|&width| width <= range.width()) {
                bases.0[axis] = Some(range.into_basis(width));
                share_left *= width as f64 / request.shape[axis] as f64;
                break;
            }
        }
    }
    Ok(bases)
}

/// A truncated HOSVD of `x`, with a squared error of at most `left`. `x` is the data or its sketch.
fn truncate(
    cx: &Context,
    x: &Source<'_>,
    request: &Request,
    squares: f64,
    left: f64,
) -> Result<OrthonormalModel> {
    let shape = &request.shape;
    let axes = plan::order_of_modes(x, &request.modes, &cx.tuning.bases);
    let mut bases = Bases::none(shape.len());
    let mut budget = ErrorBudget { left, squares, modes: axes.len() };
    let core = hosvd::sequentially(cx, x, &axes, &mut bases, |x| budget.spend(x))?;
    let mut core = core.map_or_else(|| x.copy(cx), Ok)?;
    if (core.len() as f64) < LARGE_CORE * memory::volume(shape) {
        core = rotate(cx, core, &axes, &mut bases)?;
    }
    let axes: Dims = axes.into_iter().filter(|&axis| bases.0[axis].is_some()).collect();
    let core = trim(shape, &axes, core, budget.left)?;
    for &axis in &axes {
        let rank = core.len_of(Axis(axis));
        bases.0[axis] = bases.0[axis].take().map(|basis| Basis { rank, ..basis });
    }
    Ok(OrthonormalModel { bases, core })
}

/// Later modes leave the earlier ones' last slices with smaller norms than they had. This drops
/// slices while their sum of squares stays within `left`.
fn trim(shape: &[usize], axes: &[usize], core: ArrayD<f64>, mut left: f64) -> Result<ArrayD<f64>> {
    let mut view = core.view();
    loop {
        let last = |axis| {
            view.index_axis(Axis(axis), view.shape()[axis] - 1).fold(0.0, |sum, x| sum + x * x)
        };
        let Some(axis) = cheapest_cut(shape, axes, view.shape(), |axis| {
            Some(last(axis)).filter(|&lost| lost <= left)
        }) else {
            return memory::copy(view);
        };
        left -= last(axis);
        view.slice_axis_inplace(Axis(axis), (..-1).into());
    }
}

/// The squared error that may still be made, shared equally among the modes to come.
struct ErrorBudget {
    left: f64,
    squares: f64,
    modes: usize,
}

impl ErrorBudget {
    /// The smallest basis within this mode's share, or `None` where that is the whole mode.
    fn spend(&mut self, x: Unfolding<'_>) -> Result<Option<Basis>> {
        let share = self.left / self.modes as f64;
        let singular = if share < GRAM_FLOOR * self.squares {
            SquaredSvd::precise(x)?
        } else {
            SquaredSvd::new(x, x.gram()?, usize::MAX, |_, squares| squares)?
        };
        let mut rank = singular.eigenvalues.len();
        let mut cut = 0.0;
        while rank > 1 && cut + singular.eigenvalues[rank - 1] <= share {
            rank -= 1;
            cut += singular.eigenvalues[rank];
        }
        self.left -= cut;
        self.modes -= 1;
        (rank < x.length()).then(|| singular.basis(x, rank)).transpose()
    }
}
