//! One exact solve on a complete grid, where the `plan` finds a quicker way than the spectral or the weighted solver's.
//!
//! Without a ridge it goes `by_factors`, and with one `by_grams`. Under bounds it iterates by `admm`.

mod admm;
mod by_factors;
mod by_grams;
mod plan;
mod solve;

pub(crate) use solve::{Shortcut, solve_complete};
