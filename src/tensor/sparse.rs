//! A tensor that lists its nonzero entries.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::callback::Callback;
use super::source::Store;
use super::tiling::Block;
use super::{Dims, Layout, MAX_ORDER, Source, Tensor, standard};
use crate::error::{Index, Name, Result, ensure, tuple};
use crate::memory;
use crate::parallel::Context;

/// Distinct finite entries in C order, grouped by their first index. With two axes this is CSR.
pub(crate) struct Sparse {
    pub shape: Dims,
    starts: Vec<usize>,
    /// For each entry, its indices but the first.
    rest: Vec<u32>,
    pub values: Vec<f64>,
}

impl Tensor<'static> {
    /// A sparse tensor, whose other entries are zeros. `indices` has one line for each of `values`
    /// and one column for each axis. Repeated cells are added. The entries are copied.
    pub fn from_coordinates<'a, 'b>(
        shape: &[usize],
        indices: impl Into<Tensor<'a>>,
        values: impl Into<Tensor<'b>>,
    ) -> Result<Self> {
        let values = numbers(values.into(), VALUES)?;
        let indices = cell_indices(shape, indices.into(), values.len())?;
        Sparse::new(shape, &values, |entry, axis| indices[entry * shape.len() + axis])
            .map(Sparse::into_tensor)
    }

    /// A sparse matrix in compressed rows (CSR) or columns (CSC), as `layout` says. Row or column k
    /// has the `indices` and `values` from `starts[k]` up to `starts[k + 1]`. Repeated cells are
    /// added. The entries are copied.
    pub fn from_compressed<'a>(
        shape: [usize; 2],
        layout: Layout,
        starts: impl Into<Tensor<'a>>,
        indices: impl Into<Tensor<'a>>,
        values: impl Into<Tensor<'a>>,
    ) -> Result<Self> {
        let major = usize::from(layout == Layout::ColumnMajor);
        let starts = whole_numbers(starts.into(), "the array of starts")?;
        let (indices, values) = (
            whole_numbers(indices.into(), "the array of indices")?,
            numbers(values.into(), VALUES)?,
        );
        let (lines, count, what) = (shape[major], values.len(), ["rows", "columns"][major]);
        ensure!(
            indices.len() == count,
            "the sparse matrix has {} indices, but {count} values",
            indices.len()
        );
        ensure!(
            starts.len().checked_sub(1) == Some(lines),
            "the sparse matrix has {lines} {what}, so it needs one more start, but has {}",
            starts.len()
        );
        ensure!(
            starts[0] == 0 && starts.is_sorted() && starts[lines] == count,
            "the starts of the sparse matrix must rise from the first to the end of its {count} values"
        );
        let mut line_of = memory::buffer::<u32>(&[count])?;
        starts
            .windows(2)
            .zip(0..=u32::MAX)
            .for_each(|(run, line)| line_of[run[0]..run[1]].fill(line));
        let index = |entry: usize, axis| {
            if axis == major { line_of[entry] as usize } else { indices[entry] }
        };
        Sparse::new(&shape, &values, index).map(Sparse::into_tensor)
    }
}

const VALUES: &str = "the array of values";

/// The finite entries of a list, which may be empty, in C order.
fn numbers(tensor: Tensor<'_>, name: &'static str) -> Result<Vec<f64>> {
    if tensor.shape().contains(&0) {
        return Ok(Vec::new());
    }
    let source = Source::new(tensor, Name::Plain(name))?;
    let (copy, _) = source.contract_and_measure(&Context::serial(), &source.no_matrices())?;
    Ok(standard(copy)?.into_raw_vec_and_offset().0)
}

pub(super) fn whole_numbers(tensor: Tensor<'_>, name: &'static str) -> Result<Vec<usize>> {
    let numbers = numbers(tensor, name)?;
    for (position, number) in numbers.iter().enumerate() {
        ensure!(number.fract() == 0.0, "entry {} of {name} is not a whole number", Index(position));
        ensure!(*number >= 0.0, "entry {} of {name} is below {}", Index(position), Index(0));
    }
    Ok(numbers.into_iter().map(|number| number as usize).collect())
}

/// The index tuples of `count` cells, one after another.
pub(super) fn cell_indices(
    shape: &[usize],
    indices: Tensor<'_>,
    count: usize,
) -> Result<Vec<usize>> {
    let order = shape.len();
    ensure!(
        indices.shape() == [count, order],
        "there are {count} values and {order} axes, but the indices have shape {}",
        tuple(indices.shape())
    );
    whole_numbers(indices, "the array of indices")
}

pub(super) fn check_cells(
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
            let (entry, index, axis) = (Index(entry), Index(index(entry, axis)), Index(axis));
            return Err(crate::error::invalid!(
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

        let (width, index) = (shape.len() - 1, &index);
        let tail = |entry: usize| (1..=width).map(move |axis| index(entry, axis) as u32);
        let (mut rest, mut values) =
            (memory::buffer(&[given.len(), width])?, memory::buffer(&[given.len()])?);
        let mut count = 0;
        for first in 0..shape[0] {
            let group = &mut sorted[starts[first]..starts[first + 1]];
            starts[first] = count;
            group.sort_unstable_by(|&a, &b| tail(a).cmp(tail(b)).then(a.cmp(&b)));
            for repeats in group.chunk_by(|&a, &b| tail(a).eq(tail(b))) {
                rest[count * width..]
                    .iter_mut()
                    .zip(tail(repeats[0]))
                    .for_each(|(to, from)| *to = from);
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

    fn into_tensor(self) -> Tensor<'static> {
        Tensor(Store::Sparse(Arc::new(self)))
    }

    /// The same cells with other values.
    pub fn map(&self, value: impl Fn(usize, f64) -> f64) -> Result<Self> {
        let mut values = memory::collect(self.values.iter().copied())?;
        for (first, run) in self.starts.windows(2).enumerate() {
            values[run[0]..run[1]].iter_mut().for_each(|entry| *entry = value(first, *entry));
        }
        let (starts, rest) = (
            memory::collect(self.starts.iter().copied())?,
            memory::collect(self.rest.iter().copied())?,
        );
        Ok(Self { shape: self.shape.clone(), starts, rest, values })
    }

    /// The other indices and the values of the entries with this first index.
    #[inline(always)]
    pub fn slice(&self, first: usize) -> (&[u32], &[f64]) {
        let (start, end, width) =
            (self.starts[first], self.starts[first + 1], self.shape.len() - 1);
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
        let ((rest, values), width) = (self.slice(from[0]), self.shape.len() - 1);
        let tail = move |entry: usize| &rest[entry * width..][..width];
        let (mut low, mut high) = (0, values.len());
        while low < high {
            let middle = low.midpoint(high);
            let before =
                tail(middle).iter().map(|&index| index as usize).lt(from[1..].iter().copied());
            (low, high) = if before { (middle + 1, high) } else { (low, middle) };
        }
        (low..values.len()).map(move |entry| (tail(entry), values[entry]))
    }

    /// The entries of a block, in C order.
    pub(super) fn block(&self, block: &Block) -> Result<Vec<f64>> {
        let (mut dense, mut from) = (memory::buffer(&block.extents)?, block.origin.clone());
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

    /// For reading single entries.
    pub(super) fn callback(self: &Arc<Self>) -> Callback<'static> {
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
