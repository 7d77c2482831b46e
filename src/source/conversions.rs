//! Tensors from lists of cells, and tensors as owned arrays. All of these copy.

use std::sync::Arc;

use ndarray::ArrayD;

use super::checked::Source;
use super::store::Store;
use super::stores::{Layout, List, Sparse, check_cells};
use super::tensor::Tensor;
use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::runtime::{Context, into_vec, memory, shaped};

impl Tensor<'_> {
    /// A matrix of whole numbers as index tuples, one to a line.
    pub fn to_indices(&self) -> Result<ndarray::Array2<usize>> {
        let &[lines, order] = self.shape() else {
            return Err(invalid!(
                "the indices must be a matrix, but have shape {}",
                tuple(self.shape())
            ));
        };
        let indices = whole_numbers(self.clone(), "the array of indices")?;
        ndarray::Array2::from_shape_vec((lines, order), indices)
            .map_err(|_| invalid!("there are too many indices"))
    }

    /// A copy of every entry as `f64`, in C order.
    pub fn to_array(&self) -> Result<ArrayD<f64>> {
        if self.shape().is_empty()
            && let Store::Array(view) = &self.0
        {
            return Ok(ndarray::arr0(view.widened(&[])?[0]).into_dyn());
        }
        let source = Source::new(self.clone(), Name::Plain("the array"))?;
        let entries = source.to_vec(&Context::serial())?;
        Ok(shaped(self.shape(), entries))
    }
}

impl Tensor<'static> {
    /// A tensor of which only some cells are known, for [`solve`](crate::solve) and
    /// [`tucker`](crate::tucker). `indices` has one line for each of `values` and one column for each
    /// axis. A cell may be listed several times. The entries are copied.
    pub fn from_observed<'a, 'b>(
        shape: &[usize],
        indices: impl Into<Tensor<'a>>,
        values: impl Into<Tensor<'b>>,
    ) -> Result<Self> {
        let values = values.into();
        let values = match values.shape().contains(&0) {
            true => Vec::new(),
            false => into_vec(values.to_array()?),
        };
        let indices = cell_indices(shape, indices.into(), values.len())?;
        check_cells(shape, values.len(), |entry, axis| indices[entry * shape.len() + axis])?;
        Ok(Self(Store::Observed(Arc::new(List { shape: shape.into(), indices, values }))))
    }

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
            .map(Self::from_sparse)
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
        let indices = whole_numbers(indices.into(), "the array of indices")?;
        let values = numbers(values.into(), VALUES)?;
        let lines = shape[major];
        let count = values.len();
        let what = ["rows", "columns"][major];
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
        if major == 0 && Sparse::are_canonical(shape[1], &starts, &indices, &values) {
            return Sparse::from_canonical_rows(shape, starts, &indices, values)
                .map(Self::from_sparse);
        }
        let mut line_of = memory::buffer::<u32>(&[count])?;
        let runs = starts.windows(2).zip(0..=u32::MAX);
        runs.for_each(|(run, line)| line_of[run[0]..run[1]].fill(line));
        let index = |entry: usize, axis| {
            if axis == major { line_of[entry] as usize } else { indices[entry] }
        };
        Sparse::new(&shape, &values, index).map(Self::from_sparse)
    }
}

const VALUES: &str = "the array of values";

/// The finite entries of a list, which may be empty, in C order.
fn numbers(tensor: Tensor<'_>, name: &'static str) -> Result<Vec<f64>> {
    if tensor.shape().contains(&0) {
        return Ok(Vec::new());
    }
    Source::new(tensor, Name::Plain(name))?.to_finite_vec(&Context::serial())
}

fn whole_numbers(tensor: Tensor<'_>, name: &'static str) -> Result<Vec<usize>> {
    let numbers = numbers(tensor, name)?;
    let is_doubtful = |(_, number): &(usize, &f64)| f64::from(**number as u32) != **number;
    for (position, number) in numbers.iter().enumerate().filter(is_doubtful) {
        ensure!(number.fract() == 0.0, "entry {} of {name} is not a whole number", Index(position));
        ensure!(*number >= 0.0, "entry {} of {name} is below {}", Index(position), Index(0));
    }
    Ok(numbers.into_iter().map(|number| number as usize).collect())
}

/// The index tuples of `count` cells, one after another.
fn cell_indices(shape: &[usize], indices: Tensor<'_>, count: usize) -> Result<Vec<usize>> {
    let order = shape.len();
    ensure!(
        indices.shape() == [count, order],
        "there are {count} values and {order} axes, but the indices have shape {}",
        tuple(indices.shape())
    );
    whole_numbers(indices, "the array of indices")
}
