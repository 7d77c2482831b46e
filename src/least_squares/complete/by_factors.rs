//! Regression without a ridge: `x = (A₁⁺ ⊗ … ⊗ Aₙ⁺) b`, with each factor's own kind of inverse.

use crate::error::Result;
use crate::kron::{Form, into_matrix, refine};
use crate::least_squares::design::Design;
use crate::least_squares::solution::Solution;
use crate::least_squares::spectral::{CANCELLED, least_norm_warning, unexplained};
use crate::options::{Method, Precision};
use crate::pass::{Measure, PassOptions, dot};
use crate::report::Report;
use crate::route::{RegressionRoute, Stage};
use crate::runtime::{Context, Flat, memory};
use crate::scale;
use crate::source::{Source, standard};

/// A relative error above this is more than half of the digits, and draws a warning.
pub(super) const NOTABLE_ERROR: f64 = 1e-8;

/// The first pass over the response. Several right-hand sides may differ by any factor, so rescaling them all for the
/// sake of the largest could flush the smallest to zero.
pub(super) fn first_pass(form: Form) -> PassOptions {
    let measure = if form.count() == 1 { Measure::SquaresInRange } else { Measure::Squares };
    PassOptions::whole(measure, Precision::Double)
}

pub(super) fn solve(
    cx: &Context,
    design: Design<'_>,
    response: &Source<'_>,
    form: Form,
    exact_loss: bool,
) -> Result<Solution> {
    let columns = design.factors().columns();
    let inverses = design.into_inverses(cx)?;
    let mut report = Report::new(Method::Exact, 0.0);
    inverses.describe(&mut report);
    report.took(RegressionRoute::ByFactors);

    let bases = inverses.bases(response.shape().len());
    let projection = response.project(cx, &bases, first_pass(form))?;
    let squares = projection.source_squares;
    let mut coordinates = standard(projection.array)?;
    // Without a basis, every factor spans its axis, and the residual is zero.
    if bases.iter().any(Option::is_some) {
        let contraction = coordinates;
        coordinates = inverses.coordinates(cx, memory::copy(contraction.view())?)?;
        report.loss = unexplained(squares, dot(contraction.flat(), coordinates.flat()));
        drop(contraction);

        let condition = inverses.basis_condition();
        let may_read_again = response.cost().second_pass_is_cheap() || exact_loss;
        let mut error = f64::EPSILON * condition * condition;
        if inverses.needs_refinement() && may_read_again {
            report.took(Stage::Refinement);
            error = refine(&mut coordinates, condition, |coordinates| {
                let (gradient, residual) =
                    response.project_residual(cx, coordinates.view(), &bases)?;
                let step = inverses.coordinates(cx, memory::copy(gradient.view())?)?;
                report.loss = unexplained(residual, dot(gradient.flat(), step.flat()));
                Ok(step)
            })?;
        } else if report.loss < CANCELLED * condition * condition * squares {
            report.loss_is_exact = may_read_again;
            if may_read_again {
                report.took(Stage::ResidualPass);
                report.loss = response.squared_distance(cx, coordinates.view(), &bases)?;
            }
        }
        if error > NOTABLE_ERROR {
            let digits = (error.min(1.0) / f64::EPSILON).log10();
            report.warn(format!(
                "a sparse factor is ill-conditioned ({condition:.0e} with the others), so x may have lost {digits:.0} digits; a dense one would lose fewer"
            ));
        }
    }

    let (mut x, exponent) = inverses.coefficients(cx, coordinates)?;
    scale::shift_all(&mut x, response.exponent() - exponent);
    scale::ensure_in_range(&x, "the solution")?;
    report.loss = scale::shift(report.loss, 2 * response.exponent());
    report.warn_of(least_norm_warning(&columns, &inverses.ranks()));
    Ok(Solution::new(into_matrix(x, form.count())?, None, report))
}
