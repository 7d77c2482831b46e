//! Geometric multigrid: the `cycle`, its `line_smoother`, the `coarsening` of each level, and the `subdivision` between two grids.

mod coarsening;
mod cycle;
mod line_smoother;
mod subdivision;

pub(crate) use coarsening::SHORTEST_HALVED;
pub(crate) use cycle::Multigrid;
