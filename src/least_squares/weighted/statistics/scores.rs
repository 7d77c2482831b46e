//! The score and the covariance of each right-hand side that one inverse has solved for.

use super::posterior::Posterior;
use crate::error::Result;
use crate::least_squares::covariance::Covariance;
use crate::least_squares::solution::{Query, Score, Scoring, Solution};
use crate::least_squares::weighted::inverse::{Inverse, Refined};
use crate::least_squares::weighted::system::kron_times;
use crate::options::{Family, Options};
use crate::pass::sum_of_squares;
use crate::scale;

/// A loss below this share of the response's sum of squares is rounding, so the fit is exact.
const EXACT_FIT: f64 = 1e-24;

/// The traces and the covariance depend on `H` alone, and so are found once.
pub(crate) fn add_statistics(
    inverse: &Inverse<'_>,
    all_refined: &[Refined],
    query: Query<'_>,
    options: &Options,
    solutions: &mut [Solution],
) -> Result<()> {
    let hessian = &inverse.hessian;
    let equations = hessian.equations;
    let exponent = equations.observations.residual_exponent();
    let cells = equations.observations.marginals.values.cells;
    let needs_terms = |refined: &Refined| {
        query.scoring == Scoring::ForReml
            && refined.evaluation.loss() > EXACT_FIT * refined.first_loss
    };
    let mut common = Score::new(0.0, exponent, inverse.rank() as f64, cells);
    let mut covariance = None;
    if query.wants_covariance || !hessian.regularizers().is_empty() {
        let mut posterior = Posterior::new(inverse, query, options.seed)?;
        (common.degrees_of_freedom, common.terms) = match all_refined.iter().any(needs_terms) {
            true => posterior.term_scores()?,
            false => (posterior.degrees_of_freedom()?, Vec::new()),
        };
        common.is_exact = posterior.is_exact();
        // A search does without a covariance that would have to be estimated.
        let has_covariance =
            query.wants_covariance && (common.is_exact || query.scoring == Scoring::Full);
        covariance = has_covariance.then(|| posterior.covariance()).transpose()?;
        solutions
            .iter_mut()
            .for_each(|solution| posterior.describe(has_covariance, &mut solution.report));
    }
    for (number, (refined, solution)) in all_refined.iter().zip(solutions).enumerate() {
        let residual = refined.evaluation.residual;
        let mut score =
            Score { scaled_residual: residual, scaled_pearson: residual, ..common.clone() };
        if !needs_terms(refined) {
            score.terms.clear();
        }
        for term in hessian.regularizers() {
            let Some(own) = score.terms.get_mut(term.number()) else { break };
            let penalized =
                kron_times(equations.cx, &equations.shape, &hessian.roots(term), &refined.x)?;
            own.scaled_penalty = term.strength * sum_of_squares(&penalized);
        }
        let own_covariance = match number + 1 == all_refined.len() {
            true => covariance.take(),
            false => covariance.as_ref().map(Covariance::try_clone).transpose()?,
        };
        if let Some(mut covariance) = own_covariance {
            if options.family == Family::Gaussian {
                covariance.scale_by(score.scaled_dispersion(), score.exponent);
            }
            scale::ensure_in_range(&ndarray::aview1(&covariance.entries), "the covariance")?;
            scale::ensure_in_range(
                &ndarray::aview0(&covariance.multiple),
                "the variance of the noise",
            )?;
            solution.covariances.push(covariance);
        }
        solution.score = Some(score);
    }
    Ok(())
}
