//! The planner of one factor's decomposition.

use super::tall::SKETCH_ROWS;
use crate::kron::factors::Factor;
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
    factor: &Factor,
    count: usize,
    purpose: Purpose,
    tuning: &FactorTuning,
) -> FactorRoute {
    let matrix = factor.matrix();
    let (rows, columns) = matrix.dim();
    let is_large = rows.min(columns) >= tuning.least_columns_for_eigen;
    match matrix {
        _ if purpose != Purpose::ExactSolve && sketch_pays(matrix, tuning) => {
            FactorRoute::SketchedSvd
        }
        Matrix::Dense(_) if may_be_rough(matrix, count, purpose, tuning) => FactorRoute::GramEigen,
        // A squarer one is no larger than its Gram matrix and eigenvectors once it is made dense.
        Matrix::Sparse { .. } if rows >= 2 * columns => FactorRoute::SparseGram,
        _ if is_large && factor.is_symmetric() => FactorRoute::SymmetricEigen,
        // It gives way to the SVD if the singular values fall off quickly.
        _ if is_large => FactorRoute::GramEigen,
        _ => FactorRoute::Svd,
    }
}

/// Whether the eigenvectors of the Gram matrix may leave `U` only roughly orthonormal.
pub(super) fn may_be_rough(
    factor: Matrix<'_>,
    count: usize,
    purpose: Purpose,
    tuning: &FactorTuning,
) -> bool {
    let is_tall = factor.nrows() >= tuning.rows_per_column_for_gram * factor.ncols();
    // A single factor that is read whole leaves a sample nothing to save, so the exact solve follows.
    purpose != Purpose::ExactSolve && is_tall && count > 1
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
