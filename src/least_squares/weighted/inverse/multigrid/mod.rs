//! Geometric multigrid: the `cycle`, its `line_smoother`, and the `subdivision` between two grids.

pub(crate) mod cycle;
pub(crate) mod line_smoother;
pub(crate) mod subdivision;
