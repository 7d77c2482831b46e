//! Readers of arrays that are written as text.

pub(crate) mod cell;
pub(crate) mod lines;
pub(crate) mod sparse;
pub(crate) mod table;
