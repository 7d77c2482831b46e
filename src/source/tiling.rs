//! Cutting a tensor into blocks. The cut depends on the shape alone, never on the thread count.

use std::ops::Range;

use super::Dims;
use crate::error::{Index, Result, ensure};

/// A box of indices.
#[derive(Clone)]
pub(crate) struct Block {
    pub origin: Dims,
    pub extents: Dims,
}

impl Block {
    pub fn whole(shape: &[usize]) -> Self {
        Self { origin: Dims::from_elem(0, shape.len()), extents: shape.into() }
    }

    /// The caller's ranges of a model of this shape.
    pub fn checked(ranges: &[Range<usize>], shape: &[usize], may_be_empty: bool) -> Result<Self> {
        ensure!(
            ranges.len() == shape.len(),
            "there are {} ranges, but the model has {} axes",
            ranges.len(),
            shape.len()
        );
        for (axis, (range, &length)) in ranges.iter().zip(shape).enumerate() {
            ensure!(
                (range.start < range.end || (may_be_empty && range.start == range.end))
                    && range.end <= length,
                "axis {} has {length} entries, so a block cannot take {} of them from index {}",
                Index(axis),
                range.len(),
                Index(range.start)
            );
        }
        Ok(Self {
            origin: ranges.iter().map(|range| range.start).collect(),
            extents: ranges.iter().map(Range::len).collect(),
        })
    }

    pub fn range(&self, axis: usize) -> Range<usize> {
        self.origin[axis]..self.origin[axis] + self.extents[axis]
    }

    /// The same box, with its indices counted from the corner of one that holds it.
    pub fn relative_to(&self, outer: &Self) -> Self {
        let origin =
            self.origin.iter().zip(&outer.origin).map(|(own, outer)| own - outer).collect();
        Self { origin, extents: self.extents.clone() }
    }

    /// The smallest box that holds both.
    pub fn joined(mut self, other: &Self) -> Self {
        for axis in 0..self.origin.len() {
            let end = self.range(axis).end.max(other.range(axis).end);
            self.origin[axis] = self.origin[axis].min(other.origin[axis]);
            self.extents[axis] = end - self.origin[axis];
        }
        self
    }

    pub fn len(&self) -> usize {
        self.extents.iter().product()
    }

    /// The index of the entry at `position`, with the axes counted in `order`, slowest first.
    pub fn index(&self, order: &[usize], mut position: usize) -> Dims {
        let mut index = self.origin.clone();
        for &axis in order.iter().rev() {
            index[axis] += position % self.extents[axis];
            position /= self.extents[axis];
        }
        index
    }

    /// Moves to the next index in `order`, or from the last to the first.
    #[inline]
    pub fn advance(&self, order: &[usize], index: &mut [usize]) {
        for &axis in order.iter().rev() {
            index[axis] += 1;
            if index[axis] < self.origin[axis] + self.extents[axis] {
                return;
            }
            index[axis] = self.origin[axis];
        }
    }

    /// The positions that the block takes in a contiguous array of `shape`, as equally long runs.
    pub fn runs(&self, shape: &[usize], order: &[usize]) -> impl Iterator<Item = Range<usize>> {
        let partial = order.iter().rposition(|&axis| self.extents[axis] < shape[axis]);
        let length: usize =
            order[partial.unwrap_or(0)..].iter().map(|&a| self.extents[a]).product();
        (0..self.len()).step_by(length).map(move |position| {
            let index = self.index(order, position);
            let start = order.iter().fold(0, |start, &axis| start * shape[axis] + index[axis]);
            start..start + length
        })
    }
}

/// Consecutive ranges of at most `step` that cover `0..length`.
pub(crate) fn chunks(length: usize, step: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
    (0..length).step_by(step).map(move |start| start..length.min(start.saturating_add(step)))
}

/// A grid of blocks, visited in memory order.
pub(crate) struct Tiling {
    shape: Dims,
    /// The axes, slowest first.
    pub order: Dims,
    /// The extents of every block that is not at an edge.
    pub extents: Dims,
    /// Whether a block is of no use in parts, so that a slab or a file must supply all of it at once.
    pub whole: bool,
}

impl Tiling {
    /// Blocks of about `size` entries, each one run in memory order.
    pub fn contiguous(shape: &[usize], order: &[usize], size: usize) -> Self {
        Self::fill(shape, order, size, None)
    }

    /// Blocks of about `size` entries that are `length` long in `mode`.
    pub fn along(
        shape: &[usize],
        order: &[usize],
        size: usize,
        mode: usize,
        length: usize,
    ) -> Self {
        Self::fill(shape, order, size, Some((mode, even_part(shape[mode], length))))
    }

    fn fill(shape: &[usize], order: &[usize], size: usize, fixed: Option<(usize, usize)>) -> Self {
        let mut room = size / fixed.map_or(1, |(_, length)| length);
        let mut extents = Dims::from(shape);
        for &axis in order.iter().rev() {
            extents[axis] = match fixed {
                Some((mode, length)) if mode == axis => length,
                _ => {
                    let extent = even_part(shape[axis], room);
                    room = if extent < shape[axis] { 1 } else { room / extent };
                    extent
                }
            };
        }
        Self::of_extents(shape, order, extents)
    }

    pub fn of_extents(shape: &[usize], order: &[usize], extents: Dims) -> Self {
        Self { shape: shape.into(), order: order.into(), extents, whole: false }
    }

    /// The place in C order of the block that holds this part.
    pub fn number_of(&self, part: &Block) -> usize {
        let axes = part.origin.iter().zip(&self.extents).zip(&self.shape);
        axes.fold(0, |number, ((at, extent), length)| {
            number * length.div_ceil(*extent) + at / extent
        })
    }

    pub fn blocks(&self) -> impl ExactSizeIterator<Item = Block> + Send {
        self.parts_within(&Block::whole(&self.shape))
    }

    /// What each block that meets `outer` has in common with it.
    pub fn parts_within(
        &self,
        outer: &Block,
    ) -> impl ExactSizeIterator<Item = Block> + Send + use<'_> {
        let outer = outer.clone();
        let mut grid = outer.clone();
        for (axis, &extent) in self.extents.iter().enumerate() {
            grid.origin[axis] /= extent;
            grid.extents[axis] = outer.range(axis).end.div_ceil(extent) - grid.origin[axis];
        }
        (0..grid.len()).map(move |position| {
            let mut block = Block { origin: grid.index(&self.order, position), ..grid.clone() };
            for (axis, &extent) in self.extents.iter().enumerate() {
                let start = block.origin[axis] * extent;
                block.origin[axis] = start.max(outer.origin[axis]);
                block.extents[axis] =
                    start.saturating_add(extent).min(outer.range(axis).end) - block.origin[axis];
            }
            block
        })
    }
}

/// The size of the fewest equal parts of `length` that are no longer than `most`.
fn even_part(length: usize, most: usize) -> usize {
    length.div_ceil(length.div_ceil(most.max(1)))
}
