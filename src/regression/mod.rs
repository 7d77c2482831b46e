//! The public fits: Kronecker regression, paths of ridges, tuning, counts, standard errors, and ask and tell.

mod ask_tell;
mod checks;
mod choice;
mod counts;
mod cross_validation;
mod estimate;
mod family;
mod fit;
mod posterior;
mod reml;
mod reweighting;

mod tune;

pub use ask_tell::{ask, tell};
pub use cross_validation::{RidgePath, leave_one_out, ridge_path};
pub use fit::{Fit, Problem, solve};
pub(crate) use fit::{fit_regression, fit_with_open_report};
pub(crate) use posterior::Posterior;
pub use posterior::prediction_errors;
