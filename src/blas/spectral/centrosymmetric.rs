//! Eigenvectors of a symmetric matrix that is unchanged when both its axes are reversed, as those of an
//! even grid are. Each is then even or odd, so there are two problems of half the size, at a quarter of the work.

use std::f64::consts::FRAC_1_SQRT_2;

use ndarray::{Array2, ArrayView2, s};

use crate::blas::lapack::eigen;
use crate::error::Result;
use crate::runtime::memory;

/// Mirrored entries may differ by this share of the largest, from the order of their sums.
const MIRROR_ROUNDING: f64 = 1e-15;

/// All the eigenvectors, as columns in no particular order. The matrix need only be symmetric.
pub(crate) fn eigenvectors(a: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let size = a.nrows();
    let rounding = MIRROR_ROUNDING * a.fold(0.0, |most, entry| entry.abs().max(most));
    let mirrored = a.slice(s![..;-1, ..;-1]);
    if size < 2 || a.iter().zip(mirrored).any(|(entry, mirror)| (entry - mirror).abs() > rounding) {
        return Ok(eigen(a, size)?.1);
    }

    let pairs = size / 2;
    let mut vectors = memory::zeros((size, size))?;
    // The middle index, if there is one, belongs to the even vectors alone.
    for (sign, columns) in [(1.0, 0..size - pairs), (-1.0, size - pairs..size)] {
        let count = columns.len();
        let weight = |index: usize| if index < pairs { FRAC_1_SQRT_2 } else { 0.5 };
        let mut folded = memory::zeros((count, count))?;
        for ((i, j), entry) in folded.indexed_iter_mut() {
            *entry = 2.0 * weight(i) * weight(j) * (a[[i, j]] + sign * a[[i, size - 1 - j]]);
        }
        for (index, row) in eigen(folded.view(), count)?.1.outer_iter().enumerate() {
            vectors.slice_mut(s![index, columns.clone()]).scaled_add(weight(index), &row);
            vectors
                .slice_mut(s![size - 1 - index, columns.clone()])
                .scaled_add(sign * weight(index), &row);
        }
    }
    Ok(vectors)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vectors_are_orthonormal_and_diagonalize_odd_and_even_sizes() {
        for size in 1..8 {
            let a = Array2::from_shape_fn((size, size), |(i, j)| 1.0 / (1 + i.abs_diff(j)) as f64);
            let vectors = eigenvectors(a.view()).unwrap();
            let rotated = vectors.t().dot(&a).dot(&vectors);
            assert!((vectors.t().dot(&vectors) - Array2::<f64>::eye(size)).pow2().sum() < 1e-28);
            assert!((&rotated - Array2::from_diag(&rotated.diag())).pow2().sum() < 1e-28);
        }
    }
}
