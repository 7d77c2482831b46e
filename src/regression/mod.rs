//! The public fits: Kronecker regression, paths of ridges, tuning, and ask and tell.

mod ask_tell;
mod cross_validation;
mod fit;
mod route;
mod tune;

pub use ask_tell::{ask, tell};
pub use cross_validation::{RidgePath, leave_one_out, ridge_path};
pub(crate) use fit::fit_regression;
pub use fit::{Fit, Problem, solve};
