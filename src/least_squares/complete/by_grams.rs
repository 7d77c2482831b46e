//! Ridge regression by the normal equations `(KᵀK + λI) x = Kᵀb`, whose matrix the factors' Gram matrices invert.

use super::by_factors::{NOTABLE_ERROR, first_pass};
use super::plan::{WELL_CONDITIONED, must_stay_sparse};
use crate::error::{Error, Result};
use crate::kron::{Axes, Factor, Factors, Form, Grams, SINGULAR, into_matrix, refine};
use crate::least_squares::solution::Solution;
use crate::least_squares::spectral::{CANCELLED, unexplained};
use crate::options::Method;
use crate::pass::{dot, squared_norm};
use crate::report::Report;
use crate::route::{Attempt, Fallback, RegressionRoute, Stage};
use crate::runtime::{Context, Flat};
use crate::scale;
use crate::source::{Source, standard};

/// Up to this condition number, each step of refinement wins five digits.
const REFINABLE: f64 = 1e11;
/// Where only the ridge determines part of x, the SVD keeps rounding error out of that part, and refinement does not.
/// This condition number still leaves it nine digits.
const REFINABLE_IF_DEFICIENT: f64 = 1e7;
/// On the scale of the factors, a ridge above this makes x inversely proportional to it, to rounding. It is
/// weakened to this, and x is scaled to match, so that nothing underflows.
const STRONGEST_RIDGE: f64 = 1e200;

pub(super) fn solve(
    cx: &Context,
    given: &Factors,
    grams: &Grams,
    response: &Source<'_>,
    form: Form,
    ridge: f64,
) -> Result<Attempt<Solution>> {
    let weakening_exponent =
        (scale::exponent(ridge) - 2 * grams.exponent - scale::exponent(STRONGEST_RIDGE)).max(0);
    let ridge = scale::shift(ridge, -2 * grams.exponent - weakening_exponent);
    let (least, largest) = grams.extreme_eigenvalues(cx, ridge, Axes::All)?;
    let condition = largest / least;
    let can_take_svds = !must_stay_sparse(given, cx.tuning);
    let singular = || {
        Error::singular(
            "the `ridge` is too weak to make up for a singular factor that is too large for the SVD; raise it",
        )
    };
    let refinable = if least < 2.0 * ridge { REFINABLE_IF_DEFICIENT } else { REFINABLE };
    let is_refinable = condition <= refinable;
    if !is_refinable && can_take_svds {
        return Ok(Attempt::GaveWay(Fallback::WeakRidge));
    }
    if !is_refinable {
        // An SVD has not squared its factor's condition number, so that may be as large as the root of the others'.
        let (least, largest) = grams.extreme_eigenvalues(cx, ridge, Axes::WithoutSvd)?;
        if !(largest / least <= SINGULAR && condition.sqrt() <= SINGULAR) {
            return Err(singular());
        }
    }

    let mut report = Report::new(Method::Exact, 0.0);
    report.took(grams.route());
    report.took(RegressionRoute::ByGrams);
    let factors = form.matrices(grams.factors(given).into_iter().map(Factor::matrix));
    let projection = response.project(cx, &factors, first_pass(form))?;
    let squares = projection.source_squares;
    let right_side = standard(projection.array)?;
    let mut x = grams.solve(cx, &right_side, ridge)?.ok_or_else(singular)?;
    report.loss = unexplained(squares, dot(right_side.flat(), x.flat()));
    drop(right_side);

    if condition > WELL_CONDITIONED || report.loss < CANCELLED * condition * squares {
        report.took(Stage::Refinement);
        let error = refine(&mut x, condition.sqrt(), |x| {
            let (mut gradient, residual) = response.project_residual(cx, x.view(), &factors)?;
            gradient.scaled_add(-ridge, x);
            let step = grams.solve(cx, &gradient, ridge)?.ok_or_else(singular)?;
            let loss = residual + ridge * squared_norm(x);
            report.loss = unexplained(loss, dot(gradient.flat(), step.flat()));
            Ok(step)
        })?;
        if error > NOTABLE_ERROR {
            report.warn(format!(
                "the problem has condition {:.0e}, so x may have a relative error of {error:.0e}; a larger `ridge` would steady it",
                condition.sqrt()
            ));
        }
    }
    scale::shift_all(&mut x, response.exponent() - grams.exponent - weakening_exponent);
    scale::ensure_in_range(&x, "the solution")?;
    report.loss = scale::shift(report.loss, 2 * response.exponent());
    Ok(Attempt::Done(Solution::new(into_matrix(x, form.count())?, None, report)))
}
