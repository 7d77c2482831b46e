//! The sequentially truncated higher-order SVD: each mode's basis comes from the data as the
//! earlier modes have shrunk it.

use ndarray::{ArrayD, s};

use super::bases::{Bases, Basis};
use super::guess::Guess;
use super::leading::{self, Effort, GRAM_FLOOR, LONGEST_SQUARED, Singular};
use super::request::Mode;
use super::{TOLERANCE, only};
use crate::error::Result;
use crate::memory::volume;
use crate::options::Options;
use crate::parallel::Context;
use crate::tensor::{Dims, Source};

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
    let iterates = |&rank: &usize| volume(shape) >= 1e7 && Guess::samples(shape, axis, rank);
    (
        shape[axis] as f64 + 60.0,
        rank.filter(iterates).map_or(f64::INFINITY, |rank| {
            let (width, length) = (leading::width(rank) as f64, shape[axis] as f64);
            // The last term is for writing and reading the data on the iterated vectors.
            8.0 * width + length / 16.0 + 200.0 * width / length
        }),
    )
}

/// One mode's basis of a given rank. `total` is the data's sum of squares.
pub(super) fn of_rank(
    cx: &Context,
    x: &Source<'_>,
    axis: usize,
    rank: usize,
    total: f64,
    options: &Options,
) -> Result<Basis> {
    let ((gram, iteration), tolerance) =
        (costs(x.shape(), axis, Some(rank)), options.tolerance.unwrap_or(TOLERANCE));
    let mut effort = Effort { seed: options.seed, max_steps: 30, negligible: 1e-12 * total };
    if iteration < gram && tolerance > 0.0 {
        let guess = Guess::new(
            cx,
            x,
            axis,
            rank,
            1.0 / 32.0,
            Effort { max_steps: 5, negligible: 0.0, ..effort },
        )?;
        effort.negligible = tolerance * guess.missed(x);
        // The last vector is left random, to find what the sample has missed altogether.
        return leading::iterate(
            cx,
            x,
            axis,
            rank,
            Some(
                guess
                    .basis
                    .vectors
                    .slice(s![.., ..guess.basis.vectors.ncols().saturating_sub(1).max(rank)]),
            ),
            effort,
        );
    }
    if x.short_side(axis) <= LONGEST_SQUARED.max(8 * rank) {
        return leading::direct(cx, x, axis, rank);
    }
    leading::iterate(cx, x, axis, rank, None, effort)
}

/// The energy that may still be cut off, shared equally among the modes to come.
pub(super) struct Allowance {
    left: f64,
    total: f64,
    modes: usize,
}

impl Allowance {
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
            Singular::precise(cx, x, axis)?
        } else {
            Singular::new(cx, x, axis, usize::MAX, |_, total| total)?
        };
        let (mut rank, mut cut) = (singular.energies.len(), 0.0);
        while rank > 1 && cut + singular.energies[rank - 1] <= share {
            rank -= 1;
            cut += singular.energies[rank];
        }
        (self.left, self.modes) = (self.left - cut, self.modes - 1);
        (rank < x.shape()[axis]).then(|| Ok(singular.basis(cx, x, axis, rank)?.into())).transpose()
    }
}
