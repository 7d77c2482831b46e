//! What a least-squares problem is asked for, and what it answers.

use ndarray::{Array2, ArrayView2};

use super::bounds::Bounds;
use super::covariance::Covariance;
use crate::error::{Error, Result, ensure};
use crate::options::{Options, Tune};
use crate::report::Report;
use crate::runtime::memory;
use crate::scale;

/// A fit cannot be judged where its degrees of freedom are this near the number of cells, as a share.
const NO_CELLS_TO_SPARE: f64 = 1e-9;

/// What the choice of strengths needs of a model, whatever its family.
///
/// Strengths are listed as in a [`Query`]: the ridge's, and then that of each axis's penalty.
pub(crate) trait Estimator {
    fn solve(&mut self, query: Query<'_>) -> Result<Solution>;

    /// The strength at which each term weighs about as much as the data; 0 for an absent one.
    fn balanced_strengths(&self) -> Vec<f64>;

    /// Those of the loss as the caller stated it: this ridge, and each penalty as it is.
    fn given_strengths(&self, ridge: f64) -> Vec<f64>;

    /// The numbers of the strengths that the option `tune` names.
    fn tuned_terms(&self, options: &Options) -> Result<Vec<usize>> {
        let given = self.given_strengths(options.ridge);
        let is_tuned = |&term: &usize| match term {
            0 => options.tune != Tune::Penalties,
            _ => options.tune != Tune::Ridge && given[term] > 0.0,
        };
        let tuned: Vec<usize> = (0..given.len()).filter(is_tuned).collect();
        ensure!(!tuned.is_empty(), "`tune` is `penalties`, but there are none");
        Ok(tuned)
    }
}
/// One solve of a prepared problem.
#[derive(Clone, Copy)]
pub(crate) struct Query<'q> {
    /// That of the ridge, and then the multiple of each axis's squared penalty.
    pub strengths: &'q [f64],
    /// An `x` from which an iterative solver may start, such as that for nearby strengths or weights.
    pub start: Option<ArrayView2<'q, f64>>,
    pub scoring: Scoring,
    /// The query must then be scored.
    pub wants_covariance: bool,
    /// For each right-hand side; empty for none. With bounds, the score has only the residual.
    pub bounds: &'q [Bounds],
}

impl<'q> Query<'q> {
    /// Only for the solution.
    pub fn at(strengths: &'q [f64]) -> Self {
        Self {
            strengths,
            start: None,
            scoring: Scoring::None,
            wants_covariance: false,
            bounds: &[],
        }
    }
}

/// Whether the solution's [`Score`] is wanted, which may take further work.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scoring {
    None,
    /// Only to be compared with others of the same problem, so an error that they share does no harm.
    ForSearch,
    /// The same, with the score of each term.
    ForReml,
    Full,
}

pub(crate) struct Solution {
    /// Flat, with one column for each right-hand side.
    pub x: Array2<f64>,
    /// With a subspace `M`, the `y` for which `x = M y`.
    pub y: Option<Array2<f64>>,
    pub score: Option<Score>,
    /// For each right-hand side, if they were asked for.
    pub covariances: Vec<Covariance>,
    pub report: Report,
}

/// What the choice of strengths, and the report's statistics, need to know of a solution.
#[derive(Clone)]
pub(crate) struct Score {
    /// The weighted sum of squared residuals, or the deviance, over `4^exponent`, which keeps it in range.
    pub scaled_residual: f64,
    /// Pearson's statistic, likewise. For least squares the two are equal.
    pub scaled_pearson: f64,
    pub exponent: i32,
    /// The trace of the hat matrix, and the number of observed cells, both for one right-hand side.
    pub degrees_of_freedom: f64,
    pub cells: f64,
    /// False where the traces are estimated.
    pub is_exact: bool,
    /// For REML: those of the ridge, and then of each axis's penalty. Empty where the fit is exact, and so
    /// says nothing about them.
    pub terms: Vec<TermScore>,
}

/// Of one term `Sⱼ` of `S`, the sum of the ridge and the penalties, at its strength.
#[derive(Clone, Copy, Default)]
pub(crate) struct TermScore {
    /// `tr(S⁺Sⱼ)`: its share of the directions that are penalized.
    pub rank: f64,
    /// `tr(S⁺Sⱼ) − tr(H⁻¹Sⱼ)`: how many of those the data determines.
    pub degrees_of_freedom: f64,
    /// `xᵀSⱼx`, over `4^exponent`.
    pub scaled_penalty: f64,
}

impl Score {
    /// Exact, and of least squares.
    pub(super) fn new(
        scaled_residual: f64,
        exponent: i32,
        degrees_of_freedom: f64,
        cells: f64,
    ) -> Self {
        Self {
            scaled_residual,
            scaled_pearson: scaled_residual,
            exponent,
            degrees_of_freedom,
            cells,
            is_exact: true,
            terms: Vec::new(),
        }
    }

    pub fn residual(&self) -> f64 {
        scale::shift(self.scaled_residual, 2 * self.exponent)
    }

    /// The observed cells less the degrees of freedom, if that is more than rounding.
    fn spare_cells(&self) -> Option<f64> {
        Some(self.cells - self.degrees_of_freedom)
            .filter(|&spare| spare > NO_CELLS_TO_SPARE * self.cells)
    }

    /// The sum over the right-hand sides, over `4^exponent`. NaN where no cell is to spare.
    pub fn scaled_dispersion(&self) -> f64 {
        self.spare_cells().map_or(f64::NAN, |spare| self.scaled_pearson / spare)
    }

    /// `n RSS / (n − degrees of freedom)²`, over `4^exponent`.
    pub fn scaled_gcv(&self) -> f64 {
        self.spare_cells()
            .map_or(f64::INFINITY, |spare| self.cells * self.scaled_residual / (spare * spare))
    }

    pub fn gcv(&self) -> f64 {
        scale::shift(self.scaled_gcv(), 2 * self.exponent)
    }

    /// For right-hand sides that were solved one by one. Their counts are averaged.
    fn combined(scores: &[Self]) -> Self {
        let exponent = scores[0].exponent;
        let sum = |part: &dyn Fn(&Self) -> f64| {
            let rescaled = |own: &Self| scale::shift(part(own), 2 * (own.exponent - exponent));
            scores.iter().map(rescaled).sum::<f64>()
        };
        let mean = |part: &dyn Fn(&Self) -> f64| {
            scores.iter().map(part).sum::<f64>() / scores.len() as f64
        };
        let term = |number: usize| {
            let of = |own: &Self| own.terms.get(number).copied().unwrap_or_default();
            TermScore {
                rank: mean(&|own| of(own).rank),
                degrees_of_freedom: mean(&|own| of(own).degrees_of_freedom),
                scaled_penalty: sum(&|own| of(own).scaled_penalty),
            }
        };
        let term_count = scores.iter().map(|own| own.terms.len()).max().unwrap_or(0);
        Self {
            is_exact: scores.iter().all(|own| own.is_exact),
            terms: (0..term_count).map(term).collect(),
            ..Self::new(
                sum(&|own| own.scaled_residual),
                exponent,
                mean(&|own| own.degrees_of_freedom),
                mean(&|own| own.cells),
            )
        }
    }
}

impl Solution {
    pub(super) fn new(x: Array2<f64>, y: Option<Array2<f64>>, report: Report) -> Self {
        Self { x, y, score: None, covariances: Vec::new(), report }
    }

    /// The solutions of single right-hand sides as one.
    pub(super) fn side_by_side(mut parts: Vec<Self>) -> Result<Self> {
        if parts.len() == 1 {
            return Ok(parts.remove(0));
        }
        let columns = |pick: &dyn Fn(&Self) -> Option<&Array2<f64>>| {
            let Some(first) = pick(&parts[0]) else { return Ok(None) };
            let mut all = memory::zeros((first.nrows(), parts.len()))?;
            for (mut column, part) in
                all.columns_mut().into_iter().zip(parts.iter().filter_map(pick))
            {
                column.assign(&part.column(0));
            }
            Ok::<_, Error>(Some(all))
        };
        let x = columns(&|part| Some(&part.x))?.expect("every part has an x");
        let y = columns(&|part| part.y.as_ref())?;
        let scores: Option<Vec<Score>> = parts.iter_mut().map(|part| part.score.take()).collect();
        let mut covariances = Vec::new();
        let mut report = Report::new(parts[0].report.method, 0.0);
        for part in parts {
            report.include(part.report);
            covariances.extend(part.covariances);
        }
        Ok(Self { x, y, score: scores.map(|scores| Score::combined(&scores)), covariances, report })
    }
}
