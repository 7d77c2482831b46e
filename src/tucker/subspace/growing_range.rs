//! A mode's basis from a sample of its fibres, for when the rank is not known: it grows a block at a time.
//!
//! Each block comes from subspace iteration on the sample, kept orthogonal to the blocks before it. What
//! the basis misses is measured on other fibres, which it has not seen.

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};

use crate::blas;
use crate::error::Result;
use crate::pass::kernel::squared_norm;
use crate::runtime::memory::{self, volume};
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::Source;
use crate::tucker::bases::Basis;
use crate::tucker::products::only;

/// The sample is this share of the fibres, within these bounds.
const SAMPLED_SHARE: f64 = 1.0 / 128.0;
const FEWEST_FIBRES: usize = 1024;
const MOST_FIBRES: usize = 4096;
/// With fewer than this many times the sampled fibres, the Gram matrix of all of them costs as little.
const LEAST_SAVING: f64 = 12.0;
/// One in so many of the sampled fibres is held out.
const HELD_OUT: usize = 4;
/// The basis ends at this share of the mode's length, beyond which it saves little over the Gram matrix,
/// and at one vector for so many fibres, beyond which it fits the sample alone.
const LARGEST_WIDTH_SHARE: f64 = 0.5;
const FIBRES_PER_VECTOR: usize = 6;
/// The vectors in a block, and its steps of subspace iteration.
const BLOCK: usize = 16;
const STEPS: usize = 2;

pub(crate) struct GrowingRange {
    pub axis: usize,
    /// One fibre to a row.
    sample: Array2<f64>,
    /// The held-out fibres, less their projections on the vectors.
    residuals: Array2<f64>,
    held_out_squares: f64,
    vectors: Array2<f64>,
    /// The share of `‖X‖²` that each vector is expected to explain.
    pub gains: Vec<f64>,
    random: rand_chacha::ChaCha8Rng,
}

impl GrowingRange {
    /// With no vectors yet. `None` where sampling does not pay.
    pub fn new(cx: &Context, x: &Source<'_>, axis: usize, seed: u64) -> Result<Option<Self>> {
        let length = x.shape()[axis];
        let fibres = volume(x.shape()) / length as f64;
        let count = ((SAMPLED_SHARE * fibres) as usize).clamp(FEWEST_FIBRES, MOST_FIBRES);
        if fibres < LEAST_SAVING * count as f64
            || LARGEST_WIDTH_SHARE * (length as f64) < BLOCK as f64
        {
            return Ok(None);
        }
        let mut random = random::stream(seed, Use::Fibres, axis as u64);
        let mut sample = x.fibres(cx, axis, &random::tuples(&mut random, x.shape(), count)?)?;
        scale::normalize(&mut sample);
        let residuals = memory::copy(sample.slice(s![..count / HELD_OUT, ..]))?;
        let held_out_squares = squared_norm(&residuals);
        Ok((held_out_squares > 0.0).then(|| Self {
            axis,
            sample: sample.slice_move(s![count / HELD_OUT.., ..]),
            residuals,
            held_out_squares,
            vectors: Array2::zeros((length, 0)),
            gains: Vec::new(),
            random,
        }))
    }

    pub fn width(&self) -> usize {
        self.gains.len()
    }

    /// The share of `‖X‖²` that the first `count` vectors are expected to miss.
    pub fn missed_share(&self, count: usize) -> f64 {
        squared_norm(&self.residuals) / self.held_out_squares
            + self.gains[count..].iter().sum::<f64>()
    }

    /// The fewest vectors that miss at most this share, if there are enough yet.
    pub fn rank_for(&self, share: f64) -> Option<usize> {
        let mut missed = self.missed_share(self.width());
        let is_dispensable = |gain: &&f64| {
            missed += **gain;
            missed <= share
        };
        let dispensable = self.gains.iter().rev().take_while(is_dispensable).count();
        (self.missed_share(self.width()) <= share).then(|| self.width() - dispensable)
    }

    pub fn basis(&self, width: usize) -> Result<Basis> {
        memory::copy(self.vectors.slice(s![.., ..width])).map(Basis::from)
    }

    /// Adds a block of vectors. Returns false if the basis has reached its limit.
    pub fn grow(&mut self, cx: &Context) -> Result<bool> {
        let (fibres, length) = self.sample.dim();
        let limit =
            ((LARGEST_WIDTH_SHARE * length as f64) as usize).min(fibres / FIBRES_PER_VECTOR);
        if self.width() + BLOCK > limit {
            return Ok(false);
        }
        let sample = Source::of(self.sample.view());
        let mut block = random::matrix(&mut self.random, length, BLOCK)?;
        block = self.orthogonalize(cx, block)?;
        for _ in 0..STEPS {
            let coordinates = sample.contract(cx, &only(2, 1, block.view()))?;
            block = self.orthogonalize(cx, sample.cross(cx, 1, coordinates.view())?)?;
        }

        let coordinates = blas::product(self.residuals.view(), block.view())?;
        blas::gemm(-1.0, coordinates.view(), block.t(), 1.0, self.residuals.view_mut())?;
        self.gains.extend(coordinates.pow2().sum_axis(Axis(0)) / self.held_out_squares);
        self.vectors = concatenate![Axis(1), self.vectors, block];
        Ok(true)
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
        if is_orthogonal(known, block.view())? {
            return Ok(block);
        }
        // A block with nothing outside the basis is completed by Householder's QR of both together.
        let both = blas::Qr::new(concatenate![Axis(1), known, block].view())?.into_q()?;
        memory::copy(both.slice(s![.., known.ncols()..]))
    }
}

/// The proof of an error bound rests on this.
fn is_orthogonal(a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>) -> Result<bool> {
    const ROUNDING: f64 = 1e-15;
    Ok(blas::product(a.t(), b)?.iter().all(|cosine| cosine.abs() < ROUNDING))
}
