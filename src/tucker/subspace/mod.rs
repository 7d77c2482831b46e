//! Finding one mode's basis: the leading left singular vectors of its unfolding.
//!
//! `exact` reads every fibre, and `sampled` a sample of them. Both use the subspace `iteration`.

pub(crate) mod exact;
pub(crate) mod iteration;
pub(crate) mod sampled;

pub(crate) use exact::{GRAM_FLOOR, IterationLimits, SquaredSvd};
pub(crate) use sampled::{RangeFinder, has_misled};
