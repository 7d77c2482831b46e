//! The planner of a regression: one pass, a sample, or the normal equations.
//!
//! The factors have their own planner in `kron/svd/plan.rs`, and the normal equations in `weighted/plan.rs`.

use super::response::Response;
use crate::kron::{Spectrum, Split};
use crate::options::{Iteration, Method, Options, Tune};
use crate::route::RegressionRoute;
use crate::runtime::volume;
use crate::source::Cost;
use crate::tuning::SamplingTuning;

/// What happens if the first sample turns out too small.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Growth {
    /// It doubles, or gives way to the exact pass.
    Adaptive,
    /// The report warns.
    Fixed,
    /// Nobody asks. Tucker's sweeps have their own check.
    Unjudged,
}

/// A sampled route may still give way to the pass: see [`sample_beats_pass`].
pub(crate) fn plan(response: &Response<'_>, options: &Options, growth: Growth) -> RegressionRoute {
    let allows_sample = options.epsilon > 0.0 && options.method != Method::Exact;
    let wants_sample = allows_sample || options.asks_for_sample() || growth == Growth::Fixed;
    if response.separable_source().is_none() {
        // Gaps, weights on cells or penalties: the SVDs of the factors do not diagonalize the loss.
        RegressionRoute::Weighted
    } else if !wants_sample || options.tune != Tune::None {
        RegressionRoute::Spectral
    } else if options.method == Method::SketchDirect {
        RegressionRoute::SampledDirect
    } else if options.iteration == Iteration::Richardson {
        RegressionRoute::SampledRichardson
    } else {
        RegressionRoute::SampledCg
    }
}

impl RegressionRoute {
    pub(crate) fn is_sampled(self) -> bool {
        !matches!(self, Self::Spectral | Self::Weighted)
    }
}

/// Whether solving from `draws` rows is cheaper than reading the whole response. The size of a sample depends on
/// the singular values, so this is asked once the factors are decomposed, and again before each doubling.
pub(super) fn sample_beats_pass(
    spectrum: &Spectrum,
    response: Cost,
    method: Method,
    draws: f64,
    tuning: &SamplingTuning,
) -> bool {
    let lengths = spectrum.rows();
    let ranks = spectrum.ranks();
    if !response.allows_pass() {
        return true;
    }
    // A caller who names a sampled method, like data that is costly to read, counts only the entries.
    if method != Method::Auto || response.entries_are_costly {
        return draws < volume(&lengths);
    }
    let smallest_rank = ranks.iter().min().copied().unwrap_or(0) as f64;
    let pass = response.dense_pass * (tuning.read_cost + smallest_rank);

    let right_hand_sides = response.dense_pass / volume(&lengths);
    let one_product = right_hand_sides * Split::cheapest(&lengths, &ranks, draws).cost;
    tuning.draw_cost * draws + tuning.products_per_solve * one_product < pass
}
