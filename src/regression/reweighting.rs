//! Poisson and binomial regression, by penalized iteratively reweighted least squares.
//!
//! It minimizes the deviance plus the penalties. Each step is Newton's: a least-squares problem whose weights
//! are the variances of the counts at the latest fit. A step that raises the loss is halved.

use ndarray::{Array2, ArrayView2};

use super::counts::Counts;
use super::family::Count;
use super::posterior::{interleaved, standard_errors};
use crate::error::{Error, Result};
use crate::kron::{Factor, Factors};
use crate::least_squares::{
    Design, Estimator, Growth, LeastSquares, Query, Response, Scoring, Solution, penalties,
};
use crate::options::{Missing, Options, defaults};
use crate::pass::expand;
use crate::route::Stage;
use crate::runtime::{Context, memory};
use crate::scale;
use crate::source::{Dims, chunks};

/// The iteration has converged once a step changes the deviance by about this much, for weights of 1. Newton's
/// method then gains as many digits again in the last solve. A search needs fewer.
const SMALL_CHANGE: f64 = 1e-7;
const SMALL_CHANGE_IN_SEARCH: f64 = 1e-3;
/// The squared relative error with which a solve gives the links.
const LINK_ROUNDING: f64 = 1e-20;
/// A step that moves no link further than this lowers the loss, so it is not tested against rounding.
const SAFE_MOVE: f64 = 0.1;
/// Under separation, the links of some cells keep moving by about 1 in each step, although the deviance stands still.
const DIVERGING_MOVE: f64 = 0.5;
/// A cell's weight is at least this share of its first one, which keeps the least-squares problem regular, and at
/// least this share of its residual, which keeps the working response moderate. Neither moves the solution.
const LEAST_WEIGHT_SHARE: f64 = 1e-12;
const LEAST_WEIGHT_PER_RESIDUAL: f64 = 1e-6;
/// The share of a term's degrees of freedom that the change of the weights may take away. REML's update needs some left.
const LARGEST_DECREASE: f64 = 0.9;
const MOST_HALVINGS: usize = 40;
/// The cells of one task, and the operations for each, roughly.
const CELLS_PER_TASK: usize = 1 << 14;
const WORK_PER_CELL: f64 = 300.0;

pub(super) struct Reweighting<'a> {
    cx: &'a Context,
    factors: &'a Factors,
    counts: &'a Counts,
    options: &'a Options<'a>,
    penalties: Vec<Option<Factor>>,
    balanced: Vec<f64>,
    mean_weight: f64,
}

/// Coefficients, and `K x` at the cells.
struct Iterate {
    x: Array2<f64>,
    links: Vec<f64>,
}

/// The least-squares problem of one step.
struct Working {
    response: Vec<f64>,
    weights: Vec<f64>,
}

enum Outcome {
    Converged,
    Separated,
    Stopped,
}

impl<'a> Reweighting<'a> {
    pub fn new(
        cx: &'a Context,
        factors: &'a Factors,
        counts: &'a Counts,
        options: &'a Options<'a>,
    ) -> Result<Self> {
        let penalties = penalties(cx, options, &factors.columns())?;
        let mut new = Self {
            cx,
            factors,
            counts,
            options,
            penalties,
            balanced: Vec::new(),
            mean_weight: 0.0,
        };
        new.mean_weight = new.sum(|_, _, weight| weight)? / new.sum(|_, _, _| 1.0)?;
        new.balanced =
            new.with_problem(&new.working(None)?, |problem| Ok(problem.balanced_strengths()))?;
        Ok(new)
    }

    /// The sum over the observed cells, given the number, the count and the weight of each.
    fn sum(&self, term: impl Fn(usize, Count, f64) -> f64 + Sync) -> Result<f64> {
        let counts = self.counts;
        let of_cell = |(cell, count, weight)| term(cell, count, weight);
        let part = |cells| Ok(counts.each(cells).map(of_cell).sum::<f64>());
        let mut total = 0.0;
        let work = WORK_PER_CELL * counts.len() as f64;
        self.cx.fold(work, chunks(counts.len(), CELLS_PER_TASK), part, |part| total += part)?;
        Ok(total)
    }

    /// The problem at these links, or at each count's own.
    fn working(&self, links: Option<&[f64]>) -> Result<Working> {
        let counts = self.counts;
        let mut response = memory::buffer(&[counts.len()])?;
        let mut weights = memory::buffer(&[counts.len()])?;
        let parts = response.chunks_mut(CELLS_PER_TASK).zip(weights.chunks_mut(CELLS_PER_TASK));
        let tasks = chunks(counts.len(), CELLS_PER_TASK).zip(parts);
        let work = WORK_PER_CELL * counts.len() as f64;
        self.cx.for_each(work, tasks, |(cells, (response, weights))| {
            for (cell, count, weight) in counts.each(cells.clone()) {
                let link = links.map_or_else(|| count.empirical_link(), |links| links[cell]);
                let moments = count.moments(link);
                let variance = (moments.variance)
                    .max(LEAST_WEIGHT_SHARE * count.empirical_variance())
                    .max(LEAST_WEIGHT_PER_RESIDUAL * moments.residual.abs());
                response[cell - cells.start] = link + moments.residual / variance;
                weights[cell - cells.start] = weight * variance;
            }
            Ok(())
        })?;
        Ok(Working { response, weights })
    }

    fn with_problem<T>(
        &self,
        working: &Working,
        run: impl FnOnce(&mut LeastSquares<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut options = self.options.clone().weights([self.counts.array(&working.weights)]);
        options.missing = Missing::Reject;
        options.mask.clear();
        options.max_iterations = None;
        let quiet = self.cx.quiet();
        let response = self.counts.response(&working.response)?;
        let response = Response::new(&quiet, &self.factors.rows(), response, &options)?;
        let design = Design::Fresh(self.factors.try_clone()?);
        run(&mut LeastSquares::new(&quiet, design, &response, &options, Growth::Adaptive)?)
    }

    /// The solution of one step, with its links.
    fn step(&self, working: &Working, query: Query<'_>) -> Result<Iterate> {
        self.iterate_at(self.with_problem(working, |problem| problem.solve(query))?.x)
    }

    fn iterate_at(&self, x: Array2<f64>) -> Result<Iterate> {
        let side = |side: usize| {
            self.counts.places().values(self.cx, self.factors, &x.column(side).to_vec())
        };
        Ok(Iterate { links: interleaved(x.ncols(), side)?, x })
    }

    /// `aᵀSⱼb` for each regularizer, at strength 1.
    fn penalty_products(&self, a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>) -> Result<Vec<f64>> {
        let shape: Dims = self.factors.columns().into_iter().chain([a.ncols()]).collect();
        let penalized = |x: ArrayView2<'_, f64>, axis: usize, penalty: &Factor| {
            let mut matrices = Dims::from_elem(None, shape.len());
            matrices[axis] = Some(penalty.matrix());
            let x = x.to_shape(&shape[..]).expect("the size is the shape's");
            expand(self.cx, x.view(), &matrices)
        };
        let mut products = vec![0.0; 1 + self.penalties.len()];
        products[0] = (&a * &b).sum();
        for (axis, penalty) in self.penalties.iter().enumerate() {
            let Some(penalty) = penalty else { continue };
            products[1 + axis] =
                (penalized(a, axis, penalty)? * penalized(b, axis, penalty)?).sum();
        }
        Ok(products)
    }

    fn deviance(&self, at: &Iterate) -> Result<f64> {
        self.sum(|cell, count, weight| weight * count.deviance(at.links[cell]))
    }

    fn penalty(&self, x: ArrayView2<'_, f64>, strengths: &[f64]) -> Result<f64> {
        let products = self.penalty_products(x, x)?;
        let present = products.iter().zip(strengths).filter(|(_, strength)| **strength > 0.0);
        Ok(present.map(|(product, strength)| product * strength).sum())
    }

    fn loss(&self, at: &Iterate, strengths: &[f64]) -> Result<f64> {
        Ok(self.deviance(at)? + self.penalty(at.x.view(), strengths)?)
    }

    /// The first of `next`, half way to it, and so on, that does not raise the loss. Halving keeps any bounds exactly.
    fn halved(
        &self,
        current: &Iterate,
        mut next: Iterate,
        strengths: &[f64],
    ) -> Result<Option<Iterate>> {
        let loss = self.loss(current, strengths)?;
        for _ in 0..MOST_HALVINGS {
            if self.loss(&next, strengths)? <= loss {
                return Ok(Some(next));
            }
            let pairs =
                next.x.iter_mut().zip(&current.x).chain(next.links.iter_mut().zip(&current.links));
            pairs.for_each(|(new, old)| *new = 0.5 * *new + 0.5 * old);
        }
        Ok(None)
    }

    /// A first iterate whose deviance is finite. The caller's start may break the bounds.
    fn first_iterate(&self, query: Query<'_>) -> Result<Iterate> {
        if let Some(start) = query.start.filter(|_| query.bounds.is_empty()) {
            return self.iterate_at(memory::copy(start)?);
        }
        let first = self.step(&self.working(None)?, query)?;
        if !self.deviance(&first)?.is_finite() {
            let text = "the first fit to the counts overflows; add `penalties` or a `ridge`, or widen the bounds";
            return Err(Error::numerical(text));
        }
        Ok(first)
    }

    /// Newton's method. Returns the last iterate, and the number of steps.
    fn minimize(&self, query: Query<'_>) -> Result<(Iterate, usize, Outcome)> {
        let is_for_search = matches!(query.scoring, Scoring::ForSearch | Scoring::ForReml);
        let small_change =
            self.mean_weight * if is_for_search { SMALL_CHANGE_IN_SEARCH } else { SMALL_CHANGE };
        let query = Query { scoring: Scoring::None, wants_covariance: false, ..query };
        let mut current = self.first_iterate(query)?;
        let limit = self.options.limits(defaults::REWEIGHTING).max_iterations;
        for steps in 1..=limit {
            let working = self.working(Some(&current.links))?;
            let start = Some(current.x.view());
            let next = self.step(&working, Query { start, ..query })?;
            let mut change = 0.0;
            let mut longest_move = 0f64;
            for (cell, &weight) in
                working.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0)
            {
                let moved = next.links[cell] - current.links[cell];
                change += weight * (moved * moved - LINK_ROUNDING * next.links[cell].powi(2));
                longest_move = longest_move.max(moved.abs());
            }
            if longest_move <= SAFE_MOVE {
                current = next;
            } else if let Some(next) = self.halved(&current, next, query.strengths)? {
                current = next;
            } else {
                let outcome =
                    if change <= small_change { Outcome::Separated } else { Outcome::Stopped };
                return Ok((current, steps, outcome));
            }
            if !is_for_search {
                self.cx.finish_iteration(self.loss(&current, query.strengths)?)?;
            }
            if change <= small_change && longest_move < DIVERGING_MOVE {
                return Ok((current, steps, Outcome::Converged));
            } else if change <= self.mean_weight * SMALL_CHANGE {
                return Ok((current, steps, Outcome::Separated));
            }
        }
        Ok((current, limit, Outcome::Stopped))
    }

    /// The strengths also change the weights, and with them the Laplace approximation of the likelihood. This
    /// adds that to each term's degrees of freedom, where the variances `v` of the links are known.
    ///
    /// The change is `uᵀSⱼx`, with `u = H⁻¹KᵀW(v ∘ d log w / dη)`. That is the solution for another response.
    fn add_change_of_weights(
        &self,
        at: &Iterate,
        mut working: Working,
        query: Query<'_>,
        solution: &mut Solution,
    ) -> Result<()> {
        let covariances = std::mem::take(&mut solution.covariances);
        if covariances.len() != at.x.ncols() {
            return Ok(());
        }
        let errors = standard_errors(self.cx, &covariances, self.factors, self.counts.places())?;
        for (cell, count, _) in self.counts.each(0..self.counts.len()) {
            working.response[cell] =
                errors[cell].powi(2) * count.moments(at.links[cell]).variance_slope;
        }
        let adjoint =
            self.with_problem(&working, |problem| problem.solve(Query::at(query.strengths)))?.x;
        let products = self.penalty_products(adjoint.view(), at.x.view())?;
        let terms = &mut solution.score.as_mut().expect("the query was scored").terms;
        for ((term, product), strength) in terms.iter_mut().zip(products).zip(query.strengths) {
            let change = strength * product / at.x.ncols() as f64;
            term.degrees_of_freedom += change.max(-LARGEST_DECREASE * term.degrees_of_freedom);
        }
        Ok(())
    }
}

impl Estimator for Reweighting<'_> {
    fn solve(&mut self, query: Query<'_>) -> Result<Solution> {
        let (mut last, steps, outcome) = self.minimize(query)?;
        let working = self.working(Some(&last.links))?;
        let is_for_reml = query.scoring == Scoring::ForReml;
        let scored = Query {
            start: Some(last.x.view()),
            wants_covariance: query.wants_covariance || is_for_reml,
            ..query
        };
        let mut solution = self.with_problem(&working, |problem| problem.solve(scored))?;
        match outcome {
            Outcome::Converged => last = self.iterate_at(memory::copy(solution.x.view())?)?,
            _ => solution.x.assign(&last.x),
        }
        if is_for_reml {
            self.add_change_of_weights(&last, working, query, &mut solution)?;
        }

        let deviance = self.deviance(&last)?;
        if let Some(score) = &mut solution.score {
            for term in &mut score.terms {
                term.scaled_penalty = scale::shift(term.scaled_penalty, 2 * score.exponent);
            }
            score.exponent = 0;
            score.scaled_residual = deviance;
            score.scaled_pearson = self.sum(|cell, count, weight| {
                let moments = count.moments(last.links[cell]);
                weight * moments.residual.powi(2) / moments.variance.max(f64::MIN_POSITIVE)
            })?;
        }
        let report = &mut solution.report;
        report.loss = deviance + self.penalty(last.x.view(), query.strengths)?;
        report.iterations = steps;
        report.took_first(Stage::Reweighting);
        let warning = match outcome {
            Outcome::Converged => return Ok(solution),
            Outcome::Separated => {
                "separation: some fitted rates or probabilities tend to 0 or 1, so no finite x is best; a `ridge` would give one"
            }
            Outcome::Stopped => {
                "the reweighting stopped before it converged; add a `ridge`, or raise `max_iterations`"
            }
        };
        report.converged = false;
        report.warn(warning);
        Ok(solution)
    }

    fn balanced_strengths(&self) -> Vec<f64> {
        self.balanced.clone()
    }

    fn given_strengths(&self, ridge: f64) -> Vec<f64> {
        let penalties = self.penalties.iter().map(|penalty| f64::from(penalty.is_some()));
        [ridge].into_iter().chain(penalties).collect()
    }
}
