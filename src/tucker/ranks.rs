//! Choosing ranks: for an error, or for a size.

use ndarray::{ArrayD, Axis};

use super::bases::{Bases, Basis};
use super::canonical::rotate;
use super::hosvd;
use super::request::Request;
use super::singular_vectors::{GRAM_FLOOR, SquaredSvd};
use super::start::Start;
use crate::error::{Result, ensure};
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};

/// Margins within `max_error`: the relative error that reconstruction adds, and the share by which a sum
/// of small eigenvalues may be off.
const RECONSTRUCTION_ROUNDING: f64 = 2e-14;
const SQUARES_ROUNDING: f64 = 1e-4;

/// The numbers in a model whose core has this shape.
fn size(shape: &[usize], axes: &[usize], core: &[usize]) -> f64 {
    volume(core) + axes.iter().map(|&axis| (shape[axis] * core[axis]) as f64).sum::<f64>()
}

/// Of the modes whose rank may drop by one, that which loses least for each number saved.
fn cheapest_cut(
    shape: &[usize],
    axes: &[usize],
    core: &[usize],
    loss: impl Fn(usize) -> Option<f64>,
) -> Option<usize> {
    let saved = |axis: usize| volume(core) / core[axis] as f64 + shape[axis] as f64;
    let cuts = axes
        .iter()
        .filter(|&&axis| core[axis] > 1)
        .filter_map(|&axis| Some((axis, loss(axis)? / saved(axis))));
    cuts.min_by(|a, b| a.1.total_cmp(&b.1)).map(|cut| cut.0)
}

/// Sets the ranks by a truncated HOSVD whose squared error is at most `max_error² squares`, and returns that
/// as the start.
pub(super) fn for_error(
    cx: &Context,
    x: &Source<'_>,
    request: &mut Request,
    max_error: f64,
    squares: f64,
) -> Result<Start<'static>> {
    let shape = x.shape();
    let axes = hosvd::order(shape, &request.modes.iter().collect::<Vec<_>>());
    let mut bases = Bases::none(shape.len());
    let mut budget = ErrorBudget::new(max_error, squares, axes.len());
    let core = hosvd::sequentially(cx, x, &axes, &mut bases, |x, axis| budget.spend(cx, x, axis))?;
    let core = core.map_or_else(|| x.copy(cx), Ok)?;
    let core = trim(shape, &axes, rotate(cx, core, &axes, &mut bases)?, budget.left)?;
    for mode in &mut request.modes {
        mode.rank = Some(core.len_of(Axis(mode.axis)));
        bases.0[mode.axis] =
            bases.0[mode.axis].take().map(|basis| Basis { rank: mode.rank(), ..basis });
    }
    Ok(Start { bases, squares, projected: core, first_pass: None })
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

/// Sets the ranks that cut off the least sum of squared singular values, within `max_size` numbers.
pub(super) fn for_size(
    cx: &Context,
    x: &Source<'_>,
    request: &mut Request,
    max_size: usize,
) -> Result<()> {
    let shape = x.shape();
    let axes = request.axes();
    let fits = |core: &[usize]| size(shape, &axes, core) <= max_size as f64;
    let mut core = Dims::from(shape);
    axes.iter().for_each(|&axis| core[axis] = 1);
    ensure!(
        fits(&core),
        "`max_size` is {max_size}, but a model of rank 1 holds {} numbers",
        size(shape, &axes, &core)
    );

    x.squares_in_range(cx)?;
    let mut eigenvalues = vec![Vec::new(); shape.len()];
    for &axis in &axes {
        let most = (max_size / shape[axis]).max(1);
        eigenvalues[axis] = SquaredSvd::new(cx, x, axis, most, |eigenvalues, _| {
            eigenvalues[eigenvalues.len() - 1]
        })?
        .eigenvalues;
        core[axis] = eigenvalues[axis].len();
    }
    // A rank beyond the product of the others adds nothing.
    let worth = |core: &[usize], axis: usize| {
        if (core[axis] as f64).powi(2) > volume(core) {
            0.0
        } else {
            eigenvalues[axis][core[axis] - 1]
        }
    };
    while !fits(&core) {
        let axis = cheapest_cut(shape, &axes, &core, |axis| Some(worth(&core, axis)))
            .expect("rank 1 fits");
        core[axis] -= 1;
    }
    // The last cut may have left room for a cheaper mode to grow again.
    loop {
        let grown =
            axes.iter().filter(|&&axis| core[axis] < eigenvalues[axis].len()).map(|&axis| {
                let mut grown = core.clone();
                grown[axis] += 1;
                (worth(&grown, axis), grown)
            });
        match grown
            .filter(|(decrease, grown)| *decrease > 0.0 && fits(grown))
            .max_by(|a, b| a.0.total_cmp(&b.0))
        {
            Some((_, grown)) => core = grown,
            None => break,
        }
    }
    request.modes.iter_mut().for_each(|mode| mode.rank = Some(core[mode.axis]));
    Ok(())
}

/// The squared error that may still be made, shared equally among the modes to come.
struct ErrorBudget {
    left: f64,
    squares: f64,
    modes: usize,
}

impl ErrorBudget {
    fn new(max_error: f64, squares: f64, modes: usize) -> Self {
        let error = (max_error - RECONSTRUCTION_ROUNDING).max(0.0);
        Self { left: error * error * squares * (1.0 - SQUARES_ROUNDING), squares, modes }
    }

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
