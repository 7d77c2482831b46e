//! Passes over a grid that has weights or gaps.

pub(crate) mod gap_filling;
pub(crate) mod grid;
pub(crate) mod marginals;
