//! The C ABI: one module for each C object. `include/kronreg.h` is generated from these files, and
//! states the conventions once at its top (see `cbindgen.toml`).
//!
//! Every function's safety contract is that of the header: each pointer is null, or valid as its
//! documentation says.
#![allow(unsafe_code, non_camel_case_types)]

mod codec;
mod info;
mod kron;
mod options;
mod output;
mod pointers;
mod regression;
mod result;
mod smoothing;
mod status;
mod tensor;
mod tucker;
