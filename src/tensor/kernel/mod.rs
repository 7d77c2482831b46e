//! The SIMD kernel for thin products.
//!
//! With a thin factor, GEMM spends most of its time packing the big operand. These kernels read it
//! where it lies. They are written once, over `pulp`'s vector type, and compiled for AVX-512, AVX2,
//! NEON and plain scalars; the choice is made at run time.
#![allow(unsafe_code)]

mod across;
mod along;
#[cfg(test)]
mod tests;
mod tile;

use pulp::{Simd, WithSimd};

pub(crate) use crate::simd::{run, vectorized, width};

pub(super) use across::Across;
pub(super) use along::{Along, Packed};

/// `Σ xᵢ yᵢ`, in enough independent sums to vectorize. The lengths must be equal.
#[inline(always)]
pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    let ((x_blocks, x_rest), (y_blocks, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (x, y) in x_blocks.iter().zip(y_blocks) {
        for lane in 0..8 {
            sums[lane] += x[lane] * y[lane];
        }
    }
    let rest = x_rest.iter().zip(y_rest).fold(0.0, |sum, (x, y)| sum + x * y);
    let half: [f64; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    (half[0] + half[2]) + (half[1] + half[3]) + rest
}

pub(crate) fn sum_of_squares(x: &[f64]) -> f64 {
    struct Squares<'a>(&'a [f64]);
    impl WithSimd for Squares<'_> {
        type Output = f64;
        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            self.0.chunks(4096).fold(0.0, |sum, part| sum + tile::squares(simd, part))
        }
    }
    run(Squares(x))
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch(address: *const f64) {
    fetch::<3>(address);
}

/// The same, into L2 only.
#[inline(always)]
pub(super) fn prefetch_far(address: *const f64) {
    fetch::<2>(address);
}

#[inline(always)]
fn fetch<const LOCALITY: i32>(address: *const f64) {
    // SAFETY: a prefetch never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<LOCALITY>(address.cast())
    };
    let _ = address;
}

/// The sum of the squares of an array that has no gaps.
pub(crate) fn squared_norm<D: ndarray::Dimension>(array: &ndarray::Array<f64, D>) -> f64 {
    sum_of_squares(array.as_slice_memory_order().expect("an owned array is contiguous"))
}
