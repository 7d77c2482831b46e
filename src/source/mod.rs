//! Where the data is: an array, a sparse tensor, a callback, one process's slab, or a list of cells.
//!
//! A [`Tensor`] is what the caller hands in. A [`Source`] is that tensor inside one call. It can
//! visit every block of entries, on which `pass` builds, and gather chosen entries. A solver may ask
//! a source what these cost, and never what kind it is.

mod adjustments;
mod checked;
mod conversions;
mod cost;
mod gather;
mod layout;
mod option_array;
mod store;
mod stores;
mod tensor;
mod tiling;
mod visit;

pub(crate) use adjustments::{AxisScales, Filling, scale_block};
pub(crate) use checked::Source;
pub(crate) use cost::Cost;
pub(crate) use layout::{laid_out, standard};
pub(crate) use option_array::OptionArray;
pub use stores::blocks::BlockFormat;
pub use stores::element::{Element, ElementType};
pub use stores::strided::Layout;
pub(crate) use stores::{Fibres, List, Next, Slab, Sparse, Strided, WeightedList, axis_order};
pub use tensor::Tensor;
pub(crate) use tiling::{Block, Tiling, chunks};

/// The most axes that a tensor may have.
pub(crate) const MAX_ORDER: usize = 32;
/// One number for each axis.
pub(crate) type Dims<T = usize> = smallvec::SmallVec<[T; 6]>;
