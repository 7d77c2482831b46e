//! Geometric multigrid: the `cycle`, its `line_smoother`, and the `subdivision` between two grids.

mod cycle;
mod line_smoother;
mod subdivision;

pub(crate) use cycle::{Multigrid, SHORTEST_HALVED};
