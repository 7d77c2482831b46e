//! The one outer loop of every iterative Tucker method. It owns stopping, the history, progress and
//! the warning about a limit. A method supplies only its [`Updates`].

use crate::error::Result;
use crate::options::Limits;
use crate::report::Report;
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::Source;

/// `‖X‖² − ‖core‖²` has fewer than six good digits below this share of `‖X‖²`.
pub(super) const CANCELLED: f64 = 1e-9;
/// A loss below this share of `‖X‖²`, a relative error of 1e-13, is the rounding error of the updates.
pub(super) const ROUNDING: f64 = 1e-26;
/// The ratio of one pass's decrease to the last is kept within these bounds. So a pass that lowers the
/// loss by less than `tolerance` always ends the sweeps, and quick convergence ends them a little sooner.
const LEAST_RATIO: f64 = 0.2;
const GREATEST_RATIO: f64 = 0.5;

pub(super) trait Updates {
    /// Improves some or all of the factors, and then the core.
    fn step(&mut self) -> Result<Step>;
}

/// How well a model fits, in the source's scale.
#[derive(Clone, Copy)]
pub(super) struct Misfit {
    /// `‖X‖²`.
    pub squares: f64,
    /// `‖X − X̂‖²`.
    pub error: f64,
    pub penalty: f64,
}

impl Misfit {
    pub fn loss(&self) -> f64 {
        self.error + self.penalty
    }

    /// Writes it into the report, and at the end of the report's history.
    pub fn record(&self, report: &mut Report, x: &Source<'_>) {
        let relative = if self.squares > 0.0 { (self.error / self.squares).sqrt() } else { 0.0 };
        report.loss = scale::shift(self.loss(), 2 * x.exponent());
        report.loss_uncertainty = scale::shift(x.rounding() * self.squares, 2 * x.exponent());
        report.relative_error = Some(relative);
        report.history.push(relative);
        report.loss_history.push(report.loss);
    }

    /// Like [`Misfit::record`], for a better measurement of the last sweep's model.
    pub fn correct(&self, report: &mut Report, x: &Source<'_>) {
        report.history.pop();
        report.loss_history.pop();
        self.record(report, x);
    }
}

pub(super) struct Step {
    pub misfit: Misfit,
    /// The loss before the step, measured in the same way as that after it.
    pub previous_loss: f64,
    pub extent: Extent,
}

/// How much of a sweep a step was. A sweep updates every factor at least once.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    WholeSweep,
    /// One pass over the data, which updates only some factors.
    Pass {
        ends_sweep: bool,
    },
}

/// Takes steps until too little of the loss is left to remove, or the sweeps reach their limit.
pub(super) fn run(
    cx: &Context,
    x: &Source<'_>,
    updates: &mut impl Updates,
    limits: Limits,
    report: &mut Report,
) -> Result<()> {
    let mut previous_decrease = 0.0;
    let mut has_swept = false;
    loop {
        let Step { misfit, previous_loss, extent } = updates.step()?;
        let loss = misfit.loss();
        let decrease = previous_loss - loss;
        let is_small = match extent {
            // Only sampling noise can raise the loss. It then outweighs the progress, so that is the end too.
            Extent::WholeSweep => decrease <= limits.tolerance * loss,
            Extent::Pass { .. } => {
                remaining_decrease(decrease, previous_decrease)
                    <= limits.tolerance * relevant_loss(x, misfit.squares, loss)
            }
        };
        previous_decrease = decrease;

        let ends_sweep = extent != Extent::Pass { ends_sweep: false };
        has_swept |= ends_sweep;
        report.converged = has_swept && (is_small || loss <= ROUNDING * misfit.squares);
        if ends_sweep || report.converged {
            report.iterations += 1;
            misfit.record(report, x);
            cx.finish_iteration(report.loss)?;
        }
        if report.converged {
            return Ok(());
        } else if report.iterations == limits.max_iterations {
            report.warnings.push(
                "the sweeps stopped before reaching `tolerance`; raise `max_iterations`".into(),
            );
            return Ok(());
        }
    }
}

/// What further passes would take off the loss, if their decreases form a geometric series.
fn remaining_decrease(decrease: f64, previous_decrease: f64) -> f64 {
    let ratio = match previous_decrease > 0.0 {
        true => (decrease / previous_decrease).clamp(LEAST_RATIO, GREATEST_RATIO),
        false => GREATEST_RATIO,
    };
    decrease * ratio / (1.0 - ratio)
}

/// What `tolerance` is a share of. A model of a mostly zero tensor often explains only a small part of
/// it, and then that part counts in place of the loss.
pub(super) fn relevant_loss(x: &Source<'_>, squares: f64, loss: f64) -> f64 {
    if x.cost().skips_zeros() { loss.min((squares - loss).max(0.0)) } else { loss }
}
