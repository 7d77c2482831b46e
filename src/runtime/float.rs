//! The two types in which a pass can multiply, with their SIMD vectors.

use bytemuck::Pod;
use ndarray::NdFloat;
use pulp::Simd;

pub(crate) trait Float: NdFloat + Pod + Into<f64> {
    type Vector<S: Simd>: Pod;
    /// The entries in a cache line. No vector is longer.
    const LINE: usize = 64 / size_of::<Self>();
    /// The most products that a kernel adds up in one register. It limits the rounding error of 32 bits.
    const LONGEST_SUM: usize;

    fn nearest(value: f64) -> Self;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Vector<S>;
    fn add_vectors<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    /// `a b + c`.
    fn multiply_add<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
    fn sum_of_lanes<S: Simd>(simd: S, a: Self::Vector<S>) -> f64;

    #[inline(always)]
    fn lanes<S: Simd>() -> usize {
        size_of::<Self::Vector<S>>() / size_of::<Self>()
    }
}

macro_rules! float {
    ($type:ty, $longest_sum:expr, $vector:ident, $splat:ident, $add:ident, $multiply_add:ident, $sum:ident) => {
        impl Float for $type {
            type Vector<S: Simd> = S::$vector;
            const LONGEST_SUM: usize = $longest_sum;

            #[inline(always)]
            fn nearest(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$vector {
                simd.$splat(value)
            }
            #[inline(always)]
            fn add_vectors<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn multiply_add<S: Simd>(
                simd: S,
                a: S::$vector,
                b: S::$vector,
                c: S::$vector,
            ) -> S::$vector {
                simd.$multiply_add(a, b, c)
            }
            #[inline(always)]
            fn sum_of_lanes<S: Simd>(simd: S, a: S::$vector) -> f64 {
                simd.$sum(a).into()
            }
        }
    };
}

float!(f64, 1 << 20, f64s, splat_f64s, add_f64s, mul_add_e_f64s, reduce_sum_f64s);
float!(f32, 64, f32s, splat_f32s, add_f32s, mul_add_e_f32s, reduce_sum_f32s);
