//! Orthonormal bases, and the thin SVD: a QR factorization, then the SVD of its small triangle.
//!
//! The QR is CholeskyQR2, which is all GEMM-like work and runs in parallel, wherever a check shows
//! it to be as accurate as Householder's. Otherwise it is Householder's.

use ndarray::{Array2, ArrayView2, Axis, s};

use super::lapack::{Qr, Svd, cholesky, eigen, square_svd};
use super::multiply::{add_gram, divide_by_triangle, gemm, product};
use super::{jacobi, symmetric};
use crate::error::Result;
use crate::runtime::{Context, memory};
use crate::scale;

/// Jacobi's method is the quickest up to this value of rows × columns².
const JACOBI_WORK: usize = 4096;
/// The widest triangle for which Jacobi's accuracy is worth its time.
pub(crate) const JACOBI_COLUMNS: usize = 256;
/// It is used where the columns' squared norms differ by this factor, which would cost a digit.
const UNEQUAL_SQUARES: f64 = 100.0;
/// A Gram matrix whose least eigenvalue is above this share of the largest leaves `u` six digits.
const SIX_DIGITS: f64 = 1e-10;
/// A second Cholesky step reaches rounding if the first left `‖QᵀQ − I‖²` below this.
const NEARLY_ORTHONORMAL: f64 = 1e-2;
/// A task has this many entries, which stay in the L2 cache, and at least this many rows for each column.
const ENTRIES_PER_TASK: usize = 1 << 15;
const ROWS_PER_COLUMN: usize = 4;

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
        if rows == columns && columns > JACOBI_COLUMNS && a == a.t() {
            return symmetric::svd(cx, a);
        }
        if rows >= 2 * columns
            && let Some(qr) = CholeskyQr::new(cx, a)?
        {
            let small = of_triangle(product(qr.second.view(), qr.first.view())?.view())?;
            return Ok(Svd { u: qr.into_q_times(cx, Some(&small.u))?, ..small });
        }
        let qr = Qr::new(a)?;
        let small = of_triangle(qr.r()?.view())?;
        Ok(Svd { u: product(qr.into_q()?.view(), small.u.view())?, ..small })
    }

    /// In half the time, from the Gram matrix of a tall matrix. The product is as accurate, but `u`
    /// is orthonormal to only six digits. `None` where it would be fewer.
    pub fn approximate(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Option<Self>> {
        let (eigenvalues, v) = eigen(gram(cx, a)?.view(), a.ncols())?;
        if eigenvalues[a.ncols() - 1] <= SIX_DIGITS * eigenvalues[0] {
            return Ok(None);
        }
        let sigma: Vec<f64> = eigenvalues.into_iter().map(f64::sqrt).collect();
        let right = memory::copy(v.view())? / ndarray::aview1(&sigma);
        let (block, work) = tasks(&a);
        let mut u = memory::zeros(a.dim())?;
        let blocks = u.axis_chunks_iter_mut(Axis(0), block).zip(a.axis_chunks_iter(Axis(0), block));
        cx.for_each(work, blocks, |(u, a)| gemm(1.0, a, right.view(), 0.0, u))?;
        Ok(Some(Self { u, sigma, v }))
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

fn of_triangle(r: ArrayView2<'_, f64>) -> Result<Svd> {
    let squares = r.columns().into_iter().map(|column| column.dot(&column));
    let (least, most) = squares.fold((f64::MAX, 0f64), |(a, b), x| (a.min(x), b.max(x)));
    // Bidiagonalization would lose as many digits as the scales of the columns differ.
    if most > UNEQUAL_SQUARES * least
        && r.ncols() <= JACOBI_COLUMNS
        && let Some(svd) = jacobi::svd(r)?
    {
        return Ok(svd);
    }
    square_svd(r)
}

/// The orthonormal columns that Gram-Schmidt would give, up to sign. Where a column depends on those
/// before it, some other direction stands in. The matrix must be as for [`Svd::new`], and not wide.
pub(crate) fn orthonormal(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    match CholeskyQr::new(cx, a)? {
        Some(qr) => qr.into_q_times(cx, None),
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

/// `A = Q₁ R₁` from the Gram matrix, then `Q₁ = Q R₂` to repair the orthogonality. The product is
/// backward stable in any case, and `Q` is orthonormal to rounding if `Q₁` was nearly so.
struct CholeskyQr {
    q: Array2<f64>,
    first: Array2<f64>,
    second: Array2<f64>,
}

/// The rows for one task, and the work of all tasks.
fn tasks(a: &ArrayView2<'_, f64>) -> (usize, f64) {
    let rows = (ENTRIES_PER_TASK / a.ncols()).max(ROWS_PER_COLUMN * a.ncols());
    (rows, a.len() as f64 * (8 + a.ncols()) as f64)
}

/// The upper triangle of `rowsᵀ rows`.
pub(crate) fn gram_of(rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut gram = memory::zeros((rows.ncols(), rows.ncols()))?;
    add_gram(rows.t(), &mut gram).map(|()| gram)
}

/// The upper triangle of `aᵀa`, in parallel.
fn gram(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut gram = memory::zeros((a.ncols(), a.ncols()))?;
    let (block, work) = tasks(&a);
    cx.fold(work, a.axis_chunks_iter(Axis(0), block), gram_of, |part| gram += &part)?;
    Ok(gram)
}

impl CholeskyQr {
    /// `None` where the matrix is too ill-conditioned.
    fn new(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Option<Self>> {
        let columns = a.ncols();
        let (block, work) = tasks(&a);
        let Some(first) = cholesky(gram(cx, a)?)? else { return Ok(None) };

        let mut q = memory::zeros(a.dim())?;
        let mut gram = memory::zeros((columns, columns))?;
        let blocks = q.axis_chunks_iter_mut(Axis(0), block).zip(a.axis_chunks_iter(Axis(0), block));
        let divide = |(mut q, a): (ndarray::ArrayViewMut2<'_, f64>, ArrayView2<'_, f64>)| {
            q.assign(&a);
            divide_by_triangle(q.view_mut(), &first)?;
            gram_of(q.view())
        };
        cx.fold(work, blocks, divide, |part| gram += &part)?;
        let departure = |((i, j), x): ((usize, usize), &f64)| (x - f64::from(i == j)).powi(2);
        let nearly_orthonormal =
            gram.indexed_iter().map(departure).sum::<f64>() < NEARLY_ORTHONORMAL;
        let second = if nearly_orthonormal { cholesky(gram)? } else { None };
        Ok(second.map(|second| Self { q, first, second }))
    }

    fn into_q_times(mut self, cx: &Context, rotation: Option<&Array2<f64>>) -> Result<Array2<f64>> {
        let mut right = memory::identity(self.second.nrows())?;
        divide_by_triangle(right.view_mut(), &self.second)?;
        if let Some(rotation) = rotation {
            right = product(right.view(), rotation.view())?;
        }
        let (block, work) = tasks(&self.q.view());
        cx.for_each(work, self.q.axis_chunks_iter_mut(Axis(0), block), |q| {
            gemm(1.0, memory::copy(q.view())?.view(), right.view(), 0.0, q)
        })?;
        Ok(self.q)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::{Use, random};

    /// The shapes reach Jacobi's method, CholeskyQR2, Householder's QR and the symmetric eigenproblem.
    #[test]
    fn every_method_gives_orthonormal_vectors_whose_product_is_the_matrix() {
        let mut random = random::stream(0, Use::Start, 0);
        for (rows, columns) in [(9, 4), (4, 9), (300, 20), (50, 40), (260, 260)] {
            let mut a = random::matrix(&mut random, rows, columns).unwrap();
            if rows == columns {
                a = &a + &a.t();
            }
            let Svd { u, sigma, v } = Svd::new(&Context::serial(), a.view()).unwrap();
            let identity = Array2::<f64>::eye(sigma.len());
            assert!(sigma.is_sorted_by(|a, b| a >= b));
            assert!((u.t().dot(&u) - &identity).pow2().sum() < 1e-24);
            assert!((v.t().dot(&v) - &identity).pow2().sum() < 1e-24);
            assert!(((u * ndarray::aview1(&sigma)).dot(&v.t()) - a).pow2().sum() < 1e-22);
        }
    }
}
