//! The passes: each streams over every entry of a source, and returns something small.
//!
//! They are methods of [`Source`](crate::source::Source), built on its visit to each block: products
//! with thin matrices, Gram matrices, distances from a model, and the same with weights.

mod block_product;
mod block_shape;
mod chain;
mod contraction;
mod distance;
mod expand;
mod gap_filling;
pub(crate) mod kernel;
mod kron_row;
mod marginals;
mod matrix;
mod output;
mod single;
mod sparse_matrix_product;
mod sparse_product;
mod square_product;
mod tiny;
mod unfolding;
mod weighted_grid;

pub(crate) use contraction::Reduced;
pub(crate) use expand::expand;
pub(crate) use gap_filling::{FillingModel, GapFilling};
pub(crate) use kron_row::{prepend_row, prepend_sparse_row};
pub(crate) use marginals::{EMPTY_SLICES, ValueSummary, WeightMarginals};
pub(crate) use matrix::{Matrices, Matrix, Operand};
pub(crate) use single::{SINGLE_FLOOR, SINGLE_ROUNDING};
pub(crate) use square_product::contract_by_axes;
pub(crate) use weighted_grid::Grid;
