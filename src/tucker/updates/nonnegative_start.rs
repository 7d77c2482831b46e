//! The start of non-negative Tucker: a fit to the unconstrained model, which stands in for the data.
//!
//! That model is small, so the many sweeps that the constraints need take no pass (Zhou, Cichocki, Zhao and Xie, 2015).

use ndarray::{Array2, ArrayD, Axis};

use super::als::ScaledRidge;
use super::hooi::Hooi;
use super::nonnegative::Nonnegative;
use super::passes::{PassUpdates, Rule};
use crate::blas;
use crate::error::Result;
use crate::options::{Method, defaults};
use crate::pass::{Bases, OrthonormalModel, squared_norm};
use crate::report::Report;
use crate::route::{StartRoute, TuckerRoute};
use crate::runtime::{Context, memory};
use crate::source::Source;
use crate::tucker::products::{contract, views};
use crate::tucker::request::{Mode, Request};
use crate::tucker::start;
use crate::tucker::state::{Job, State};
use crate::tucker::sweep::{CANCELLED, Updates};

/// The steps of HOOI that make the unconstrained model: one sweep.
const HOOI_STEPS: usize = 2;
/// The most sweeps on that model. They end sooner by the rule of the passes.
const MOST_SWEEPS: usize = 1000;
/// Each round of pivoting raises the volume of the chosen rows. After these, little is left to gain.
const PIVOTING_ROUNDS: usize = 3;

/// `ridge` is in the caller's units.
pub(crate) fn start<'a>(
    job: Job<'a>,
    request: &Request,
    ridge: f64,
    report: &mut Report,
) -> Result<(State<'a>, Box<dyn Rule>)> {
    let Job { cx, x, .. } = job;
    let given = |mode: &Mode| mode.start.as_ref().map(|start| memory::copy(start.view()));
    if let Some(factors) = request.modes.iter().map(given).collect::<Option<Result<Vec<_>>>>() {
        // The first pass sets the scale of the data, which the rule must know.
        x.squares_in_range(cx)?;
        report.took(StartRoute::Given);
        let ridge = ScaledRidge::new(request, ridge, x.exponent());
        let (mut rule, bases) = Nonnegative::new(cx, request, factors?, ridge)?;
        let start = State::read(job, bases, &[])?;
        rule.fit_first_core(cx, &start.model.core)?;
        return Ok((start, Box::new(rule)));
    }

    let State { model, squares, .. } = unconstrained(job, request, report)?;
    let mut factors = Vec::new();
    for mode in &request.modes {
        factors.push(match (given(mode), &model.bases.0[mode.axis]) {
            (Some(given), _) => given?,
            (None, Some(basis)) => interpolating(memory::copy(basis.view().t())?)?,
            (None, None) => memory::identity(mode.rank())?,
        });
    }
    let (mut rule, mut bases) =
        Nonnegative::new(cx, request, factors, ScaledRidge::new(request, ridge, x.exponent()))?;
    rule.fit_first_core(cx, &project(cx, &model, &bases, None)?)?;

    let mut previous_loss = f64::INFINITY;
    for _ in 0..MOST_SWEEPS {
        cx.poll(0.0)?;
        for axis in request.free_axes() {
            let projected = project(cx, &model, &bases, Some(axis))?;
            let projected = Source::of(projected.view());
            bases.0[axis] = Some(rule.update_basis(projected.unfolding(cx, axis), None, 0.0)?);
        }
        let projected = project(cx, &model, &bases, None)?;
        let within = rule.update_core(cx, &projected)?;
        let loss = squares - squared_norm(&projected) + within.error + within.penalty;
        if previous_loss - loss <= defaults::NONNEGATIVE.tolerance * loss.max(CANCELLED * squares) {
            break;
        }
        previous_loss = loss;
    }
    Ok((State::read(job, bases, &[])?, Box::new(rule)))
}

fn unconstrained<'a>(job: Job<'a>, request: &Request, report: &mut Report) -> Result<State<'a>> {
    let Job { options, .. } = job;
    let request = Request { method: Method::Hooi, ..request.clone() };
    let state = start::with_passes(job, &request, report)?;
    let rule = Box::new(Hooi { seed: options.seed });
    let mut updates = PassUpdates::new(job, &request, state, rule, defaults::HOOI.tolerance)?;
    if !updates.schedule.free().is_empty() {
        report.took(TuckerRoute::Hooi);
        (0..HOOI_STEPS).try_for_each(|_| updates.step().map(drop))?;
    }
    Ok(updates.state)
}

/// The model's tensor, projected on the bases of all axes but `whole`.
fn project(
    cx: &Context,
    model: &OrthonormalModel,
    bases: &Bases,
    whole: Option<usize>,
) -> Result<ArrayD<f64>> {
    let mut overlaps = Vec::new();
    for (own, basis) in
        model.bases.all().into_iter().zip(bases.matrices(|axis| Some(axis) != whole))
    {
        overlaps.push(match (own, basis) {
            (Some(own), Some(basis)) => Some(blas::product(own.t(), basis)?),
            (Some(own), None) => Some(memory::copy(own.t())?),
            (None, basis) => basis.map(memory::copy).transpose()?,
        });
    }
    contract(cx, &model.core, &views(&overlaps))
}

/// A non-negative factor near the span of the `rows`, which are orthonormal.
///
/// Gauss-Jordan elimination gives the basis in which each vector is 1 at a pivot of its own, and 0 at the others'.
/// Its negative entries are small, and are dropped. The core is then roughly the data at the pivots.
fn interpolating(mut rows: Array2<f64>) -> Result<Array2<f64>> {
    let rank = rows.nrows();
    for number in (0..PIVOTING_ROUNDS).flat_map(|_| 0..rank) {
        let row = rows.row(number);
        let pivot = (0..row.len())
            .max_by(|&a, &b| row[a].abs().total_cmp(&row[b].abs()))
            .expect("it is not empty");
        let scaled = &row / row[pivot];
        for mut other in rows.axis_iter_mut(Axis(0)) {
            let multiple = other[pivot];
            other.scaled_add(-multiple, &scaled);
        }
        rows.row_mut(number).assign(&scaled);
    }
    Ok(memory::copy(rows.t())?.mapv_into(|entry| entry.max(0.0)))
}
