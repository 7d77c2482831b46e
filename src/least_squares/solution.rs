//! The solution of a least-squares problem.

use ndarray::Array2;

use crate::error::Result;
use crate::report::Report;
use crate::scale;

/// The solution for one choice of strengths.
pub(crate) struct Point {
    /// Flat, with one column for each right-hand side.
    pub x: Array2<f64>,
    /// The weighted sum of squared residuals, over `4^exponent`.
    pub residual: f64,
    pub exponent: i32,
    /// The trace of the hat matrix, and the observed cells, both for one right-hand side.
    pub degrees_of_freedom: f64,
    pub cells: f64,
    pub report: Report,
}

impl Point {
    /// `n RSS / (n − dof)²`, over `4^exponent`. A fit with no cells to spare cannot be judged.
    pub fn score(&self) -> f64 {
        let spare = self.cells - self.degrees_of_freedom;
        if spare > 1e-9 * self.cells {
            self.cells * self.residual / (spare * spare)
        } else {
            f64::INFINITY
        }
    }

    pub fn gcv(&self) -> f64 {
        scale::shift(self.score(), 2 * self.exponent)
    }
}

/// One problem under any strengths: that of the ridge, and then that of each axis's penalty.
pub(crate) trait Family {
    fn at(&self, strengths: &[f64], with_degrees_of_freedom: bool) -> Result<Point>;
    /// The strengths at which each term weighs about as much as the data; 0 for an absent one.
    fn units(&self) -> Vec<f64>;
}
