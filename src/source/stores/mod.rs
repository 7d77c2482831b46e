//! The kinds of place where a tensor's entries may be, one to a file, and how an array's entries are read.

pub(crate) mod blocks;
pub(crate) mod callback;
pub(crate) mod element;
pub(crate) mod list;
pub(crate) mod panels;
pub(crate) mod slab;
pub(crate) mod sparse;
pub(crate) mod strided;

pub(crate) mod team;
