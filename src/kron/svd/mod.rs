//! The SVD of a Kronecker product (`spectrum`), from that of each `factor`, by the route that the `plan` gives.

pub(crate) mod factor;
pub(crate) mod leverage;
pub(crate) mod plan;
pub(crate) mod spectrum;
pub(crate) mod tall;
