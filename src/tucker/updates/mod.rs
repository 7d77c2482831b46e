//! The updates of one sweep.
//!
//! `passes` reads the data as the `schedule` says, and applies a rule: `hooi`, `als` or `nonnegative`.
//! `blocks` is the paper's `TuckerALS`, for methods that see only chosen cells.

pub(crate) mod als;
pub(crate) mod blocks;
pub(crate) mod hooi;
pub(crate) mod nonnegative;
pub(crate) mod nonnegative_start;
pub(crate) mod passes;
pub(crate) mod schedule;
