//! Leverage scores, and sampling rows by them.
//!
//! The leverage score of row `(i₁, …, iₙ)` of a Kronecker product is the product of the factors'
//! scores, so a row can be drawn by drawing each index on its own.

mod distribution;
mod leverage;
mod sketch;
mod sobol;

pub(crate) use distribution::{Draws, ProductDistribution};
pub use leverage::{leverage_scores, leverage_scores_rows};
pub(crate) use sketch::Sketch;
pub use sketch::{RowSample, sample_rows};
