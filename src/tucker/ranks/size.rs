//! The size of a model, and the ranks for `max_size`.

use super::sketch::{self, Compression};
use crate::error::{Result, ensure};
use crate::runtime::memory::volume;
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};
use crate::tucker::bases::Bases;
use crate::tucker::request::Request;
use crate::tucker::subspace::exact::{self, SquaredSvd};
use crate::tucker::subspace::growing_range::GrowingRange;

/// The numbers in a model whose core has this shape.
fn size(shape: &[usize], axes: &[usize], core: &[usize]) -> f64 {
    volume(core) + axes.iter().map(|&axis| (shape[axis] * core[axis]) as f64).sum::<f64>()
}

/// Of the modes whose rank may drop by one, that which loses least for each number saved.
pub(crate) fn cheapest_cut(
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

/// Sets the ranks that cut off the least sum of squared singular values, within `max_size` numbers.
pub(crate) fn for_size(
    cx: &Context,
    x: &Source<'_>,
    request: &mut Request,
    max_size: usize,
    seed: u64,
) -> Result<()> {
    let shape = x.shape();
    let axes = request.axes();
    let mut least = Dims::from(shape);
    axes.iter().for_each(|&axis| least[axis] = 1);
    let least = size(shape, &axes, &least);
    ensure!(
        least <= max_size as f64,
        "`max_size` is {max_size}, but a model of rank 1 holds {least} numbers"
    );

    let compression = compress(cx, x, &axes, max_size, seed)?;
    let small = compression.as_ref().map(|compression| compression.small.source());
    if small.is_none() {
        x.squares_in_range(cx)?;
    }
    let mut eigenvalues = vec![Vec::new(); shape.len()];
    for &axis in &axes {
        let most = (max_size / shape[axis]).max(1);
        let last = |eigenvalues: &[f64], _| eigenvalues[eigenvalues.len() - 1];
        eigenvalues[axis] =
            SquaredSvd::new(cx, small.as_ref().unwrap_or(x), axis, most, last)?.eigenvalues;
    }
    let core = best_core(shape, &axes, &eigenvalues, max_size);
    request.modes.iter_mut().for_each(|mode| mode.rank = Some(core[mode.axis]));
    Ok(())
}

/// The data on bases from sampled fibres, each wider than the rank that the samples suggest. `None` where no
/// mode has such a basis, or where the samples have misled.
fn compress<'a>(
    cx: &Context,
    x: &Source<'a>,
    axes: &[usize],
    max_size: usize,
    seed: u64,
) -> Result<Option<Compression<'a>>> {
    let shape = x.shape();
    let mut ranges = Vec::new();
    for &axis in axes.iter().filter(|_| Compression::pays(x)) {
        ranges.extend(GrowingRange::new(cx, x, axis, seed)?);
    }
    // A mode with no sample counts as of rank 1, which leaves the others the most room.
    let mut gains = vec![vec![1.0]; shape.len()];
    let mut widths = Dims::from_elem(1, shape.len());
    while let Some(at) = ranges.iter().position(|range| range.width() < widths[range.axis]) {
        let range = &mut ranges[at];
        if range.grow(cx)? {
            gains[range.axis].clone_from(&range.gains);
            gains[range.axis].sort_by(|a, b| b.total_cmp(a));
            widths =
                best_core(shape, axes, &gains, max_size).into_iter().map(exact::width).collect();
        } else {
            ranges.remove(at);
        }
    }
    if ranges.is_empty() {
        return Ok(None);
    }

    let mut bases = Bases::none(shape.len());
    let mut missed = 0.0;
    for range in ranges {
        bases.0[range.axis] = Some(range.basis(widths[range.axis])?);
        missed += range.missed_share(widths[range.axis]);
    }
    let compression = Compression::new(cx, x, bases)?;
    let Compression { outside, squares, .. } = compression;
    Ok((!sketch::has_misled(x, outside, missed * squares, squares)).then_some(compression))
}

/// The shape of the core that keeps the most of the modes' descending `eigenvalues`, found greedily.
fn best_core(shape: &[usize], axes: &[usize], eigenvalues: &[Vec<f64>], max_size: usize) -> Dims {
    let fits = |core: &[usize]| size(shape, axes, core) <= max_size as f64;
    let mut core = Dims::from(shape);
    axes.iter().for_each(|&axis| core[axis] = eigenvalues[axis].len());
    // A rank beyond the product of the others adds nothing.
    let worth = |core: &[usize], axis: usize| {
        if (core[axis] as f64).powi(2) > volume(core) {
            0.0
        } else {
            eigenvalues[axis][core[axis] - 1]
        }
    };
    while !fits(&core) {
        let axis =
            cheapest_cut(shape, axes, &core, |axis| Some(worth(&core, axis))).expect("rank 1 fits");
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
            None => return core,
        }
    }
}
