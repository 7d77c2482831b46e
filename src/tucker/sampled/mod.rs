//! The paper's sublinear updates, which solve each block's regression from a sample.
//!
//! `excess` uses the same updates to tell whether one pass of HOOI was enough.

pub(crate) mod excess;
pub(crate) mod factor_update;
pub(crate) mod row_update;
pub(crate) mod solver;
