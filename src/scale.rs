//! Scaling by powers of two, which is exact, to keep squares and products within range.

use ndarray::{Array, ArrayRef, Dimension};

use crate::error::{Error, Result};
use crate::runtime::simd;

/// A cap on a strength, which leaves room for a few more digits before it overflows.
pub(crate) const HUGE: f64 = 1e300;
/// Within 2 to this power of 1, products of a few squares stay far from overflow and underflow.
const ORDINARY_EXPONENT: i32 = 64;
/// Up to this exponent, the power of two is itself a float, and one multiplication does the shift.
const REPRESENTABLE_EXPONENT: i32 = 1000;

/// The largest magnitude. It is not finite if any value is not.
pub(crate) fn largest(values: &[f64]) -> f64 {
    // As integers, magnitudes keep their order, and the loop vectorizes.
    f64::from_bits(simd::vectorized!(|| {
        let mut most = 0;
        for value in values {
            most = most.max(value.abs().to_bits());
        }
        most
    }))
}

/// The `e` that brings `|value| / 2ᵉ` into [1/2, 1), or 0 for zero.
pub(crate) fn exponent(value: f64) -> i32 {
    libm::frexp(value).1
}

/// `value × 2ᵉ`.
pub(crate) fn shift(value: f64, exponent: i32) -> f64 {
    libm::scalbn(value, exponent)
}

/// Multiplies every entry by `2ᵉ`.
pub(crate) fn shift_all<D: Dimension>(array: &mut ArrayRef<f64, D>, exponent: i32) {
    if exponent.abs() > REPRESENTABLE_EXPONENT {
        array.mapv_inplace(|value| shift(value, exponent));
    } else if exponent != 0 {
        *array *= shift(1.0, exponent);
    }
}

/// The exponent of the largest value, or 0 if that is not extreme.
pub(crate) fn extreme_exponent(values: &[f64]) -> i32 {
    Some(exponent(largest(values))).filter(|e| e.abs() > ORDINARY_EXPONENT).unwrap_or(0)
}

/// Brings a contiguous array of extreme scale near 1, and returns the `e` that restores it.
pub(crate) fn normalize<D: Dimension>(array: &mut Array<f64, D>) -> i32 {
    let entries = array.as_slice_memory_order().expect("an owned array is contiguous");
    let exponent = extreme_exponent(entries);
    shift_all(array, -exponent);
    exponent
}

/// Fails where finite input has given a result beyond the range of `f64`.
pub(crate) fn ensure_in_range<D: Dimension>(
    array: &ArrayRef<f64, D>,
    name: impl std::fmt::Display,
) -> Result<()> {
    let is_finite = match array.as_slice_memory_order() {
        Some(entries) => largest(entries).is_finite(),
        None => array.iter().all(|x| x.is_finite()),
    };
    if is_finite {
        return Ok(());
    }
    let text = format!("{name} overflows the range of 64-bit floats; rescale the input");
    Err(Error::numerical(text))
}
