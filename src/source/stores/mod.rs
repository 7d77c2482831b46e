//! The kinds of place where a tensor's entries may be, one to a file, and how an array's entries are read.

pub(crate) mod blocks;
mod callback;
pub(crate) mod element;
mod list;
mod panels;
mod slab;
mod sparse;
pub(crate) mod strided;

mod team;

pub(crate) use blocks::{BlockFormat, BlockReader, Blocks};
pub(crate) use callback::Callback;
pub(crate) use element::{Element, ElementType};
pub(crate) use list::{List, NAN_ADVICE, WeightedList};
pub(crate) use panels::Fibres;
pub(crate) use slab::{Slab, cut_within_a_slice};
pub(crate) use sparse::{Sparse, check_cells};
pub(crate) use strided::{Layout, Strided, axis_order};
pub(crate) use team::Next;
