//! The methods that read all of a complete tensor: HOSVD, HOOI and ALS.

use super::als::Als;
use super::canonical;
use super::compressed_start::{self, Widths};
use super::error_bound::{self, ErrorBound};
use super::hooi::Hooi;
use super::model::Tucker;
use super::pass_updates::{PassUpdates, Rule};
use super::request::Request;
use super::schedule::Schedule;
use super::start::Start;
use super::sweep::{self, CANCELLED, Misfit};
use crate::error::Result;
use crate::options::{Limits, Method, Options, Precision, defaults};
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
    x.allow_single(options.precision == Precision::Single);
    let mut is_close_enough = false;
    let mut start = if let Some(max_error) = options.max_error {
        error_bound::start(
            cx,
            x,
            &mut request,
            ErrorBound { max_error, squares: None },
            options.seed,
        )?
    } else if let Some(widths) =
        may_stop_early(options).then(|| Widths::choose(x, &request, options)).flatten()
    {
        let start = widths.start(cx, x, &request, options, false)?;
        let excess = widths.estimate_excess(cx, x, &start, options)?;
        if let Some(excess) = excess.filter(|&excess| excess <= ACCEPTED_SHARE * options.epsilon) {
            report.estimated_excess = excess;
            is_close_enough = true;
        }
        start
    } else {
        compressed_start::start(cx, x, &request, options)?
    };
    let is_final = is_close_enough
        || Schedule::new(x, &request).free().is_empty()
        || request.method == Method::Hosvd;
    // An error bound has already allowed for the rounding.
    if is_final && options.max_error.is_none() && start.needs_double(x) {
        x.use_double();
        start = Start::on_bases(cx, x, start.bases)?;
    }

    let squares = start.squares;
    let model = match request.method {
        method if method == Method::Hosvd || is_close_enough => {
            Misfit { squares, error: start.squared_error(cx, x)?, penalty: 0.0 }.record(report, x);
            canonical::orthogonal(cx, x, request, start.bases, start.projected)
        }
        Method::Als => {
            let als = Als::new(cx, x, &request, &mut start.bases, options.ridge)?;
            let end =
                sweep_with(cx, x, start, &request, als, options.limits(defaults::ALS), report)?;
            end.rule.into_model(request, &end.state.bases)
        }
        Method::Hooi => {
            let hooi = Hooi { seed: options.seed };
            let end =
                sweep_with(cx, x, start, &request, hooi, options.limits(defaults::HOOI), report)?;
            canonical::orthogonal(cx, x, request, end.state.bases, end.state.projected)
        }
        other => unreachable!("method `{other}` is not an exact Tucker method"),
    };
    // An error that has cancelled is computed again from the residuals, if those can all be read.
    report.loss_is_exact =
        x.cost().allows_dense_pass() || report.relative_error > Some(CANCELLED.sqrt());
    model
}

/// With `epsilon`, `auto` ends HOOI after one pass if a sample shows that to be enough. The estimate needs
/// a factor for every mode.
fn may_stop_early(options: &Options) -> bool {
    options.epsilon > 0.0 && options.method == Method::Auto && options.modes.0.is_none()
}

fn sweep_with<'a, R: Rule>(
    cx: &'a Context,
    x: &'a Source<'a>,
    start: Start<'a>,
    request: &Request,
    rule: R,
    limits: Limits,
    report: &mut Report,
) -> Result<PassUpdates<'a, R>> {
    let schedule = Schedule::new(x, request);
    let all_fixed = schedule.free().is_empty();
    let mut updates = PassUpdates::new(cx, x, start, schedule, rule, limits.tolerance)?;
    if all_fixed {
        updates.misfit()?.record(report, x);
    } else {
        sweep::run(cx, x, &mut updates, limits, report)?;
    }
    Ok(updates)
}
