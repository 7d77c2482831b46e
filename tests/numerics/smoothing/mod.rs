//! Penalized and weighted fits on a grid.

mod counts;
mod irls;
mod large_grids;
mod penalties;
mod prediction;
mod shared_weights;
mod smooth;
mod statistics;
mod tuning;
mod weights;
