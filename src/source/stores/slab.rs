//! One process's slab of a tensor that several hold together.
//!
//! Every process runs the same solver. A pass visits the local slab, and its result is summed over
//! all.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::callback::Callback;
use super::strided::Strided;
use super::team::{Sum, Team, scramble};
use crate::error::{Error, Index, Name, Result, ensure, invalid};
use crate::runtime::{Flat, memory};
use crate::source::{Block, Dims};

/// A longer axis could not be counted exactly in the sums of floats that the processes exchange.
const LONGEST_AXIS: usize = 1 << 48;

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
    pub team: Team<'a>,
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
        let team = Team::new(sum, 2 * first + usize::from(count == 0));
        Ok(Self { order: order_of(shape.len(), axis), shape, axis, first, local, team })
    }

    /// The same share of another tensor.
    pub(crate) fn like<'b>(&self, local: Strided<'b>, order: &[usize]) -> Slab<'b>
    where
        'a: 'b,
    {
        let mut shape = Dims::from(local.shape());
        shape[self.axis] = self.shape[self.axis];
        Slab { shape, order: order.into(), local, team: self.team.clone(), ..*self }
    }

    pub fn count(&self) -> usize {
        self.local.shape()[self.axis]
    }

    /// The slabs cover the axis once if each start but the first is also an end.
    pub(crate) fn check_cover(&self) -> Result<()> {
        // Release 0.2.0 sends the count itself, and compares nothing else. The sign makes a mixture with it fail.
        let mut totals =
            [-(self.count() as f64), scramble(self.first + self.count()) - scramble(self.first)];
        let length = self.shape[self.axis];
        self.team.sum(&mut totals)?;
        ensure!(
            totals == [-(length as f64), scramble(length) - scramble(0)],
            "the slabs hold {} entries, and must cover each of the {length} of axis {} once, in processes that run one release of kronreg",
            totals[0].abs(),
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
        if let Some((part, view)) = self.part(block) {
            let part = part.relative_to(block);
            let values = view.widened(order)?;
            let mut unread = &values[..];
            for run in part.runs(&block.extents, order) {
                let from = unread.split_off(..run.len()).expect("the runs cover the part");
                entries[run].copy_from_slice(from);
            }
        }
        self.team.sum(&mut entries).map(|()| entries)
    }

    /// Splits axis 0 into axes of these lengths, unless that would cut the slab within a slice.
    pub(crate) fn unflatten(&self, lengths: &[usize]) -> Option<Self> {
        let shape = [lengths, &self.shape[1..]].concat().into();
        let inner = lengths[1..].iter().product::<usize>();
        if self.axis > 0 {
            let axis = self.axis + lengths.len() - 1;
            return Some(self.reshaped(shape, axis, self.first, self.local.unflatten(lengths)));
        }
        let is_whole = self.first.is_multiple_of(inner) && self.count().is_multiple_of(inner);
        let local_lengths = [&[self.count() / inner], &lengths[1..]].concat();
        let local = is_whole.then(|| self.local.unflatten(&local_lengths))?;
        Some(self.reshaped(shape, 0, self.first / inner, local))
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
        let order = order_of(shape.len(), axis);
        Self { order, shape, axis, first, local, team: self.team.clone() }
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
            slab.local.gather(local.flat(), &mut found);
            values.fill(0.0);
            lines.into_iter().zip(found).for_each(|(line, value)| values[line] = value);
            Ok(slab.team.sum(values)?)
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
