//! The door for factors, and for the arrays that they act on.

use std::sync::Arc;

use ndarray::{Array2, ArrayD};

use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::pass::Matrix;
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::{Dims, MAX_ORDER, Source, Sparse, Tensor, standard};

/// A sparse factor with up to this many cells is taken as dense, which is more accurate.
const SMALL: f64 = 262_144.0;

/// A finite matrix that is not empty. A dense one is in C order.
pub(crate) enum Factor {
    Dense(Array2<f64>),
    Sparse(Arc<Sparse>),
}

impl Factor {
    pub fn new(cx: &Context, source: &Source<'_>) -> Result<Self> {
        match source.sparse() {
            Some(sparse) if sparse.shape.len() == 2 && volume(&sparse.shape) > SMALL => {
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
                    let entries = dense.row(row).into_iter().copied().enumerate();
                    nonzeros.extend(entries.filter(|entry| entry.1 != 0.0));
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
            Self::Dense(dense) => dense.as_slice().expect("C order"),
            Self::Sparse(sparse) => &sparse.values,
        }
    }

    pub fn scale_rows(&mut self, scales: &[f64]) -> Result<()> {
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
        memory::check_available(16.0 * sources.iter().map(Source::stored).sum::<f64>())?;
        sources.iter().map(|source| Factor::new(cx, source)).collect::<Result<_>>().map(Self)
    }

    /// The matrices must be finite, and in C order.
    pub fn dense(factors: Vec<Array2<f64>>) -> Self {
        Self(factors.into_iter().map(Factor::Dense).collect())
    }

    pub fn try_clone(&self) -> Result<Self> {
        let copy = |factor: &Factor| match factor {
            Factor::Dense(dense) => memory::copy(dense.view()).map(Factor::Dense),
            Factor::Sparse(sparse) => Ok(Factor::Sparse(sparse.clone())),
        };
        self.0.iter().map(copy).collect::<Result<_>>().map(Self)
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

/// An array as a matrix in C order, whose columns are its trailing axis of length `right_hand_sides`.
pub(crate) fn into_matrix(array: ArrayD<f64>, right_hand_sides: usize) -> Result<Array2<f64>> {
    let dim = (array.len() / right_hand_sides, right_hand_sides);
    Ok(standard(array)?.into_shape_with_order(dim).expect("the size is unchanged"))
}

/// How the caller shaped an operand. The result is shaped alike.
#[derive(Clone, Copy)]
pub(crate) struct Form {
    flat: bool,
    /// The length of the extra trailing axis, if there is one.
    pub right_hand_sides: Option<usize>,
}

impl Form {
    /// One axis for each factor, and a trailing one where there are several right-hand sides.
    pub fn with_right_hand_sides(right_hand_sides: usize) -> Self {
        Self { flat: false, right_hand_sides: (right_hand_sides > 1).then_some(right_hand_sides) }
    }

    /// Gives `source` one axis for each of `lengths`, the factors' `what`, plus any trailing one.
    /// Where both readings fit, the shaped one wins.
    pub fn of<'a>(source: Source<'a>, lengths: &[usize], what: &str) -> Result<(Source<'a>, Self)> {
        let name = source.name();
        let shape = source.shape();
        let order = lengths.len();
        let shaped = shape.len() == order || shape.len() == order + 1;
        if shaped && shape[..order] == *lengths {
            let form = Self { flat: false, right_hand_sides: shape.get(order).copied() };
            return Ok((source, form));
        }
        let total = memory::exact_volume(lengths);
        if shape.len() <= 2 && Some(shape[0]) == total {
            let form = Self { flat: true, right_hand_sides: shape.get(1).copied() };
            return Ok((source.unflatten(lengths)?, form));
        }
        Err(match lengths.iter().zip(shape).position(|(a, b)| a != b).filter(|_| shaped) {
            Some(axis) => invalid!(
                "factor {0} has {1} {what}, but axis {0} of {name} has {2} entries",
                Index(axis),
                lengths[axis],
                shape[axis]
            ),
            None => invalid!(
                "the factors have {} {what}, so {name} must have that shape or be flat with {} \
                 entries, but its shape is {}",
                tuple(lengths),
                volume(lengths),
                tuple(shape)
            ),
        })
    }

    /// One matrix for each axis of the operand: none for the trailing one.
    pub fn matrices<M>(self, views: impl IntoIterator<Item = M>) -> Dims<Option<M>> {
        views.into_iter().map(Some).chain(self.right_hand_sides.map(|_| None)).collect()
    }

    /// The number of right-hand sides.
    pub fn count(self) -> usize {
        self.right_hand_sides.unwrap_or(1)
    }

    /// The reverse of [`into_matrix`].
    pub fn shaped(
        self,
        matrix: Array2<f64>,
        lengths: impl IntoIterator<Item = usize>,
    ) -> ArrayD<f64> {
        let shape: Dims = lengths.into_iter().chain(self.right_hand_sides).collect();
        matrix.into_shape_with_order(&shape[..]).expect("the size is unchanged")
    }

    /// The caller's shape for an array with these lengths.
    pub fn restored(self, lengths: &[usize]) -> Dims {
        let own =
            if self.flat { Dims::from_elem(volume(lengths) as usize, 1) } else { lengths.into() };
        own.into_iter().chain(self.right_hand_sides).collect()
    }

    /// Puts a shaped result in C order, and flattens it if the operand was flat.
    pub fn restore(self, result: ArrayD<f64>) -> Result<ArrayD<f64>> {
        let result = standard(result)?;
        if !self.flat {
            return Ok(result);
        }
        let shape = self.restored(&[result.len() / self.count()]);
        Ok(result.into_shape_with_order(&shape[..]).expect("the size is unchanged"))
    }
}
