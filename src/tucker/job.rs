//! What every step of a decomposition of a grid works with.

use crate::options::{Options, Precision};
use crate::runtime::Context;
use crate::source::Source;

#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub cx: &'a Context,
    pub x: &'a Source<'a>,
    pub options: &'a Options<'a>,
    /// That of the passes. It is the caller's, unless a step needs 64 bits or can do with 32.
    pub precision: Precision,
}

impl Job<'_> {
    pub fn in_double(self) -> Self {
        Self { precision: Precision::Double, ..self }
    }
}
