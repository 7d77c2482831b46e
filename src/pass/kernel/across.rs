//! Contracting a slow axis: a few rows of the data stream past an output panel held in cache, and
//! each vector runs across neighbouring fibres.

use ndarray::{ArrayView2, ArrayViewMut2};
use pulp::{Simd, WithSimd};

use super::tile::Tile;
use crate::runtime::float::Float;

const VECTORS: usize = 3;
const MAX_DEPTH: usize = 64;
/// The lanes of the widest vector, of `f32`.
const MOST_LANES: usize = 16;

/// `out += factorᵀ data`. Returns the sum of the data's squares if asked, or else 0.
pub(crate) struct Across<'a, T> {
    pub factor: ArrayView2<'a, T>,
    /// At most [`MAX_DEPTH`] rows, each contiguous.
    pub data: ArrayView2<'a, T>,
    /// Contiguous rows.
    pub out: ArrayViewMut2<'a, T>,
    pub squares: bool,
    /// Whether the data has just been written, so that there is nothing to fetch.
    pub is_cached: bool,
}

/// Some columns of the data, and the first column of `out` that they go to.
struct Strip<T> {
    first: *const T,
    step: isize,
    column: usize,
    kept: usize,
}

impl<T: Float> Across<'_, T> {
    /// # Safety
    /// Each row of the strip must have `N` readable vectors.
    #[inline(always)]
    unsafe fn strip<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        strip: Strip<T>,
        sum: &mut T::Vector<S>,
    ) {
        let rank = self.out.nrows();
        let mut row = 0;
        while row < rank {
            // Only AVX-512 has the registers for eight rows. No single row is left over, since it
            // would wait on its own sums.
            let rows = match rank - row {
                8.. if T::lanes::<S>() == T::LINE && rank - row != 9 => 8,
                5 => 3,
                left => left.min(4),
            };
            // SAFETY: these rows exist, and the caller vouches for the strip.
            unsafe {
                match rows {
                    1 => self.tile::<S, 1, N>(simd, row, &strip, sum),
                    2 => self.tile::<S, 2, N>(simd, row, &strip, sum),
                    3 => self.tile::<S, 3, N>(simd, row, &strip, sum),
                    8 => self.tile::<S, 8, N>(simd, row, &strip, sum),
                    _ => self.tile::<S, 4, N>(simd, row, &strip, sum),
                }
            }
            row += rows;
        }
    }

    #[inline(always)]
    unsafe fn tile<S: Simd, const ROWS: usize, const N: usize>(
        &mut self,
        simd: S,
        row: usize,
        strip: &Strip<T>,
        sum: &mut T::Vector<S>,
    ) {
        let first = self.factor.as_ptr();
        let strides = self.factor.strides();
        let out_step = self.out.strides()[0] as usize;
        let tile = Tile::<T, ROWS> {
            depth: self.data.nrows(),
            scalars: std::array::from_fn(|m| {
                first.wrapping_offset((row + m) as isize * strides[1])
            }),
            scalar_step: strides[0],
            vectors: strip.first,
            vector_step: strip.step,
            out: self.out.as_mut_ptr().wrapping_add(row * out_step + strip.column),
            out_step,
            kept: (ROWS, strip.kept),
        };
        // SAFETY: as for `strip`.
        unsafe {
            match (row, self.squares) {
                (0, true) => tile.stream_vectors::<S, N, true>(simd, sum),
                (0, false) if !self.is_cached => tile.stream_vectors::<S, N, false>(simd, sum),
                _ => tile.run::<S, N>(simd),
            }
        }
    }
}

impl<T: Float> WithSimd for Across<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> f64 {
        let (depth, columns) = self.data.dim();
        let lanes = T::lanes::<S>();
        assert_eq!(self.factor.dim(), (depth, self.out.nrows()));
        assert!(self.out.ncols() == columns && self.out.strides()[0] >= 0);
        assert!(columns == 1 || (self.data.strides()[1] == 1 && self.out.strides()[1] == 1));
        assert!(depth <= MAX_DEPTH && lanes <= MOST_LANES);
        let first = self.data.as_ptr();
        let step = self.data.strides()[0];
        let strip = |column, kept| Strip { first: first.wrapping_add(column), step, column, kept };
        let mut sum = T::splat(simd, T::zero());
        let mut column = 0;
        // SAFETY: the shapes were checked, and each strip lies within the data or its padded copy.
        unsafe {
            while column + VECTORS * lanes <= columns {
                self.strip::<S, VECTORS>(simd, strip(column, VECTORS * lanes), &mut sum);
                column += VECTORS * lanes;
            }
            while column < columns {
                let mut last = strip(column, lanes.min(columns - column));
                let mut padded;
                if last.kept < lanes {
                    padded = [[T::zero(); MOST_LANES]; MAX_DEPTH];
                    for (to, from) in padded.iter_mut().zip(self.data.rows()) {
                        (0..last.kept).for_each(|n| to[n] = from[column + n]);
                    }
                    last.first = padded.as_ptr().cast();
                    last.step = MOST_LANES as isize;
                }
                self.strip::<S, 1>(simd, last, &mut sum);
                column += lanes;
            }
        }
        T::sum_of_lanes(simd, sum)
    }
}
