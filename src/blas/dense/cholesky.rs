//! Cholesky's factorization of a large matrix.

use ndarray::{Array2, ArrayViewMut2, Axis, s};

use super::panels::{Panel, factorize_by_panels};
use super::triangular::Triangular;
use crate::blas::lapack::{cholesky, clear_below_diagonal};
use crate::blas::multiply::gemm;
use crate::error::Result;
use crate::runtime::{Context, memory};

/// Like [`cholesky`], on all threads.
pub(crate) fn parallel_cholesky(
    cx: &Context,
    mut gram: Array2<f64>,
) -> Result<Option<Array2<f64>>> {
    let factorize = |first: usize, rows: ArrayViewMut2<'_, f64>| {
        let count = rows.nrows();
        let (mut on_diagonal, beside) = rows.slice_move(s![.., first..]).split_at(Axis(1), count);
        let Some(root) = cholesky(memory::copy(on_diagonal.view())?)? else { return Ok(None) };
        on_diagonal.assign(&root);
        Triangular::upper(root.view()).t().solve(beside).map(Some)
    };
    let update = |panel: &Panel<'_, ()>, first: usize, rows: ArrayViewMut2<'_, f64>| {
        let above = panel.lines.slice(s![.., first..]);
        let own = above.slice(s![.., ..rows.nrows()]);
        gemm(-1.0, own.t(), above, 1.0, rows.slice_move(s![.., first..]))
    };
    let is_definite = factorize_by_panels(cx, &mut gram, factorize, update)?.is_some();
    clear_below_diagonal(&mut gram);
    Ok(is_definite.then_some(gram))
}
