//! The Kronecker product `K = A₁ ⊗ … ⊗ Aₙ` as an operator, which is never formed.
//!
//! With `x` shaped so that axis n belongs to factor n, `K x = x ×₁ A₁ … ×ₙ Aₙ`. A flat vector lists
//! the same entries with the last index running fastest.

mod cells;
mod factors;
mod form;
mod group;
mod inverse;
mod multiply;
mod pairs;
mod places;
mod product;
mod sampled_rows;
mod sparse_rows;
mod split;
mod structure;
mod svd;
mod tuples;

pub(crate) use cells::SortedCells;
pub(crate) use factors::{Factor, Factors};
pub(crate) use form::{Form, check_out, into_matrix};
pub(crate) use inverse::{
    Axes, FactorInverses, GramPlan, Grams, SINGULAR, has_banded_basis, is_worth_inverting, refine,
    spectrum_cost,
};
pub use multiply::{
    kron_mul, kron_mul_into, kron_mul_rows, kron_mul_transpose, kron_mul_transpose_into,
    kron_mul_transpose_rows, mode_product, mode_product_into, predict_points,
};
pub(crate) use pairs::Pairs;
pub(crate) use places::Places;
pub(crate) use sampled_rows::SampledRows;
pub(crate) use split::Split;
pub(crate) use svd::factor::FactorSvd;
pub(crate) use svd::plan::Purpose;
pub(crate) use svd::spectrum::{Direction, RidgeFilter, Spectrum};
pub(crate) use tuples::Tuples;
