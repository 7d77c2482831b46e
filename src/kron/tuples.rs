//! Rows of a Kronecker product, each named by one index for each factor, since their flat numbers
//! may be beyond 2⁶⁴.

use ndarray::{Array2, ArrayView2};

use crate::error::{Index, Result, ensure};
use crate::runtime::{memory, shaped};

pub(crate) struct Tuples {
    /// One tuple after another.
    pub indices: Vec<usize>,
    pub order: usize,
}

impl Tuples {
    /// The caller's tuples, one to a line, checked against the number of rows of each factor.
    pub fn checked(rows: ArrayView2<'_, usize>, lengths: &[usize]) -> Result<Self> {
        let order = lengths.len();
        let given = rows.ncols();
        ensure!(
            given == order,
            "each line of indices has {given} entries, but there are {order} axes"
        );
        let mut indices = memory::buffer(rows.shape())?;
        for (((line, axis), &index), to) in rows.indexed_iter().zip(&mut indices) {
            ensure!(
                index < lengths[axis],
                "line {} of the indices has {} for axis {}, which has {} entries",
                Index(line),
                Index(index),
                Index(axis),
                lengths[axis]
            );
            *to = index;
        }
        Ok(Self { indices, order })
    }

    pub fn len(&self) -> usize {
        self.indices.len() / self.order
    }

    pub fn get(&self, row: usize) -> &[usize] {
        &self.indices[row * self.order..][..self.order]
    }

    pub fn iter(&self) -> std::slice::ChunksExact<'_, usize> {
        self.indices.chunks_exact(self.order)
    }

    pub fn into_array(self) -> Array2<usize> {
        shaped((self.len(), self.order), self.indices)
    }

    /// The tuples at `rows`.
    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        let mut indices = memory::buffer(&[rows.len(), self.order])?;
        for (to, &row) in indices.chunks_exact_mut(self.order).zip(rows) {
            to.iter_mut().zip(self.get(row)).for_each(|(to, from)| *to = *from);
        }
        Ok(Self { indices, order: self.order })
    }

    /// The tuples sorted as wholes by their indices in `modes`, and where each came from. Equal
    /// tuples keep their order.
    pub fn sorted(&self, lengths: &[usize], modes: &[usize]) -> Result<(Self, Vec<usize>)> {
        // As many leading modes as fit are packed in one integer, above the tuple's position.
        let bits = |count: usize| usize::BITS - count.saturating_sub(1).leading_zeros();
        let position_bits = bits(self.len());
        let mut used = 0;
        let packed = modes.iter().take_while(|&&mode| {
            used += bits(lengths[mode]);
            used + position_bits < usize::BITS
        });
        let (packed, rest) = modes.split_at(packed.count());
        let key = |(row, tuple): (usize, &[usize])| {
            packed.iter().fold(0, |key, &mode| key * lengths[mode] + tuple[mode]) << position_bits
                | row
        };
        let mut keys = memory::collect(self.iter().enumerate().map(key))?;
        keys.sort_unstable();
        let position = |key: usize| key & ((1 << position_bits) - 1);
        if !rest.is_empty() {
            let tail = |key: usize| rest.iter().map(move |&mode| self.get(position(key))[mode]);
            for ties in keys.chunk_by_mut(|a, b| a >> position_bits == b >> position_bits) {
                ties.sort_unstable_by(|&a, &b| tail(a).cmp(tail(b)).then(a.cmp(&b)));
            }
        }
        keys.iter_mut().for_each(|key| *key = position(*key));
        Ok((self.select(&keys)?, keys))
    }
}
