//! What a least-squares problem is asked for, and what it answers.

use ndarray::{Array2, ArrayView2};

use crate::error::{Error, Result};
use crate::report::Report;
use crate::runtime::memory;
use crate::scale;

/// A fit cannot be judged where its degrees of freedom are this near the number of cells, as a share.
const NO_CELLS_TO_SPARE: f64 = 1e-9;

/// One solve of a prepared problem.
#[derive(Clone, Copy)]
pub(crate) struct Query<'q> {
    /// That of the ridge, and then the multiple of each axis's squared penalty.
    pub strengths: &'q [f64],
    /// An `x` from which an iterative solver may start, such as that for nearby strengths or weights.
    pub start: Option<ArrayView2<'q, f64>>,
    pub scoring: Scoring,
}

/// Whether the solution's [`Score`] is wanted, which may take further work.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scoring {
    None,
    /// Only to be compared with others of the same problem, so an error that they share does no harm.
    ForSearch,
    Full,
}

pub(crate) struct Solution {
    /// Flat, with one column for each right-hand side.
    pub x: Array2<f64>,
    /// With a subspace `M`, the `y` for which `x = M y`.
    pub y: Option<Array2<f64>>,
    pub score: Option<Score>,
    pub report: Report,
}

/// What cross-validation needs to know of a solution.
#[derive(Clone, Copy)]
pub(crate) struct Score {
    /// The weighted sum of squared residuals over `4^exponent`, which keeps it in range.
    pub scaled_residual: f64,
    pub exponent: i32,
    /// The trace of the hat matrix, and the number of observed cells, both for one right-hand side.
    pub degrees_of_freedom: f64,
    pub cells: f64,
}

impl Score {
    pub fn residual(&self) -> f64 {
        scale::shift(self.scaled_residual, 2 * self.exponent)
    }

    /// `n RSS / (n − degrees of freedom)²`, over `4^exponent`.
    pub fn scaled_gcv(&self) -> f64 {
        let spare = self.cells - self.degrees_of_freedom;
        if spare > NO_CELLS_TO_SPARE * self.cells {
            self.cells * self.scaled_residual / (spare * spare)
        } else {
            f64::INFINITY
        }
    }

    pub fn gcv(&self) -> f64 {
        scale::shift(self.scaled_gcv(), 2 * self.exponent)
    }

    /// For right-hand sides that were solved one by one. Their counts are averaged.
    fn combined(scores: &[Self]) -> Self {
        let exponent = scores[0].exponent;
        let sum = |part: &dyn Fn(&Self) -> f64| scores.iter().map(part).sum::<f64>();
        Self {
            scaled_residual: sum(&|own| {
                scale::shift(own.scaled_residual, 2 * (own.exponent - exponent))
            }),
            exponent,
            degrees_of_freedom: sum(&|own| own.degrees_of_freedom) / scores.len() as f64,
            cells: sum(&|own| own.cells) / scores.len() as f64,
        }
    }
}

impl Solution {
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
        let scores: Option<Vec<Score>> = parts.iter().map(|part| part.score).collect();
        let mut report = Report::new(parts[0].report.method, 0.0);
        for part in parts {
            report.loss += part.report.loss;
            report.iterations += part.report.iterations;
            report.converged &= part.report.converged;
            report.warnings.extend(part.report.warnings);
        }
        report.warnings.sort();
        report.warnings.dedup();
        Ok(Self { x, y, score: scores.map(|scores| Score::combined(&scores)), report })
    }
}
