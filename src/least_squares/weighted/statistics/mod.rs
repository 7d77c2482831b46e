//! Degrees of freedom, the traces that REML needs, and the covariance of x.

pub(crate) mod posterior;
pub(crate) mod prior;

pub(crate) mod scores;
