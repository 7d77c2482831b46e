//! The steps of an exact fit: choose the strengths, solve with statistics, and impose the bounds.

use super::choice::Choice;
use super::{reml, tune};
use crate::error::Result;
use crate::least_squares::{Bounds, Estimator, Query, Score, Scoring, Solution};
use crate::options::{Criterion, Family, Options, Tune};
use crate::report::{Statistics, Tuned};
use crate::route::{Fallback, Stage};
use crate::scale;

/// With degrees of freedom above this share of the cells, AIC and BIC have run off to interpolation.
const INTERPOLATING: f64 = 0.9;

/// Counts with this dispersion have bands that are 1.6 times too narrow.
const OVERDISPERSED: f64 = 2.5;

pub(super) fn estimate(
    problem: &mut dyn Estimator,
    options: &Options,
    bounds: &[Bounds],
) -> Result<Solution> {
    let is_tuned = options.tune != Tune::None;
    let Choice { strengths, x, warning, met_singular } = match is_tuned {
        false => Choice::new(problem.given_strengths(options.ridge), None),
        true if options.tunes_by_reml() => reml::search(problem, options)?,
        true => tune::search(problem, options)?,
    };
    let query = Query { start: x.as_ref().map(|x| x.view()), ..Query::at(&strengths) };
    if !(is_tuned || options.standard_errors || options.family != Family::Gaussian) {
        return problem.solve(Query { bounds, ..query });
    }

    let wants_covariance = options.standard_errors;
    let mut solution =
        problem.solve(Query { scoring: Scoring::Full, wants_covariance, ..query })?;
    let mut score = solution.score.take().expect("the query was scored");
    if !bounds.iter().zip(solution.x.columns()).all(|(bounds, x)| bounds.are_kept_by(x)) {
        let bounded = problem.solve(Query { bounds, ..query })?;
        let Score { degrees_of_freedom, cells, is_exact, .. } = score;
        let residuals = bounded.score.expect("bounds give the residual");
        score = Score { degrees_of_freedom, cells, is_exact, ..residuals };
        let unbounded_route = solution.report.route;
        solution = Solution { x: bounded.x, report: bounded.report, ..solution };
        solution.report.took_first(unbounded_route);
        let note = "the degrees of freedom, and any chosen strengths or standard errors, are those of the fit without bounds";
        solution.report.warn(note);
    }

    let report = &mut solution.report;
    report.warn_of(warning);
    if met_singular {
        report.took_first(Fallback::SingularStrengths);
    }
    if is_tuned {
        report.took_first(if options.tunes_by_reml() {
            Stage::FellnerSchall
        } else {
            Stage::CoordinateSearch
        });
    }
    let dispersion =
        scale::shift(score.scaled_dispersion(), 2 * score.exponent) / solution.x.ncols() as f64;
    if dispersion.is_nan() && options.standard_errors && options.family == Family::Gaussian {
        report.warn("no cell is left to estimate the noise from, so the standard errors are NaN");
    }
    if is_tuned
        && matches!(options.criterion, Criterion::Aic | Criterion::Bic)
        && score.degrees_of_freedom > INTERPOLATING * score.cells
    {
        report.warn("the fit nearly interpolates the data; `reml` or `gcv` would smooth it");
    }
    // One rare event can make Pearson's statistic large, so the deviance must agree.
    let mean_deviance = score.residual() / (score.cells * solution.x.ncols() as f64);
    let relies_on_dispersion =
        options.family != Family::Gaussian && (is_tuned || options.standard_errors);
    if relies_on_dispersion && dispersion > OVERDISPERSED && mean_deviance > 1.0 {
        report.warn(format!(
            "the dispersion is {dispersion:.1}, but the strengths and standard errors take it to be 1; divide `weights` by it"
        ));
    }
    let degrees_of_freedom = score.degrees_of_freedom;
    report.statistics = Some(Statistics {
        deviance: score.residual(),
        dispersion,
        degrees_of_freedom,
        are_exact: score.is_exact,
    });
    report.tuned = is_tuned.then(|| Tuned {
        ridge: strengths[0],
        strengths: strengths[1..].into(),
        degrees_of_freedom,
        gcv: score.gcv(),
    });
    Ok(solution)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::{Error, invalid};
    use crate::kron::Factors;
    use crate::least_squares::{Design, Growth, LeastSquares, Response};
    use crate::runtime::Context;

    /// Its second solve fails.
    struct Failing<'a>(LeastSquares<'a>, usize, fn() -> Error);

    impl Estimator for Failing<'_> {
        fn solve(&mut self, query: Query<'_>) -> Result<Solution> {
            self.1 += 1;
            if self.1 == 2 { Err(self.2()) } else { self.0.solve(query) }
        }

        fn balanced_strengths(&self) -> Vec<f64> {
            self.0.balanced_strengths()
        }

        fn given_strengths(&self, ridge: f64) -> Vec<f64> {
            self.0.given_strengths(ridge)
        }
    }

    fn search(criterion: Criterion, failure: fn() -> Error) -> Result<Solution> {
        let cx = Context::serial();
        let factor = ndarray::Array2::from_shape_fn((30, 5), |(i, j)| ((i * j) as f64).cos());
        let b = ndarray::Array1::from_shape_fn(30, |i| factor[[i, 1]] + (i as f64).sin() / 9.0);
        let options = Options::new().tune(Tune::Ridge).criterion(criterion);
        let response = Response::new(&cx, &[30], (&b).into(), &options)?;
        let design = Design::Fresh(Factors::new(&cx, [&factor])?);
        let problem = LeastSquares::new(&cx, design, &response, &options, Growth::Adaptive)?;
        estimate(&mut Failing(problem, 0, failure), &options, &[])
    }

    #[test]
    fn a_search_survives_only_a_singular_matrix_and_says_so() {
        for criterion in [Criterion::Reml, Criterion::Gcv] {
            let survived = search(criterion, || Error::singular("singular")).unwrap();
            assert!(survived.report.route.contains(Fallback::SingularStrengths.as_ref()));
            assert!(search(criterion, || invalid!("another cause")).is_err());
        }
    }
}
