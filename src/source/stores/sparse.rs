//! A tensor that lists its nonzero entries.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::callback::Callback;
use crate::error::{Index, Result, ensure, invalid};
use crate::runtime::memory;
use crate::source::{Block, Dims, MAX_ORDER};

/// Distinct finite entries in C order, grouped by their first index. With two axes this is CSR.
#[derive(PartialEq)]
pub(crate) struct Sparse {
    pub shape: Dims,
    starts: Vec<usize>,
    /// For each entry, its indices but the first.
    rest: Vec<u32>,
    pub values: Vec<f64>,
}

pub(crate) fn check_cells(
    shape: &[usize],
    count: usize,
    index: impl Fn(usize, usize) -> usize,
) -> Result<()> {
    ensure!(
        (1..=MAX_ORDER).contains(&shape.len()),
        "there are {} axes, but must be from 1 to {MAX_ORDER}",
        shape.len()
    );
    for (axis, &length) in shape.iter().enumerate() {
        ensure!(
            length <= u32::MAX as usize,
            "axis {} has {length} entries, but the limit is 2^32 - 1",
            Index(axis)
        );
        if let Some(entry) = (0..count).find(|&entry| index(entry, axis) >= length) {
            let index = Index(index(entry, axis));
            let entry = Index(entry);
            let axis = Index(axis);
            return Err(invalid!(
                "entry {entry} has index {index} for axis {axis}, which has {length} entries"
            ));
        }
    }
    Ok(())
}

impl Sparse {
    pub fn new(
        shape: &[usize],
        given: &[f64],
        index: impl Fn(usize, usize) -> usize,
    ) -> Result<Self> {
        check_cells(shape, given.len(), &index)?;
        let mut starts = memory::buffer::<usize>(&[shape[0] + 1])?;
        (0..given.len()).for_each(|entry| starts[index(entry, 0)] += 1);
        (1..starts.len()).for_each(|first| starts[first] += starts[first - 1]);
        let mut sorted = memory::buffer::<usize>(&[given.len()])?;
        for entry in (0..given.len()).rev() {
            starts[index(entry, 0)] -= 1;
            sorted[starts[index(entry, 0)]] = entry;
        }

        let width = shape.len() - 1;
        let index = &index;
        let tail = |entry: usize| (1..=width).map(move |axis| index(entry, axis) as u32);
        // A matrix is the common case, and is several times quicker without the iterators.
        let compare = |a: usize, b: usize| match width {
            1 => index(a, 1).cmp(&index(b, 1)),
            _ => tail(a).cmp(tail(b)),
        };
        let mut rest = memory::buffer(&[given.len(), width])?;
        let mut values = memory::buffer(&[given.len()])?;
        let mut count = 0;
        for first in 0..shape[0] {
            let group = &mut sorted[starts[first]..starts[first + 1]];
            starts[first] = count;
            group.sort_unstable_by(|&a, &b| compare(a, b).then(a.cmp(&b)));
            for repeats in group.chunk_by(|&a, &b| compare(a, b).is_eq()) {
                let places = rest[count * width..].iter_mut();
                places.zip(tail(repeats[0])).for_each(|(to, from)| *to = from);
                values[count] = repeats.iter().map(|&entry| given[entry]).sum::<f64>();
                ensure!(
                    values[count].is_finite(),
                    "the repeats of entry {} add up to an infinity",
                    Index(repeats[0])
                );
                count += usize::from(values[count] != 0.0);
            }
        }
        starts[shape[0]] = count;
        rest.truncate(count * width);
        values.truncate(count);
        Ok(Self { shape: shape.into(), starts, rest, values })
    }

    /// Whether these compressed rows are already as this type keeps them: in range, rising, and without zeros.
    pub fn are_canonical(
        columns: usize,
        starts: &[usize],
        indices: &[usize],
        values: &[f64],
    ) -> bool {
        let is_canonical = |row: &[usize]| {
            row.is_sorted_by(|a, b| a < b) && row.last().is_none_or(|&last| last < columns)
        };
        starts.len().max(columns) <= u32::MAX as usize
            && starts.windows(2).all(|run| is_canonical(&indices[run[0]..run[1]]))
            && !values.contains(&0.0)
    }

    pub fn from_canonical_rows(
        shape: [usize; 2],
        starts: Vec<usize>,
        indices: &[usize],
        values: Vec<f64>,
    ) -> Result<Self> {
        let rest = memory::collect(indices.iter().map(|&index| index as u32))?;
        Ok(Self { shape: Dims::from_slice(&shape), starts, rest, values })
    }

    /// The same cells with other values.
    pub fn map(&self, value: impl Fn(usize, f64) -> f64) -> Result<Self> {
        let mut values = memory::collect(self.values.iter().copied())?;
        for (first, run) in self.starts.windows(2).enumerate() {
            values[run[0]..run[1]].iter_mut().for_each(|entry| *entry = value(first, *entry));
        }
        let starts = memory::collect(self.starts.iter().copied())?;
        let rest = memory::collect(self.rest.iter().copied())?;
        Ok(Self { shape: self.shape.clone(), starts, rest, values })
    }

    /// The other indices and the values of the entries with this first index.
    #[inline(always)]
    pub fn slice(&self, first: usize) -> (&[u32], &[f64]) {
        let start = self.starts[first];
        let end = self.starts[first + 1];
        let width = self.shape.len() - 1;
        (&self.rest[start * width..end * width], &self.values[start..end])
    }

    /// The columns and the values in one row of a matrix.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let (columns, values) = self.slice(row);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    /// The entries with this first index, from the first one that is not before `from`.
    fn entries_from(&self, from: &[usize]) -> impl Iterator<Item = (&[u32], f64)> {
        let (rest, values) = self.slice(from[0]);
        let width = self.shape.len() - 1;
        let tail = move |entry: usize| &rest[entry * width..][..width];
        let mut low = 0;
        let mut high = values.len();
        while low < high {
            let middle = low.midpoint(high);
            let before =
                tail(middle).iter().map(|&index| index as usize).lt(from[1..].iter().copied());
            (low, high) = if before { (middle + 1, high) } else { (low, middle) };
        }
        (low..values.len()).map(move |entry| (tail(entry), values[entry]))
    }

    /// The entries of a block, in C order.
    pub(crate) fn block(&self, block: &Block) -> Result<Vec<f64>> {
        let mut dense = memory::buffer(&block.extents)?;
        let mut from = block.origin.clone();
        for (first, slab) in
            block.range(0).zip(dense.chunks_exact_mut(block.len() / block.extents[0]))
        {
            from[0] = first;
            let reached = |tail: &[u32]| {
                tail.first().is_none_or(|&second| (second as usize) < block.range(1).end)
            };
            for (tail, value) in self.entries_from(&from).take_while(|entry| reached(entry.0)) {
                let place = tail.iter().zip(1..).try_fold(0, |place, (&index, axis)| {
                    let within = block.range(axis).contains(&(index as usize));
                    within
                        .then(|| place * block.extents[axis] + index as usize - block.origin[axis])
                });
                place.inspect(|&place| slab[place] = value);
            }
        }
        Ok(dense)
    }

    /// Some rows of a matrix.
    pub fn dense_rows(&self, rows: std::ops::Range<usize>) -> Result<ndarray::Array2<f64>> {
        let mut dense = memory::zeros((rows.len(), self.shape[1]))?;
        for (line, row) in rows.enumerate() {
            self.row(row).for_each(|(column, value)| dense[[line, column]] = value);
        }
        Ok(dense)
    }

    /// For reading single entries.
    pub(crate) fn callback(self: &Arc<Self>) -> Callback<'static> {
        let sparse = self.clone();
        let entries = move |indices: ArrayView2<'_, usize>, values: &mut [f64]| {
            for (index, value) in indices.outer_iter().zip(values) {
                let index: Dims = index.iter().copied().collect();
                let listed = |entry: &(&[u32], f64)| {
                    entry.0.iter().zip(&index[1..]).all(|(&a, &b)| a as usize == b)
                };
                *value =
                    sparse.entries_from(&index).next().filter(listed).map_or(0.0, |entry| entry.1);
            }
            Ok(())
        };
        Callback::new(&self.shape, Arc::new(entries))
    }
}
