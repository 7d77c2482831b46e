//! The prepared problem: it chooses a solver once, and keeps whatever that has factorized or read.

use super::dense_terms::DenseTerms;
use super::design::Design;
use super::plan::{Growth, plan};
use super::response::{Response, ResponseCells, Separable};
use super::solution::{Estimator, Query, Solution};
use super::spectral::SpectralProblem;
use super::weighted::{Observations, WeightedProblem};
use crate::error::Result;
use crate::kron::{Factors, Purpose};
use crate::options::Options;
use crate::route::{Attempt, RegressionRoute};
use crate::runtime::Context;
use crate::source::Dims;

/// A design, a response with its weights, and the penalties and dense terms of the options.
///
/// It is solved for any strengths, from any start. For new weights, make another from the same
/// factors, such as [`Design::Prepared`]. A start is in the caller's coefficients, so it carries over.
pub(crate) struct LeastSquares<'a> {
    route: RegressionRoute,
    growth: Growth,
    solver: Solver<'a>,
    /// For each axis, whether it has a penalty.
    is_penalized: Dims<bool>,
}

#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
enum Solver<'a> {
    Spectral(SpectralProblem<'a>),
    /// One for each right-hand side, or one for all if they have the same weights.
    Weighted(Vec<WeightedProblem<'a>>),
}

impl<'a> LeastSquares<'a> {
    /// A sampled route decomposes the factors only roughly, so an exact solve after it does that again.
    pub fn new(
        cx: &'a Context,
        design: Design<'a>,
        response: &'a Response<'a>,
        options: &'a Options<'a>,
        growth: Growth,
    ) -> Result<Self> {
        let route = plan(response, options, growth);
        let columns = design.factors().columns();
        let terms = DenseTerms::new(cx, options, &columns, response.form.count())?;
        let weighted =
            |factors: Factors, side: usize, observe: &dyn Fn() -> Result<Observations<'a>>| {
                let terms = terms.as_ref().map(|terms| terms.of_side(side)).transpose()?;
                WeightedProblem::new(cx, factors, terms, options, observe)
            };
        let solver = match &response.cells {
            ResponseCells::Separable(Separable { source, root_weights, observed }) => {
                let purpose = match route.is_sampled() && terms.is_none() {
                    true => Purpose::Sampling { seed: options.seed },
                    false => Purpose::ExactSolve,
                };
                let spectrum = design.with_scaled_rows(root_weights)?.into_spectrum(cx, purpose)?;
                Solver::Spectral(SpectralProblem {
                    cx,
                    spectrum,
                    response: source,
                    form: response.form,
                    observed: *observed,
                    terms,
                    options,
                    projection: None,
                })
            }
            ResponseCells::Listed(list, weights) => {
                let observe = || Observations::of_list(weights.of_list(cx, list)?, &columns);
                Solver::Weighted(vec![weighted(design.into_factors()?, 0, &observe)?])
            }
            ResponseCells::Grids { whole, parts, common } => {
                let grids = || parts.iter().map(|(source, weights)| weights.grid(source));
                let of_side = |side: usize, sharers: usize| {
                    let (source, weights) = &parts[side];
                    let observe = || Observations::of_grid(cx, weights.grid(source), sharers);
                    weighted(design.factors().try_clone()?, side, &observe)
                };
                let shared = match common {
                    Some(weights) => of_side(0, parts.len())?
                        .for_all_sides(weights.grid(whole), grids().collect())?,
                    None => None,
                };
                Solver::Weighted(match shared {
                    Some(problem) => vec![problem],
                    None => (0..parts.len()).map(|side| of_side(side, 1)).collect::<Result<_>>()?,
                })
            }
        };
        let is_penalized = match &solver {
            Solver::Spectral(_) => Dims::from_elem(false, columns.len()),
            Solver::Weighted(problems) => problems[0].is_penalized(),
        };
        Ok(Self { route, growth, solver, is_penalized })
    }

    /// A solution within the options' `epsilon`, from a sample of rows. `None` where the route is not a sampled one.
    pub fn solve_from_sample(&self) -> Result<Option<Attempt<Solution>>> {
        match &self.solver {
            Solver::Spectral(problem) if self.route.is_sampled() => {
                problem.solve_from_sample(self.route, self.growth).map(Some)
            }
            _ => Ok(None),
        }
    }
}

impl Estimator for LeastSquares<'_> {
    fn given_strengths(&self, ridge: f64) -> Vec<f64> {
        let penalties = self.is_penalized.iter().map(|&is_penalized| f64::from(is_penalized));
        [ridge].into_iter().chain(penalties).collect()
    }

    fn balanced_strengths(&self) -> Vec<f64> {
        match &self.solver {
            Solver::Spectral(problem) => problem.balanced_strengths(),
            Solver::Weighted(problems) => problems[0].balanced_strengths(),
        }
    }

    /// The exact minimizer, and the one of least norm if there are many.
    fn solve(&mut self, query: Query<'_>) -> Result<Solution> {
        match &mut self.solver {
            Solver::Spectral(problem) => problem.solve(query),
            Solver::Weighted(problems) if problems.len() == 1 => problems[0].solve(query),
            Solver::Weighted(problems) => {
                let solve = |(side, problem): (usize, &WeightedProblem<'_>)| {
                    let start = query.start.map(|x| x.slice_move(ndarray::s![.., side..=side]));
                    let bounds = query.bounds.get(side..=side).unwrap_or_default();
                    problem.solve(Query { start, bounds, ..query })
                };
                Solution::side_by_side(
                    problems.iter().enumerate().map(solve).collect::<Result<_>>()?,
                )
            }
        }
    }
}
