//! The methods that read all of a complete tensor: HOSVD, HOOI and ALS.

use super::als::Als;
use super::hooi::Hooi;
use super::model::Tucker;
use super::pass_updates::{PassUpdates, Rule};
use super::request::Request;
use super::schedule::Schedule;
use super::start::Start;
use super::sweep::{self, CANCELLED, Misfit};
use super::{canonical, ranks};
use crate::error::Result;
use crate::options::{Limits, Method, Options, defaults};
use crate::report::Report;
use crate::runtime::threads::Context;
use crate::source::Source;

pub(super) fn decompose(
    cx: &Context,
    x: &Source<'_>,
    mut request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    let mut start = match options.max_error {
        Some(max_error) => {
            ranks::for_error(cx, x, &mut request, max_error, x.squares_in_range(cx)?)?
        }
        None => Start::new(cx, x, &request, options)?,
    };
    let squares = start.squares;
    let model = match request.method {
        Method::Hosvd => {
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
