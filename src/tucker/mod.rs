//! Tucker decomposition: `X ≈ G ×₁ A₁ … ×ₙ Aₙ`, with a small core `G`.
//!
//! With a ridge λ the loss is `‖X − X̂‖² + λ (‖G‖² + Σ ‖Aₙ‖²)`. The exact methods all keep an
//! orthonormal basis `Uₙ` of each factor, and see the data only through its projections on those.

mod als;
mod bases;
mod canonical;
mod completion;
mod decompose;
mod factor_update;
mod guess;
mod hooi;
mod hosvd;
mod leading;
mod model;
mod ranks;
mod request;
mod sampled;
mod schedule;
mod start;
mod sweep;
mod unfolded;

pub use decompose::{Decomposition, tucker};
pub use model::Tucker;

use ndarray::{ArrayD, ArrayView2};

use crate::error::Result;
use crate::parallel::Context;
use crate::tensor::kernel::squared_norm as squares;
use crate::tensor::{Dims, Matrices, Source};

/// The default share of the loss that is not worth another pass.
const TOLERANCE: f64 = 5e-4;

/// `matrix` for one mode, and none for the others.
fn only<'a>(
    order: usize,
    mode: usize,
    matrix: ArrayView2<'a, f64>,
) -> Dims<Option<ArrayView2<'a, f64>>> {
    (0..order).map(|axis| (axis == mode).then_some(matrix)).collect()
}

/// `x` times the transpose of each matrix.
fn contract(cx: &Context, x: &ArrayD<f64>, matrices: &Matrices<'_>) -> Result<ArrayD<f64>> {
    Source::of(x.view()).contract(cx, matrices)
}

/// Lends `x` times the transpose of each matrix, which is `x` itself where there is none.
fn with_contracted<T>(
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
