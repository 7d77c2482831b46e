//! The planner of compression. The model that it asks for is planned as any Tucker decomposition is.

use super::original::Original;
use crate::route::CompressionRoute;

/// Below this relative error, the model's rounding errors would decide, and nothing could be saved.
pub(super) const LEAST_ERROR: f64 = 1e-13;

/// What the caller has limited.
#[derive(Clone, Copy)]
pub(super) enum Goal {
    /// The error relative to the array's norm, from `max_error` or `psnr`.
    Error(f64),
    Bytes(usize),
}

/// A model that turns out no smaller than the array gives way to [`CompressionRoute::Stored`].
pub(super) fn plan(original: &Original<'_>, goal: Goal, stored_bytes: f64) -> CompressionRoute {
    match goal {
        _ if original.is_constant() => CompressionRoute::Constant,
        Goal::Bytes(budget) if stored_bytes <= budget as f64 => CompressionRoute::Stored,
        Goal::Bytes(_) => CompressionRoute::WithinBytes,
        Goal::Error(bound) if bound < LEAST_ERROR => CompressionRoute::Stored,
        Goal::Error(_) => CompressionRoute::WithinError,
    }
}
