//! A mode's basis, guessed from a sample of its fibres.

use super::bases::Basis;
use super::products::only;
use super::singular_vectors::{self, IterationLimits};
use crate::error::Result;
use crate::pass::kernel::squared_norm;
use crate::runtime::memory::volume;
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::Source;

pub(super) struct RangeFinder {
    pub basis: Basis,
    /// The energy of the whole data that the basis is expected to miss, over `4^exponent`.
    missed: f64,
    exponent: i32,
}

impl RangeFinder {
    /// From about `share` of the fibres, or from all where they are few.
    pub fn new(
        cx: &Context,
        x: &Source<'_>,
        axis: usize,
        rank: usize,
        share: f64,
        limits: IterationLimits,
    ) -> Result<Self> {
        let shape = x.shape();
        let seed = limits.seed;
        let (fibres, count) = Self::counts(shape, axis, rank, share);
        if !Self::samples(shape, axis, rank) {
            return Self::measured(
                cx,
                x,
                axis,
                singular_vectors::iterate(cx, x, axis, rank, None, limits)?,
            );
        }
        let mut random = random::stream(seed, Use::Fibres, axis as u64);
        let mut sample = x.fibres(cx, axis, &random::tuples(&mut random, shape, count)?)?;
        let exponent = x.exponent() + scale::normalize(&mut sample);
        let sample = Source::of(sample.view());
        let Self { basis, missed, .. } = Self::measured(
            cx,
            &sample,
            1,
            singular_vectors::iterate(cx, &sample, 1, rank, None, limits)?,
        )?;
        Ok(Self { basis, missed: missed * fibres / count as f64, exponent })
    }

    /// Whether a sample is much less than all the fibres.
    pub fn samples(shape: &[usize], axis: usize, rank: usize) -> bool {
        let (fibres, fewest) = Self::counts(shape, axis, rank, 0.0);
        fibres >= 8.0 * fewest as f64
    }

    fn counts(shape: &[usize], axis: usize, rank: usize, share: f64) -> (f64, usize) {
        let fibres = volume(shape) / shape[axis] as f64;
        (
            fibres,
            ((share * fibres).min(share * 1e8 / shape[axis] as f64) as usize).max(128 + 16 * rank),
        )
    }

    fn measured(cx: &Context, x: &Source<'_>, axis: usize, basis: Basis) -> Result<Self> {
        let (kept, total) =
            x.contract_and_measure(cx, &only(x.shape().len(), axis, basis.view()))?;
        Ok(Self { basis, missed: total - squared_norm(&kept), exponent: x.exponent() })
    }

    /// In the present scale of the source that it came from.
    pub fn missed(&self, x: &Source<'_>) -> f64 {
        scale::shift(self.missed.max(0.0), 2 * (self.exponent - x.exponent()))
    }
}
