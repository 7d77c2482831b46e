//! Where a factor's nonzeros lie, and what is quick to make of a factor that has few.

use ndarray::{Array1, Array2, ArrayView1};

use super::factors::Factor;
use crate::blas;
use crate::error::Result;
use crate::pass::{Matrix, sum_of_squares};
use crate::runtime::{Context, memory};

/// A nonzero of a sparse product takes as long as this many entries of a dense one.
const COLUMNS_PER_NONZERO: usize = 32;
/// The zeros of a dense row are passed over this many at a time.
const ZERO_RUN: usize = 16;

/// How far the nonzeros reach.
#[derive(Clone, Copy, Default)]
pub(super) struct Reach {
    /// From the diagonal.
    pub below: usize,
    pub above: usize,
    /// From each other, within a row. It is the bandwidth of `AᵀA`.
    pub span: usize,
}

/// The places of the first and the last nonzero.
fn ends(row: &[f64]) -> Option<(usize, usize)> {
    let has_nonzero =
        |run: &[f64]| run.iter().fold(0, |bits, entry| bits | entry.abs().to_bits()) != 0;
    let start = ZERO_RUN * row.chunks(ZERO_RUN).position(has_nonzero)?;
    let end = row.len() - ZERO_RUN * row.rchunks(ZERO_RUN).position(has_nonzero)?;
    let is_nonzero = |entry: &f64| *entry != 0.0;
    Some((
        start + row[start..].iter().position(is_nonzero)?,
        row[..end].iter().rposition(is_nonzero)?,
    ))
}

impl Factor {
    pub(super) fn reach(&self) -> Reach {
        let mut reach = Reach::default();
        for row in 0..self.matrix().nrows() {
            let ends = match self {
                Self::Dense(dense) => ends(dense.row(row).to_slice().expect("C order")),
                Self::Sparse(sparse) => {
                    let columns = sparse.slice(row).0;
                    columns
                        .first()
                        .zip(columns.last())
                        .map(|(&first, &last)| (first as usize, last as usize))
                }
            };
            let Some((first, last)) = ends else { continue };
            reach.below = reach.below.max(row.saturating_sub(first));
            reach.above = reach.above.max(last.saturating_sub(row));
            reach.span = reach.span.max(last - first);
        }
        reach
    }

    /// The most columns by which two nonzeros in a row lie apart.
    pub fn row_span(&self) -> usize {
        self.reach().span
    }

    /// The furthest that a nonzero lies from the diagonal.
    pub fn bandwidth(&self) -> usize {
        let Reach { below, above, .. } = self.reach();
        below.max(above)
    }

    pub fn is_symmetric(&self) -> bool {
        match self {
            Self::Dense(dense) => blas::is_symmetric(dense.view()),
            Self::Sparse(sparse) => {
                let is_mirrored = |i: usize, (j, value): (usize, f64)| {
                    let (columns, values) = sparse.slice(j);
                    columns.binary_search(&(i as u32)).is_ok_and(|place| values[place] == value)
                };
                sparse.shape[0] == sparse.shape[1]
                    && (0..sparse.shape[0])
                        .all(|i| sparse.row(i).all(|entry| is_mirrored(i, entry)))
            }
        }
    }

    /// The same matrix, made sparse if its rows are so short that products with it are then quicker.
    pub fn sparse_if_narrow(self) -> Result<Self> {
        match &self {
            Self::Dense(dense) if dense.ncols() >= COLUMNS_PER_NONZERO * (self.row_span() + 1) => {
                self.to_sparse()
            }
            _ => Ok(self),
        }
    }

    pub(super) fn to_sparse(&self) -> Result<Self> {
        match self {
            Self::Dense(dense) => Self::sparse(dense.dim().into(), &self.nonzeros()?),
            sparse => sparse.try_clone(),
        }
    }

    /// As (row, column, value).
    fn nonzeros(&self) -> Result<Vec<(usize, usize, f64)>> {
        let mut count = 0;
        self.for_each_row(|_, nonzeros| count += nonzeros.len());
        let mut entries = memory::with_capacity(count)?;
        self.for_each_row(|row, nonzeros| {
            entries.extend(nonzeros.iter().map(|&(column, value)| (row, column, value)))
        });
        Ok(entries)
    }

    pub(super) fn transposed(&self, cx: &Context) -> Result<Self> {
        let Self::Dense(dense) = self else {
            let mut entries = self.nonzeros()?;
            entries.iter_mut().for_each(|(row, column, _)| std::mem::swap(row, column));
            return Self::sparse(self.matrix().t().dim().into(), &entries);
        };
        blas::transposed(cx, dense.view()).map(Self::Dense)
    }

    /// The band of `AᵀA`, for a factor of this row span. Entry (j, k) is that of column j and row j + k.
    pub(super) fn banded_gram(&self, span: usize) -> Result<Array2<f64>> {
        let mut band = memory::zeros((self.matrix().ncols(), span + 1))?;
        self.for_each_row(|_, nonzeros| {
            for (number, &(j, a)) in nonzeros.iter().enumerate() {
                nonzeros[number..].iter().for_each(|&(i, b)| band[[j, i - j]] += a * b);
            }
        });
        Ok(band)
    }

    /// `A x`, or `Aᵀx`.
    pub(super) fn times_vector(
        &self,
        x: ArrayView1<'_, f64>,
        transposed: bool,
    ) -> Result<Array1<f64>> {
        let matrix = if transposed { self.matrix().t() } else { self.matrix() };
        let entries = match matrix {
            Matrix::Dense(dense) => return blas::times_vector(dense, x),
            Matrix::Sparse { entries, .. } => entries,
        };
        let mut y = memory::zeros(matrix.nrows())?;
        for row in 0..entries.shape[0] {
            match transposed {
                true => entries.row(row).for_each(|(column, value)| y[column] += value * x[row]),
                false => y[row] = entries.row(row).map(|(column, value)| value * x[column]).sum(),
            }
        }
        Ok(y)
    }

    /// A lower bound on the 2-norm that is near it. It may overflow or underflow.
    pub fn estimate_norm(&self) -> Result<f64> {
        blas::estimate_norm(self.matrix().ncols(), |x, transposed| {
            self.times_vector(x.view(), transposed)
        })
    }

    pub fn frobenius_norm(&self) -> f64 {
        sum_of_squares(self.stored_entries()).sqrt()
    }
}
