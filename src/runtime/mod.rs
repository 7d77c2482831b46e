//! Threads, memory, progress, random streams, and all that differs between systems.

pub(crate) mod float;
pub(crate) mod memory;
pub(crate) mod packed;
pub(crate) mod progress;
pub(crate) mod random;
pub(crate) mod simd;
pub(crate) mod system;
pub(crate) mod threads;
