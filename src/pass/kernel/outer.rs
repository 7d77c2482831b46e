//! The kernel of a product whose inner dimension is short, so that writing the result is most of the work.
//!
//! GEMM would go over that result twice, and in tiles that lie far apart. This writes a few rows at a time, once.

use ndarray::{ArrayView2, ArrayViewMut2, Axis};
use pulp::{Simd, WithSimd};

/// A tile of the result, which fills the registers: its rows, and the vectors in each.
const ROWS: usize = 4;
const VECTORS: usize = 3;
/// The longest inner dimension. Beyond it, GEMM's packing pays for itself.
pub(crate) const MOST_TERMS: usize = 32;
/// The columns that are taken at a time, whose part of `right` stays in the L2 cache.
const COLUMNS: usize = 1536;

/// `out = left right`. The rows of `right` and of `out` are contiguous.
pub(crate) struct Outer<'a> {
    pub left: ArrayView2<'a, f64>,
    pub right: ArrayView2<'a, f64>,
    pub out: ArrayViewMut2<'a, f64>,
}

impl WithSimd for Outer<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let parts = self
            .right
            .axis_chunks_iter(Axis(1), COLUMNS)
            .zip(self.out.axis_chunks_iter_mut(Axis(1), COLUMNS));
        for (right, mut out) in parts {
            let right: Vec<&[f64]> =
                right.outer_iter().map(|row| row.to_slice().expect("it is contiguous")).collect();
            for (left, out) in self
                .left
                .axis_chunks_iter(Axis(0), ROWS)
                .zip(out.axis_chunks_iter_mut(Axis(0), ROWS))
            {
                let mut multiples = [[0.0; ROWS]; MOST_TERMS];
                left.indexed_iter().for_each(|((row, term), &entry)| multiples[term][row] = entry);
                write_rows(simd, &multiples[..right.len()], &right, out);
            }
        }
    }
}

/// Writes up to [`ROWS`] rows. There are `multiples` for each row of `right`.
#[inline(always)]
fn write_rows<S: Simd>(
    simd: S,
    multiples: &[[f64; ROWS]],
    right: &[&[f64]],
    mut out: ArrayViewMut2<'_, f64>,
) {
    let width = VECTORS * S::F64_LANES;
    let tiled = out.ncols() / width * width;
    let mut rows = out.outer_iter_mut().map(|row| row.into_slice().expect("it is contiguous"));
    let mut rows: [Option<&mut [f64]>; ROWS] = std::array::from_fn(|_| rows.next());
    for first in (0..tiled).step_by(width) {
        let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
        for (multiples, right) in multiples.iter().zip(right) {
            let vectors = &S::as_simd_f64s(&right[first..first + width]).0[..VECTORS];
            for row in 0..ROWS {
                let multiple = simd.splat_f64s(multiples[row]);
                for place in 0..VECTORS {
                    sums[row][place] =
                        simd.mul_add_e_f64s(multiple, vectors[place], sums[row][place]);
                }
            }
        }
        for number in 0..ROWS {
            if let Some(row) = &mut rows[number] {
                let vectors = &mut S::as_mut_simd_f64s(&mut row[first..first + width]).0[..VECTORS];
                let finished = sums[number];
                vectors.copy_from_slice(&finished);
            }
        }
    }
    for (number, row) in rows.into_iter().flatten().enumerate() {
        for (column, entry) in row.iter_mut().enumerate().skip(tiled) {
            *entry = multiples
                .iter()
                .zip(right)
                .map(|(multiples, right)| multiples[number] * right[column])
                .sum();
        }
    }
}
