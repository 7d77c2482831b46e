//! The Rust interface against slow, independent answers. One program, since each links OpenBLAS.
//!
//! A test that loops over cases prints each, so the last line of a failure's output names its case.

mod codec;
mod processes;
mod properties;
mod regression;
mod routes;
mod smoothing;
mod support;
mod tucker;
