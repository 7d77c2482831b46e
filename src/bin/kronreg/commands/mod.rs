//! The subcommands, each with its arguments.

pub(crate) mod ask_tell;
pub(crate) mod codec;
pub(crate) mod demo;
pub(crate) mod reconstruct;
pub(crate) mod smooth;
pub(crate) mod solve;
pub(crate) mod splines;
pub(crate) mod tucker;
