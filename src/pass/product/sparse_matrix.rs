//! One mode product of one block with a sparse matrix, on one thread.

use ndarray::Axis;

use super::dense_matrix::squares_by_row;
use crate::error::Result;
use crate::pass::kernel;
use crate::pass::matrix::Matrix;
use crate::runtime::{memory, simd};
use crate::source::{Fibres, chunks};

/// The entries of a panel, which should stay in the L2 cache, and the most inner entries in it.
const PANEL: usize = 12 * 1024;
const SPARSE_WIDTH: usize = 256;
/// For [`sparse_along_fastest`]: the fibres that share each look at a nonzero.
const SPARSE_FIBRES: usize = 8;

/// Adds the product to `out`, in the order (outer, inner, rank) if `rank_last`, and else (outer, rank, inner).
pub(crate) fn sparse(
    mut fibres: Fibres<'_>,
    matrix: Matrix<'_>,
    rank_last: bool,
    out: &mut [f64],
    squares: bool,
) -> Result<f64> {
    let Matrix::Sparse { entries, first, count, transposed } = matrix else {
        unreachable!("the matrix is sparse")
    };
    let (outer, length, inner) = fibres.dim();
    let rank = out.len() / outer / inner;
    let rank_step = if rank_last { 1 } else { inner };
    let inner_step = if rank_last { rank } else { 1 };
    if inner == 1 {
        return sparse_along_fastest(fibres, matrix, out, squares);
    }
    let depth = if transposed { length } else { PANEL / inner.min(SPARSE_WIDTH) };
    let mut sum = 0.0;
    for (p, out) in out.chunks_exact_mut(rank * inner).enumerate() {
        for (columns, rows) in chunks(inner, SPARSE_WIDTH)
            .flat_map(|c| chunks(length, depth).map(move |rows| (c.clone(), rows)))
        {
            let data = fibres.panel(p..p + 1, rows.clone(), columns.clone())?.remove_axis(Axis(0));
            sum += if squares { data.fold(0.0, |sum, x| sum + x * x) } else { 0.0 };
            for row in if transposed { 0..count } else { rows.clone() } {
                for (column, value) in entries.row(first + row) {
                    let from = if transposed { column } else { row - rows.start };
                    let to = if transposed { row } else { column };
                    let out = &mut out[to * rank_step + columns.start * inner_step..];
                    match data.row(from).to_slice() {
                        Some(line) if inner_step == 1 => kernel::add_multiple(out, value, line),
                        _ => (0..columns.len())
                            .for_each(|q| out[q * inner_step] += value * data[[from, q]]),
                    }
                }
            }
        }
    }
    Ok(sum)
}

/// [`sparse`] for contiguous fibres. A few at a time are interleaved, so that each nonzero multiplies a vector.
fn sparse_along_fastest(
    mut fibres: Fibres<'_>,
    matrix: Matrix<'_>,
    out: &mut [f64],
    squares: bool,
) -> Result<f64> {
    let Matrix::Sparse { entries, first, count, transposed } = matrix else {
        unreachable!("the matrix is sparse")
    };
    let (outer, length, _) = fibres.dim();
    let rank = out.len() / outer;
    let mut interleaved = memory::buffer::<[f64; SPARSE_FIBRES]>(&[length])?;
    let mut products = memory::buffer::<[f64; SPARSE_FIBRES]>(&[rank])?;
    let mut sum = 0.0;
    for (group, out) in chunks(outer, SPARSE_FIBRES).zip(out.chunks_mut(SPARSE_FIBRES * rank)) {
        let data = fibres.panel(group, 0..length, 0..1)?.remove_axis(Axis(2));
        sum += if squares { squares_by_row(data) } else { 0.0 };
        for (lane, fibre) in data.outer_iter().enumerate() {
            let fibre = fibre.to_slice().expect("panel rows are contiguous");
            interleaved.iter_mut().zip(fibre).for_each(|(to, from)| to[lane] = *from);
        }
        products.fill([0.0; SPARSE_FIBRES]);
        simd::vectorized!(|| {
            for row in 0..count {
                for (column, value) in entries.row(first + row) {
                    let (from, to) = if transposed { (column, row) } else { (row, column) };
                    let vector = interleaved[from];
                    kernel::add_multiple(&mut products[to], value, &vector);
                }
            }
        });
        for (lane, out) in out.chunks_exact_mut(rank).enumerate() {
            out.iter_mut().zip(&products).for_each(|(to, from)| *to += from[lane]);
        }
    }
    Ok(sum)
}
