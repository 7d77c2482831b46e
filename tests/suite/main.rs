//! The Rust interface against slow, independent answers. One program, since each links OpenBLAS.

mod bad_input;
mod codec;
mod properties;
mod regression;
mod smoothing;
mod support;
mod tucker;
