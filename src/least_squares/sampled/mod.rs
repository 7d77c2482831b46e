//! Regression on rows that are drawn by leverage score.
//!
//! `sample_size` says how many to draw, `sketched` minimizes the loss on them, and `excess` judges the result.
//! `regression` is the loop around those.

pub(crate) mod excess;
pub(crate) mod regression;
pub(crate) mod sample_size;
pub(crate) mod sketched;
