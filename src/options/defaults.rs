//! The limits that `auto` stands for.

/// The default share of the loss that is not worth another pass.
pub(crate) const TOLERANCE: f64 = 5e-4;
