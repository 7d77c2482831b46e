//! The planner of a Tucker decomposition.
//!
//! [`plan`] gives the method. The ranks, the start and each mode's basis have a function of their own below it,
//! because the ranks that they depend on may have to be found from the data first.

use super::request::{Mode, Request};
use super::subspace::iteration;
use crate::options::{Init, Method, Options};
use crate::route::{BasisRoute, RankRoute, StartRoute, TuckerRoute};
use crate::runtime::volume;
use crate::source::{Cost, Dims, Source};
use crate::tuning::{BasisTuning, GapTuning, Tuning};

/// Filling needs the heaviest weight to be of a scale at which no sum leaves the range.
pub(super) const ORDINARY_WEIGHTS: std::ops::Range<f64> = 1e-50..1e50;

/// What the planner knows of a grid. A list of cells, or a callback with gaps, is not planned: it takes [`TuckerRoute::ListedAls`].
#[derive(Clone, Copy)]
pub(super) enum Structure {
    Complete(Cost),
    Gaps(GapPattern),
}

/// What one pass tells of the gaps and the weights.
#[derive(Clone, Copy)]
pub(super) struct GapPattern {
    pub observed_cells: f64,
    /// The fraction by which the mean weight falls short of the heaviest.
    pub missing_fraction: f64,
    /// Whether the gaps form regions, and are not scattered evenly.
    pub has_regions: bool,
    /// Whether the option `weights` was given, even as zeros and ones.
    pub is_weighted: bool,
    pub heaviest_weight: f64,
    /// The least mean weight of any slice, over the heaviest.
    pub lightest_slice: f64,
}

pub(super) fn plan(
    structure: Structure,
    request: &Request,
    options: &Options,
    tuning: &Tuning,
) -> TuckerRoute {
    match structure {
        Structure::Complete(cost) => plan_complete(cost, request, options),
        Structure::Gaps(gaps) => plan_gaps(gaps, request, options, &tuning.gaps),
    }
}

fn plan_complete(cost: Cost, request: &Request, options: &Options) -> TuckerRoute {
    // A stored tensor is read whole faster than it is sampled.
    let sampling_pays = options.epsilon > 0.0 && (cost.entries_are_costly || !cost.allows_pass());
    let can_sample = request.modes.len() == request.shape.len() && request.has_ranks();
    match options.method {
        _ if options.nonnegative => TuckerRoute::Nonnegative,
        Method::Hosvd => TuckerRoute::Hosvd,
        Method::Hooi => TuckerRoute::Hooi,
        Method::Als => TuckerRoute::Als,
        Method::Sampled => TuckerRoute::SampledAls,
        // The method is `auto`.
        _ if options.has_tucker_sampling_options() => TuckerRoute::SampledAls,
        _ if sampling_pays && can_sample => TuckerRoute::SampledAls,
        _ if options.ridge > 0.0 => TuckerRoute::Als,
        // Its truncation already meets the bound.
        _ if options.max_error.is_some() => TuckerRoute::Hosvd,
        _ => TuckerRoute::Hooi,
    }
}

fn plan_gaps(
    gaps: GapPattern,
    request: &Request,
    options: &Options,
    tuning: &GapTuning,
) -> TuckerRoute {
    let filling = plan_filling(gaps, options.ridge > 0.0 || options.nonnegative, tuning);
    let list_is_short = gaps.observed_cells <= tuning.short_list;
    let weights_suit_filling = ORDINARY_WEIGHTS.contains(&gaps.heaviest_weight)
        && gaps.lightest_slice >= tuning.light_slice;
    let filling_is_slow_without_momentum = options.ridge > 0.0 && gaps.makes_filling_slow(tuning);
    let list_is_quicker = list_is_short
        || (filling_is_slow_without_momentum && gaps.observed_cells <= tuning.affordable_list);

    match () {
        _ if !request.can_list_cells => filling,
        _ if gaps.missing_fraction > tuning.mostly_missing => TuckerRoute::ListedAls,
        // Filling is slow under unequal weights, so these do not even take it to grow their ranks.
        _ if gaps.is_weighted && (list_is_short || !weights_suit_filling) => TuckerRoute::ListedAls,
        _ if !list_is_quicker => filling,
        // Only filling can grow the ranks.
        _ if grows_ranks(gaps, request, options) => TuckerRoute::ListedAlsAfterFilling,
        _ => TuckerRoute::ListedAls,
    }
}

/// Momentum extrapolates an orthonormal model, so it cannot serve one that `is_constrained` by a ridge or by signs.
pub(super) fn plan_filling(
    gaps: GapPattern,
    is_constrained: bool,
    tuning: &GapTuning,
) -> TuckerRoute {
    match gaps.makes_filling_slow(tuning) && !is_constrained {
        true => TuckerRoute::FillingWithMomentum,
        false => TuckerRoute::Filling,
    }
}

/// Whether to start from rank 1. A region that is filled with the mean is itself of low rank, so a model of the
/// full ranks would fit it, and stay in that local minimum.
pub(super) fn grows_ranks(gaps: GapPattern, request: &Request, options: &Options) -> bool {
    gaps.has_regions && !request.has_free_start() && options.init != Init::Random
}

impl GapPattern {
    fn makes_filling_slow(self, tuning: &GapTuning) -> bool {
        self.has_regions || self.missing_fraction > tuning.many_gaps
    }
}

/// Whether a guess from sampled fibres can save time. Those of a sparse tensor are nearly all zero.
pub(super) fn guessing_pays(cost: Cost, tuning: &BasisTuning) -> bool {
    cost.dense_pass >= tuning.large_tensor && !cost.skips_zeros()
}

/// For `max_error` and `max_size`. The sketch gives way if the ranks are high, or its sample has misled.
pub(super) fn plan_ranks(cost: Cost, tuning: &BasisTuning) -> RankRoute {
    if guessing_pays(cost, tuning) { RankRoute::Sketch } else { RankRoute::Whole }
}

/// For the methods that make passes. `first_pass` are the modes that the first of those contracts.
///
/// A start from sampled fibres is checked in that pass, and gives way to the HOSVD if the sample has misled.
/// That check costs nothing, so unlike the other guesses it is made for a tensor of any size.
pub(super) fn plan_start(
    cost: Cost,
    request: &Request,
    options: &Options,
    first_pass: &[usize],
    tuning: &BasisTuning,
) -> StartRoute {
    let lacking: Vec<&Mode> = request.modes_without_start().collect();
    let can_be_sampled = |mode: &&Mode| {
        !first_pass.contains(&mode.axis) || has_many_fibres(&request.shape, mode, tuning)
    };
    match options.init {
        _ if request.method == Method::Hosvd => StartRoute::Hosvd,
        _ if lacking.is_empty() && request.has_start() => StartRoute::Given,
        Init::Hosvd => StartRoute::Hosvd,
        Init::Random => StartRoute::Random,
        _ if is_large_and_sparse(cost, tuning) => StartRoute::Random,
        _ if !first_pass.is_empty() && lacking.iter().all(can_be_sampled) => {
            StartRoute::SampledFibres
        }
        _ => StartRoute::Hosvd,
    }
}

/// Such a tensor starts from random bases: its sampled fibres are nearly all zero, and its Gram matrices slow to form.
pub(super) fn is_large_and_sparse(cost: Cost, tuning: &BasisTuning) -> bool {
    cost.skips_zeros() && cost.dense_pass >= tuning.large_tensor
}

/// For the methods that make no pass, each of which has its `usual` start.
pub(super) fn plan_start_without_passes(
    usual: StartRoute,
    request: &Request,
    options: &Options,
) -> StartRoute {
    match options.init {
        _ if request.modes_without_start().next().is_none() && request.has_start() => {
            StartRoute::Given
        }
        Init::Random => StartRoute::Random,
        _ => usual,
    }
}

/// For one mode of the HOSVD. With a `tolerance` of 0, the basis must be exact to rounding.
pub(super) fn plan_basis(
    shape: &[usize],
    mode: &Mode,
    tolerance: f64,
    tuning: &BasisTuning,
) -> BasisRoute {
    let gram_size = (shape[mode.axis] as f64).min(fibre_count(shape, mode.axis));
    let largest_gram = tuning.largest_gram.max(tuning.gram_size_per_rank * mode.rank());
    if tolerance > 0.0 && iteration_cost(shape, mode, tuning) < gram_cost(shape, mode, tuning) {
        BasisRoute::IterationFromSample
    } else if gram_size <= largest_gram as f64 {
        BasisRoute::Gram
    } else {
        BasisRoute::Iteration
    }
}

/// The order of the HOSVD's modes that takes the least work: by each one's cost over the fraction that it cuts off.
///
/// The Gram matrix of the mode along which processes share the data needs every process to see all of it.
/// So in large data that mode comes last, when little is left.
pub(super) fn order_of_modes<'m>(
    x: &Source<'_>,
    modes: impl IntoIterator<Item = &'m Mode>,
    tuning: &BasisTuning,
) -> Dims {
    let shape = x.shape();
    let cost = |mode: &Mode| {
        let cut_off = 1.0 - mode.rank.unwrap_or(0) as f64 / shape[mode.axis] as f64;
        gram_cost(shape, mode, tuning).min(iteration_cost(shape, mode, tuning)) / cut_off
    };
    let mut modes = Vec::from_iter(modes);
    modes.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    if volume(shape) >= tuning.large_tensor {
        modes.sort_by_key(|mode| x.slab_axis() == Some(mode.axis));
    }
    modes.iter().map(|mode| mode.axis).collect()
}

/// For each entry of the tensor.
fn gram_cost(shape: &[usize], mode: &Mode, tuning: &BasisTuning) -> f64 {
    shape[mode.axis] as f64 + tuning.gram_read_cost
}

/// The same for subspace iteration from a sample. It is infinite where that is out of the question.
fn iteration_cost(shape: &[usize], mode: &Mode, tuning: &BasisTuning) -> f64 {
    if mode.rank.is_none()
        || volume(shape) < tuning.large_tensor
        || !has_many_fibres(shape, mode, tuning)
    {
        return f64::INFINITY;
    }
    let width = iteration::width(mode.rank()) as f64;
    let length = shape[mode.axis] as f64;
    tuning.vector_cost * width
        + tuning.sample_cost * length
        + tuning.projected_entry_cost * width / length
}

/// How many of a mode's fibres to sample: about this `fraction`. `None` where reading all is as quick.
pub(super) fn fibres_for_rank(
    shape: &[usize],
    mode: &Mode,
    fraction: f64,
    tuning: &BasisTuning,
) -> Option<usize> {
    let counted = volume(shape).min(tuning.largest_sampled_tensor) / shape[mode.axis] as f64;
    let count = ((fraction * counted) as usize).max(fewest_fibres(mode, tuning));
    has_many_fibres(shape, mode, tuning).then_some(count)
}

/// The same where the rank is not known.
pub(super) fn fibres_for_unknown_rank(
    shape: &[usize],
    axis: usize,
    tuning: &BasisTuning,
) -> Option<usize> {
    let fibres = fibre_count(shape, axis);
    let count = ((tuning.unknown_rank_fraction * fibres) as usize)
        .clamp(tuning.fewest_fibres_for_unknown_rank, tuning.most_fibres_for_unknown_rank);
    let has_room_for_block = tuning.widest_fraction * shape[axis] as f64 >= tuning.block as f64;
    (has_room_for_block && fibres >= tuning.fibres_per_sampled_fibre * count as f64)
        .then_some(count)
}

fn has_many_fibres(shape: &[usize], mode: &Mode, tuning: &BasisTuning) -> bool {
    fibre_count(shape, mode.axis)
        >= tuning.fibres_per_sampled_fibre * fewest_fibres(mode, tuning) as f64
}

fn fewest_fibres(mode: &Mode, tuning: &BasisTuning) -> usize {
    tuning.fewest_fibres + tuning.fibres_per_rank * mode.rank()
}

fn fibre_count(shape: &[usize], axis: usize) -> f64 {
    volume(shape) / shape[axis] as f64
}
