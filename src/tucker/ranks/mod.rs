//! Choosing the ranks: to an `error_bound`, or to a `size`. On large data both work on a `sketch`.

pub(crate) mod error_bound;
pub(crate) mod size;
pub(crate) mod sketch;
