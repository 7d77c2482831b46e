//! The caller's factors, validated and copied.

use std::borrow::Borrow;
use std::sync::Arc;

use ndarray::Array2;

use crate::error::{Name, Result, ensure};
use crate::pass::Matrix;
use crate::runtime::{Context, Flat, memory, volume};
use crate::scale;
use crate::source::{AxisScales, Dims, MAX_ORDER, Source, Sparse, Tensor};

/// A matrix that we build ourselves is stored dense up to this many cells (2 MB), where its products are as quick.
const SMALL: f64 = 262_144.0;
/// A product of factors within 2 to this power of 1 can be squared, or inverted, far from overflow.
const MODERATE_EXPONENT: usize = 128;
/// A large factor with this many rows for each column is decomposed by all the threads together.
const TALL_FOR_THREADS: usize = 64;
const LARGE_FACTOR: usize = 1 << 17;
/// The zeros of a dense row are passed over this many at a time.
const ZERO_RUN: usize = 32;

/// A finite matrix that is not empty. A dense one is in C order.
#[derive(PartialEq)]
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

    pub(super) fn sparse(shape: [usize; 2], entries: &[(usize, usize, f64)]) -> Result<Self> {
        let values = memory::collect(entries.iter().map(|entry| entry.2))?;
        let index = |entry: usize, axis: usize| [entries[entry].0, entries[entry].1][axis];
        Ok(Self::Sparse(Sparse::new(&shape, &values, index)?.into()))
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

    pub(super) fn stored_entries(&self) -> &[f64] {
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

    /// The power of two that brings the matrix so near 1 that a product of `count` such stays in range.
    pub(super) fn moderating_exponent(&self, count: usize) -> i32 {
        let exponent = scale::exponent(scale::largest(self.stored_entries()));
        if exponent.unsigned_abs() as usize * count > MODERATE_EXPONENT { exponent } else { 0 }
    }

    /// Brings the largest entry into [1, 2), and returns the power of two that restores it.
    pub fn scale_to_one(&mut self) -> Result<i32> {
        self.divide_by_power(scale::exponent(scale::largest(self.stored_entries())) - 1)
    }

    pub(super) fn divide_by_power(&mut self, exponent: i32) -> Result<i32> {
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
        let sources = Self::sources(factors)?;
        // Each is copied, and most calls also need its basis.
        memory::check_available(
            16.0 * sources.iter().map(|source| source.cost().pass).sum::<f64>(),
        )?;
        sources.iter().map(|source| Factor::new(cx, source)).collect::<Result<_>>().map(Self)
    }

    /// The caller's factors under their names, not yet read.
    pub(super) fn sources(factors: Vec<Tensor<'_>>) -> Result<Vec<Source<'_>>> {
        let count = factors.len();
        ensure!(
            (1..=MAX_ORDER).contains(&count),
            "there are {count} factors, but must be from 1 to {MAX_ORDER}"
        );
        let source = |(mode, factor)| Source::new(factor, Name::Numbered("factor", mode));
        factors.into_iter().enumerate().map(source).collect()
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

/// Decomposes each factor, which comes with its number. One that equals an earlier one shares its result.
pub(super) fn decompose_each<F: Borrow<Factor> + Send, T: Send + Sync>(
    cx: &Context,
    factors: Vec<F>,
    decompose: impl Fn(&Context, usize, F) -> Result<T> + Sync,
) -> Result<Vec<Arc<T>>> {
    let mut tasks: Vec<(f64, (usize, F))> = Vec::with_capacity(factors.len());
    let mut places = Dims::new();
    let mut has_tall = false;
    for (mode, factor) in factors.into_iter().enumerate() {
        let earlier = tasks.iter().position(|(_, (_, other))| other.borrow() == factor.borrow());
        places.push(earlier.unwrap_or(tasks.len()));
        let (rows, columns) = factor.borrow().matrix().dim();
        has_tall |= rows >= TALL_FOR_THREADS * columns && rows * columns >= LARGE_FACTOR;
        if earlier.is_none() {
            tasks.push((8.0 * volume(&[rows, columns, rows.min(columns)]), (mode, factor)));
        }
    }
    let run = |cx: &Context, (mode, factor)| decompose(cx, mode, factor).map(Arc::new);
    let distinct: Vec<_> = match has_tall {
        true => tasks.into_iter().map(|(_, task)| run(cx, task)).collect::<Result<_>>()?,
        false => cx.side_by_side(tasks, run)?,
    };
    if distinct.len() == places.len() {
        return Ok(distinct);
    }
    Ok(places.into_iter().map(|place| distinct[place].clone()).collect())
}
