//! Compression.

mod format;
