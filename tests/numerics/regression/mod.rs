//! Kronecker regression.

mod bad_input;
mod solve;
