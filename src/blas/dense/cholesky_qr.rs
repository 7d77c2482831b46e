//! CholeskyQR2 (Fukaya, Nakatsukasa, Yanagisawa and Yamamoto, 2014): a QR factorization that is all GEMM-like work.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

use super::cholesky::parallel_cholesky;
use super::triangular::Triangular;
use crate::blas::multiply::{gemm, gram_of};
use crate::blas::parallel::{even_step, gram, has_wide_gram, parallel_product, tall_tasks};
use crate::error::Result;
use crate::runtime::{Context, memory};

/// A second Cholesky step reaches rounding if the first left `‖QᵀQ − I‖²` below this.
const NEARLY_ORTHONORMAL: f64 = 1e-2;
/// The most rows in a task, where the matrix has many columns.
const ROWS_PER_TASK: usize = 256;

/// `A = Q₁ R₁` from the Gram matrix, then `Q₁ = Q R₂` to repair the orthogonality. The product is
/// backward stable in any case, and `Q` is orthonormal to rounding if `Q₁` was nearly so.
pub(crate) struct CholeskyQr {
    /// `Q₁`.
    pub q: Array2<f64>,
    pub first: Array2<f64>,
    pub second: Array2<f64>,
}

/// The rows in one task, and the work of all tasks.
fn tasks(a: ArrayView2<'_, f64>) -> (usize, f64) {
    let (rows, work) = tall_tasks(a);
    let of_wide = even_step(a.nrows(), ROWS_PER_TASK, work / a.nrows() as f64);
    (if has_wide_gram(a) { of_wide } else { rows }, work)
}

/// `a` times the inverse of an upper triangle. It also adds the Gram matrix of that to any `gram`.
fn divide(
    cx: &Context,
    a: ArrayView2<'_, f64>,
    triangle: &Array2<f64>,
    mut gram: Option<&mut Array2<f64>>,
) -> Result<Array2<f64>> {
    let (block, work) = tasks(a);
    let mut q = memory::zeros(a.dim())?;
    let blocks = q.axis_chunks_iter_mut(Axis(0), block).zip(a.axis_chunks_iter(Axis(0), block));
    let wants_gram = gram.is_some();
    let of_block = |(mut q, a): (ArrayViewMut2<'_, f64>, ArrayView2<'_, f64>)| {
        q.assign(&a);
        Triangular::upper(triangle.view()).solve_rows(q.view_mut())?;
        wants_gram.then(|| gram_of(q.view())).transpose()
    };
    cx.fold(work, blocks, of_block, |part| {
        if let Some((gram, part)) = gram.as_deref_mut().zip(part) {
            *gram += &part;
        }
    })?;
    Ok(q)
}

impl CholeskyQr {
    /// `None` where the matrix is too ill-conditioned.
    pub fn new(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Option<Self>> {
        let Some(first) = parallel_cholesky(cx, gram(cx, a)?)? else { return Ok(None) };
        Self::from_first(cx, a, first)
    }

    /// `Q₁` alone, given the Cholesky factor of `aᵀa`.
    pub fn first_step(
        cx: &Context,
        a: ArrayView2<'_, f64>,
        first: &Array2<f64>,
    ) -> Result<Array2<f64>> {
        divide(cx, a, first, None)
    }

    /// Both steps, given that factor.
    pub fn from_first(
        cx: &Context,
        a: ArrayView2<'_, f64>,
        first: Array2<f64>,
    ) -> Result<Option<Self>> {
        let mut of_q = memory::zeros(first.dim())?;
        // A narrow Gram matrix is added up while each block is in the cache.
        let is_wide = has_wide_gram(a);
        let q = divide(cx, a, &first, (!is_wide).then_some(&mut of_q))?;
        if is_wide {
            of_q = gram(cx, q.view())?;
        }
        let departure = |((i, j), x): ((usize, usize), &f64)| (x - f64::from(i == j)).powi(2);
        let nearly_orthonormal =
            of_q.indexed_iter().map(departure).sum::<f64>() < NEARLY_ORTHONORMAL;
        let second = if nearly_orthonormal { parallel_cholesky(cx, of_q)? } else { None };
        Ok(second.map(|second| Self { q, first, second }))
    }

    /// `R₂ R₁`.
    pub fn r(&self, cx: &Context) -> Result<Array2<f64>> {
        parallel_product(cx, self.second.view(), self.first.view())
    }

    /// `Q` times a square matrix.
    pub fn into_q_times(mut self, cx: &Context, mut right: Array2<f64>) -> Result<Array2<f64>> {
        let triangle = Triangular::upper(self.second.view());
        let step = even_step(right.ncols(), ROWS_PER_TASK, right.len() as f64);
        let work = right.len() as f64 * right.ncols() as f64 / 2.0;
        cx.for_each(work, right.axis_chunks_iter_mut(Axis(1), step), |columns| {
            triangle.solve(columns)
        })?;
        let (block, work) = tasks(self.q.view());
        cx.for_each(work, self.q.axis_chunks_iter_mut(Axis(0), block), |q| {
            gemm(1.0, memory::copy(q.view())?.view(), right.view(), 0.0, q)
        })?;
        Ok(self.q)
    }
}
