//! The register tile that both kernels are made of.

use pulp::Simd;

use crate::runtime::simd;

/// `out[m, n] += Σₖ scalars[m][k] · vectors[k, n]`, for `ROWS` rows and some vectors of columns.
pub(super) struct Tile<const ROWS: usize> {
    pub depth: usize,
    pub scalars: [*const f64; ROWS],
    pub scalar_step: isize,
    pub vectors: *const f64,
    pub vector_step: isize,
    pub out: *mut f64,
    pub out_step: usize,
    /// The rows and columns of `out` that exist. The rest are computed and dropped.
    pub kept: (usize, usize),
}

/// The entries in a cache line. No vector is longer.
pub(super) const LINE: usize = 8;

/// The data that a later tile will read: `first + m × row + k × step` for row m at step k. It is
/// fetched into L2, which takes more requests at once than L1.
#[derive(Clone, Copy)]
pub(super) struct Ahead {
    pub first: *const f64,
    pub row: isize,
    pub step: isize,
}

impl<const ROWS: usize> Tile<ROWS> {
    /// For a tile whose operands are both in cache, or whose scalars are strided.
    ///
    /// # Safety
    /// For each k below `depth`, every scalar and `VECTORS` whole vectors must be readable, and the
    /// kept part of `out` writable.
    #[inline(always)]
    pub unsafe fn run<S: Simd, const VECTORS: usize>(&self, simd: S) {
        let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
        // SAFETY: the caller vouches for every address.
        unsafe {
            for k in 0..self.depth {
                self.step(simd, k, self.scalar_step, &mut sums);
            }
            self.store(simd, sums);
        }
    }

    /// For the first look at data in the vectors, while the rows below are fetched into L2 and
    /// the rest of these into L1. Adds up its squares if asked.
    ///
    /// # Safety
    /// The conditions of [`Tile::run`] must hold.
    #[inline(always)]
    pub unsafe fn stream_vectors<S: Simd, const VECTORS: usize, const SQUARES: bool>(
        &self,
        simd: S,
        squares: &mut S::f64s,
    ) {
        let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
        for k in 0..self.depth {
            let row = |k: usize| self.vectors.wrapping_offset(k as isize * self.vector_step);
            for line in 0..(VECTORS * S::F64_LANES).div_ceil(LINE) {
                simd::prefetch_far(row(k + self.depth).wrapping_add(line * LINE));
                simd::prefetch(row(k).wrapping_add((line + 6) * LINE));
            }
            // SAFETY: the caller vouches for every address.
            let vectors = unsafe { self.step(simd, k, self.scalar_step, &mut sums) };
            if SQUARES {
                let mut sum = simd.mul_f64s(vectors[0], vectors[0]);
                for &vector in &vectors[1..] {
                    sum = simd.mul_add_e_f64s(vector, vector, sum);
                }
                *squares = simd.add_f64s(*squares, sum);
            }
        }
        // SAFETY: as above.
        unsafe { self.store(simd, sums) };
    }

    /// For the first look at data in the scalars. Returns the sum of its squares if asked.
    ///
    /// # Safety
    /// The conditions of [`Tile::run`] must hold, and for the squares `scalar_step` must be 1.
    #[inline(always)]
    pub unsafe fn stream_scalars<S: Simd, const VECTORS: usize, const SQUARES: bool>(
        &self,
        simd: S,
        ahead: Ahead,
    ) -> f64 {
        let scalar_step = if SQUARES { 1 } else { self.scalar_step };
        let lanes = S::F64_LANES;
        let zero = simd.splat_f64s(0.0);
        let mut sums = [[zero; VECTORS]; ROWS];
        let mut squares = zero;
        let mut rest = 0.0;
        let whole = self.depth / LINE * LINE;
        // SAFETY: the caller vouches for every address.
        unsafe {
            for start in (0..self.depth / LINE).map(|line| line * LINE) {
                // The fetches and the chain of squares are spread over the line's steps. Bunched
                // together they would hold up the multiply-adds behind them.
                macro_rules! steps {
                    ($($k:literal)*) => {$(
                        for m in [$k, $k + LINE] {
                            if m < ROWS {
                                let offset = m as isize * ahead.row + start as isize * ahead.step;
                                simd::prefetch_far(ahead.first.wrapping_offset(offset));
                            }
                        }
                        self.step(simd, start + $k, scalar_step, &mut sums);
                        for (m, row) in self.scalars.iter().enumerate() {
                            if SQUARES && m * lanes / ROWS == $k % lanes {
                                let entries = load::<S>(row.add(start + $k - $k % lanes));
                                squares = simd.mul_add_e_f64s(entries, entries, squares);
                            }
                        }
                    )*};
                }
                steps!(0 1 2 3 4 5 6 7);
            }
            for k in whole..self.depth {
                self.step(simd, k, scalar_step, &mut sums);
            }
            self.store(simd, sums);
            if SQUARES {
                for row in self.scalars {
                    (whole..self.depth).for_each(|k| rest += row.add(k).read().powi(2));
                }
            }
        }
        simd.reduce_sum_f64s(squares) + rest
    }

    #[inline(always)]
    unsafe fn step<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        k: usize,
        scalar_step: isize,
        sums: &mut [[S::f64s; VECTORS]; ROWS],
    ) -> [S::f64s; VECTORS] {
        let mut vectors = [simd.splat_f64s(0.0); VECTORS];
        // SAFETY: as for `run`.
        unsafe {
            let line = self.vectors.offset(k as isize * self.vector_step);
            for (n, vector) in vectors.iter_mut().enumerate() {
                *vector = load::<S>(line.add(n * S::F64_LANES));
            }
            for (row, sums) in self.scalars.iter().zip(sums) {
                let scalar = simd.splat_f64s(row.offset(k as isize * scalar_step).read());
                for (sum, &vector) in sums.iter_mut().zip(&vectors) {
                    *sum = simd.mul_add_e_f64s(scalar, vector, *sum);
                }
            }
        }
        vectors
    }

    #[inline(always)]
    unsafe fn store<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        sums: [[S::f64s; VECTORS]; ROWS],
    ) {
        // SAFETY: as for `run`.
        unsafe {
            if self.kept == (ROWS, VECTORS * S::F64_LANES) {
                for (m, sums) in sums.iter().enumerate() {
                    for (n, &sum) in sums.iter().enumerate() {
                        let to = self.out.add(m * self.out_step + n * S::F64_LANES);
                        to.cast::<S::f64s>().write_unaligned(simd.add_f64s(load::<S>(to), sum));
                    }
                }
                return;
            }
            // A copy, so that indexing it does not force the sums out of their registers.
            let spilled = std::hint::black_box(sums);
            for (m, sums) in spilled.iter().enumerate().take(self.kept.0) {
                let sums: &[f64] = bytemuck::cast_slice(sums);
                for (n, sum) in sums[..self.kept.1].iter().enumerate() {
                    *self.out.add(m * self.out_step + n) += sum;
                }
            }
        }
    }
}

#[inline(always)]
unsafe fn load<S: Simd>(from: *const f64) -> S::f64s {
    // SAFETY: the caller vouches for a whole vector at `from`.
    unsafe { from.cast::<S::f64s>().read_unaligned() }
}

#[inline(always)]
pub(super) fn squares<S: Simd>(simd: S, entries: &[f64]) -> f64 {
    let mut sums = [simd.splat_f64s(0.0); 6];
    let blocks = entries.chunks_exact(sums.len() * S::F64_LANES);
    let mut total = blocks.remainder().iter().fold(0.0, |sum, x| sum + x * x);
    for block in blocks {
        for (n, sum) in sums.iter_mut().enumerate() {
            // SAFETY: the block holds one vector for each sum.
            let vector = unsafe { load::<S>(block.as_ptr().add(n * S::F64_LANES)) };
            *sum = simd.mul_add_e_f64s(vector, vector, *sum);
        }
    }
    for sum in sums {
        total += simd.reduce_sum_f64s(sum);
    }
    total
}
