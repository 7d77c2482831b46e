//! The data projected on generous bases, in one pass.
//!
//! A model within those bases has the error of the projection plus its own error on the projected data,
//! by Pythagoras. So all further work is done on that small tensor.

use crate::blas;
use crate::error::Result;
use crate::pass::Reduced;
use crate::runtime::memory::volume;
use crate::runtime::threads::Context;
use crate::source::Source;
use crate::tucker::bases::{Bases, Basis};

/// A pass over fewer entries takes a millisecond or two, which sampling the bases would cost too.
const LEAST_ENTRIES: f64 = 1e7;
/// What one mode alone may leave of the data, as a share and in numbers (256 MB).
const LARGEST_SHARE_LEFT: f64 = 0.16;
const MOST_ENTRIES_LEFT: f64 = 33_554_432.0;
/// The sampled fibres have misled if a pass finds this many times the error that they predict.
const MISLEADING_ERROR: f64 = 2.0;
/// An error below this share of `‖X‖²` is the rounding of a difference of two sums of squares.
const DIFFERENCE_ROUNDING: f64 = 1e-12;

pub(crate) struct Compression<'a> {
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
        let first = first_alone(x, &bases);
        let is_in_pass = |axis| first.is_none_or(|first| axis == first);
        let (mut small, squares) = x.reduce_in_range(cx, &bases.matrices(is_in_pass))?;
        let others = bases.matrices(|axis| !is_in_pass(axis));
        if others.iter().any(Option::is_some) {
            let smaller = small.source().contract(cx, &others)?;
            small = smaller.into();
        }
        drop(others);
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

/// The mode that the pass should contract alone, if one leaves little enough. A block that is long in one mode is
/// short in the next, and its product with a wide basis there would be larger than itself.
fn first_alone(x: &Source<'_>, bases: &Bases) -> Option<usize> {
    let share_left =
        |axis: usize| Some((axis, bases.0[axis].as_ref()?.rank as f64 / x.shape()[axis] as f64));
    let (axis, share) =
        (0..bases.0.len()).filter_map(share_left).min_by(|a, b| a.1.total_cmp(&b.1))?;
    let is_small = share <= LARGEST_SHARE_LEFT && share * volume(x.shape()) <= MOST_ENTRIES_LEFT;
    (is_small && !x.cost().is_distributed).then_some(axis)
}

/// Whether a pass has found so much more error than sampled fibres predicted that they must have missed
/// some part of the data.
pub(crate) fn has_misled(x: &Source<'_>, error: f64, predicted: f64, squares: f64) -> bool {
    error > MISLEADING_ERROR * predicted + (DIFFERENCE_ROUNDING + x.rounding()) * squares
}
