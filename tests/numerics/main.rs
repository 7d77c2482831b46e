//! The Rust interface against slow, independent answers. One program, since each links OpenBLAS.

mod codec;
mod properties;
mod regression;
mod smoothing;
mod support;
mod tucker;
