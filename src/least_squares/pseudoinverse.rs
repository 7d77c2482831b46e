//! The pseudo-inverse of a small Gram matrix `H` that is singular, or nearly so.
//!
//! An eigendecomposition of `H` tells eigenvalues from zero down to about 1e-13, which is a singular
//! value of 3e-7. To reach further, `H` is applied once more to the eigenvectors below that, through
//! the factors and not their squares, and the small matrix that results is decomposed in turn.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, s};

use crate::blas::{self, Svd, product};
use crate::error::Result;
use crate::runtime::{Context, memory};

/// Eigenvalues above this share of the largest have six good digits, and need no second look.
const WELL_DETERMINED: f64 = 1e-10;
/// The share of the largest eigenvalue below which one is zero, without and with the second look.
const FIRST_FLOOR: f64 = 1e-13;
const SECOND_FLOOR: f64 = 1e-24;
/// An entry of a unit null vector below this is rounding, which unscaling could make dominant.
const NULL_VECTOR_ROUNDING: f64 = 1e-13;

/// `H⁺ = (I − N Nᵀ) B Bᵀ` on the range of `H`.
pub(crate) struct Pseudoinverse {
    /// `B`, for which `BᵀHB = I`.
    whitener: Array2<f64>,
    /// `N`, an orthonormal basis of the null space, less the coefficients that nothing touches.
    null_space: Array2<f64>,
    /// The number of directions that only the second look told from the null space.
    pub barely_determined: usize,
}

/// `H` times a vector, to the accuracy of the factors.
pub(crate) struct AccurateProduct<'p> {
    pub times: &'p dyn Fn(&[f64]) -> Result<Vec<f64>>,
    /// The most products that are worth their time.
    pub most: usize,
}

impl Pseudoinverse {
    /// Rank is judged with `H` scaled by its diagonal, or by `typical_diagonal` where that is larger.
    pub fn new(
        cx: &Context,
        matrix: Array2<f64>,
        typical_diagonal: &[f64],
        accurate: Option<AccurateProduct<'_>>,
    ) -> Result<Self> {
        let size = matrix.nrows();
        let touched: Vec<usize> = (0..size).filter(|&i| matrix[[i, i]] > 0.0).collect();
        if touched.is_empty() {
            let none = || Array2::zeros((size, 0));
            return Ok(Self { whitener: none(), null_space: none(), barely_determined: 0 });
        }
        let scale = |i: usize| matrix[[i, i]].max(typical_diagonal[i]).sqrt().recip();
        let scales: Vec<f64> = touched.iter().map(|&i| scale(i)).collect();
        let mut scaled = memory::zeros((touched.len(), touched.len()))?;
        for ((i, j), entry) in scaled.indexed_iter_mut() {
            *entry = scales[i] * matrix[[touched[i], touched[j]]] * scales[j];
        }
        let (eigenvalues, eigenvectors) = blas::eigen(scaled.view(), touched.len())?;
        let mut directions = memory::zeros((size, touched.len()))?;
        for (i, row) in eigenvectors.outer_iter().enumerate() {
            directions.row_mut(touched[i]).scaled_add(scales[i], &row);
        }

        let largest = eigenvalues[0];
        let count_above =
            |share: f64| eigenvalues.partition_point(|&value| value > share * largest);
        let doubtful = eigenvalues.len() - count_above(WELL_DETERMINED);
        let accurate = accurate.filter(|accurate| (1..=accurate.most).contains(&doubtful));
        let rank = count_above(if accurate.is_some() { WELL_DETERMINED } else { FIRST_FLOOR });
        let (mut whitener, mut null_space) = split(directions.view(), &eigenvalues[..rank])?;
        if let Some(accurate) = accurate {
            let (found, rest) =
                look_again(&whitener, null_space, SECOND_FLOOR * largest, &accurate)?;
            whitener = blas::stack(whitener.t(), found.t())?.reversed_axes();
            null_space = rest;
        }

        for (&i, scale) in touched.iter().zip(scales) {
            let rounding = NULL_VECTOR_ROUNDING * scale;
            null_space.row_mut(i).mapv_inplace(|x| if x.abs() < rounding { 0.0 } else { x });
        }
        Ok(Self {
            barely_determined: whitener.ncols() - count_above(WELL_DETERMINED),
            whitener,
            null_space: Svd::truncated(cx, null_space, |largest| f64::EPSILON * largest)?.u,
        })
    }

    pub fn rank(&self) -> usize {
        self.whitener.ncols()
    }

    pub fn solve(&self, right_side: &[f64]) -> Vec<f64> {
        let x = self.whitener.dot(&self.whitener.t().dot(&aview1(right_side)));
        let null_part = self.null_space.dot(&self.null_space.t().dot(&x));
        (x - null_part).to_vec()
    }
}

/// The leading directions, each divided by the root of its eigenvalue, and the other directions.
fn split(
    directions: ArrayView2<'_, f64>,
    eigenvalues: &[f64],
) -> Result<(Array2<f64>, Array2<f64>)> {
    let (leading, rest) = directions.split_at(Axis(1), eigenvalues.len());
    Ok((memory::copy(leading)? / aview1(eigenvalues).sqrt(), memory::copy(rest)?))
}

/// Splits the span of `doubtful` as [`split`] does, by the Schur complement of `H` on it.
fn look_again(
    whitener: &Array2<f64>,
    mut doubtful: Array2<f64>,
    floor: f64,
    accurate: &AccurateProduct<'_>,
) -> Result<(Array2<f64>, Array2<f64>)> {
    let mut images = memory::zeros(doubtful.dim())?;
    for column in 0..doubtful.ncols() {
        let image = (accurate.times)(&doubtful.column(column).to_vec())?;
        images.slice_mut(s![.., column]).assign(&Array1::from(image));
    }
    let coupling = product(whitener.t(), images.view())?;
    let mut schur = product(doubtful.t(), images.view())?;
    blas::gemm(-1.0, coupling.t(), coupling.view(), 1.0, schur.view_mut())?;
    blas::gemm(-1.0, whitener.view(), coupling.view(), 1.0, doubtful.view_mut())?;

    let (eigenvalues, rotation) = blas::eigen(schur.view(), schur.nrows())?;
    let rank = eigenvalues.partition_point(|&value| value > floor);
    split(product(doubtful.view(), rotation.view())?.view(), &eigenvalues[..rank])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_solution_fits_and_has_no_part_in_the_null_space() {
        let rows = ndarray::array![[1.0, 1e3, 0.0, 0.0], [0.0, 1e3, 1e-2, 0.0]];
        let gram = rows.t().dot(&rows);
        let inverse =
            Pseudoinverse::new(&Context::serial(), gram.clone(), &[0.0; 4], None).unwrap();
        let least_norm = rows.t().dot(&aview1(&[1.0, -3.0]));
        let x = Array1::from(inverse.solve(&gram.dot(&least_norm).to_vec()));
        assert_eq!(inverse.rank(), 2);
        assert!((x - &least_norm).pow2().sum() < 1e-16 * least_norm.pow2().sum());
    }
}
