//! A tall factor as `A = B R`, with a basis `B` that is well-conditioned and a triangle `R`. Then `A⁺ = R⁻¹ (BᵀB)⁻¹ Bᵀ`.
//!
//! Solving with `BᵀB` loses the square of `B`'s condition number, where a QR factorization loses only its first power.
//! So a factor that is well-conditioned is its own basis, and any other takes `B = A R⁻¹` for the Cholesky factor `R` of its
//! Gram matrix. If that leaves `B` orthonormal to thirteen digits, it is CholeskyQR. Otherwise the solve with `BᵀB` makes it CholeskyQR2.

use ndarray::{Array1, Array2, ArrayD};

use super::solver::{Method, Solver};
use crate::blas::{self, Band, CholeskyQr};
use crate::error::Result;
use crate::kron::factors::Factor;
use crate::route::FactorRoute;
use crate::runtime::{Context, memory};

/// Up to this condition number, one Cholesky step leaves the basis orthonormal to about 1e-13.
const MOST_FOR_ONE_STEP: f64 = 30.0;

pub(super) struct Tall {
    pub basis: Factor,
    /// For `BᵀB`, unless that is the identity.
    pub gram: Option<Solver>,
    /// `None` where the factor is its own basis.
    pub triangle: Option<Solver>,
    /// That of the basis, once its columns have length 1.
    pub basis_condition: f64,
    /// That of the factor as it is, or rather more.
    pub condition: f64,
    pub route: FactorRoute,
}

/// The longest of these columns over the shortest.
fn spread(norms: &Array1<f64>) -> f64 {
    norms.fold(0.0, |most: f64, &norm| most.max(norm))
        / norms.fold(f64::MAX, |least, &norm| least.min(norm))
}

impl Tall {
    /// Gives the matrix back if it is too ill-conditioned, or if `is_doubtful` says so of its condition number. It is
    /// its own basis up to the condition number `most_for_own_basis`.
    pub fn dense(
        cx: &Context,
        a: Array2<f64>,
        most_for_own_basis: f64,
        is_doubtful: impl Fn(f64) -> bool,
    ) -> Result<Result<Self, Array2<f64>>> {
        let size = a.ncols();
        let gram = blas::gram(cx, a.view())?;
        let norms = gram.diag().sqrt();
        let Some(root) = blas::parallel_cholesky(cx, gram)? else { return Ok(Err(a)) };
        let scaled = memory::copy(root.view())? / &norms;
        let largest = blas::estimate_spectral_norm(scaled.view())?;
        let scaled = Solver::dense(Method::Triangular { matrix: scaled, is_lower: false }, size);
        let scaled_condition = largest * scaled.inverse_norm()?;
        let condition = scaled_condition * spread(&norms);
        if is_doubtful(condition) {
            return Ok(Err(a));
        }
        let cholesky = |root| Some(Solver::dense(Method::Cholesky(root), size));
        let upper =
            |matrix| Some(Solver::dense(Method::Triangular { matrix, is_lower: false }, size));
        let (basis, gram, triangle, route) = if scaled_condition <= most_for_own_basis {
            (a, cholesky(root), None, FactorRoute::GramCholesky)
        } else if scaled_condition <= MOST_FOR_ONE_STEP {
            (
                CholeskyQr::first_step(cx, a.view(), &root)?,
                None,
                upper(root),
                FactorRoute::CholeskyQr,
            )
        } else if let Some(qr) = CholeskyQr::from_first(cx, a.view(), root)? {
            (qr.q, cholesky(qr.second), upper(qr.first), FactorRoute::CholeskyQr2)
        } else {
            return Ok(Err(a));
        };
        let basis_condition = if triangle.is_none() { scaled_condition } else { 1.0 };
        Ok(Ok(Self {
            basis: Factor::Dense(basis),
            gram,
            triangle,
            basis_condition,
            condition,
            route,
        }))
    }

    /// Solves with `BᵀB` along an axis of a tensor in C order.
    pub fn solve_with_gram(
        &self,
        cx: &Context,
        tensor: &mut ArrayD<f64>,
        axis: usize,
    ) -> Result<()> {
        self.gram
            .as_ref()
            .map_or(Ok(()), |gram| gram.solve_along(cx, tensor.view_mut(), axis, false))
    }

    /// For a factor of this row span, which stays sparse. `None` where its Gram matrix is not positive definite.
    pub fn banded(cx: &Context, factor: &Factor, span: usize) -> Result<Option<Self>> {
        let basis = factor.to_sparse()?;
        let entries = basis.banded_gram(span)?;
        let size = entries.nrows();
        let norms = memory::copy(entries.column(0))?.sqrt();
        let mut band = Band::zeros(size, span)?;
        // The largest of these bounds the eigenvalues of the scaled Gram matrix. The loop counts its unit diagonal twice.
        let mut row_sums = memory::zeros(size)? - 1.0;
        for ((j, distance), &entry) in
            entries.indexed_iter().filter(|((j, distance), _)| j + distance < size)
        {
            let i = j + distance;
            *band.at(i, j) = entry;
            let scaled = entry.abs() / (norms[i] * norms[j]);
            row_sums[i] += scaled;
            row_sums[j] += scaled;
        }
        let Some(root) = band.factorize(cx)? else { return Ok(None) };
        let gram = Solver { method: Method::BandCholesky(root), size, width: 2 * span + 1 };
        let inverse_norm =
            blas::estimate_norm(size, |x, _| Ok(gram.solve_vector(x * &norms, false)? * &norms))?;
        let basis_condition =
            (row_sums.fold(1.0, |most: f64, &sum| most.max(sum)) * inverse_norm).sqrt();
        let condition = basis_condition * spread(&norms);
        let route = FactorRoute::BandedGramCholesky;
        Ok(Some(Self {
            basis,
            gram: Some(gram),
            triangle: None,
            basis_condition,
            condition,
            route,
        }))
    }
}
