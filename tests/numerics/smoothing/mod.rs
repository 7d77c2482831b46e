//! Penalized and weighted fits on a grid.

mod smooth;
