//! The Rust interface against slow, independent answers. One program, since each links OpenBLAS.

mod bad_input;
mod properties;
mod regression;
mod support;
mod tucker;
