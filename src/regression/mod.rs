//! The public fits: Kronecker regression, paths of ridges, tuning, and ask and tell.

mod ask_tell;
mod cross_validation;
mod data;
mod fit;
mod plain;
mod tune;

pub use ask_tell::{ask, tell};
pub use cross_validation::{RidgePath, leave_one_out, ridge_path};
pub(crate) use fit::solve_with;
pub use fit::{Fit, Problem, solve};
