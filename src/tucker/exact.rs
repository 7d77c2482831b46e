//! The methods that read all of a complete tensor: HOSVD, HOOI and ALS, which may be non-negative.

use super::canonical;
use super::model::Tucker;
use super::ranks::error_bound::{self, ErrorBound};
use super::ranks::sketch::Compression;
use super::request::Request;
use super::sampled::excess;
use super::start::Start;
use super::sweep::{self, CANCELLED, Misfit, Updates};
use super::updates::als::Als;
use super::updates::hooi::Hooi;
use super::updates::nonnegative_start;
use super::updates::passes::{PassUpdates, Rule};
use super::updates::schedule::Schedule;
use crate::error::Result;
use crate::options::{Init, Method, Options, Precision, defaults};
use crate::report::Report;
use crate::runtime::threads::Context;
use crate::source::Source;

/// The estimated excess may be this share of `epsilon`. The rest allows for the error of the estimate.
const ACCEPTED_SHARE: f64 = 0.5;

pub(super) fn decompose(
    cx: &Context,
    x: &Source<'_>,
    mut request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    // The HOSVD's one pass gives the loss too.
    let loss_forbids_single = options.exact_loss && request.method == Method::Hosvd;
    x.allow_single(options.precision == Precision::Single && !loss_forbids_single);
    if options.nonnegative {
        let (start, rule) = nonnegative_start::start(cx, x, &request, options, options.ridge)?;
        let end = sweep_with(cx, x, start, &request, rule, options, report)?;
        return end.rule.into_model(x, request);
    }
    let mut start = match options.max_error {
        Some(max_error) => error_bound::start(
            cx,
            x,
            &mut request,
            ErrorBound { max_error, squares: None },
            options.seed,
        )?,
        None => Start::new(cx, x, &request, options)?,
    };
    let is_final = request.method == Method::Hosvd || Schedule::new(x, &request).free().is_empty();
    // An error bound has already allowed for the rounding.
    if is_final && options.max_error.is_none() && start.needs_double(x) {
        x.use_double();
        start = Start::on_bases(cx, x, start.bases)?;
    }

    let squares = start.squares;
    let model = match request.method {
        Method::Hosvd => {
            Misfit { squares, error: start.squared_error(cx, x)?, penalty: 0.0 }.record(report, x);
            canonical::orthogonal(cx, x, request, start.bases, start.projected)
        }
        Method::Als => {
            let als = Als::new(cx, x, &request, &mut start.bases, options.ridge)?;
            let end = sweep_with(cx, x, start, &request, als, options, report)?;
            end.rule.into_model(request, &end.state.bases)
        }
        Method::Hooi => {
            let end = hooi(cx, x, start, &request, options, report)?;
            canonical::orthogonal(cx, x, request, end.state.bases, end.state.projected)
        }
        other => unreachable!("method `{other}` is not an exact Tucker method"),
    };
    // An error that has cancelled is computed again from the residuals, if those can all be read.
    report.loss_is_exact =
        x.cost().allows_dense_pass() || report.relative_error > Some(CANCELLED.sqrt());
    model
}

fn hooi<'a>(
    cx: &'a Context,
    x: &'a Source<'a>,
    start: Start<'a>,
    request: &Request,
    options: &Options,
    report: &mut Report,
) -> Result<PassUpdates<'a, Hooi>> {
    let rule = Hooi { seed: options.seed };
    let limits = options.limits(defaults::HOOI);
    // The estimate of the excess is for the start from sampled fibres, with a free factor for every axis.
    let may_stop_early = options.epsilon > 0.0
        && options.method == Method::Auto
        && start.first_pass.is_some()
        && request.free_axes().len() == x.shape().len()
        && options.start.is_empty()
        && options.init == Init::Auto
        && Compression::pays(x);
    if !may_stop_early {
        return sweep_with(cx, x, start, request, rule, options, report);
    }

    let schedule = Schedule::new(x, request);
    let contracted_modes = schedule.peek().contracted_modes;
    let mut updates = PassUpdates::new(cx, x, start, schedule, rule, limits.tolerance)?;
    let misfit = updates.step()?.misfit;
    let excess = excess::estimate(cx, x, &updates.state, &contracted_modes, options)?;
    match excess.filter(|&excess| excess <= ACCEPTED_SHARE * options.epsilon) {
        Some(excess) => {
            report.estimated_excess = excess;
            report.iterations = 1;
            misfit.record(report, x);
            cx.finish_iteration(report.loss)?;
        }
        None => sweep::run(cx, x, &mut updates, limits, report)?,
    }
    with_final_misfit(x, updates, options, report)
}

fn sweep_with<'a, R: Rule>(
    cx: &'a Context,
    x: &'a Source<'a>,
    start: Start<'a>,
    request: &Request,
    rule: R,
    options: &Options,
    report: &mut Report,
) -> Result<PassUpdates<'a, R>> {
    let limits = options.limits(match request.method {
        _ if options.nonnegative => defaults::NONNEGATIVE,
        Method::Als => defaults::ALS,
        _ => defaults::HOOI,
    });
    let schedule = Schedule::new(x, request);
    let all_fixed = schedule.free().is_empty();
    let mut updates = PassUpdates::new(cx, x, start, schedule, rule, limits.tolerance)?;
    if all_fixed {
        updates.misfit()?.record(report, x);
    } else {
        sweep::run(cx, x, &mut updates, limits, report)?;
    }
    with_final_misfit(x, updates, options, report)
}

/// Makes the core and the report again in 64 bits, where the sweeps have ended in 32 and may not.
fn with_final_misfit<'a, R: Rule>(
    x: &Source<'_>,
    mut updates: PassUpdates<'a, R>,
    options: &Options,
    report: &mut Report,
) -> Result<PassUpdates<'a, R>> {
    if options.exact_loss {
        x.allow_single(false);
    }
    if let Some(misfit) = updates.misfit_in_double()? {
        misfit.correct(report, x);
    }
    Ok(updates)
}
