//! The ranks and the model for `max_error`.
//!
//! On large data, sampled fibres suggest generous bases, and one pass projects on them. The error of that
//! projection is then known, not estimated, and an HOSVD of the small result spends the rest of the bound.
//! Where the ranks are high or the sample has misled, the HOSVD is that of the whole tensor.

use ndarray::{ArrayD, Axis};

use super::size::cheapest_cut;
use super::sketch::Compression;
use crate::error::Result;
use crate::pass::SINGLE_ROUNDING;
use crate::runtime::memory;
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};
use crate::tucker::bases::{Bases, Basis};
use crate::tucker::canonical::rotate;
use crate::tucker::hosvd;
use crate::tucker::request::Request;
use crate::tucker::start::Start;
use crate::tucker::subspace::exact::{self, GRAM_FLOOR, SquaredSvd};
use crate::tucker::subspace::growing_range::GrowingRange;
use crate::tucker::sweep::CANCELLED;

/// Margins within `max_error`: the relative error that reconstruction adds, and the share by which a sum
/// of small eigenvalues may be off.
const RECONSTRUCTION_ROUNDING: f64 = 2e-14;
const SQUARES_ROUNDING: f64 = 1e-4;

/// A generous basis is expected to miss at most this part of its mode's share of the squared error.
const MISSED_PART: f64 = 0.5;
/// No further mode is sampled once the projection is this share of the data.
const SMALL_ENOUGH: f64 = 0.05;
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
    cx: &Context,
    x: &Source<'_>,
    request: &mut Request,
    bound: ErrorBound,
    seed: u64,
) -> Result<Start<'static>> {
    if SINGLE_ROUNDING > LARGEST_ROUNDING_SHARE * bound.share() {
        x.use_double();
    }
    let start = match by_compression(cx, x, request, bound, seed)? {
        Some(start) => start,
        None => {
            x.use_double();
            let squares = bound.squares.map_or_else(|| x.squares_in_range(cx), Ok)?;
            truncate(cx, x, x.shape(), request, squares, bound.share() * squares)?
        }
    };
    for mode in &mut request.modes {
        mode.rank = Some(start.projected.len_of(Axis(mode.axis)));
    }
    Ok(start)
}

/// `None` where no mode has a small generous basis, or where those bases miss too much.
fn by_compression(
    cx: &Context,
    x: &Source<'_>,
    request: &Request,
    bound: ErrorBound,
    seed: u64,
) -> Result<Option<Start<'static>>> {
    if !Compression::pays(x) {
        return Ok(None);
    }
    let bases = generous_bases(cx, x, request, bound.share(), seed)?;
    if bases.0.iter().all(Option::is_none) {
        return Ok(None);
    }
    let compression = Compression::new(cx, x, bases)?;
    let Compression { squares, mut outside, .. } = compression;
    let small = &compression.small.source();
    let has_cancelled = bound.share() <= CANCELLED;
    if has_cancelled {
        let matrices = compression.bases.matrices(|_| true);
        outside = x.squared_distance(cx, small.copy(cx)?.view(), &matrices)?;
    }
    let left = bound.share() * bound.squares.unwrap_or(squares) - outside - x.rounding() * squares;
    if left < 0.0 {
        return Ok(None);
    }

    let within = truncate(cx, small, x.shape(), request, squares - compression.outside, left)?;
    let measured_error = has_cancelled.then(|| within.squared_error(cx, small)).transpose()?;
    let start = Start::of(compression.lift(within.bases)?, squares, within.projected);
    Ok(Some(Start { measured_error: measured_error.map(|error| outside + error), ..start }))
}

/// Bases for enough of the modes to make the data small. Together they should miss under `share` of `‖X‖²`.
fn generous_bases(
    cx: &Context,
    x: &Source<'_>,
    request: &Request,
    share: f64,
    seed: u64,
) -> Result<Bases> {
    let shape = x.shape();
    let missed = MISSED_PART * share / request.modes.len() as f64;
    let mut bases = Bases::none(shape.len());
    let mut share_left = 1.0;
    for axis in hosvd::order(x, &request.modes.iter().collect::<Vec<_>>()) {
        // The pass for the residuals works in blocks that are larger than the projection, so that must be tiny.
        if share_left <= SMALL_ENOUGH && share > CANCELLED {
            break;
        }
        let Some(mut range) = GrowingRange::new(cx, x, axis, seed)? else { continue };
        while range.grow(cx)? {
            let width = range.rank_for(missed).map(exact::width);
            if let Some(width) = width.filter(|&width| width <= range.width()) {
                bases.0[axis] = Some(range.basis(width)?);
                share_left *= width as f64 / shape[axis] as f64;
                break;
            }
        }
    }
    Ok(bases)
}

/// A truncated HOSVD of `x`, with a squared error of at most `left`. The factors will have the lengths `shape`.
fn truncate(
    cx: &Context,
    x: &Source<'_>,
    shape: &[usize],
    request: &Request,
    squares: f64,
    left: f64,
) -> Result<Start<'static>> {
    let axes = hosvd::order(x, &request.modes.iter().collect::<Vec<_>>());
    let mut bases = Bases::none(shape.len());
    let mut budget = ErrorBudget { left, squares, modes: axes.len() };
    let core = hosvd::sequentially(cx, x, &axes, &mut bases, |x, axis| budget.spend(cx, x, axis))?;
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
    Ok(Start::of(bases, squares, core))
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
    fn spend(&mut self, cx: &Context, x: &Source<'_>, axis: usize) -> Result<Option<Basis>> {
        let share = self.left / self.modes as f64;
        let singular = if share < GRAM_FLOOR * self.squares {
            SquaredSvd::precise(cx, x, axis)?
        } else {
            SquaredSvd::new(cx, x, axis, usize::MAX, |_, squares| squares)?
        };
        let mut rank = singular.eigenvalues.len();
        let mut cut = 0.0;
        while rank > 1 && cut + singular.eigenvalues[rank - 1] <= share {
            rank -= 1;
            cut += singular.eigenvalues[rank];
        }
        self.left -= cut;
        self.modes -= 1;
        (rank < x.shape()[axis]).then(|| Ok(singular.basis(cx, x, axis, rank)?.into())).transpose()
    }
}
