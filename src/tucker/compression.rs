//! The data projected on generous bases, in one pass.
//!
//! A model within those bases has the error of the projection plus its own error on the projected data,
//! by Pythagoras. So all further work is done on that small tensor.

use super::bases::{Bases, Basis};
use crate::blas;
use crate::error::Result;
use crate::pass::Reduced;
use crate::runtime::memory::volume;
use crate::runtime::threads::Context;
use crate::source::Source;

/// A pass over fewer entries takes a millisecond or two, which sampling the bases would cost too.
const LEAST_ENTRIES: f64 = 1e7;
/// The sampled fibres have misled if a pass finds this many times the error that they predict.
const MISLEADING_ERROR: f64 = 2.0;
/// An error below this share of `‖X‖²` is the rounding of a difference of two sums of squares.
const DIFFERENCE_ROUNDING: f64 = 1e-12;

pub(super) struct Compression<'a> {
    pub bases: Bases,
    pub small: Reduced<'a>,
    /// `‖X‖²`.
    pub squares: f64,
    /// The squared distance of `X` from the span of the bases, by Pythagoras. It may have cancelled.
    pub outside: f64,
}

impl<'a> Compression<'a> {
    /// Sampled fibres of a sparse tensor are nearly all zero.
    pub fn pays(x: &Source<'_>) -> bool {
        volume(x.shape()) >= LEAST_ENTRIES && !x.cost().skips_zeros()
    }

    pub fn new(cx: &Context, x: &Source<'a>, bases: Bases) -> Result<Self> {
        let (small, squares) = x.reduce_in_range(cx, &bases.matrices(|_| true))?;
        let outside = (squares - small.squares()?).max(0.0);
        Ok(Self { bases, small, squares, outside })
    }

    /// Turns bases of the small tensor into bases of `X`.
    pub fn lift(&self, within: Bases) -> Result<Bases> {
        let lift = |(generous, within): (&Option<Basis>, Option<Basis>)| match (generous, within) {
            (Some(generous), Some(Basis { vectors, rank })) => {
                Ok(Some(Basis { vectors: blas::product(generous.view(), vectors.view())?, rank }))
            }
            (generous, within) => Ok(within.or_else(|| generous.clone())),
        };
        self.bases.0.iter().zip(within.0).map(lift).collect::<Result<_>>().map(Bases)
    }
}

/// Whether a pass has found so much more error than sampled fibres predicted that they must have missed
/// some part of the data.
pub(super) fn has_misled(x: &Source<'_>, error: f64, predicted: f64, squares: f64) -> bool {
    error > MISLEADING_ERROR * predicted + (DIFFERENCE_ROUNDING + x.rounding()) * squares
}
