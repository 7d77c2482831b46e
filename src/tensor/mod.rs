//! Big data, and the two ways to touch it.
//!
//! A [`Tensor`] is what the caller hands in. A [`Source`] is that tensor inside one call. It offers
//! passes, which stream over every entry and return something small, and gathers, which read
//! chosen entries. Solvers see nothing else of the data.

mod callback;
mod chain;
mod contraction;
mod element;
mod expand;
mod fibres;
mod gather;
mod input;
pub(crate) mod kernel;
mod layout;
mod loops;
mod matrix;
mod measure;
mod observed;
mod output;
mod product;
mod scatter;
mod slab;
mod source;
mod sparse;
mod strided;
mod tiling;
mod unfolding;
mod visit;

pub(crate) use contraction::Reduced;
pub use element::{Element, ElementType};
pub(crate) use expand::expand;
pub(crate) use input::Held;
pub use input::{Layout, Tensor};
pub(crate) use layout::standard;
pub(crate) use matrix::{Matrix, Operand};
pub(crate) use observed::{AxisScales, Census, Grid, List};
pub(crate) use source::Source;
pub(crate) use sparse::Sparse;
pub(crate) use tiling::chunks;

/// The most axes that a tensor may have.
pub(crate) const MAX_ORDER: usize = 32;

/// One number for each axis.
pub(crate) type Dims<T = usize> = smallvec::SmallVec<[T; 6]>;

/// One dense [`Operand`] for each mode.
pub(crate) type Matrices<'a> = [Option<ndarray::ArrayView2<'a, f64>>];
