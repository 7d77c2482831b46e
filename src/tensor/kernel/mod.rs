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

use std::sync::OnceLock;

use pulp::{Arch, Simd, WithSimd};

pub(super) use across::Across;
pub(super) use along::{Along, Packed};

/// The instruction sets of this machine under their names, best first.
fn available() -> Vec<(&'static str, Arch)> {
    let mut levels = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        levels.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
        levels.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    levels.push(("neon", Arch::new()));
    levels.push(("scalar", Arch::Scalar));
    levels
}

/// The one that `KRONREG_SIMD` names if the machine has it, or else the best.
fn chosen() -> (&'static str, Arch) {
    static CHOSEN: OnceLock<(&str, Arch)> = OnceLock::new();
    *CHOSEN.get_or_init(|| {
        let (levels, wanted) = (available(), std::env::var("KRONREG_SIMD").unwrap_or_default());
        *levels.iter().find(|level| level.0 == wanted).unwrap_or(&levels[0])
    })
}

/// The name of the instruction set in use.
pub(crate) fn level() -> &'static str {
    chosen().0
}

/// Runs a kernel with the instruction set in use.
pub(super) fn run<K: WithSimd>(kernel: K) -> K::Output {
    chosen().1.dispatch(kernel)
}

/// Lets the compiler vectorize `code`, which must be `#[inline(always)]`, for this machine.
#[inline(always)]
pub(crate) fn vectorized<R>(code: impl FnOnce() -> R) -> R {
    chosen().1.dispatch(code)
}

/// The number of `f64` in a vector.
pub(super) fn width() -> usize {
    struct Width;
    impl WithSimd for Width {
        type Output = usize;
        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::F64_LANES
        }
    }
    run(Width)
}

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
    // SAFETY: a prefetch never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast())
    };
    let _ = address;
}
