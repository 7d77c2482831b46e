//! The Kronecker product `K = A₁ ⊗ … ⊗ Aₙ` as an operator, which is never formed.
//!
//! With `x` shaped so that axis n belongs to factor n, `K x = x ×₁ A₁ … ×ₙ Aₙ`. A flat vector lists
//! the same entries with the last index running fastest.

mod cells;
mod factors;
mod form;
mod group;
mod multiply;
mod pairs;
mod places;
mod sampled_rows;
mod sparse_rows;
mod split;
mod svd;
mod tuples;

pub(crate) use cells::SortedCells;
pub(crate) use factors::{Factor, Factors};
pub(crate) use form::{Form, into_matrix};
pub use multiply::{
    kron_mul, kron_mul_rows, kron_mul_transpose, kron_mul_transpose_rows, mode_product,
    predict_points,
};
pub(crate) use pairs::Pairs;
pub(crate) use places::Places;
pub(crate) use sampled_rows::SampledRows;
pub(crate) use split::Split;
pub(crate) use svd::factor::FactorSvd;
pub(crate) use svd::plan::Purpose;
pub(crate) use svd::spectrum::{Direction, RidgeFilter, Spectrum};
pub(crate) use tuples::Tuples;
