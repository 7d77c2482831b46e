//! Threads, memory, progress, random streams, and all that differs between systems.

mod arrays;
pub(crate) mod float;
pub(crate) mod memory;
pub(crate) mod packed;
pub(crate) mod progress;
pub(crate) mod random;
pub(crate) mod simd;
pub(crate) mod system;
pub(crate) mod threads;

pub(crate) use arrays::{Flat, into_vec, reshaped, shaped, viewed};
pub(crate) use memory::volume;
pub(crate) use random::Use;
pub(crate) use threads::Context;
