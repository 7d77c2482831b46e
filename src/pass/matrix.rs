//! The matrix of a mode product, dense or sparse.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use crate::blas;
use crate::error::Result;
use crate::runtime::{Flat, memory, simd};
use crate::source::{Dims, Sparse};

#[derive(Clone, Copy)]
pub(crate) enum Matrix<'a> {
    Dense(ArrayView2<'a, f64>),
    /// `count` rows from `first` on, or their transpose.
    Sparse {
        entries: &'a Sparse,
        first: usize,
        count: usize,
        transposed: bool,
    },
}

impl<'a> From<ArrayView2<'a, f64>> for Matrix<'a> {
    fn from(view: ArrayView2<'a, f64>) -> Self {
        Self::Dense(view)
    }
}

impl<'a> From<&'a Sparse> for Matrix<'a> {
    fn from(entries: &'a Sparse) -> Self {
        Self::Sparse { entries, first: 0, count: entries.shape[0], transposed: false }
    }
}

/// What a pass takes: for each mode, a matrix with one row for each index of that mode, or `None` to
/// leave it alone. The mode's new length is the number of columns.
pub(crate) trait Operand<'a>: Into<Matrix<'a>> + Copy {
    fn all(matrices: &[Option<Self>]) -> Dims<Option<Matrix<'a>>> {
        matrices.iter().map(|matrix| matrix.map(Into::into)).collect()
    }
}

impl<'a, M: Into<Matrix<'a>> + Copy> Operand<'a> for M {}

impl<'a> Matrix<'a> {
    pub fn dense(self) -> Option<ArrayView2<'a, f64>> {
        if let Self::Dense(view) = self { Some(view) } else { None }
    }

    pub fn dim(&self) -> (usize, usize) {
        match *self {
            Self::Dense(view) => view.dim(),
            Self::Sparse { entries, count, transposed: false, .. } => (count, entries.shape[1]),
            Self::Sparse { entries, count, transposed: true, .. } => (entries.shape[1], count),
        }
    }

    pub fn nrows(&self) -> usize {
        self.dim().0
    }

    pub fn ncols(&self) -> usize {
        self.dim().1
    }

    pub fn t(self) -> Self {
        match self {
            Self::Dense(view) => Self::Dense(view.reversed_axes()),
            Self::Sparse { entries, first, count, transposed } => {
                Self::Sparse { entries, first, count, transposed: !transposed }
            }
        }
    }

    /// A sparse matrix must not be transposed.
    pub fn rows(self, range: Range<usize>) -> Self {
        match self {
            Self::Dense(view) => Self::Dense(view.slice_move(s![range, ..])),
            Self::Sparse { entries, first, count, transposed } => {
                assert!(!transposed && range.end <= count);
                Self::Sparse { entries, first: first + range.start, count: range.len(), transposed }
            }
        }
    }

    /// A sparse matrix must not be transposed.
    pub fn column_norms(self) -> ndarray::Array1<f64> {
        let mut squares = ndarray::Array1::zeros(self.ncols());
        match self {
            Self::Dense(view) => view.outer_iter().for_each(|row| squares += &row.pow2()),
            Self::Sparse { entries, first, count, .. } => {
                let nonzeros = (first..first + count).flat_map(|row| entries.row(row));
                nonzeros.for_each(|(column, value)| squares[column] += value * value);
            }
        }
        squares.sqrt()
    }

    /// The product with a dense matrix in C order. A sparse matrix must not be transposed.
    pub fn times(self, right: &Array2<f64>) -> Result<Array2<f64>> {
        let (entries, first) = match self {
            Self::Dense(view) => return blas::product(view, right.view()),
            Self::Sparse { entries, first, .. } => (entries, first),
        };
        let width = right.ncols();
        let mut product = memory::zeros((self.nrows(), right.ncols()))?;
        let right = right.flat();
        let lines = product.flat_mut();
        simd::vectorized!(|| {
            for (line, row) in lines.chunks_exact_mut(width).zip(first..) {
                for (column, value) in entries.row(row) {
                    line.iter_mut()
                        .zip(&right[column * width..][..width])
                        .for_each(|(to, from)| *to += value * from);
                }
            }
        });
        Ok(product)
    }
}

/// The same matrices, unless one is sparse.
pub(crate) fn all_dense<'m>(matrices: &Operands<'m>) -> Option<Dims<Option<ArrayView2<'m, f64>>>> {
    matrices
        .iter()
        .map(|matrix| matrix.map_or(Some(None), |matrix| matrix.dense().map(Some)))
        .collect()
}

/// One [`Operand`] for each mode.
pub(crate) type Operands<'a> = [Option<Matrix<'a>>];

/// One dense [`Operand`] for each mode.
pub(crate) type Matrices<'a> = [Option<ndarray::ArrayView2<'a, f64>>];
