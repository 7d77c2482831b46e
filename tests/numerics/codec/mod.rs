//! Compression.

mod bounds;
mod format;
