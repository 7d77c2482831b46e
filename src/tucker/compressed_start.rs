//! The start of HOOI on large data: one pass on generous bases, and HOOI on what that leaves.
//!
//! So the first pass improves every basis, even those that it contracts, and one more mostly ends the sweeps.

use super::bases::Bases;
use super::compression::{self, Compression};
use super::factor_update::FactorRegression;
use super::hooi::Hooi;
use super::pass_updates::PassUpdates;
use super::range_finder::RangeFinder;
use super::request::Request;
use super::schedule::Schedule;
use super::start::{FirstPass, SAMPLED_SHARE, Start};
use super::{products, singular_vectors, sweep};
use crate::blas;
use crate::error::Result;
use crate::options::{Init, Limits, Method, Options, defaults};
use crate::pass::SINGLE_FLOOR;
use crate::pass::kernel::squared_norm;
use crate::report::Report;
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::source::{Dims, Source, standard};

/// A mode is compressed only if that leaves at most this share of its length.
const LARGEST_WIDTH_SHARE: f64 = 0.5;
/// Sweeps on the small tensor are cheap, but gain little beyond this many.
const INNER_SWEEPS: usize = 4;
/// The noise in a sampled estimate of a mode's gain is about this share of `epsilon`.
const NOISE_SHARE: f64 = 1.0 / 8.0;
/// All further sweeps are taken to gain this many times what one least-squares update of each mode would.
const GAIN_OF_ALL_SWEEPS: f64 = 3.0;
/// Gathering an entry costs about as much as reading this many in a pass.
const GATHER_COST: f64 = 40.0;

/// The modes to compress, each with its generous rank.
pub(super) struct Widths(Dims<(usize, usize)>);

impl Widths {
    /// The modes are those that the second pass will update. `None` where compressing does not pay.
    pub fn choose(x: &Source<'_>, request: &Request, options: &Options) -> Option<Self> {
        let is_plain_hooi = request.method == Method::Hooi
            && options.init == Init::Auto
            && request.modes.iter().all(|mode| mode.start.is_none());
        if !is_plain_hooi || !Compression::pays(x) {
            return None;
        }
        let mut schedule = Schedule::new(x, request);
        let contracted = schedule.advance().contracted_modes;
        let shrinks = |&(axis, width): &(usize, usize)| {
            width as f64 <= LARGEST_WIDTH_SHARE * x.shape()[axis] as f64
                && RangeFinder::sampling_pays(x.shape(), axis, width)
        };
        let widths: Dims<_> = (schedule.peek().updated_modes.iter())
            .map(|&axis| (axis, singular_vectors::width(request.mode(axis).rank())))
            .filter(shrinks)
            .collect();
        let is_compressed = |axis: &usize| widths.iter().any(|mode| mode.0 == *axis);
        (!contracted.is_empty() && contracted.iter().all(is_compressed)).then_some(Self(widths))
    }

    /// It is the HOSVD where the sampled fibres have misled. With `only_steers`, a later pass will give the core and
    /// the loss, so that this one may round.
    pub fn start<'a>(
        &self,
        cx: &Context,
        x: &Source<'a>,
        request: &Request,
        options: &Options,
        only_steers: bool,
    ) -> Result<Start<'a>> {
        let find =
            |&(axis, width)| RangeFinder::quick(cx, x, axis, width, SAMPLED_SHARE, options.seed);
        let ranges = self.0.iter().map(find).collect::<Result<Vec<_>>>()?;
        let mut bases = Bases::none(x.shape().len());
        for (&(axis, _), range) in self.0.iter().zip(&ranges) {
            bases.0[axis] = Some(range.basis.clone());
        }

        // Rounding would hide a faint part of the data that the sample has missed.
        let has_room_to_round = ranges.iter().any(|range| range.missed_share > SINGLE_FLOOR);
        let allowed_single = x.allows_single();
        x.allow_single((allowed_single || only_steers) && has_room_to_round);
        let compression = Compression::new(cx, x, bases)?;
        x.allow_single(allowed_single);

        let Compression { squares, outside, .. } = compression;
        let predicted = ranges.iter().map(|range| range.predicted_error(x)).sum();
        if compression::has_misled(x, outside, predicted, squares) {
            drop(compression);
            x.set_rounded(false);
            return Start::from_hosvd(cx, x, request, options);
        }
        sweep_within(&cx.quiet(), &compression, request, options)
    }

    /// The share of the loss that further sweeps would take off `start`, estimated from fresh fibres of the
    /// compressed modes. `None` where a sample that can tell it from `epsilon` would cost as much as a pass.
    pub fn estimate_excess(
        &self,
        cx: &Context,
        x: &Source<'_>,
        start: &Start<'_>,
        options: &Options,
    ) -> Result<Option<f64>> {
        let core = standard(memory::copy(start.projected.view())?)?;
        let draws = |axis: usize| {
            (core.shape()[axis] + 1) as f64 / (NOISE_SHARE * options.epsilon.min(1.0))
        };
        let entries: f64 =
            self.0.iter().map(|&(axis, _)| draws(axis) * x.shape()[axis] as f64).sum();
        let loss = start.squares - squared_norm(&core);
        let has_digits =
            loss > start.squares * if x.was_rounded() { SINGLE_FLOOR } else { sweep::CANCELLED };
        if GATHER_COST * entries > volume(x.shape()) || !has_digits {
            return Ok(None);
        }

        let factors = (start.bases.matrices(|_| true).iter().zip(x.shape()))
            .map(|(basis, &length)| {
                basis.map_or_else(|| Ok(ndarray::Array2::eye(length)), memory::copy)
            })
            .collect::<Result<Vec<_>>>()?;
        let bases: Dims<_> = factors.iter().map(|factor| factor.view()).collect();
        let mut gain = 0.0;
        for &(axis, _) in &self.0 {
            let current = &factors[axis];
            let regression = FactorRegression {
                cx,
                x,
                axis,
                bases: &bases,
                design: &core,
                current,
                ridge: 0.0,
                seed: options.seed.wrapping_add(axis as u64),
                options,
            };
            let updated = regression.solve_from_shared_fibres(draws(axis) as usize)?;
            let change = updated.factor - current;
            let moved = blas::product(change.t(), change.view())?;
            let moved_core =
                products::contract(cx, &core, &products::only(bases.len(), axis, moved.view()))?;
            // The sample's noise moves the factor too, by as much as it is expected to add to the loss.
            gain += ((moved_core * &core).sum() - updated.excess_loss).max(0.0);
        }
        let gain = GAIN_OF_ALL_SWEEPS * gain;
        Ok((gain < loss).then(|| gain / (loss - gain)))
    }
}

/// The start of the sweeps, by compression where that pays.
pub(super) fn start<'a>(
    cx: &Context,
    x: &Source<'a>,
    request: &Request,
    options: &Options,
) -> Result<Start<'a>> {
    match Widths::choose(x, request, options) {
        Some(widths) => widths.start(cx, x, request, options, true),
        None => Start::new(cx, x, request, options),
    }
}

fn sweep_within<'a>(
    cx: &Context,
    compression: &Compression<'_>,
    request: &Request,
    options: &Options,
) -> Result<Start<'a>> {
    let small = &compression.small.source();
    let limits = Limits { max_iterations: INNER_SWEEPS, ..options.limits(defaults::HOOI) };
    let start = Start::new(cx, small, request, options)?;
    let rule = Hooi { seed: options.seed };
    let schedule = Schedule::new(small, request);
    let mut updates = PassUpdates::new(cx, small, start, schedule, rule, limits.tolerance)?;
    let previous_loss = compression.outside + updates.quick_loss();
    sweep::run(cx, small, &mut updates, limits, &mut Report::new(Method::Hooi, 0.0))?;

    let Start { bases, projected, .. } = updates.state;
    let start = Start::of(compression.lift(bases)?, compression.squares, projected);
    Ok(Start { first_pass: FirstPass::Used { previous_loss }, ..start })
}
