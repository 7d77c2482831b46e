//! Mode products of small tensors.

use ndarray::{ArrayD, ArrayView2};

use crate::error::Result;
use crate::pass::Matrices;
use crate::runtime::Context;
use crate::source::{Dims, Source};

/// `x` times the transpose of `matrix` along one mode.
pub(super) fn contract_mode(
    cx: &Context,
    x: &Source<'_>,
    mode: usize,
    matrix: ArrayView2<'_, f64>,
) -> Result<ArrayD<f64>> {
    x.contract(cx, &only(x.shape().len(), mode, matrix))
}

/// `matrix` for one mode, and none for the others.
pub(super) fn only<'a>(
    order: usize,
    mode: usize,
    matrix: ArrayView2<'a, f64>,
) -> Dims<Option<ArrayView2<'a, f64>>> {
    (0..order).map(|axis| (axis == mode).then_some(matrix)).collect()
}

/// `x` times the transpose of each matrix.
pub(super) fn contract(
    cx: &Context,
    x: &ArrayD<f64>,
    matrices: &Matrices<'_>,
) -> Result<ArrayD<f64>> {
    Source::of(x.view()).contract(cx, matrices)
}

/// Lends `x` times the transpose of each matrix, which is `x` itself where there is none.
pub(super) fn with_contracted<T>(
    cx: &Context,
    x: &Source<'_>,
    matrices: &Matrices<'_>,
    then: impl FnOnce(&Source<'_>) -> Result<T>,
) -> Result<T> {
    if matrices.iter().all(Option::is_none) {
        return then(x);
    }
    then(&Source::of(x.contract(cx, matrices)?.view()))
}
