//! Runs the planned route, or hands the problem back.

use super::plan::{Route, plan};
use super::{admm, by_factors, by_grams};
use crate::error::Result;
use crate::least_squares::bounds::Bounds;
use crate::least_squares::design::Design;
use crate::least_squares::response::{Response, ResponseCells};
use crate::least_squares::solution::Solution;
use crate::options::Options;
use crate::route::{Attempt, Fallback, RegressionRoute};
use crate::runtime::Context;

#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
pub(crate) enum Shortcut<'a> {
    Solved(Solution),
    /// With the cause, if a route was tried.
    Declined(Design<'a>, Option<Fallback>),
}

/// `general` is the route that the problem takes otherwise.
pub(crate) fn solve_complete<'a>(
    cx: &Context,
    design: Design<'a>,
    response: &Response<'_>,
    bounds: &[Bounds],
    general: RegressionRoute,
    options: &Options,
) -> Result<Shortcut<'a>> {
    let cells = match (&response.cells, &response.apart_from_bounds) {
        (ResponseCells::Separable(cells), _) | (_, Some(cells)) => cells,
        _ => return Ok(Shortcut::Declined(design, None)),
    };
    let source = &cells.source;
    let is_weighted = cells.root_weights.iter().any(Option::is_some);
    let weighted = || design.try_clone()?.with_scaled_rows(&cells.root_weights);
    let copy = is_weighted.then(weighted).transpose()?;
    let own = copy.as_ref().unwrap_or(&design);
    let attempt = match plan(cx, own, general, source.cost(), options)? {
        None => return Ok(Shortcut::Declined(design, None)),
        Some(Route::ByFactors) => {
            return by_factors::solve(
                cx,
                copy.unwrap_or(design),
                source,
                response.form,
                options.exact_loss,
            )
            .map(Shortcut::Solved);
        }
        Some(Route::ByGrams(plan)) => by_grams::solve(
            cx,
            own.factors(),
            &*own.grams(cx, &plan)?,
            source,
            response.form,
            options.ridge,
        )?,
        Some(Route::Admm(most_steps)) => {
            admm::solve(cx, own.try_clone()?, source, response.form, bounds, most_steps, options)?
        }
    };
    Ok(match attempt {
        Attempt::Done(solution) => Shortcut::Solved(solution),
        Attempt::GaveWay(fallback) => Shortcut::Declined(design, Some(fallback)),
    })
}
