//! The factorization of a square factor, and the checks that it can be trusted.

use super::solver::{Method, Solver};
use crate::blas::{self, BandLu, Lu};
use crate::error::Result;
use crate::kron::factors::Factor;
use crate::kron::structure::Reach;
use crate::route::FactorRoute;
use crate::runtime::{Context, memory};
use crate::scale;

/// Stable elimination leaves a residual of less than this share of `‖A‖ ‖x‖`. Partial pivoting is nearly always
/// stable, but its entries can double at every step.
const BACKWARD_ERROR: f64 = 100.0 * f64::EPSILON;

/// With this many diagonals on each side, they grow at most sevenfold.
const STABLE_BAND: usize = 2;

/// `None` where a pivot is zero, or for Cholesky not positive.
pub(super) fn factorize(
    cx: &Context,
    factor: &Factor,
    route: FactorRoute,
    reach: Reach,
) -> Result<Option<Solver>> {
    let size = factor.matrix().nrows();
    let Reach { below, above, .. } = reach;
    let method = match (route, factor) {
        (FactorRoute::Diagonal, _) if factor.diagonal().any(|entry| entry == 0.0) => None,
        (FactorRoute::Diagonal, _) => {
            Some(Method::Diagonal(memory::collect(factor.diagonal().map(f64::recip))?.into()))
        }
        (FactorRoute::BandedLu, _) => {
            let mut band = BandLu::zeros(size, below, above)?;
            factor.for_each_row(|row, nonzeros| {
                nonzeros.iter().for_each(|&(column, value)| band.set(row, column, value))
            });
            band.factorize()?.map(Method::BandLu)
        }
        (FactorRoute::Cholesky, _) => {
            blas::parallel_cholesky(cx, factor.to_dense()?)?.map(Method::Cholesky)
        }
        (_, Factor::Dense(dense)) => Lu::new(cx, dense.view())?.map(Method::Lu),
        (_, sparse) => Lu::new(cx, sparse.to_dense()?.view())?.map(Method::Lu),
    };
    Ok(method.map(|method| Solver { method, size, width: size.min(below + above + 1) }))
}

/// An upper bound on the 2-norm: the Frobenius norm, or what the width of a band allows.
pub(super) fn norm_bound(factor: &Factor, reach: Reach) -> f64 {
    let diagonals = reach.below + reach.above + 1;
    let frobenius = factor.frobenius_norm();
    match diagonals < factor.matrix().nrows() {
        true => frobenius.min(diagonals as f64 * scale::largest(factor.stored_entries())),
        false => frobenius,
    }
}

/// A bound on `‖A⁻¹‖₂` that takes no solve, if the diagonal dominates each row (Varah, 1975), and the band is so narrow that
/// elimination is stable (Bohte, 1975).
pub(super) fn bound_by_dominance(factor: &Factor, reach: Reach) -> Option<f64> {
    if reach.below.max(reach.above) > STABLE_BAND {
        return None;
    }
    let mut margin = f64::MAX;
    factor.for_each_row(|row, nonzeros| {
        let signed = |&(column, value): &(usize, f64)| {
            if column == row { value.abs() } else { -value.abs() }
        };
        margin = margin.min(nonzeros.iter().map(signed).sum());
    });
    (margin > 0.0).then(|| (factor.matrix().nrows() as f64).sqrt() / margin)
}

/// Whether a solve for a random vector has the residual of a stable method.
pub(super) fn is_backward_stable(factor: &Factor, solver: &Solver, norm: f64) -> Result<bool> {
    if !matches!(solver.method, Method::Lu(_) | Method::BandLu(_)) {
        return Ok(true);
    }
    let b = blas::probe(solver.size)?;
    let x = solver.solve_vector(memory::copy(b.view())?, false)?;
    let residual = factor.times_vector(x.view(), false)? - b;
    Ok(residual.dot(&residual).sqrt() / x.dot(&x).sqrt() <= BACKWARD_ERROR * norm)
}
