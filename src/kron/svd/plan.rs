//! The planner of one factor's decomposition.

use super::tall::SKETCH_ROWS;
use crate::pass::Matrix;
use crate::route::FactorRoute;
use crate::tuning::FactorTuning;

/// What the singular vectors of the factors are for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    ExactSolve,
    /// Leverage scores and a preconditioner, for which roughly orthonormal vectors do.
    Sampling {
        seed: u64,
    },
}

/// `count` is the number of factors in the product.
pub(crate) fn plan(
    factor: Matrix<'_>,
    count: usize,
    purpose: Purpose,
    tuning: &FactorTuning,
) -> FactorRoute {
    let (rows, columns) = factor.dim();
    let may_be_rough = purpose != Purpose::ExactSolve;
    let is_tall = rows >= tuning.rows_per_column_for_gram * columns;
    match factor {
        _ if may_be_rough && sketch_pays(factor, tuning) => FactorRoute::SketchedSvd,
        // A single factor that is read whole leaves a sample nothing to save, so the exact solve follows.
        Matrix::Dense(_) if may_be_rough && is_tall && count > 1 => FactorRoute::GramEigen,
        // A squarer one is no larger than its Gram matrix and eigenvectors once it is made dense.
        Matrix::Sparse { .. } if rows >= 2 * columns => FactorRoute::SparseGram,
        _ => FactorRoute::Svd,
    }
}

/// Whether sketching is several times quicker than decomposing.
fn sketch_pays(factor: Matrix<'_>, tuning: &FactorTuning) -> bool {
    let rows = factor.nrows() as f64;
    let columns = factor.ncols() as f64;
    let mut exact = tuning.svd_cost * rows * columns * columns;
    let mut sketching = tuning.sketch_cost * rows * columns;
    if let Matrix::Sparse { entries, .. } = factor {
        let nonzeros = entries.values.len() as f64;
        exact = tuning.sparse_product_cost * nonzeros * nonzeros / rows;
        sketching = 2.0 * tuning.sketch_cost * nonzeros;
    }
    let svd_of_sketch = tuning.svd_cost * SKETCH_ROWS as f64 * columns.powi(3);
    exact > tuning.least_sketch_saving * (sketching + svd_of_sketch)
}
