//! The caller's factors, validated and copied.

use std::sync::Arc;

use ndarray::Array2;

use crate::error::{Name, Result, ensure};
use crate::pass::Matrix;
use crate::runtime::{Context, Flat, memory, volume};
use crate::scale;
use crate::source::{AxisScales, Dims, MAX_ORDER, Source, Sparse, Tensor};

/// A matrix that we build ourselves is stored dense up to this many cells (2 MB), where its products are as quick.
const SMALL: f64 = 262_144.0;
/// A nonzero of a sparse product takes as long as this many entries of a dense one.
const COLUMNS_PER_NONZERO: usize = 32;
/// The zeros of a dense row are passed over this many at a time.
const ZERO_RUN: usize = 32;

/// A finite matrix that is not empty. A dense one is in C order.
pub(crate) enum Factor {
    Dense(Array2<f64>),
    Sparse(Arc<Sparse>),
}

impl Factor {
    pub fn new(cx: &Context, source: &Source<'_>) -> Result<Self> {
        match source.sparse() {
            Some(sparse)
                if sparse.shape.len() == 2
                    && volume(&sparse.shape) > cx.tuning.factors.largest_made_dense =>
            {
                Ok(Self::Sparse(sparse.clone()))
            }
            _ => source.to_matrix(cx).map(Self::Dense),
        }
    }

    pub fn matrix(&self) -> Matrix<'_> {
        match self {
            Self::Dense(dense) => dense.view().into(),
            Self::Sparse(sparse) => sparse.as_ref().into(),
        }
    }

    pub fn try_clone(&self) -> Result<Self> {
        match self {
            Self::Dense(dense) => memory::copy(dense.view()).map(Self::Dense),
            Self::Sparse(sparse) => Ok(Self::Sparse(sparse.clone())),
        }
    }

    pub fn into_dense(self) -> Result<Array2<f64>> {
        match self {
            Self::Dense(dense) => Ok(dense),
            sparse => sparse.to_dense(),
        }
    }

    /// A matrix from its nonzeros, as (row, column, value). It is kept dense if it is small.
    pub fn from_entries(shape: [usize; 2], entries: Vec<(usize, usize, f64)>) -> Result<Self> {
        if volume(&shape) <= SMALL {
            let mut dense = memory::zeros(shape)?;
            entries.into_iter().for_each(|(row, column, value)| dense[[row, column]] = value);
            return Ok(Self::Dense(dense));
        }
        Self::sparse(shape, &entries)
    }

    pub fn from_diagonal(entries: impl ExactSizeIterator<Item = f64>) -> Result<Self> {
        let entries = memory::collect(entries.enumerate().map(|(k, entry)| (k, k, entry)))?;
        Self::from_entries([entries.len(); 2], entries)
    }

    fn sparse(shape: [usize; 2], entries: &[(usize, usize, f64)]) -> Result<Self> {
        let values = memory::collect(entries.iter().map(|entry| entry.2))?;
        let index = |entry: usize, axis: usize| [entries[entry].0, entries[entry].1][axis];
        Ok(Self::Sparse(Sparse::new(&shape, &values, index)?.into()))
    }

    /// The same matrix, made sparse if its rows are so short that products with it are then quicker.
    pub fn sparse_if_narrow(self) -> Result<Self> {
        let Self::Dense(dense) = &self else { return Ok(self) };
        let per_row = self.row_span() + 1;
        if dense.ncols() < COLUMNS_PER_NONZERO * per_row {
            return Ok(self);
        }
        let mut entries = memory::with_capacity(dense.nrows() * per_row)?;
        self.for_each_row(|row, nonzeros| {
            entries.extend(nonzeros.iter().map(|&(column, value)| (row, column, value)))
        });
        Self::sparse([dense.nrows(), dense.ncols()], &entries)
    }

    pub fn to_dense(&self) -> Result<Array2<f64>> {
        match self {
            Self::Dense(dense) => memory::copy(dense.view()),
            Self::Sparse(sparse) => sparse.dense_rows(0..sparse.shape[0]),
        }
    }

    /// Calls `visit` with the number of each row, and its nonzeros as (column, value).
    pub fn for_each_row(&self, mut visit: impl FnMut(usize, &[(usize, f64)])) {
        let mut nonzeros = Vec::new();
        for row in 0..self.matrix().nrows() {
            nonzeros.clear();
            match self {
                Self::Dense(dense) => {
                    let runs = dense.row(row).to_slice().expect("C order").chunks(ZERO_RUN);
                    for (first, run) in (0..).step_by(ZERO_RUN).zip(runs) {
                        if run.iter().fold(0, |bits, entry| bits | entry.to_bits()) != 0 {
                            nonzeros.extend(
                                (first..).zip(run.iter().copied()).filter(|entry| entry.1 != 0.0),
                            );
                        }
                    }
                }
                Self::Sparse(sparse) => nonzeros.extend(sparse.row(row)),
            }
            visit(row, &nonzeros);
        }
    }

    /// The most columns by which two nonzeros in a row lie apart.
    pub fn row_span(&self) -> usize {
        let mut span = 0;
        self.for_each_row(|_, nonzeros| {
            span = span.max(nonzeros.last().map_or(0, |last| last.0 - nonzeros[0].0));
        });
        span
    }

    /// The furthest that a nonzero lies from the diagonal.
    pub fn bandwidth(&self) -> usize {
        let mut width = 0;
        self.for_each_row(|row, nonzeros| {
            width = nonzeros.iter().fold(width, |width, entry| width.max(entry.0.abs_diff(row)));
        });
        width
    }

    /// Of a square matrix.
    pub fn diagonal(&self) -> impl ExactSizeIterator<Item = f64> {
        (0..self.matrix().nrows()).map(|i| match self {
            Self::Dense(dense) => dense[[i, i]],
            Self::Sparse(sparse) => sparse.row(i).find(|entry| entry.0 == i).map_or(0.0, |e| e.1),
        })
    }

    pub fn mean_diagonal(&self) -> f64 {
        self.diagonal().sum::<f64>() / self.matrix().nrows() as f64
    }

    fn stored_entries(&self) -> &[f64] {
        match self {
            Self::Dense(dense) => dense.flat(),
            Self::Sparse(sparse) => &sparse.values,
        }
    }

    fn scale_rows(&mut self, scales: &[f64]) -> Result<()> {
        match self {
            Self::Dense(dense) => *dense *= &ndarray::aview1(scales).insert_axis(ndarray::Axis(1)),
            Self::Sparse(sparse) => {
                *sparse = Arc::new(sparse.map(|row, value| scales[row] * value)?)
            }
        }
        ensure!(
            scale::largest(self.stored_entries()).is_finite(),
            "a factor times its weights overflows; rescale them"
        );
        Ok(())
    }

    /// Brings a matrix of extreme scale near 1, and returns the power of two that restores it.
    pub fn normalize(&mut self) -> Result<i32> {
        self.divide_by_power(scale::extreme_exponent(self.stored_entries()))
    }

    /// Brings the largest entry into [1, 2), and returns the power of two that restores it.
    pub fn scale_to_one(&mut self) -> Result<i32> {
        self.divide_by_power(scale::exponent(scale::largest(self.stored_entries())) - 1)
    }

    fn divide_by_power(&mut self, exponent: i32) -> Result<i32> {
        match self {
            _ if exponent == 0 => {}
            Self::Dense(dense) => scale::shift_all(dense, -exponent),
            Self::Sparse(sparse) => {
                *sparse = Arc::new(sparse.map(|_, value| scale::shift(value, -exponent))?);
            }
        }
        Ok(exponent)
    }
}

/// From 1 to [`MAX_ORDER`] of them.
pub(crate) struct Factors(pub Vec<Factor>);

impl Factors {
    pub fn new<'a>(
        cx: &Context,
        factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    ) -> Result<Self> {
        Self::read(cx, factors.into_iter().map(Into::into).collect())
    }

    fn read(cx: &Context, factors: Vec<Tensor<'_>>) -> Result<Self> {
        let count = factors.len();
        ensure!(
            (1..=MAX_ORDER).contains(&count),
            "there are {count} factors, but must be from 1 to {MAX_ORDER}"
        );
        let source = |(mode, factor)| Source::new(factor, Name::Numbered("factor", mode));
        let sources = factors.into_iter().enumerate().map(source).collect::<Result<Vec<_>>>()?;
        // Each is copied, and most calls also need its basis.
        memory::check_available(
            16.0 * sources.iter().map(|source| source.cost().pass).sum::<f64>(),
        )?;
        sources.iter().map(|source| Factor::new(cx, source)).collect::<Result<_>>().map(Self)
    }

    /// The matrices must be finite, and in C order.
    pub fn dense(factors: Vec<Array2<f64>>) -> Self {
        Self(factors.into_iter().map(Factor::Dense).collect())
    }

    pub fn with_scaled_rows(mut self, scales: &AxisScales) -> Result<Self> {
        for (factor, scales) in self.0.iter_mut().zip(scales) {
            scales.iter().try_for_each(|scales| factor.scale_rows(scales))?;
        }
        Ok(self)
    }

    pub fn try_clone(&self) -> Result<Self> {
        self.0.iter().map(Factor::try_clone).collect::<Result<_>>().map(Self)
    }

    pub fn tensors(&self) -> Vec<Tensor<'_>> {
        let tensors = self.0.iter().map(|factor| match factor {
            Factor::Dense(dense) => dense.into(),
            Factor::Sparse(sparse) => Tensor::from_sparse(sparse.clone()),
        });
        tensors.collect()
    }

    pub fn views(&self) -> Dims<Matrix<'_>> {
        self.0.iter().map(Factor::matrix).collect()
    }

    pub fn rows(&self) -> Dims {
        self.0.iter().map(|factor| factor.matrix().nrows()).collect()
    }

    pub fn columns(&self) -> Dims {
        self.0.iter().map(|factor| factor.matrix().ncols()).collect()
    }
}
