//! The planners of each factor's pseudo-inverse, and of its part in a solve with the Gram matrices.

use crate::kron::factors::{Factor, Factors};
use crate::kron::structure::Reach;
use crate::route::FactorRoute;
use crate::runtime::volume;
use crate::source::Dims;
use crate::tuning::{FactorTuning, Tuning};

/// Whether the factor is large enough for any route to beat its SVD.
pub(crate) fn is_worth_inverting(factor: &Factor, tuning: &FactorTuning) -> bool {
    let (rows, columns) = factor.matrix().dim();
    volume(&[rows, columns, rows.min(columns)]) > tuning.most_work_for_svd_alone
}

/// The factor is not wide: a wide one is planned by its transpose. If a route's check fails, `factor.rs` tries a
/// sturdier one: LU after Cholesky, QR after a Gram matrix, and last the SVD.
pub(super) fn plan(factor: &Factor, reach: Reach, tuning: &FactorTuning) -> FactorRoute {
    let (rows, columns) = factor.matrix().dim();
    let Reach { below, above, span } = reach;
    // Exchanges of rows can widen the upper band by the lower one.
    let has_narrow_band = tuning.columns_per_diagonal * (2 * below + above + 1) <= columns;
    match rows == columns {
        true if below + above == 0 => FactorRoute::Diagonal,
        true if has_narrow_band => FactorRoute::BandedLu,
        true if below == 0 || above == 0 => FactorRoute::Triangular,
        true if factor.diagonal().all(|entry| entry > 0.0) && factor.is_symmetric() => {
            FactorRoute::Cholesky
        }
        true => FactorRoute::Lu,
        false if has_short_rows(factor, span, tuning) => FactorRoute::BandedGramCholesky,
        // Made dense, it would be larger than its Gram matrix and eigenvectors, from which its SVD is made instead.
        false if matches!(factor, Factor::Sparse(_)) && rows >= 2 * columns => {
            FactorRoute::SparseGram
        }
        // It goes on to CholeskyQR2 unless the factor is well-conditioned.
        false => FactorRoute::GramCholesky,
    }
}

/// Whether a pass would contract the response with a sparse form of this factor.
pub(crate) fn has_banded_basis(factor: &Factor, tuning: &FactorTuning) -> bool {
    let (rows, columns) = factor.matrix().dim();
    rows > columns && has_short_rows(factor, factor.row_span(), tuning)
}

/// What it costs to diagonalize the factor's Gram matrix. The rank of a wide factor is its number of rows.
pub(crate) fn spectrum_cost(factor: &Factor, tuning: &Tuning) -> f64 {
    let (rows, columns) = factor.matrix().dim();
    let rank = rows.min(columns);
    tuning.weighted.eigen_cost * volume(&[rank, rank, columns])
}

/// Whether the factor is best kept sparse, with a banded Gram matrix.
fn has_short_rows(factor: &Factor, span: usize, tuning: &FactorTuning) -> bool {
    let least_ratio = match factor {
        Factor::Dense(_) => tuning.dense_columns_per_nonzero,
        Factor::Sparse(_) => tuning.columns_per_diagonal,
    };
    least_ratio * (span + 1) <= factor.matrix().ncols()
}

/// How each axis takes part in a solve with `KᵀK + λI`. All but one must be diagonalized.
#[derive(Clone)]
pub(crate) struct GramPlan {
    pub routes: Dims<FactorRoute>,
    /// The row span of each factor that is kept sparse.
    pub(super) spans: Dims<Option<usize>>,
}

impl GramPlan {
    pub fn new(factors: &Factors, tuning: &Tuning) -> Self {
        let rows = factors.rows();
        let columns = factors.columns();
        let span_of = |factor: &Factor| {
            Some(factor.row_span()).filter(|&span| has_short_rows(factor, span, &tuning.factors))
        };
        let spans: Dims<_> = factors.0.iter().map(span_of).collect();
        // What an axis saves by staying a band: its eigendecomposition and two rotations, less a factorization for each fibre.
        let saving = |axis: usize| {
            let rank = rows[axis].min(columns[axis]) as f64;
            let width = spans[axis].filter(|&span| span > 0)? as f64;
            // The loops of a narrow band cost as much as four more diagonals would.
            let per_entry = 2.0 * rank - tuning.weighted.cholesky_cost * (width + 4.0).powi(2);
            Some(spectrum_cost(&factors.0[axis], tuning) + volume(&columns) * per_entry)
        };
        let savings = (0..columns.len()).filter_map(|axis| Some((axis, saving(axis)?)));
        let banded = savings.filter(|own| own.1 > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
        let route = |axis: usize| match spans[axis] {
            Some(0) => FactorRoute::Diagonal,
            _ if banded.is_some_and(|best| best.0 == axis) => FactorRoute::BandedGramCholesky,
            // The SVD leaves out a null space, which would otherwise collect rounding error.
            None if columns[axis] < tuning.complete.least_columns_for_grams
                || rows[axis] < columns[axis] =>
            {
                FactorRoute::Svd
            }
            Some(_) if 2 * rows[axis] <= columns[axis] => FactorRoute::Svd,
            _ => FactorRoute::GramEigen,
        };
        let mut routes: Dims<_> = (0..columns.len()).map(route).collect();
        // The tridiagonal form is the first half of an eigendecomposition, and as a band it needs no more.
        let dense = (0..columns.len()).filter(|&axis| routes[axis] == FactorRoute::GramEigen);
        if let Some(widest) = dense.max_by_key(|&axis| columns[axis]).filter(|_| banded.is_none()) {
            routes[widest] = FactorRoute::GramTridiagonal;
        }
        Self { routes, spans }
    }
}
