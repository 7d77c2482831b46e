//! One process's slab of a tensor that several hold together.
//!
//! Every process runs the same solver. A pass visits the local slab, and its result is summed over
//! all. Each sum starts with a word on whether any process has failed, so that none waits for ever.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::callback::Callback;
use super::strided::Strided;
use crate::error::{CallbackError, Error, ErrorKind, Index, Name, Result, ensure, invalid};
use crate::runtime::memory;
use crate::source::dims::Dims;
use crate::source::tiling::Block;

/// A longer axis could not be counted exactly in the sums of floats that the processes exchange.
const LONGEST_AXIS: usize = 1 << 48;
/// The numbers in which an error is sent: a count of senders, its kind, and the bytes of its message.
const MESSAGE_LENGTH: usize = 1024;

type Sum<'a> = dyn Fn(&mut [f64]) -> Result<(), CallbackError> + 'a;

/// The most numbers in one sum, since MPI counts them in 32 bits.
const MESSAGE: usize = 1 << 24;
const KINDS: [ErrorKind; 6] = [
    ErrorKind::InvalidArgument,
    ErrorKind::NotFinite,
    ErrorKind::OutOfMemory,
    ErrorKind::Cancelled,
    ErrorKind::Callback,
    ErrorKind::Numerical,
];

#[derive(Clone)]
pub(crate) struct Slab<'a> {
    /// Of the whole tensor.
    pub(crate) shape: Dims,
    pub axis: usize,
    /// The axes, slowest first: the same on every process, however few slices it has.
    pub(crate) order: Dims,
    pub first: usize,
    /// It may be empty.
    pub(crate) local: Strided<'a>,
    sum: Arc<Sum<'a>>,
}

impl<'a> Slab<'a> {
    pub(crate) fn new(
        local: Strided<'a>,
        axis: usize,
        first: usize,
        length: usize,
        sum: Arc<Sum<'a>>,
    ) -> Result<Self> {
        let mut shape = Dims::from(local.shape());
        ensure!(
            axis < shape.len(),
            "there is no axis {} in a slab of {} axes",
            Index(axis),
            shape.len()
        );
        let count = std::mem::replace(&mut shape[axis], length);
        ensure!(
            first.saturating_add(count) <= length && length < LONGEST_AXIS,
            "a slab of {count} entries from index {} does not fit in {length}",
            Index(first)
        );
        Ok(Self { order: order_of(shape.len(), axis), shape, axis, first, local, sum })
    }

    /// The same share of another tensor.
    pub(crate) fn like<'b>(&self, local: Strided<'b>, order: &[usize]) -> Slab<'b>
    where
        'a: 'b,
    {
        let mut shape = Dims::from(local.shape());
        shape[self.axis] = self.shape[self.axis];
        Slab {
            shape,
            axis: self.axis,
            order: order.into(),
            first: self.first,
            local,
            sum: self.sum.clone(),
        }
    }

    pub fn count(&self) -> usize {
        self.local.shape()[self.axis]
    }

    fn exchange(&self, numbers: &mut [f64]) -> Result<()> {
        numbers
            .chunks_mut(MESSAGE)
            .try_for_each(|part| (self.sum)(part))
            .map_err(|cause| Error::callback("the sum over processes", cause).shared())
    }

    /// Fails on every process if it has failed on any, with the message of the earliest slab.
    pub fn share_failure<T>(&self, result: Result<T>) -> Result<T> {
        if result.as_ref().is_err_and(Error::is_shared) {
            return result;
        }
        let mut failures = [f64::from(result.is_err())];
        self.exchange(&mut failures)?;
        if failures[0] == 0.0 {
            return result;
        }
        // A sum can find a minimum a bit at a time. Only empty slabs tie, and they say the same.
        let key = 2 * self.first + usize::from(self.count() == 0);
        let mut speaks = result.is_err();
        for bit in (0..50).rev() {
            let mut lower = [f64::from(speaks && key >> bit & 1 == 0)];
            self.exchange(&mut lower)?;
            speaks &= lower[0] == 0.0 || key >> bit & 1 == 0;
        }
        let mut message = vec![0.0; MESSAGE_LENGTH];
        if let (Err(error), true) = (&result, speaks) {
            message[0] = 1.0;
            message[1] = KINDS.iter().position(|&kind| kind == error.kind()).unwrap_or(0) as f64;
            message[2..]
                .iter_mut()
                .zip(error.text().bytes())
                .for_each(|(to, byte)| *to = byte.into());
        }
        self.exchange(&mut message)?;
        let bytes: Vec<u8> =
            message[1..].iter().map(|number| (number / message[0]) as u8).collect();
        let kind = KINDS.get(usize::from(bytes[0])).copied().unwrap_or(ErrorKind::Numerical);
        let received =
            Error::new(kind, String::from_utf8_lossy(&bytes[1..]).trim_end_matches('\0'));
        Err(result.err().filter(|_| speaks).unwrap_or(received).shared())
    }

    /// Replaces the numbers by their sums over all processes.
    pub fn sum(&self, numbers: &mut [f64]) -> Result<()> {
        self.share_failure(Ok(()))?;
        self.exchange(numbers)
    }

    /// The slabs cover the axis once if each start but the first is also an end.
    pub(crate) fn check_cover(&self) -> Result<()> {
        // A hash of 30 bits, so that sums of them are exact, and unequal sets hardly ever sum alike.
        let scramble = |index: usize| {
            ((index as u64 + 1)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(29)
                .wrapping_mul(0xbf58_476d_1ce4_e5b9)
                >> 34) as f64
        };
        let mut totals =
            [self.count() as f64, scramble(self.first + self.count()) - scramble(self.first)];
        let length = self.shape[self.axis];
        self.sum(&mut totals)?;
        let covered = totals == [length as f64, scramble(length) - scramble(0)];
        ensure!(
            covered,
            "the slabs hold {} entries, and must cover each of the {length} of axis {} once",
            totals[0],
            Index(self.axis)
        );
        Ok(())
    }

    /// The part of a block that is here, and its entries.
    pub(crate) fn part(&self, block: &Block) -> Option<(Block, Strided<'a>)> {
        let range = block.range(self.axis);
        let mut part = block.clone();
        let start = range.start.max(self.first);
        let end = range.end.min(self.first + self.count());
        part.origin[self.axis] = start;
        part.extents[self.axis] = end.checked_sub(start).filter(|&count| count > 0)?;
        let mut local = part.clone();
        local.origin[self.axis] -= self.first;
        Some((part, self.local.block(&local)))
    }

    /// A whole block on every process, contiguous in `order`.
    pub(crate) fn assemble(&self, block: &Block, order: &[usize]) -> Result<Vec<f64>> {
        let mut entries = memory::buffer(&block.extents)?;
        if let Some((mut part, view)) = self.part(block) {
            part.origin
                .iter_mut()
                .zip(&block.origin)
                .for_each(|(origin, corner)| *origin -= corner);
            let values = view.widened(order)?;
            let mut unread = &values[..];
            for run in part.runs(&block.extents, order) {
                entries[run.clone()].copy_from_slice(
                    unread.split_off(..run.len()).expect("the runs cover the part"),
                );
            }
        }
        self.sum(&mut entries).map(|()| entries)
    }

    /// Splits axis 0 into axes of these lengths, unless that would cut the slab within a slice.
    pub(crate) fn unflatten(&self, lengths: &[usize]) -> Option<Self> {
        let shape = [lengths, &self.shape[1..]].concat().into();
        let inner = lengths[1..].iter().product::<usize>();
        if self.axis > 0 {
            return Some(self.reshaped(
                shape,
                self.axis + lengths.len() - 1,
                self.first,
                self.local.unflatten(lengths),
            ));
        }
        let whole = self.first.is_multiple_of(inner) && self.count().is_multiple_of(inner);
        whole.then(|| {
            self.reshaped(
                shape,
                0,
                self.first / inner,
                self.local.unflatten(&[&[self.count() / inner], &lengths[1..]].concat()),
            )
        })
    }

    /// The entries whose last index is `last`, without that axis.
    pub(crate) fn last_at(&self, last: usize) -> Self {
        let order = self.shape.len() - 1;
        let (axis, first, local) = if self.axis < order {
            (self.axis, self.first, self.local.last_at(last))
        } else if (self.first..self.first + self.count()).contains(&last) {
            (0, 0, self.local.last_at(last - self.first))
        } else {
            (0, 0, self.local.last_at(0).emptied())
        };
        self.reshaped(self.shape[..order].into(), axis, first, local)
    }

    fn reshaped(&self, shape: Dims, axis: usize, first: usize, local: Strided<'a>) -> Self {
        Self {
            order: order_of(shape.len(), axis),
            shape,
            axis,
            first,
            local,
            sum: self.sum.clone(),
        }
    }

    /// For reading single entries: each process gives those that it has.
    #[expect(clippy::arc_with_non_send_sync, reason = "a callback is shared as any other is")]
    pub(crate) fn callback(&self) -> Callback<'a> {
        let slab = self.clone();
        let entries = move |indices: ArrayView2<'_, usize>, values: &mut [f64]| {
            let here = |&line: &usize| {
                (slab.first..slab.first + slab.count()).contains(&indices[[line, slab.axis]])
            };
            let lines: Vec<usize> = (0..values.len()).filter(here).collect();
            let mut local =
                indices.select(ndarray::Axis(0), &lines).as_standard_layout().into_owned();
            local.column_mut(slab.axis).mapv_inplace(|index| index - slab.first);
            let mut found = vec![0.0; lines.len()];
            slab.local.gather(local.as_slice().expect("C order"), &mut found);
            values.fill(0.0);
            lines.into_iter().zip(found).for_each(|(line, value)| values[line] = value);
            Ok(slab.sum(values)?)
        };
        Callback::new(&self.shape, Arc::new(entries))
    }
}

/// The error for a flat slab that is cut within a slice.
pub(crate) fn cut_within_a_slice(name: Name) -> Error {
    invalid!("each slab of {name}, which is flat, must hold whole slices of its first axis")
}

/// C order with the slab's axis first, or Fortran order if that is the last. Strides cannot tell,
/// since those of an empty or thin slab may be anything.
fn order_of(count: usize, axis: usize) -> Dims {
    if axis + 1 == count {
        (0..count).rev().collect()
    } else {
        [axis].into_iter().chain((0..count).filter(|&other| other != axis)).collect()
    }
}
