//! The eigendecomposition of a symmetric matrix. It also gives the SVD, in a third of the usual time.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::divide_and_conquer::{by_magnitude, in_order};
use super::jacobi;

use super::tridiagonal::Tridiagonal;
use crate::blas::lapack::{Svd, all_pairs};
use crate::blas::parallel::transposed;
use crate::error::Result;
use crate::runtime::{Context, memory};

/// A strip of this many rows is compared with its mirror image while both are in the cache.
const STRIP: usize = 16;

pub(crate) fn is_symmetric(a: ArrayView2<'_, f64>) -> bool {
    let is_mirrored = |(number, strip): (usize, ArrayView2<'_, f64>)| {
        let first = number * STRIP;
        strip.slice(s![.., first..]).t() == a.slice(s![first.., first..first + strip.nrows()])
    };
    a.is_square() && a.axis_chunks_iter(Axis(0), STRIP).enumerate().all(is_mirrored)
}

/// The eigenvalues by falling magnitude, and their vectors as the columns of a matrix in C order. Only the upper triangle is read.
pub(crate) fn symmetric_eigen(
    cx: &Context,
    a: ArrayView2<'_, f64>,
) -> Result<(Vec<f64>, Array2<f64>)> {
    let (values, vectors) = match a.nrows() >= cx.tuning.factors.least_size_in_steps {
        true => Tridiagonal::new(cx, memory::copy(a)?)?.eigenpairs(cx)?,
        false => all_pairs(a)?,
    };
    let order = by_magnitude(&values);
    let vectors = transposed(cx, in_order(&vectors, &order)?.view())?;
    Ok((order.into_iter().map(|number| values[number]).collect(), vectors))
}

impl Svd {
    /// `None` where the columns have such unequal scales that Jacobi's method would keep more digits.
    pub fn of_symmetric(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Option<Self>> {
        if jacobi::is_needed(a.outer_iter().map(|row| row.dot(&row))) {
            return Ok(None);
        }
        let (values, v) = symmetric_eigen(cx, a)?;
        let values = Array1::from(values);
        Ok(Some(Self {
            u: memory::copy(v.view())? * values.signum(),
            sigma: values.abs().to_vec(),
            v,
        }))
    }
}
