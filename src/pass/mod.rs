//! The passes: each streams over every entry of a source, and returns something small.
//!
//! They are methods of [`Source`](crate::source::Source), built on its visit to each block: products
//! with thin matrices, Gram matrices, distances from a model, and the same with weights.

mod contraction;
mod distance;
mod expand;
pub(crate) mod kernel;
mod matrix;
mod model;
mod product;
mod unfolding;
mod weighted;

pub(crate) use contraction::{Measure, PassOptions, Reduced};
pub(crate) use expand::expand;
pub(crate) use matrix::{Matrices, Matrix, Operand};
pub(crate) use model::{Bases, Basis, OrthonormalModel};
pub(crate) use product::kron_row::{prepend_row, prepend_sparse_row};
pub(crate) use product::single::{SINGLE_FLOOR, SINGLE_ROUNDING};
pub(crate) use product::square::contract_by_axes;
pub(crate) use weighted::gap_filling::GapFilling;
pub(crate) use weighted::grid::Grid;
pub(crate) use weighted::marginals::{ValueSummary, WeightMarginals};
