//! Bases and penalties for smoothing.

mod basis;

pub use basis::{bspline_basis, difference_matrix};
