//! A mode's basis, estimated from a sample of its fibres.

use super::exact::{self, IterationLimits};
use crate::error::Result;
use crate::pass::kernel::squared_norm;
use crate::runtime::memory::volume;
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::Source;
use crate::tucker::bases::Basis;
use crate::tucker::products::only;

/// A sample has at least this many fibres, and this many more for each unit of rank, so that its leading
/// singular vectors are near those of the whole.
const LEAST_FIBRES: usize = 128;
const FIBRES_PER_RANK: usize = 16;
/// A sample is a share of the data up to this many entries. It does not grow with larger data.
const LARGEST_DATA: f64 = 1e8;
/// Gathering is slower than a pass, so it pays only if there are this many times the sampled fibres.
const LEAST_SAVING: f64 = 8.0;
/// Steps of subspace iteration for a basis that the sweeps will improve anyway.
const QUICK_STEPS: usize = 3;

pub(crate) struct RangeFinder {
    pub basis: Basis,
    /// The whole data's expected squared distance from the basis, over `4^exponent`.
    error: f64,
    exponent: i32,
    /// The same as a share of the sum of squares.
    pub missed_share: f64,
}

fn fibre_count(shape: &[usize], axis: usize) -> f64 {
    volume(shape) / shape[axis] as f64
}

fn least_sample(rank: usize) -> usize {
    LEAST_FIBRES + FIBRES_PER_RANK * rank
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
        if !Self::sampling_pays(shape, axis, rank) {
            return Self::from_all_fibres(cx, x, axis, rank, limits);
        }
        let fibres = fibre_count(shape, axis);
        let count = (share * fibres.min(LARGEST_DATA / shape[axis] as f64)) as usize;
        let count = count.max(least_sample(rank));
        let mut random = random::stream(limits.seed, Use::Fibres, axis as u64);
        let mut sample = x.fibres(cx, axis, &random::tuples(&mut random, shape, count)?)?;
        let exponent = x.exponent() + scale::normalize(&mut sample);
        let Self { basis, error, missed_share, .. } =
            Self::from_all_fibres(cx, &Source::of(sample.view()), 1, rank, limits)?;
        Ok(Self { basis, error: error * fibres / count as f64, exponent, missed_share })
    }

    /// A rough basis, for the sweeps to start from.
    pub fn quick(
        cx: &Context,
        x: &Source<'_>,
        axis: usize,
        rank: usize,
        share: f64,
        seed: u64,
    ) -> Result<Self> {
        Self::new(
            cx,
            x,
            axis,
            rank,
            share,
            IterationLimits { seed, max_steps: QUICK_STEPS, negligible: 0.0 },
        )
    }

    pub fn sampling_pays(shape: &[usize], axis: usize, rank: usize) -> bool {
        fibre_count(shape, axis) >= LEAST_SAVING * least_sample(rank) as f64
    }

    fn from_all_fibres(
        cx: &Context,
        x: &Source<'_>,
        axis: usize,
        rank: usize,
        limits: IterationLimits,
    ) -> Result<Self> {
        let basis = exact::iterate(cx, x, axis, rank, None, limits)?;
        let (projected, squares) =
            x.contract_and_measure(cx, &only(x.shape().len(), axis, basis.view()))?;
        let error = squares - squared_norm(&projected);
        let missed_share = error / squares.max(f64::MIN_POSITIVE);
        Ok(Self { basis, error, exponent: x.exponent(), missed_share })
    }

    /// In the present scale of the source that it came from.
    pub fn predicted_error(&self, x: &Source<'_>) -> f64 {
        scale::shift(self.error.max(0.0), 2 * (self.exponent - x.exponent()))
    }
}
