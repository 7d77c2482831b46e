//! The sequentially truncated higher-order SVD: each mode's basis comes from the data projected on
//! the bases of the modes before it.

use ndarray::{ArrayD, ArrayView2, s};

use super::bases::{Bases, Basis};
use super::products::only;
use super::request::Mode;
use super::subspace::exact::{
    self, EIGENVALUE_ROUNDING, IterationLimits, LONGEST_SQUARED, SquaredSvd,
};
use super::subspace::sampled::RangeFinder;
use crate::blas;
use crate::error::Result;
use crate::options::{Options, defaults};
use crate::runtime::memory::volume;
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};

/// The most steps of subspace iteration on one mode.
const MAX_STEPS: usize = 30;
/// Data of fewer entries takes milliseconds by its Gram matrix, so it is not worth the iteration's error.
const LEAST_ITERATED: f64 = 1e7;
/// A side of up to this many times the rank is squared at any length: iterating would cost as much.
const SQUARED_PER_RANK: usize = 8;
/// An iteration that stands in for the Gram matrix runs until a step finds this share of `‖X‖²`.
const FULL_ACCURACY: f64 = 1e-12;
/// The iteration from a sample starts from this share of the fibres, after this many steps on them.
const SAMPLED_SHARE: f64 = 1.0 / 32.0;
const STEPS_ON_SAMPLE: usize = 5;
/// The estimate of how much one step shrinks a vector's error is trusted only within these bounds.
const LEAST_RATIO: f64 = 0.1;
const GREATEST_RATIO: f64 = 0.5;

/// Measured costs for each entry, in operations of the Gram matrix. That route also reads the data once
/// more. The iteration makes its products with each vector, gathers its sample, and writes and reads
/// the projected data.
const GRAM_READ_COST: f64 = 60.0;
const COST_PER_VECTOR: f64 = 8.0;
const SAMPLE_COST_PER_LENGTH: f64 = 1.0 / 16.0;
const PROJECTED_ENTRY_COST: f64 = 200.0;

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
            current.contract(cx, &only(x.shape().len(), axis, basis.view()))?
        };
        projected = Some(next);
    }
    Ok(projected)
}

/// The order of least work: by each mode's cost over the share of the data that it cuts off.
///
/// The Gram matrix of the mode along which processes share the data needs every process to see all of it.
/// So in large data that mode comes last, when little is left.
pub(super) fn order(x: &Source<'_>, modes: &[&Mode]) -> Dims {
    let shape = x.shape();
    let cost = |mode: &Mode| {
        let cut_off = 1.0 - mode.rank.unwrap_or(0) as f64 / shape[mode.axis] as f64;
        gram_cost(shape, mode).min(iteration_cost(shape, mode)) / cut_off
    };
    let mut modes = modes.to_vec();
    modes.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    if volume(shape) >= LEAST_ITERATED {
        modes.sort_by_key(|mode| x.slab_axis() == Some(mode.axis));
    }
    modes.iter().map(|mode| mode.axis).collect()
}

fn gram_cost(shape: &[usize], mode: &Mode) -> f64 {
    shape[mode.axis] as f64 + GRAM_READ_COST
}

/// Infinite where iterating from a sample is out of the question.
fn iteration_cost(shape: &[usize], mode: &Mode) -> f64 {
    match mode.rank {
        Some(rank)
            if volume(shape) >= LEAST_ITERATED
                && RangeFinder::sampling_pays(shape, mode.axis, rank) =>
        {
            let width = exact::width(rank) as f64;
            let length = shape[mode.axis] as f64;
            COST_PER_VECTOR * width
                + SAMPLE_COST_PER_LENGTH * length
                + PROJECTED_ENTRY_COST * width / length
        }
        _ => f64::INFINITY,
    }
}

/// One mode, cut to its rank.
pub(super) struct Truncation {
    pub basis: Basis,
    /// The data projected on the basis.
    pub projected: ArrayD<f64>,
    /// `‖X‖²`, before any mode was cut.
    pub squares: f64,
}

impl Truncation {
    /// `squares` is `None` for data that has not been read, so that no pass is spent on it alone.
    pub fn new(
        cx: &Context,
        x: &Source<'_>,
        mode: &Mode,
        mut squares: Option<f64>,
        options: &Options,
    ) -> Result<Self> {
        let axis = mode.axis;
        let rank = mode.rank();
        let tolerance = options.limits(defaults::HOOI).tolerance;
        if iteration_cost(x.shape(), mode) < gram_cost(x.shape(), mode) && tolerance > 0.0 {
            return Self::from_sample(cx, x, mode, squares, tolerance, options.seed);
        }
        let basis: Basis = if x.short_side(axis) <= LONGEST_SQUARED.max(SQUARED_PER_RANK * rank) {
            let gram =
                if squares.is_some() { x.gram(cx, axis) } else { x.gram_in_range(cx, axis) }?;
            SquaredSvd::for_truncation(cx, x, axis, gram, rank, rank)?
                .basis(cx, x, axis, rank)?
                .into()
        } else {
            let known = *squares.insert(squares.map_or_else(|| x.squares_in_range(cx), Ok)?);
            let limits = IterationLimits {
                seed: options.seed,
                max_steps: MAX_STEPS,
                negligible: FULL_ACCURACY * known,
            };
            exact::iterate(cx, x, axis, rank, None, limits)?
        };
        Self::with_basis(cx, x, axis, basis, squares)
    }

    /// Data whose `squares` are not known yet is also checked and measured.
    fn with_basis(
        cx: &Context,
        x: &Source<'_>,
        axis: usize,
        basis: Basis,
        squares: Option<f64>,
    ) -> Result<Self> {
        let matrices = only(x.shape().len(), axis, basis.view());
        let (projected, squares) = match squares {
            Some(squares) => (x.contract(cx, &matrices)?, squares),
            None => x.contract_in_range(cx, &matrices)?,
        };
        drop(matrices);
        Ok(Self { basis, projected, squares })
    }

    /// Subspace iteration from sampled fibres. It ends on the data times the iterated vectors, so that
    /// the projected data needs no pass of its own.
    fn from_sample(
        cx: &Context,
        x: &Source<'_>,
        mode: &Mode,
        squares: Option<f64>,
        tolerance: f64,
        seed: u64,
    ) -> Result<Self> {
        let axis = mode.axis;
        let rank = mode.rank();
        let width = exact::width(rank);
        let limits = IterationLimits { seed, max_steps: STEPS_ON_SAMPLE, negligible: 0.0 };
        let range = RangeFinder::new(cx, x, axis, rank, SAMPLED_SHARE, limits)?;
        // The last vector is left random, to find what the sample has missed altogether.
        let start = range.basis.vectors.slice(s![.., ..range.basis.vectors.ncols().min(width - 1)]);
        let vectors = exact::first_vectors(cx, (x.shape()[axis], width), axis, Some(start), seed)?;
        let mut wide = Self::with_basis(cx, x, axis, vectors.into(), squares)?;
        let squares = Some(wide.squares);
        let negligible = tolerance * range.predicted_error(x);

        let mut previous_eigenvalues = Vec::new();
        for step in 0.. {
            let small = Source::of(wide.projected.view());
            let SquaredSvd { eigenvalues, vectors: rotation } =
                SquaredSvd::for_truncation(cx, &small, axis, small.gram(cx, axis)?, rank, width)?;
            if exact::needs_precise_svd(x, axis, &eigenvalues[..rank]) {
                break;
            }
            let remaining = remaining_increase(&eigenvalues, &previous_eigenvalues, rank);
            if step == MAX_STEPS
                || (step > 0 && remaining <= negligible + EIGENVALUE_ROUNDING * eigenvalues[0])
            {
                let basis =
                    Basis { vectors: blas::product(wide.basis.view(), rotation.view())?, rank };
                let leading: ArrayView2<'_, f64> = rotation.slice(s![.., ..rank]);
                let projected = small.contract(cx, &only(x.shape().len(), axis, leading))?;
                return Ok(Self { basis, projected, squares: wide.squares });
            }
            let image =
                blas::product(x.cross(cx, axis, wide.projected.view())?.view(), rotation.view())?;
            // The projected data is large, so the old one is freed before the next is made.
            drop(small);
            drop(wide);
            wide = Self::with_basis(cx, x, axis, blas::span(cx, image)?.into(), squares)?;
            previous_eigenvalues = eigenvalues;
        }
        let basis = SquaredSvd::precise(cx, x, axis)?.basis(cx, x, axis, rank)?;
        Self::with_basis(cx, x, axis, basis.into(), squares)
    }
}

/// What further steps would add to the leading eigenvalues. Each step shrinks a vector's error by about
/// the squared ratio of the last iterated eigenvalue, but for the random one, to its own.
fn remaining_increase(eigenvalues: &[f64], previous: &[f64], rank: usize) -> f64 {
    let last = eigenvalues[eigenvalues.len() - 2];
    let remaining = |(&eigenvalue, previous): (&f64, &f64)| {
        let ratio =
            (last / eigenvalue.max(f64::MIN_POSITIVE)).powi(2).clamp(LEAST_RATIO, GREATEST_RATIO);
        (eigenvalue - previous) * ratio / (1.0 - ratio)
    };
    eigenvalues[..rank].iter().zip(previous).map(remaining).sum()
}
