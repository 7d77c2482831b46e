//! How the caller shaped an operand of a Kronecker product: flat or not, and with how many right-hand sides.

use ndarray::{Array2, ArrayD};

use crate::error::{Index, Result, ensure, invalid, tuple};
use crate::runtime::{memory, reshaped, volume};
use crate::source::{Dims, Source, standard};

/// An array as a matrix in C order, whose columns are its trailing axis of length `right_hand_sides`.
pub(crate) fn into_matrix(array: ArrayD<f64>, right_hand_sides: usize) -> Result<Array2<f64>> {
    let dim = (array.len() / right_hand_sides, right_hand_sides);
    Ok(reshaped(dim, standard(array)?))
}

/// Refuses an array for a result that does not have the result's shape.
pub(crate) fn check_out(out: &[usize], result: &[usize]) -> Result<()> {
    ensure!(
        out == result,
        "`out` has shape {}, but the result has shape {}",
        tuple(out),
        tuple(result)
    );
    Ok(())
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
        reshaped(&shape[..], matrix)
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
        Ok(reshaped(&shape[..], result))
    }
}
