//! Smoothing by penalized splines: the bases and penalties, and one call that chooses them.

mod axes;
mod basis;
mod diagnostics;
mod model;
mod plan;
mod smooth;
mod splines;

pub use basis::{bspline_basis, bspline_basis_with, difference_matrix, periodic_difference_matrix};
pub use model::{Prediction, predict_smooth};
pub use smooth::{Smooth, smooth};
