//! Mode products by plain loops, for tensors so small that planning would be most of the work.

use std::borrow::Cow;

use ndarray::{ArrayD, ArrayView2, IxDyn};

use crate::pass::matrix::{Matrix, Operands};
use crate::runtime::{shaped, volume};
use crate::tuning::ProductTuning;

/// The matrix that multiplies from the left, if it is dense.
fn left_matrix<'m>(matrix: Matrix<'m>, transposed: bool) -> Option<ArrayView2<'m, f64>> {
    if transposed { matrix.t() } else { matrix }.dense()
}

/// Whether [`by_loops`] takes these arguments, and is the quicker way.
pub(crate) fn is_tiny(
    shape: &[usize],
    matrices: &Operands<'_>,
    transposed: bool,
    tuning: &ProductTuning,
) -> bool {
    let mut entries = volume(shape);
    let mut work = entries;
    for &matrix in matrices.iter().flatten() {
        let Some(matrix) = left_matrix(matrix, transposed) else { return false };
        work += entries * matrix.nrows() as f64;
        entries *= matrix.nrows() as f64 / matrix.ncols() as f64;
    }
    work <= tuning.most_work_by_loops
}

/// A tensor in C order times each matrix, or its transpose.
pub(crate) fn by_loops(
    entries: &[f64],
    shape: &[usize],
    matrices: &Operands<'_>,
    transposed: bool,
) -> ArrayD<f64> {
    let mut shape = IxDyn(shape);
    let mut inner = entries.len();
    let mut entries = Cow::Borrowed(entries);
    for (axis, matrix) in matrices.iter().enumerate() {
        inner /= shape[axis];
        let Some(matrix) = matrix.and_then(|matrix| left_matrix(matrix, transposed)) else {
            continue;
        };
        let (rows, columns) = matrix.dim();
        let mut product = Vec::with_capacity(entries.len() / columns * rows);
        for slab in entries.chunks_exact(columns * inner) {
            for row in 0..rows {
                for place in 0..inner {
                    let mut sum = 0.0;
                    for k in 0..columns {
                        sum += matrix[[row, k]] * slab[k * inner + place];
                    }
                    product.push(sum);
                }
            }
        }
        shape[axis] = rows;
        entries = Cow::Owned(product);
    }
    shaped(shape, entries.into_owned())
}
