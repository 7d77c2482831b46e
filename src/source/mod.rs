//! Where the data is: an array, a sparse tensor, a callback, one process's slab, or a list of cells.
//!
//! A [`Tensor`] is what the caller hands in. A [`Source`] is that tensor inside one call. It can
//! visit every block of entries, on which `pass` builds, and gather chosen entries. A solver may ask
//! a source what these cost, and never what kind it is.

mod blocks;
mod callback;
mod checked;
mod conversions;
mod cost;
mod dims;
mod element;
mod filling;
mod gather;
mod layout;
mod list;
mod option_array;
mod panels;
mod scales;
mod slab;
mod sparse;
mod store;
mod strided;
mod tensor;
mod tiling;
mod visit;

pub use blocks::BlockFormat;
pub(crate) use checked::Source;
pub(crate) use dims::{Dims, MAX_ORDER};
pub use element::{Element, ElementType};
pub(crate) use filling::Filling;
pub(crate) use layout::{laid_out, standard};
pub(crate) use list::{List, WeightedList};
pub(crate) use option_array::OptionArray;
pub(crate) use panels::Fibres;
pub(crate) use scales::{AxisScales, scale_block};
pub(crate) use slab::Slab;
pub(crate) use sparse::Sparse;
pub use strided::Layout;
pub(crate) use strided::{Strided, axis_order};
pub use tensor::Tensor;
pub(crate) use tiling::{Block, Tiling, chunks};
