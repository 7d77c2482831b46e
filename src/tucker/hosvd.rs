//! The sequentially truncated higher-order SVD: each mode's basis comes from the data as the
//! earlier modes have shrunk it.

use ndarray::{ArrayD, ArrayView2, s};

use super::bases::{Bases, Basis};
use super::products::only;
use super::range_finder::RangeFinder;
use super::request::Mode;
use super::singular_vectors::{self, GRAM_FLOOR, IterationLimits, LONGEST_SQUARED, SquaredSvd};
use crate::blas;
use crate::error::Result;
use crate::options::{Options, defaults};
use crate::runtime::memory::volume;
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};

/// Of subspace iteration, on one mode.
const MAX_STEPS: usize = 30;

/// Fills in the basis of each of `axes`, in turn. Returns the data projected on them, or `None`
/// where every mode was left whole.
pub(super) fn sequentially(
    cx: &Context,
    x: &Source<'_>,
    axes: &[usize],
    bases: &mut Bases,
    mut find: impl FnMut(&Source<'_>, usize) -> Result<Option<Basis>>,
) -> Result<Option<ArrayD<f64>>> {
    let mut shrunk: Option<ArrayD<f64>> = None;
    for &axis in axes {
        let next = {
            let held = shrunk.as_ref().map(|array| Source::of(array.view()));
            let current = held.as_ref().unwrap_or(x);
            bases.0[axis] = find(current, axis)?;
            let Some(basis) = &bases.0[axis] else { continue };
            current.contract(cx, &only(x.shape().len(), axis, basis.view()))?
        };
        shrunk = Some(next);
    }
    Ok(shrunk)
}

/// The order of least work. A mode saves what it cuts off.
pub(super) fn order(shape: &[usize], modes: &[&Mode]) -> Dims {
    let price = |mode: &Mode| {
        let (gram, iteration) = costs(shape, mode.axis, mode.rank);
        gram.min(iteration) / (1.0 - mode.rank.unwrap_or(0) as f64 / shape[mode.axis] as f64)
    };
    let mut modes = modes.to_vec();
    modes.sort_by(|a, b| price(a).total_cmp(&price(b)));
    modes.iter().map(|mode| mode.axis).collect()
}

/// The operations for each entry, by the Gram matrix and by iteration. Small data is not worth
/// the iteration's error.
fn costs(shape: &[usize], axis: usize, rank: Option<usize>) -> (f64, f64) {
    let iterates = |&rank: &usize| volume(shape) >= 1e7 && RangeFinder::samples(shape, axis, rank);
    (
        shape[axis] as f64 + 60.0,
        rank.filter(iterates).map_or(f64::INFINITY, |rank| {
            let width = singular_vectors::width(rank) as f64;
            let length = shape[axis] as f64;
            // The last term is for writing and reading the data on the iterated vectors.
            8.0 * width + length / 16.0 + 200.0 * width / length
        }),
    )
}

/// One mode, cut to a given rank.
pub(super) struct Truncation {
    pub basis: Basis,
    /// The data on the basis.
    pub shrunk: ArrayD<f64>,
    /// The data's sum of squares.
    pub total: f64,
}

/// The data on `vectors`, and its sum of squares. Data whose `total` is not known yet is checked.
fn shrink(
    cx: &Context,
    x: &Source<'_>,
    axis: usize,
    vectors: ArrayView2<'_, f64>,
    total: Option<f64>,
) -> Result<(ArrayD<f64>, f64)> {
    let matrices = only(x.shape().len(), axis, vectors);
    match total {
        Some(total) => Ok((x.contract(cx, &matrices)?, total)),
        None => x.contract_in_range(cx, &matrices),
    }
}

impl Truncation {
    /// `total` is `None` for data that has not been read, so that no pass is spent on it alone.
    pub fn new(
        cx: &Context,
        x: &Source<'_>,
        (axis, rank): (usize, usize),
        mut total: Option<f64>,
        options: &Options,
    ) -> Result<Self> {
        let (gram, iteration) = costs(x.shape(), axis, Some(rank));
        let tolerance = options.tolerance.unwrap_or(defaults::TOLERANCE);
        if iteration < gram && tolerance > 0.0 {
            return Self::from_sample(cx, x, (axis, rank), total, tolerance, options.seed);
        }
        let basis: Basis = if x.short_side(axis) <= LONGEST_SQUARED.max(8 * rank) {
            let gram = if total.is_some() { x.gram(cx, axis) } else { x.gram_in_range(cx, axis) }?;
            SquaredSvd::for_cut(cx, x, axis, gram, (rank, rank))?.basis(cx, x, axis, rank)?.into()
        } else {
            let known = *total.insert(total.map_or_else(|| x.squares_in_range(cx), Ok)?);
            let limits = IterationLimits {
                seed: options.seed,
                max_steps: MAX_STEPS,
                negligible: 1e-12 * known,
            };
            singular_vectors::iterate(cx, x, axis, rank, None, limits)?
        };
        let (shrunk, total) = shrink(cx, x, axis, basis.view(), total)?;
        Ok(Self { basis, shrunk, total })
    }

    /// Subspace iteration from a guess. It ends on the data times the iterated vectors, so that
    /// the shrunk data needs no pass of its own.
    fn from_sample(
        cx: &Context,
        x: &Source<'_>,
        (axis, rank): (usize, usize),
        total: Option<f64>,
        tolerance: f64,
        seed: u64,
    ) -> Result<Self> {
        let width = singular_vectors::width(rank);
        let limits = IterationLimits { seed, max_steps: 5, negligible: 0.0 };
        let range = RangeFinder::new(cx, x, axis, rank, 1.0 / 32.0, limits)?;
        // The last vector is left random, to find what the sample has missed altogether.
        let start = range.basis.vectors.slice(s![.., ..range.basis.vectors.ncols().min(width - 1)]);
        let mut vectors =
            singular_vectors::first_vectors(cx, (x.shape()[axis], width), axis, Some(start), seed)?;
        let (mut along, total) = shrink(cx, x, axis, vectors.view(), total)?;
        let negligible = tolerance * range.missed(x);
        let mut before = Vec::new();
        for step in 0.. {
            let small = Source::of(along.view());
            let SquaredSvd { eigenvalues, vectors: rotation } =
                SquaredSvd::for_cut(cx, &small, axis, small.gram(cx, axis)?, (rank, width))?;
            if eigenvalues[rank - 1] <= GRAM_FLOOR * eigenvalues[0]
                && x.short_side(axis) <= LONGEST_SQUARED
            {
                break;
            }
            // Each step shrinks a vector's error by about the square of this ratio.
            let left = |(&energy, old): (&f64, &f64)| {
                let ratio = (eigenvalues[width - 2] / energy.max(1e-300)).powi(2).clamp(0.1, 0.5);
                (energy - old) * ratio / (1.0 - ratio)
            };
            let left: f64 = eigenvalues[..rank].iter().zip(&before).map(left).sum();
            if step == MAX_STEPS || (step > 0 && left <= negligible + 1e-14 * eigenvalues[0]) {
                let shrunk =
                    shrink(cx, &small, axis, rotation.slice(s![.., ..rank]), Some(total))?.0;
                let basis =
                    Basis { vectors: blas::product(vectors.view(), rotation.view())?, rank };
                return Ok(Self { basis, shrunk, total });
            }
            let image = blas::product(x.cross(cx, axis, along.view())?.view(), rotation.view())?;
            drop(small);
            drop(along);
            vectors = blas::span(cx, image)?;
            before = eigenvalues;
            along = shrink(cx, x, axis, vectors.view(), Some(total))?.0;
        }
        let basis: Basis = SquaredSvd::precise(cx, x, axis)?.basis(cx, x, axis, rank)?.into();
        Ok(Self { shrunk: shrink(cx, x, axis, basis.view(), Some(total))?.0, basis, total })
    }
}

/// The energy that may still be cut off, shared equally among the modes to come.
pub(super) struct ErrorBudget {
    left: f64,
    total: f64,
    modes: usize,
}

impl ErrorBudget {
    pub fn new(max_error: f64, total: f64, modes: usize) -> Self {
        // The margin is for rounding: in the reconstruction, and in sums of squares.
        let error = (max_error - 2e-14).max(0.0);
        Self { left: error * error * total * (1.0 - 1e-4), total, modes }
    }

    pub fn left(&self) -> f64 {
        self.left
    }

    /// The smallest basis within this mode's share, or `None` where that is the whole mode.
    pub fn spend(&mut self, cx: &Context, x: &Source<'_>, axis: usize) -> Result<Option<Basis>> {
        let share = self.left / self.modes as f64;
        let singular = if share < GRAM_FLOOR * self.total {
            SquaredSvd::precise(cx, x, axis)?
        } else {
            SquaredSvd::new(cx, x, axis, usize::MAX, |_, total| total)?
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
