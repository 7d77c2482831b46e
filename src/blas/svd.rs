//! The thin SVD of a factor: a QR factorization, then the SVD of its small triangle.
//!
//! The QR is CholeskyQR2, which is all GEMM-like work and runs in parallel, wherever a check shows
//! it to be as accurate as Householder's. Otherwise it is Householder's.

use ndarray::{Array2, ArrayView2, Axis};

use super::lapack::{Qr, cholesky, square_svd};
use super::multiply::{add_gram, divide_by_triangle};
use super::{gemm, jacobi, product};
use crate::error::Result;
use crate::memory;
use crate::parallel::Context;

/// `A = u diag(sigma) vᵀ`, with `sigma` descending.
pub(crate) struct Svd {
    pub u: Array2<f64>,
    pub sigma: Vec<f64>,
    pub v: Array2<f64>,
}

/// Jacobi's method is the quickest up to this value of rows × columns².
const TINY: usize = 4096;
/// The widest triangle for which Jacobi's accuracy is worth its time.
const JACOBI_COLUMNS: usize = 256;

impl Svd {
    /// The entries must be finite, and the largest within 1e±50 or so, since they get squared.
    /// Columns that belong to a singular value of zero may be zero.
    pub fn new(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Self> {
        let (rows, columns) = a.dim();
        if rows < columns {
            let Svd { u, sigma, v } = Self::new(cx, a.t())?;
            return Ok(Svd { u: v, sigma, v: u });
        }
        if a.len().saturating_mul(columns) <= TINY
            && let Some(svd) = jacobi::svd(a)?
        {
            return Ok(svd);
        }
        if rows >= 2 * columns
            && let Some(svd) = by_cholesky_qr(cx, a)?
        {
            return Ok(svd);
        }
        let qr = Qr::new(a)?;
        let small = of_triangle(qr.r()?.view())?;
        Ok(Svd { u: product(qr.into_q()?.view(), small.u.view())?, ..small })
    }
}

fn of_triangle(r: ArrayView2<'_, f64>) -> Result<Svd> {
    let squares = r.columns().into_iter().map(|column| column.dot(&column));
    let (least, most) = squares.fold((f64::MAX, 0f64), |(a, b), x| (a.min(x), b.max(x)));
    // Bidiagonalization would lose as many digits as the scales of the columns differ.
    if most > 100.0 * least
        && r.ncols() <= JACOBI_COLUMNS
        && let Some(svd) = jacobi::svd(r)?
    {
        return Ok(svd);
    }
    square_svd(r)
}

/// `A = Q₁ R₁` from the Gram matrix, then `Q₁ = Q R₂` to repair the orthogonality. The product is
/// backward stable in any case, and `Q` is orthonormal to rounding if `Q₁` was nearly so.
fn by_cholesky_qr(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Option<Svd>> {
    let columns = a.ncols();
    let block = ((1 << 15) / columns).max(4 * columns);
    let work = a.len() as f64 * (8 + columns) as f64;
    let gram_of = |rows: ArrayView2<'_, f64>| {
        let mut gram = memory::zeros((columns, columns))?;
        add_gram(rows.t(), &mut gram).map(|()| gram)
    };

    let mut gram = memory::zeros((columns, columns))?;
    cx.fold(work, a.axis_chunks_iter(Axis(0), block), gram_of, |part| gram += &part)?;
    let Some(first) = cholesky(gram)? else { return Ok(None) };

    let mut q = memory::zeros(a.dim())?;
    let mut gram = memory::zeros((columns, columns))?;
    cx.fold(
        work,
        q.axis_chunks_iter_mut(Axis(0), block).zip(a.axis_chunks_iter(Axis(0), block)),
        |(mut q, a)| {
            q.assign(&a);
            divide_by_triangle(q.view_mut(), &first)?;
            gram_of(q.view())
        },
        |part| gram += &part,
    )?;
    let departure = |((i, j), x): ((usize, usize), &f64)| (x - f64::from(i == j)).powi(2);
    let nearly_orthonormal = gram.indexed_iter().map(departure).sum::<f64>() < 1e-2;
    let Some(second) = (if nearly_orthonormal { cholesky(gram)? } else { None }) else {
        return Ok(None);
    };

    let small = of_triangle(product(second.view(), first.view())?.view())?;
    let mut inverse = memory::zeros((columns, columns))?;
    inverse.diag_mut().fill(1.0);
    divide_by_triangle(inverse.view_mut(), &second)?;
    let rotation = product(inverse.view(), small.u.view())?;
    cx.for_each(work, q.axis_chunks_iter_mut(Axis(0), block), |q| {
        gemm(1.0, memory::copy(q.view())?.view(), rotation.view(), 0.0, q)
    })?;
    Ok(Some(Svd { u: q, ..small }))
}
