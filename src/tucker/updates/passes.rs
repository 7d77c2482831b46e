//! The updates of HOOI and of exact ALS. One step is one pass over the data.
//!
//! The pass contracts a few modes of `X` with their bases, which leaves a small tensor. Every other
//! mode is then updated from that by the method's [`Rule`], with no further look at `X`.

use ndarray::ArrayD;

use super::schedule::{Pass, Schedule};
use crate::error::Result;
use crate::pass::kernel::squared_norm;
use crate::pass::{Reduced, SINGLE_FLOOR};
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};
use crate::tucker::bases::Basis;
use crate::tucker::products::{only, with_contracted};
use crate::tucker::start::Start;
use crate::tucker::sweep::{CANCELLED, Extent, Misfit, Step, Updates, relevant_loss};

/// A basis need not be found more exactly than this share of what the stopping rule ignores.
const BASIS_ACCURACY: f64 = 1.0 / 8.0;
/// The updates are repeated on the small tensor while a round takes this share off the loss.
const WORTH_ANOTHER_ROUND: f64 = 1e-3;

/// After a first pass that takes this many times `tolerance` off the loss, the second is seldom the last.
const FAR_FROM_THE_END: f64 = 16.0;

/// What HOOI and exact ALS do differently.
pub(crate) trait Rule {
    /// A better orthonormal basis for `axis`, given `X` projected on all the other bases. A decrease of
    /// the loss below `negligible` is not worth finding.
    fn update_basis(
        &mut self,
        cx: &Context,
        projected: &Source<'_>,
        axis: usize,
        old: Option<&Basis>,
        negligible: f64,
    ) -> Result<Basis>;

    /// Updates the core, given `X` projected on all the bases.
    fn update_core(&mut self, cx: &Context, projected: &ArrayD<f64>) -> Result<LossWithinBases>;

    /// The core that gives the model with the bases as its factors. `projected` is what the last
    /// update of the core was given.
    fn core_on_bases(&self, cx: &Context, projected: &ArrayD<f64>) -> Result<ArrayD<f64>>;
}

/// The part of the loss that is not due to `X` lying outside the span of the bases.
#[derive(Clone, Copy, Default)]
pub(crate) struct LossWithinBases {
    /// The model's squared distance from the projection of `X`.
    pub error: f64,
    pub penalty: f64,
}

pub(crate) struct PassUpdates<'a, R> {
    cx: &'a Context,
    x: &'a Source<'a>,
    pub rule: R,
    /// The bases, and `X` projected on them.
    pub state: Start<'a>,
    within: LossWithinBases,
    schedule: Schedule,
    /// The modes that this sweep has yet to update.
    pending: Dims,
    tolerance: f64,
    loss: f64,
    /// Whether the next pass, like the start's, only steers the iteration, and so may be in 32 bits.
    next_pass_steers: bool,
}

impl<'a, R: Rule> PassUpdates<'a, R> {
    pub fn new(
        cx: &'a Context,
        x: &'a Source<'a>,
        mut state: Start<'a>,
        schedule: Schedule,
        mut rule: R,
        tolerance: f64,
    ) -> Result<Self> {
        state.measured_error = None;
        let within = rule.update_core(cx, &state.projected)?;
        let pending = schedule.free().into();
        let mut updates = Self {
            cx,
            x,
            rule,
            state,
            within,
            schedule,
            pending,
            tolerance,
            loss: 0.0,
            next_pass_steers: false,
        };
        updates.loss = updates.quick_loss();
        Ok(updates)
    }

    /// The loss by Pythagoras, which may have cancelled.
    pub fn quick_loss(&self) -> f64 {
        let outside = (self.state.squares - squared_norm(&self.state.projected)).max(0.0);
        outside + self.within.error + self.within.penalty
    }

    pub fn misfit(&self) -> Result<Misfit> {
        let error = self.state.squared_error(self.cx, self.x)? + self.within.error;
        Ok(Misfit { squares: self.state.squares, error, penalty: self.within.penalty })
    }

    /// For data or bases that have changed: makes the next step's pass now, and projects `X` anew.
    pub fn read_again(&mut self) -> Result<()> {
        let Self { cx, x, .. } = *self;
        let contracted = self.schedule.peek().contracted_modes;
        let state = &mut self.state;
        state.first_pass = None;
        if contracted.is_empty() {
            (state.projected, state.squares) =
                x.contract_in_range(cx, &state.bases.matrices(|_| true))?;
        } else {
            let (small, squares) =
                x.reduce_in_range(cx, &state.bases.matrices(|axis| contracted.contains(&axis)))?;
            state.projected = small
                .source()
                .contract(cx, &state.bases.matrices(|axis| !contracted.contains(&axis)))?;
            state.squares = squares;
            state.first_pass = Some(small);
        }
        self.loss = self.quick_loss();
        Ok(())
    }

    /// The misfit from a new pass in 64 bits, if the last one was in 32 and that is not good enough.
    pub fn misfit_in_double(&mut self) -> Result<Option<Misfit>> {
        if !self.state.needs_double(self.x) {
            return Ok(None);
        }
        self.x.use_double();
        self.read_again()?;
        self.within = self.rule.update_core(self.cx, &self.state.projected)?;
        self.misfit().map(Some)
    }

    /// Updates each of the pass's modes once, and then the core. `small` is what the pass has left.
    fn round(&mut self, small: &Source<'_>, pass: &Pass, negligible: f64) -> Result<()> {
        let cx = self.cx;
        let Start { bases, projected: fully_projected, .. } = &mut self.state;
        for &axis in &pass.updated_modes {
            let others =
                bases.matrices(|other| other != axis && !pass.contracted_modes.contains(&other));
            let basis = with_contracted(cx, small, &others, |projected| {
                let basis = self.rule.update_basis(
                    cx,
                    projected,
                    axis,
                    bases.0[axis].as_ref(),
                    negligible,
                )?;
                if pass.updated_modes.last() == Some(&axis) {
                    *fully_projected =
                        projected.contract(cx, &only(others.len(), axis, basis.view()))?;
                }
                Ok(basis)
            })?;
            drop(others);
            bases.0[axis] = Some(basis);
        }
        self.within = self.rule.update_core(cx, fully_projected)?;
        Ok(())
    }
}

impl<R: Rule> Updates for PassUpdates<'_, R> {
    fn step(&mut self) -> Result<Step> {
        let Self { cx, x, .. } = *self;
        let is_first = self.state.first_pass.is_some();
        if !is_first && self.state.needs_double(x) {
            x.use_double();
            x.allow_single(self.next_pass_steers);
            self.read_again()?;
            x.allow_single(false);
        }
        let pass = self.schedule.advance();
        let contracted = match self.state.first_pass.take() {
            Some(contracted) => Some(contracted),
            None if pass.contracted_modes.is_empty() => None,
            None => Some(x.reduce(
                cx,
                &self.state.bases.matrices(|axis| pass.contracted_modes.contains(&axis)),
            )?),
        };
        let small = contracted.as_ref().map(Reduced::source);

        let previous_loss = self.loss;
        let relevant = relevant_loss(x, self.state.squares, previous_loss);
        let mut loss = previous_loss;
        for _ in 0..pass.rounds {
            self.round(
                small.as_ref().unwrap_or(x),
                &pass,
                BASIS_ACCURACY * self.tolerance * relevant,
            )?;
            let decrease = loss - self.quick_loss();
            loss -= decrease;
            if decrease <= WORTH_ANOTHER_ROUND * relevant + CANCELLED * self.state.squares {
                break;
            }
        }

        self.pending.retain(|axis| !pass.updated_modes.contains(axis));
        let ends_sweep = self.pending.is_empty();
        if ends_sweep {
            self.pending = self.schedule.free().into();
        }
        let misfit = self.misfit()?;
        self.loss = misfit.loss();
        self.next_pass_steers = is_first
            && !x.allows_single()
            && self.loss > SINGLE_FLOOR * self.state.squares
            && previous_loss - self.loss > FAR_FROM_THE_END * self.tolerance * self.loss;
        Ok(Step { misfit, previous_loss, extent: Extent::Pass { ends_sweep } })
    }
}
