//! Regression on rows that are drawn by leverage score.
//!
//! `sample_size` says how many to draw, `sketched` minimizes the loss on them, and `excess` judges the result.
//! `regression` is the loop around those.

mod excess;
mod regression;
mod sample_size;
mod sketched;

pub(crate) use excess::Estimate;
pub(crate) use regression::fast_kronecker_regression;
pub(crate) use sample_size::{SamplingPlan, size_for_accuracy};
pub(crate) use sketched::Sample;
