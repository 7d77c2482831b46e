//! Choosing the ridge and the penalties' strengths by GCV, AIC or BIC.
//!
//! Each strength is a power of ten times the one at which its term weighs as much as the data. A
//! coarse scan moves all the powers together, and a coordinate search then refines each.

use ndarray::Array2;

use super::choice::{Choice, STOPPED_AT_SINGULAR};
use crate::error::Result;
use crate::least_squares::{Estimator, Query, Scoring, Solution};
use crate::options::{Criterion, Family, Options, Tune};
use crate::scale;

/// Below the first power a term is lost to rounding. Above the last, x is at its limit.
const LOWEST_POWER: f64 = -16.0;
const HIGHEST_POWER: f64 = 8.0;
/// The scan runs down from the first of these. Very weak penalties make a solve slow, so with
/// penalties it stops at the second, and leaves the rest to the search.
const SCAN_FROM: i32 = 4;
const SCAN_PENALTIES_TO: i32 = -6;
/// The search ends at this step of the power, which is 7% of a strength.
const FINEST_STEP: f64 = 0.03;
/// A score must be lower by this share to count as better, so that rounding does not drive the search.
const LEAST_IMPROVEMENT: f64 = 1e-9;

/// The strengths with the least score.
pub(super) fn search(problem: &mut dyn Estimator, options: &Options) -> Result<Choice> {
    let mut search = Search::new(problem, options)?;
    let lowest = if options.tune == Tune::Ridge { LOWEST_POWER as i32 } else { SCAN_PENALTIES_TO };
    for power in (lowest..=SCAN_FROM).rev().step_by(2) {
        search.try_powers(vec![power.into(); search.tuned.len()])?;
    }
    let mut step = 1.0;
    while step > FINEST_STEP {
        for term in 0..search.tuned.len() {
            while search.try_step(term, step)? {}
            while search.try_step(term, -step)? {}
        }
        step /= 2.0;
    }

    let last_step = 2.0 * step;
    let is_beside_best = |powers: &Vec<f64>| {
        powers.iter().zip(&search.best_powers).all(|(own, best)| (own - best).abs() <= last_step)
    };
    Ok(Choice {
        strengths: search.strengths(&search.best_powers),
        warning: search.singular.iter().any(is_beside_best).then_some(STOPPED_AT_SINGULAR),
        met_singular: !search.singular.is_empty(),
        x: search.best_x,
    })
}

struct Search<'s, 'a> {
    problem: &'s mut dyn Estimator,
    options: &'s Options<'a>,
    given: Vec<f64>,
    balanced: Vec<f64>,
    /// The numbers of the strengths that are searched for. The ridge is 0.
    tuned: Vec<usize>,
    tried: Vec<Vec<f64>>,
    /// Those of them at which the normal equations were singular.
    singular: Vec<Vec<f64>>,
    best_powers: Vec<f64>,
    best_score: f64,
    /// The start of the next solve.
    best_x: Option<Array2<f64>>,
}

impl<'s, 'a> Search<'s, 'a> {
    fn new(problem: &'s mut dyn Estimator, options: &'s Options<'a>) -> Result<Self> {
        let tuned = problem.tuned_terms(options)?;
        Ok(Self {
            balanced: problem.balanced_strengths(),
            given: problem.given_strengths(options.ridge),
            problem,
            options,
            tried: Vec::new(),
            singular: Vec::new(),
            best_powers: vec![0.0; tuned.len()],
            tuned,
            best_score: f64::INFINITY,
            best_x: None,
        })
    }

    fn strengths(&self, powers: &[f64]) -> Vec<f64> {
        let mut strengths = self.given.clone();
        for (&term, &power) in self.tuned.iter().zip(powers) {
            strengths[term] = (self.balanced[term] * 10f64.powf(power)).min(scale::HUGE);
        }
        strengths
    }

    /// A positive number that rises with the criterion.
    fn score(&self, solution: &Solution) -> f64 {
        let score = solution.score.as_ref().expect("the query was scored");
        let price = match self.options.criterion {
            Criterion::Aic => 2.0,
            Criterion::Bic => score.cells.ln(),
            _ => return score.scaled_gcv(),
        };
        let complexity = price * score.degrees_of_freedom;
        match self.options.family {
            // The exponential of `log RSS + complexity / n`.
            Family::Gaussian => score.scaled_residual * (complexity / score.cells).exp(),
            _ => score.residual() / solution.x.ncols() as f64 + complexity,
        }
    }

    fn try_step(&mut self, term: usize, step: f64) -> Result<bool> {
        let mut powers = self.best_powers.clone();
        powers[term] += step;
        self.try_powers(powers)
    }

    /// Returns whether these are the best so far.
    fn try_powers(&mut self, powers: Vec<f64>) -> Result<bool> {
        if self.tried.contains(&powers)
            || !powers.iter().all(|power| (LOWEST_POWER..=HIGHEST_POWER).contains(power))
        {
            return Ok(false);
        }
        self.tried.push(powers.clone());
        let strengths = &self.strengths(&powers);
        let start = self.best_x.as_ref().map(|matrix| matrix.view());
        let query = Query { start, scoring: Scoring::ForSearch, ..Query::at(strengths) };
        let solution = match self.problem.solve(query) {
            // A strength that leaves x undetermined is merely a bad one.
            Err(error) if error.is_singular() => {
                self.singular.push(powers);
                return Ok(false);
            }
            other => other?,
        };
        let score = self.score(&solution);
        let is_better =
            solution.report.converged && score < self.best_score * (1.0 - LEAST_IMPROVEMENT);
        if is_better {
            self.best_powers = powers;
            self.best_score = score;
            self.best_x = Some(solution.x);
        }
        Ok(is_better)
    }
}
