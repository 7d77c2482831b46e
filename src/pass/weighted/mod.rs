//! Passes over a grid that has weights or gaps.

mod gap_filling;
mod grid;
mod marginals;
mod sides;

pub(crate) use gap_filling::GapFilling;
pub(crate) use grid::Grid;
pub(crate) use marginals::{ValueSummary, WeightMarginals};
