//! The bases from which the sweeps start.

use super::products::contract;
use super::request::{Mode, Request};
use super::state::{Job, State};
use super::subspace::{IterationLimits, RangeFinder, exact, sampled};
use super::updates::Schedule;
use super::{hosvd, plan};
use crate::blas;
use crate::error::Result;
use crate::kron::{Factors, Spectrum};
use crate::options::{Method, Options, Precision};
use crate::pass::{
    Bases, Basis, Measure, OrthonormalModel, PassOptions, SINGLE_FLOOR, Unfolding, squared_norm,
};
use crate::report::Report;
use crate::route::{Fallback, StartRoute};
use crate::runtime::{Context, Use, memory, random};
use crate::source::Dims;

/// Subspace iteration for a basis that the sweeps will improve anyway.
const ROUGH: IterationLimits = IterationLimits { max_steps: 3, negligible: 0.0 };

/// The start of a method that makes passes.
pub(super) fn with_passes<'a>(
    job: Job<'a>,
    request: &Request,
    report: &mut Report,
) -> Result<State<'a>> {
    let Job { cx, x, options, .. } = job;
    let contracted_modes =
        Schedule::new(x.cost(), request, &cx.tuning.sweeps).peek().contracted_modes;
    let route = plan::plan_start(x.cost(), request, options, &contracted_modes, &cx.tuning.bases);
    let bases = given_bases(cx, request, route, options.seed)?;
    if request.method != Method::Hosvd {
        report.took(route);
    }
    match route {
        StartRoute::Given | StartRoute::Random => {
            return State::read(job.in_double(), bases, &contracted_modes);
        }
        StartRoute::SampledFibres => {
            let guess = from_sampled_fibres(job, request, bases.clone(), &contracted_modes)?;
            if let Some(state) = guess {
                return Ok(state);
            }
            report.took(Fallback::SampleMisled);
            report.took(StartRoute::Hosvd);
        }
        _ => {}
    }
    hosvd::at_ranks(job, request, bases, report)
}

/// The modes that the first pass contracts get their bases from sampled fibres of the data, and the others from
/// what that pass leaves. `None` where the pass finds far more error than the samples predicted.
fn from_sampled_fibres<'a>(
    job: Job<'a>,
    request: &Request,
    mut bases: Bases,
    contracted_modes: &[usize],
) -> Result<Option<State<'a>>> {
    let Job { cx, x, options, precision } = job;
    let tuning = &cx.tuning.bases;
    // What the caller's own factors miss says nothing about the sample.
    let can_be_checked = bases.0.iter().all(Option::is_none);
    let lacking = plan::order_of_modes(x, request.modes_without_start(), tuning);
    let (before_pass, after_pass): (Dims, Dims) =
        lacking.into_iter().partition(|axis| contracted_modes.contains(axis));

    let mut samples = Vec::new();
    for mode in before_pass.into_iter().map(|axis| request.mode(axis)) {
        let count = plan::fibres_for_rank(x.shape(), mode, tuning.start_fraction, tuning)
            .expect("the planner has seen to it");
        let sample =
            RangeFinder::of_rank(x.unfolding(cx, mode.axis), mode.rank(), count, options.seed)?;
        bases.0[mode.axis] =
            Some(Basis { vectors: memory::copy(sample.vectors.view())?, rank: mode.rank() });
        samples.push((sample, mode.rank()));
    }

    // Where HOOI must make another pass, this one only guides it, and may be in 32 bits. But if the error is
    // small, rounding would hide a faint part of the data that the sample has missed.
    let another_pass_follows = request.method == Method::Hooi
        && options.epsilon == 0.0
        && plan::guessing_pays(x.cost(), tuning);
    let has_large_error =
        samples.iter().any(|(sample, rank)| sample.missed_fraction(*rank) > SINGLE_FLOOR);
    let may_round = has_large_error && (precision == Precision::Single || another_pass_follows);
    let precision = if may_round { Precision::Single } else { Precision::Double };
    let matrices = bases.matrices(|axis| contracted_modes.contains(&axis));
    let pass =
        x.reduce(cx, &matrices, PassOptions::distributed(Measure::SquaresInRange, precision))?;
    drop(matrices);

    let mut expected_error: f64 =
        samples.iter().map(|(sample, rank)| sample.expected_error(x, *rank)).sum();
    let find_basis = |x: Unfolding<'_>| {
        let (basis, error) =
            rough_basis(x, request.mode(x.mode), tuning.start_fraction, options.seed)?;
        expected_error += error;
        Ok(Some(basis))
    };
    let projected = hosvd::sequentially(cx, &pass.source(), &after_pass, &mut bases, find_basis)?;
    let remaining =
        bases.matrices(|axis| !contracted_modes.contains(&axis) && !after_pass.contains(&axis));
    let core = match &projected {
        Some(projected) => contract(cx, projected, &remaining)?,
        None => pass.source().contract(cx, &remaining)?,
    };
    drop(remaining);

    let error = pass.source_squares - squared_norm(&core);
    let has_misled = can_be_checked && sampled::has_misled(&pass, error, expected_error);
    Ok((!has_misled).then(|| State::after_pass(OrthonormalModel { bases, core }, pass)))
}

/// A basis from about this fraction of the fibres, or from all where they are few, and its expected squared error.
pub(super) fn rough_basis(
    x: Unfolding<'_>,
    mode: &Mode,
    fraction: f64,
    seed: u64,
) -> Result<(Basis, f64)> {
    let rank = mode.rank();
    if let Some(count) = plan::fibres_for_rank(x.x.shape(), mode, fraction, &x.cx.tuning.bases) {
        let sample = RangeFinder::of_rank(x, rank, count, seed)?;
        let error = sample.expected_error(x.x, rank);
        return Ok((sample.into_basis(rank), error));
    }
    let basis = exact::leading(x, rank, None, seed, ROUGH)?;
    let projected = x.reduce(basis.view(), Measure::Squares)?;
    Ok((basis, (projected.source_squares - projected.squares()?).max(0.0)))
}

/// The start of a method that makes no pass. Its `usual` route takes the bases from `find`. Each is in C order,
/// with no spare columns.
pub(super) fn without_passes(
    cx: &Context,
    request: &Request,
    usual: StartRoute,
    options: &Options,
    report: &mut Report,
    mut find: impl FnMut(&Mode) -> Result<Basis>,
) -> Result<Bases> {
    let route = plan::plan_start_without_passes(usual, request, options);
    report.took(route);
    let mut bases = given_bases(cx, request, route, options.seed)?;
    for mode in request.modes.iter().filter(|mode| mode.needs_basis(&request.shape)) {
        let basis = bases.0[mode.axis].take().map_or_else(|| find(mode), Ok)?;
        bases.0[mode.axis] = Some(memory::copy(basis.view())?.into());
    }
    Ok(bases)
}

/// The bases that need no look at the data: those of the option `start`, and random ones.
fn given_bases(cx: &Context, request: &Request, route: StartRoute, seed: u64) -> Result<Bases> {
    let mut bases = Bases::none(request.shape.len());
    for mode in &request.modes {
        let axis = mode.axis;
        let is_iterated = request.method != Method::Hosvd && mode.needs_basis(&request.shape);
        let vectors = match &mode.start {
            Some(factor) if mode.fixed => {
                memory::copy(Spectrum::new(cx, Factors::new(cx, [factor])?)?.bases()[0])?
            }
            Some(factor) if is_iterated => blas::span(cx, memory::copy(factor.view())?)?,
            None if is_iterated && route == StartRoute::Random => {
                let mut random = random::stream(seed, Use::Start, axis as u64);
                blas::span(cx, random::matrix(&mut random, request.shape[axis], mode.rank())?)?
            }
            _ => continue,
        };
        bases.0[axis] = Some(vectors.into());
    }
    Ok(bases)
}
