//! Orthonormal bases, and the thin SVD: a QR factorization, then the SVD of its small triangle.
//!
//! The QR is CholeskyQR2, which is all GEMM-like work and runs in parallel, wherever a check shows
//! it to be as accurate as Householder's. Otherwise it is Householder's.

use ndarray::{Array2, ArrayView2, s};

use super::bidiagonal::Bidiagonal;
use super::divide_and_conquer::{bidiagonal_svd, by_magnitude, in_order};
use super::jacobi;
use super::merge::Decomposition;
use super::reflectors::Reflectors;
use crate::blas::dense::CholeskyQr;
use crate::blas::lapack::{Qr, Svd, square_svd};
use crate::blas::multiply::product;
use crate::blas::parallel::transposed;
use crate::error::{ErrorKind, Result};
use crate::runtime::{Context, memory};
use crate::scale;

/// Jacobi's method is the quickest up to this value of rows × columns².
const JACOBI_WORK: usize = 4096;

impl Svd {
    /// The entries must be finite, and the largest within 1e±50 or so, since they get squared.
    /// Columns that belong to a singular value of zero may be zero.
    pub fn new(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Self> {
        let (rows, columns) = a.dim();
        if rows < columns {
            let Svd { u, sigma, v } = Self::new(cx, a.t())?;
            return Ok(Svd { u: v, sigma, v: u });
        }
        if a.len().saturating_mul(columns) <= JACOBI_WORK
            && let Some(svd) = jacobi::svd(a)?
        {
            return Ok(svd);
        }
        if rows >= 2 * columns
            && let Some(qr) = CholeskyQr::new(cx, a)?
        {
            let small = of_square(cx, qr.r(cx)?.view())?;
            return Ok(Svd { u: qr.into_q_times(cx, memory::copy(small.u.view())?)?, ..small });
        }
        if columns < cx.tuning.factors.least_size_in_steps {
            let qr = Qr::new(a)?;
            let small = of_square(cx, qr.r()?.view())?;
            return Ok(Svd { u: product(qr.into_q()?.view(), small.u.view())?, ..small });
        }
        if rows == columns {
            return of_square(cx, a);
        }
        let (q, r) = Reflectors::qr(cx, a)?;
        let small = of_square(cx, r.view())?;
        let mut left = memory::zeros((columns, rows))?;
        left.slice_mut(s![.., ..columns]).assign(&transposed(cx, small.u.view())?);
        q.in_blocks(cx)?.multiply_rows(cx, &mut left)?;
        Ok(Svd { u: transposed(cx, left.view())?, ..small })
    }

    /// The SVD without the values below `floor(largest)`, for a finite matrix of any scale. It may be empty.
    pub fn truncated(
        cx: &Context,
        mut matrix: Array2<f64>,
        floor: impl Fn(f64) -> f64,
    ) -> Result<Svd> {
        if matrix.is_empty() {
            let [u, v] = [matrix.nrows(), matrix.ncols()].map(|rows| Array2::zeros((rows, 0)));
            return Ok(Svd { u, sigma: Vec::new(), v });
        }
        let exponent = scale::normalize(&mut matrix);
        let Svd { u, mut sigma, v } = Svd::new(cx, matrix.view())?;
        sigma.iter_mut().for_each(|value| *value = scale::shift(*value, exponent));
        let least = floor(sigma[0]);
        sigma.retain(|&value| value > least);
        let [u, v] = [u, v].map(|vectors| vectors.slice_move(s![.., ..sigma.len()]));
        Ok(Svd { u, sigma, v })
    }
}

fn of_square(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Svd> {
    if a.ncols() <= jacobi::JACOBI_COLUMNS
        && jacobi::is_needed(a.axis_iter(ndarray::Axis(1)).map(|column| column.dot(&column)))
        && let Some(svd) = jacobi::svd(a)?
    {
        return Ok(svd);
    }
    if a.ncols() < cx.tuning.factors.least_size_in_steps {
        return square_svd(a);
    }
    match in_steps(cx, a) {
        // The secular equation may fail to converge. LAPACK has a second method for that case.
        Err(error) if error.kind() == ErrorKind::Numerical => square_svd(a),
        other => other,
    }
}

fn in_steps(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Svd> {
    let Bidiagonal { q, p, diagonal, off_diagonal } = Bidiagonal::new(cx, a)?;
    let Decomposition { values: sigma, left, right } =
        bidiagonal_svd(cx, &diagonal, &off_diagonal)?;
    let order = by_magnitude(&sigma);
    let as_columns = |reflectors: Reflectors, vectors: Array2<f64>| {
        let mut sorted = in_order(&vectors, &order)?;
        drop(vectors);
        reflectors.in_blocks(cx)?.multiply_rows(cx, &mut sorted)?;
        transposed(cx, sorted.view())
    };
    Ok(Svd {
        u: as_columns(q, left)?,
        v: as_columns(p, right)?,
        sigma: order.iter().map(|&k| sigma[k]).collect(),
    })
}

/// The orthonormal columns that Gram-Schmidt would give, up to sign. Where a column depends on those
/// before it, some other direction stands in. The matrix must be as for [`Svd::new`], and not wide.
pub(crate) fn orthonormal(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    match CholeskyQr::new(cx, a)? {
        Some(qr) => qr.into_q_times(cx, memory::identity(a.ncols())?),
        None => memory::copy(Qr::new(a)?.into_q()?.view()),
    }
}

/// An orthonormal basis of columns of any scale.
pub(crate) fn span(cx: &Context, mut columns: Array2<f64>) -> Result<Array2<f64>> {
    scale::normalize(&mut columns);
    orthonormal(cx, columns.view())
}

/// An orthonormal basis of the null space of a matrix whose rows are independent.
pub(crate) fn null_space(cx: &Context, rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let (count, size) = rows.dim();
    if count >= size {
        return Ok(Array2::zeros((size, 0)));
    }
    let mut padded = memory::zeros((size, size))?;
    padded.slice_mut(s![.., ..count]).assign(&rows.t());
    Ok(span(cx, padded)?.slice_move(s![.., count..]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::{Use, random};
    use crate::tuning::Tuning;

    /// The shapes reach Jacobi's method, CholeskyQR2 and Householder's QR, by LAPACK and in steps.
    #[test]
    fn every_method_gives_orthonormal_vectors_whose_product_is_the_matrix() {
        static IN_STEPS: Tuning = {
            let mut tuning = Tuning::MEASURED;
            tuning.factors.least_size_in_steps = 45;
            tuning
        };
        let cx = Context::new(Some(2), None, &IN_STEPS);
        let mut random = random::stream(0, Use::Start, 0);
        for (rows, columns) in [(9, 4), (4, 9), (300, 20), (50, 40), (70, 70), (150, 135)] {
            let a = random::matrix(&mut random, rows, columns).unwrap();
            let Svd { u, sigma, v } = Svd::new(&cx, a.view()).unwrap();
            let identity = Array2::<f64>::eye(sigma.len());
            assert!(sigma.is_sorted_by(|a, b| a >= b));
            assert!((u.t().dot(&u) - &identity).pow2().sum() < 1e-24);
            assert!((v.t().dot(&v) - &identity).pow2().sum() < 1e-24);
            assert!(((u * ndarray::aview1(&sigma)).dot(&v.t()) - a).pow2().sum() < 1e-22);
        }
    }
}
