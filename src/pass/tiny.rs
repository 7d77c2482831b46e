//! Mode products by plain loops, for tensors so small that planning would be most of the work.

use ndarray::{ArrayD, IxDyn};

use super::matrix::Matrix;

/// The most entries of the tensor, and of each product on the way.
pub(super) const TINY: usize = 64;

/// A tensor in C order times each matrix, or its transpose. `None` where it is not tiny.
pub(super) fn by_loops(
    entries: &[f64],
    shape: &[usize],
    matrices: &[Option<Matrix<'_>>],
    transposed: bool,
) -> Option<ArrayD<f64>> {
    let mut from = &mut [0.0; TINY];
    let mut to = &mut [0.0; TINY];
    from.get_mut(..entries.len())?.copy_from_slice(entries);
    let mut shape = IxDyn(shape);
    let mut outer = 1usize;
    let mut inner = entries.len();
    for (axis, matrix) in matrices.iter().enumerate() {
        inner /= shape[axis];
        if let Some(matrix) = matrix {
            let Matrix::Dense(matrix) = matrix else { return None };
            let matrix = if transposed { matrix.t() } else { matrix.view() };
            let (length, depth) = matrix.dim();
            let mut out = to.get_mut(..length.checked_mul(outer * inner)?)?.iter_mut();
            for slab in from.chunks_exact(depth * inner).take(outer) {
                for row in 0..length {
                    for (q, out) in (0..inner).zip(&mut out) {
                        *out = (0..depth).map(|k| matrix[[row, k]] * slab[k * inner + q]).sum();
                    }
                }
            }
            shape[axis] = length;
            std::mem::swap(&mut from, &mut to);
        }
        outer *= shape[axis];
    }
    ArrayD::from_shape_vec(shape, from[..outer * inner].to_vec()).ok()
}
