//! The loop that HOOI and ALS share: pass, update, measure, and stop.

use ndarray::ArrayD;

use super::bases::{Bases, Basis};
use super::products::{only, with_contracted};
use super::schedule::{Pass, Schedule};
use super::start::Start;
use crate::error::Result;
use crate::options::defaults;
use crate::pass::Reduced;
use crate::pass::kernel::squared_norm;
use crate::report::Report;
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::{Dims, Source};

/// `‖X‖² − ‖core‖²` has fewer than six good digits below this share of `‖X‖²`.
const CANCELLED: f64 = 1e-9;
/// A residual below this share of `‖X‖²` is the rounding of the data.
const ROUNDING: f64 = 1e-29;

/// A method's own part of a sweep.
pub(super) trait Rule {
    /// A better basis for `axis`, given the data projected on all the other bases. Energy below
    /// `negligible` is not worth finding.
    fn update(
        &mut self,
        cx: &Context,
        projected: &Source<'_>,
        axis: usize,
        old: Option<&Basis>,
        negligible: f64,
    ) -> Result<Basis>;

    /// Hears the data projected on every basis, before the first update and after each pass.
    /// Returns what the model loses within the bases: its squared distance from that, and its penalty.
    fn update_core(&mut self, cx: &Context, core: &ArrayD<f64>) -> Result<(f64, f64)>;
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub max_sweeps: usize,
    pub tolerance: f64,
}

/// The energy of `x` outside the bases, given its projection on them.
pub(super) fn residual(
    cx: &Context,
    x: &Source<'_>,
    total: f64,
    core: &ArrayD<f64>,
    bases: &Bases,
) -> Result<f64> {
    let matrices = bases.matrices(|_| true);
    match total - squared_norm(core) {
        residual if residual > CANCELLED * total => Ok(residual),
        _ if total == 0.0 || matrices.iter().all(Option::is_none) => Ok(0.0),
        residual if !x.allows_dense_pass() => Ok(residual.max(0.0)),
        _ => x.squared_distance(cx, core.view(), &matrices),
    }
}

/// Writes a squared error and a penalty, both in the source's scale, into the report.
pub(super) fn record(report: &mut Report, x: &Source<'_>, total: f64, error: f64, penalty: f64) {
    let relative = if total > 0.0 { (error / total).sqrt() } else { 0.0 };
    report.loss = scale::shift(error + penalty, 2 * x.exponent());
    report.relative_error = Some(relative);
    report.loss_is_exact =
        x.sparse().is_none() || x.allows_dense_pass() || error > CANCELLED * total;
    report.history.push(relative);
    report.loss_history.push(report.loss);
}

/// Updates each mode of a pass once, from what it has `left`. Returns the data on every basis.
fn round(
    cx: &Context,
    left: &Source<'_>,
    pass: &Pass,
    bases: &mut Bases,
    rule: &mut impl Rule,
    negligible: f64,
) -> Result<ArrayD<f64>> {
    let mut core = None;
    for &axis in &pass.updates {
        let others =
            bases.matrices(|other| other != axis && !pass.contracted_modes.contains(&other));
        let basis = with_contracted(cx, left, &others, |projected| {
            let basis = rule.update(cx, projected, axis, bases.0[axis].as_ref(), negligible)?;
            if pass.updates.last() == Some(&axis) {
                core = Some(projected.contract(cx, &only(others.len(), axis, basis.view()))?);
            }
            Ok(basis)
        })?;
        drop(others);
        bases.0[axis] = Some(basis);
    }
    Ok(core.expect("a pass updates some mode"))
}

/// What further passes would gain, taken as the latest gain. Where gains fall fast, it is the rest
/// of their geometric series instead, whose ratio is never trusted to stay below a fifth.
fn remaining_decrease(decrease: f64, previous: f64) -> f64 {
    let ratio = if previous > 0.0 { (decrease / previous).clamp(0.2, 0.5) } else { 0.5 };
    decrease * ratio / (1.0 - ratio)
}

/// Sweeps until too little is left to gain. Returns the bases, and the data projected on them.
pub(super) fn run(
    cx: &Context,
    x: &Source<'_>,
    start: Start<'_>,
    mut schedule: Schedule,
    rule: &mut impl Rule,
    limits: Limits,
    report: &mut Report,
) -> Result<(Bases, ArrayD<f64>)> {
    let Start { mut bases, total, mut core, mut first_pass } = start;
    let (mut inside, mut penalty) = rule.update_core(cx, &core)?;
    if schedule.free().is_empty() {
        record(report, x, total, residual(cx, x, total, &core, &bases)? + inside, penalty);
        return Ok((bases, core));
    }
    let outside = |core: &ArrayD<f64>| (total - squared_norm(core)).max(0.0);
    // A model of a sparse tensor often explains only a small part of it, which is then what counts.
    let relevant_loss =
        |loss: f64| if x.sparse().is_some() { loss.min((total - loss).max(0.0)) } else { loss };
    let mut loss = outside(&core) + inside + penalty;
    let mut decrease = 0.0;
    let mut due = Dims::from(schedule.free());
    let mut swept = false;
    loop {
        let pass = schedule.advance();
        let small = match first_pass.take() {
            Some(small) => Some(small),
            None if pass.contracted_modes.is_empty() => None,
            None => {
                Some(x.reduce(cx, &bases.matrices(|axis| pass.contracted_modes.contains(&axis)))?)
            }
        };
        let held = small.as_ref().map(Reduced::source);
        let mut reached = loss;
        for _ in 0..pass.rounds {
            let negligible = limits.tolerance * relevant_loss(loss) / 8.0;
            core = round(cx, held.as_ref().unwrap_or(x), &pass, &mut bases, rule, negligible)?;
            (inside, penalty) = rule.update_core(cx, &core)?;
            let before = std::mem::replace(&mut reached, outside(&core) + inside + penalty);
            if before - reached
                <= 2.0 * defaults::TOLERANCE * relevant_loss(loss) + CANCELLED * total
            {
                break;
            }
        }
        let error = residual(cx, x, total, &core, &bases)? + inside;
        let latest = std::mem::replace(&mut loss, error + penalty) - loss;
        let remaining = remaining_decrease(latest, std::mem::replace(&mut decrease, latest));

        due.retain(|axis| !pass.updates.contains(axis));
        swept |= due.is_empty();
        report.converged = swept
            && (remaining <= limits.tolerance * relevant_loss(loss) || loss <= ROUNDING * total);
        if due.is_empty() || report.converged {
            due = schedule.free().into();
            report.iterations += 1;
            record(report, x, total, error, penalty);
            cx.finish_iteration(report.loss)?;
            if report.converged || report.iterations == limits.max_sweeps {
                return Ok((bases, core));
            }
        }
    }
}
