//! The door for factors, and for the arrays that they act on.

use ndarray::{Array2, ArrayD, ArrayView2};

use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::memory::volume;
use crate::parallel::Context;
use crate::tensor::{Dims, MAX_ORDER, Source, Tensor, standard};

/// From 1 to [`MAX_ORDER`] finite matrices in C order, none of them empty.
pub(crate) struct Factors(pub Vec<Array2<f64>>);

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
        let read =
            |(mode, factor)| Source::new(factor, Name::Numbered("factor", mode))?.to_matrix(cx);
        factors.into_iter().enumerate().map(read).collect::<Result<_>>().map(Self)
    }

    pub fn views(&self) -> Dims<ArrayView2<'_, f64>> {
        self.0.iter().map(|a| a.view()).collect()
    }

    pub fn rows(&self) -> Dims {
        self.0.iter().map(Array2::nrows).collect()
    }

    pub fn columns(&self) -> Dims {
        self.0.iter().map(Array2::ncols).collect()
    }
}

/// How the caller shaped an operand. The result is shaped alike.
#[derive(Clone, Copy)]
pub(crate) struct Form {
    flat: bool,
    /// The length of the extra trailing axis, if there is one.
    pub sides: Option<usize>,
}

impl Form {
    /// One axis for each factor, and a trailing one.
    pub fn with_sides(sides: usize) -> Self {
        Self { flat: false, sides: Some(sides) }
    }

    /// Gives `source` one axis for each of `lengths`, the factors' `what`, plus any trailing one.
    /// Where both readings fit, the shaped one wins.
    pub fn of<'a>(source: Source<'a>, lengths: &[usize], what: &str) -> Result<(Source<'a>, Self)> {
        let (name, shape, order) = (source.name(), source.shape(), lengths.len());
        let shaped = shape.len() == order || shape.len() == order + 1;
        if shaped && shape[..order] == *lengths {
            let form = Self { flat: false, sides: shape.get(order).copied() };
            return Ok((source, form));
        }
        let total = lengths.iter().try_fold(1usize, |total, &length| total.checked_mul(length));
        if shape.len() <= 2 && Some(shape[0]) == total {
            let form = Self { flat: true, sides: shape.get(1).copied() };
            return Ok((source.unflatten(lengths), form));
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
    pub fn matrices<'a>(
        self,
        views: impl IntoIterator<Item = ArrayView2<'a, f64>>,
    ) -> Dims<Option<ArrayView2<'a, f64>>> {
        views.into_iter().map(Some).chain(self.sides.map(|_| None)).collect()
    }

    /// Puts a shaped result in C order, and flattens it if the operand was flat.
    pub fn restore(self, result: ArrayD<f64>) -> Result<ArrayD<f64>> {
        let result = standard(result)?;
        if !self.flat {
            return Ok(result);
        }
        let rows = result.len() / self.sides.unwrap_or(1);
        let shape: Dims = [rows].into_iter().chain(self.sides).collect();
        Ok(result.into_shape_with_order(&shape[..]).expect("the size is unchanged"))
    }
}
