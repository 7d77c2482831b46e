//! The size of a model, and the ranks for `max_size`.

use super::sketch::{RangeSketch, range_finder};
use crate::error::{Result, ensure};
use crate::pass::Bases;
use crate::report::Report;
use crate::route::{Attempt, Fallback, RankRoute};
use crate::runtime::volume;
use crate::source::Dims;
use crate::tucker::plan;
use crate::tucker::request::Request;
use crate::tucker::state::Job;
use crate::tucker::subspace::{SquaredSvd, has_misled, iteration};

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
    let can_be_cut = axes.iter().filter(|&&axis| core[axis] > 1);
    let cuts = can_be_cut.filter_map(|&axis| Some((axis, loss(axis)? / saved(axis))));
    cuts.min_by(|a, b| a.1.total_cmp(&b.1)).map(|cut| cut.0)
}

/// Sets the ranks that cut off the least sum of squared singular values, within `max_size` numbers.
pub(crate) fn choose_ranks(
    job: Job<'_>,
    request: &mut Request,
    max_size: usize,
    report: &mut Report,
) -> Result<()> {
    let Job { cx, x, .. } = job;
    let shape = x.shape();
    let axes = request.axes();
    let mut least = Dims::from(shape);
    axes.iter().for_each(|&axis| least[axis] = 1);
    let least = size(shape, &axes, &least);
    ensure!(
        least <= max_size as f64,
        "`max_size` is {max_size}, but a model of rank 1 holds {least} numbers"
    );

    let mut sketch = None;
    if plan::plan_ranks(x.cost(), &cx.tuning.bases) == RankRoute::Sketch {
        report.took(RankRoute::Sketch);
        match sketch_for_size(job, &axes, max_size)? {
            Attempt::Done(found) => sketch = Some(found),
            Attempt::GaveWay(fallback) => report.took(fallback),
        }
    }
    let small = sketch.as_ref().map(|sketch| sketch.small.source());
    if small.is_none() {
        report.took(RankRoute::Whole);
        x.squares_in_range(cx)?;
    }
    let mut eigenvalues = vec![Vec::new(); shape.len()];
    for &axis in &axes {
        let most = (max_size / shape[axis]).max(1);
        let last = |eigenvalues: &[f64], _| eigenvalues[eigenvalues.len() - 1];
        let x = small.as_ref().unwrap_or(x).unfolding(cx, axis);
        eigenvalues[axis] = SquaredSvd::new(x, x.gram()?, most, last)?.eigenvalues;
    }
    let core = best_core(shape, &axes, &eigenvalues, max_size);
    request.modes.iter_mut().for_each(|mode| mode.rank = Some(core[mode.axis]));
    Ok(())
}

/// The data on bases from sampled fibres, each wider than the rank that the samples suggest.
fn sketch_for_size<'a>(
    job: Job<'a>,
    axes: &[usize],
    max_size: usize,
) -> Result<Attempt<RangeSketch<'a>>> {
    let Job { cx, x, .. } = job;
    let shape = x.shape();
    let mut ranges = Vec::new();
    for &axis in axes {
        ranges.extend(range_finder(job, axis)?);
    }
    // A mode with no sample counts as of rank 1, which leaves the others the most room.
    let mut gains = vec![vec![1.0]; shape.len()];
    let mut widths = Dims::from_elem(1, shape.len());
    while let Some(at) = ranges.iter().position(|range| range.width() < widths[range.axis]) {
        let range = &mut ranges[at];
        if range.grow(cx)? {
            gains[range.axis].clone_from(&range.gains);
            gains[range.axis].sort_by(|a, b| b.total_cmp(a));
            let ranks = best_core(shape, axes, &gains, max_size);
            widths = ranks.into_iter().map(iteration::width).collect();
        } else {
            ranges.remove(at);
        }
    }
    if ranges.is_empty() {
        return Ok(Attempt::GaveWay(Fallback::RanksTooHigh));
    }

    let mut bases = Bases::none(shape.len());
    let mut missed = 0.0;
    for range in ranges {
        let axis = range.axis;
        missed += range.missed_fraction(widths[axis]);
        bases.0[axis] = Some(range.into_basis(widths[axis]));
    }
    let sketch = RangeSketch::new(job.in_double(), bases)?;
    Ok(match has_misled(&sketch.small, sketch.outside, missed * sketch.small.source_squares) {
        true => Attempt::GaveWay(Fallback::SampleMisled),
        false => Attempt::Done(sketch),
    })
}

/// The shape of the core that keeps the most of the modes' descending `eigenvalues`, found greedily.
fn best_core(shape: &[usize], axes: &[usize], eigenvalues: &[Vec<f64>], max_size: usize) -> Dims {
    let fits = |core: &[usize]| size(shape, axes, core) <= max_size as f64;
    let mut core = Dims::from(shape);
    axes.iter().for_each(|&axis| core[axis] = eigenvalues[axis].len());
    // A rank beyond the product of the others adds nothing.
    let worth = |core: &[usize], axis: usize| {
        let is_useful = (core[axis] as f64).powi(2) <= volume(core);
        if is_useful { eigenvalues[axis][core[axis] - 1] } else { 0.0 }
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
