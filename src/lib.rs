//! Kronecker regression, `min ‖(A₁ ⊗ … ⊗ Aₙ) x − b‖² + λ‖x‖²`, exact or by leverage-score sampling
//! ([`solve`]), smoothing ([`smooth`]), regularized Tucker decomposition ([`tucker`]), and compression
//! ([`compress`]).
//!
//! It implements Fahrbach, Fu and Ghadiri, "Subquadratic Kronecker Regression with Applications to
//! Tensor Decomposition" (NeurIPS 2022). The Kronecker product is never formed, and `b` is borrowed
//! in its own element type and layout, or computed on demand: see [`Tensor`].
//!
//! ```
//! use kronreg::{Options, Tensor, ndarray::Array2};
//!
//! // A plane fitted to a function on a grid of 10¹⁰ points, from a few hundred of them.
//! let n = 100_000;
//! let line = Array2::from_shape_fn((n, 2), |(i, power)| (i as f64 / n as f64).powi(power as i32));
//! let b = Tensor::from_fn(&[n, n], |indices, values| {
//!     for (index, value) in indices.outer_iter().zip(values) {
//!         *value = ((index[0] + index[1]) as f64 / n as f64).sin();
//!     }
//!     Ok(())
//! });
//! let fit = kronreg::solve([&line, &line], b, &Options::new().epsilon(0.1))?;
//! assert!(fit.report.entries_read < 2000 && fit.report.estimated_excess < 0.1);
//! # Ok::<(), kronreg::Error>(())
//! ```

mod agreement;
mod blas;
mod call;
mod codec;
mod error;
mod ffi;
mod info;
mod kron;
mod least_squares;
mod options;
mod pass;
mod regression;
mod report;
mod route;
mod runtime;
mod sampling;
mod scale;
mod smoothing;
mod source;
mod tucker;
mod tuning;
mod weights;

pub use ndarray;

pub use codec::{Compressed, Decoder, Decompressed, compress, decompress};
pub use error::{CallbackError, Error, ErrorKind, Result};
pub use info::{VERSION, info};
pub use kron::{
    kron_mul, kron_mul_into, kron_mul_rows, kron_mul_transpose, kron_mul_transpose_into,
    kron_mul_transpose_rows, mode_product, mode_product_into, predict_points,
};
pub use options::{
    CoreUpdate, Criterion, FactorUpdate, Family, Init, Iteration, Method, Missing, OptionInfo,
    OptionKind, Options, Precision, Task, Tune,
};
pub use regression::{
    Fit, Problem, RidgePath, ask, leave_one_out, prediction_errors, ridge_path, solve, tell,
};
pub use report::{Report, Statistics, Tuned, Value};
pub use runtime::progress::Progress;
pub use sampling::{RowSample, leverage_scores, leverage_scores_rows, sample_rows};
pub use smoothing::{
    Prediction, Smooth, bspline_basis, bspline_basis_with, difference_matrix,
    periodic_difference_matrix, predict_smooth, smooth,
};
pub use source::{BlockFormat, Element, ElementType, Layout, Tensor};
pub use tucker::{Decomposition, Tucker, tucker};

/// What kronreg's own tests need in order to force a route. It may change in any release.
#[doc(hidden)]
pub mod internals {
    pub use crate::{route::STEPS, tuning::Tuning};
}

#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Manual;
