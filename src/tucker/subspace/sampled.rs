//! A mode's basis from a sample of its fibres: a randomized range finder.
//!
//! It adds a block of vectors at a time, each by subspace iteration on the sample, orthogonal to the blocks
//! before it. A known rank takes one block. For an unknown one, blocks are added until enough is explained.

use ndarray::{Array2, Axis, concatenate, s};

use super::iteration::{self, RitzStep};
use crate::error::Result;
use crate::pass::{Basis, Reduced, Unfolding, squared_norm};
use crate::runtime::{Context, Use, memory, random, volume};
use crate::source::Source;
use crate::{blas, scale};

/// The steps of subspace iteration on a block. A block for a known rank gets one more, since no later block
/// makes up for what it misses.
const STEPS: usize = 2;
/// Where the rank is not known, one in so many fibres is held out, to measure what the basis misses.
const HELD_OUT: usize = 4;
/// Two blocks count as orthogonal up to this cosine. The proof of an error bound rests on that.
const COSINE_ROUNDING: f64 = 1e-15;
/// The sample has misled if a pass finds this many times the error that it predicts.
const MISLEADING_ERROR: f64 = 2.0;
/// An error below this fraction of `‖X‖²` is the rounding of a difference of two sums of squares.
const DIFFERENCE_ROUNDING: f64 = 1e-12;

pub(crate) struct RangeFinder {
    pub axis: usize,
    /// One fibre to a row.
    sample: Array2<f64>,
    /// The fibres on which the error is measured, less their projections on the vectors.
    residuals: Array2<f64>,
    /// Their sum of squares before any projection.
    squares: f64,
    /// The tensor's sum of squares is expected to be `squares × multiple × 4^exponent`.
    multiple: f64,
    exponent: i32,
    pub vectors: Array2<f64>,
    /// The fraction of `‖X‖²` that each vector is expected to explain.
    pub gains: Vec<f64>,
    random: rand_chacha::ChaCha8Rng,
}

impl RangeFinder {
    /// With `rank` vectors and some spare ones, from `count` fibres. The error is measured on the same fibres.
    pub fn of_rank(x: Unfolding<'_>, rank: usize, count: usize, seed: u64) -> Result<Self> {
        let mut finder = Self::new(x, count, 0, seed)?;
        finder.add_block(x.cx, iteration::width(rank).min(x.length()), STEPS + 1)?;
        Ok(finder)
    }

    /// With no vectors yet. `None` where the fibres that it holds out are all zero, and so can measure nothing.
    pub fn of_unknown_rank(x: Unfolding<'_>, count: usize, seed: u64) -> Result<Option<Self>> {
        let finder = Self::new(x, count, count / HELD_OUT, seed)?;
        Ok((finder.squares > 0.0).then_some(finder))
    }

    fn new(x: Unfolding<'_>, count: usize, held_out: usize, seed: u64) -> Result<Self> {
        let length = x.length();
        let Unfolding { cx, x, mode: axis } = x;
        let mut random = random::stream(seed, Use::Fibres, axis as u64);
        let mut fibres = x.fibres(cx, axis, &random::tuples(&mut random, x.shape(), count)?)?;
        let exponent = x.exponent() + scale::normalize(&mut fibres);
        let measured = if held_out > 0 { held_out } else { count };
        let residuals = memory::copy(fibres.slice(s![..measured, ..]))?;
        Ok(Self {
            axis,
            sample: fibres.slice_move(s![held_out.., ..]),
            squares: squared_norm(&residuals),
            residuals,
            multiple: volume(x.shape()) / length as f64 / measured as f64,
            exponent,
            vectors: Array2::zeros((length, 0)),
            gains: Vec::new(),
            random,
        })
    }

    pub fn width(&self) -> usize {
        self.gains.len()
    }

    /// The fraction of `‖X‖²` that the first `rank` vectors are expected to miss.
    pub fn missed_fraction(&self, rank: usize) -> f64 {
        let outside = squared_norm(&self.residuals) / self.squares.max(f64::MIN_POSITIVE);
        outside + self.gains[rank..].iter().sum::<f64>()
    }

    /// The same as a squared error, in the present scale of the source that the sample came from.
    pub fn expected_error(&self, x: &Source<'_>, rank: usize) -> f64 {
        let error = self.missed_fraction(rank) * self.squares * self.multiple;
        scale::shift(error, 2 * (self.exponent - x.exponent()))
    }

    /// The fewest vectors that miss at most this fraction, if there are enough yet.
    pub fn rank_for(&self, fraction: f64) -> Option<usize> {
        let outside = self.missed_fraction(self.width());
        let mut missed = outside;
        let is_dispensable = |gain: &&f64| {
            missed += **gain;
            missed <= fraction
        };
        let dispensable = self.gains.iter().rev().take_while(is_dispensable).count();
        (outside <= fraction).then(|| self.width() - dispensable)
    }

    /// The vectors after the first `rank` are its spare ones.
    pub fn into_basis(self, rank: usize) -> Basis {
        Basis { vectors: self.vectors, rank }
    }

    /// Adds a block of vectors. Returns false if the basis has reached its limit.
    pub fn grow(&mut self, cx: &Context) -> Result<bool> {
        let tuning = &cx.tuning.bases;
        let (fibres, length) = self.sample.dim();
        let limit = ((tuning.widest_fraction * length as f64) as usize)
            .min(fibres / tuning.fibres_per_vector);
        let has_room = self.width() + tuning.block <= limit;
        if has_room {
            self.add_block(cx, tuning.block, STEPS)?;
        }
        Ok(has_room)
    }

    fn add_block(&mut self, cx: &Context, width: usize, steps: usize) -> Result<()> {
        let sample = Source::of(self.sample.view());
        let sample = sample.unfolding(cx, 1);
        let mut block = random::matrix(&mut self.random, self.sample.ncols(), width)?;
        block = self.orthogonalize(cx, block)?;
        for _ in 0..steps {
            let step = RitzStep::new(sample, &block, &sample.contract(block.view())?)?;
            block = self.orthogonalize(cx, step.images)?;
        }
        let coordinates = blas::product(self.residuals.view(), block.view())?;
        blas::gemm(-1.0, coordinates.view(), block.t(), 1.0, self.residuals.view_mut())?;
        self.gains
            .extend(coordinates.pow2().sum_axis(Axis(0)) / self.squares.max(f64::MIN_POSITIVE));
        self.vectors = memory::copy(concatenate![Axis(1), self.vectors, block].view())?;
        Ok(())
    }

    /// Orthonormal columns that span the part of `block` outside the basis.
    fn orthogonalize(&self, cx: &Context, mut block: Array2<f64>) -> Result<Array2<f64>> {
        let known = self.vectors.view();
        if known.is_empty() {
            return blas::span(cx, block);
        }
        // Where the block lies within the basis, the first round leaves only rounding error.
        for _ in 0..2 {
            let overlap = blas::product(known.t(), block.view())?;
            blas::gemm(-1.0, known, overlap.view(), 1.0, block.view_mut())?;
            block = blas::span(cx, block)?;
        }
        if blas::product(known.t(), block.view())?
            .iter()
            .all(|cosine| cosine.abs() < COSINE_ROUNDING)
        {
            return Ok(block);
        }
        // A block with nothing outside the basis is completed by Householder's QR of both together.
        let both = blas::Qr::new(concatenate![Axis(1), known, block].view())?.into_q()?;
        memory::copy(both.slice(s![.., known.ncols()..]))
    }
}

/// Whether a pass has found so much more `error` than was `expected` that the sample must have missed part of the tensor.
pub(crate) fn has_misled(pass: &Reduced<'_>, error: f64, expected: f64) -> bool {
    error
        > MISLEADING_ERROR * expected + (DIFFERENCE_ROUNDING + pass.rounding) * pass.source_squares
}
