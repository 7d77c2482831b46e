//! From a model's values to entries of the input's type.

use half::f16;

use crate::scale;
use crate::source::ElementType;

/// A value is multiplied by `2^exponent`, moved within the input's range, and rounded to its type.
#[derive(Clone, Copy)]
pub(super) struct Rounding {
    pub element: ElementType,
    pub exponent: i32,
    pub lowest: f64,
    pub highest: f64,
}

impl Rounding {
    /// Writes one entry for each value, in the machine's byte order.
    pub fn write(self, values: &mut [f64], bytes: &mut [u8]) {
        scale::shift_all(&mut ndarray::aview_mut1(values), self.exponent);
        macro_rules! write_as {
            ($type:ty) => {
                write_as!($type, |value: f64| nearest_whole(value) as $type)
            };
            ($type:ty, $round:expr) => {
                for (bytes, value) in bytes.as_chunks_mut().0.iter_mut().zip(&*values) {
                    *bytes = <$type>::to_ne_bytes($round(value.clamp(self.lowest, self.highest)));
                }
            };
        }
        match self.element {
            ElementType::F64 => write_as!(f64, std::convert::identity),
            ElementType::F32 => write_as!(f32, |value| value as f32),
            ElementType::F16 => write_as!(f16, f16::from_f64_const),
            ElementType::I8 => write_as!(i8),
            ElementType::I16 => write_as!(i16),
            ElementType::I32 => write_as!(i32),
            ElementType::I64 => write_as!(i64),
            ElementType::U8 => write_as!(u8),
            ElementType::U16 => write_as!(u16),
            ElementType::U32 => write_as!(u32),
            ElementType::U64 => write_as!(u64),
        }
    }
}

/// Ties go to the even number. Unlike `round_ties_even`, it is no call into the C library on a plain x86-64.
#[inline]
fn nearest_whole(value: f64) -> f64 {
    const ALL_WHOLE: f64 = (1u64 << 52) as f64;
    let offset = ALL_WHOLE.copysign(value);
    if value.abs() < ALL_WHOLE { value + offset - offset } else { value }
}

/// Turns entries from the order of a file, the least significant byte first, to the machine's.
pub(super) fn to_native_order(bytes: &mut [u8], element: ElementType) {
    if cfg!(target_endian = "big") {
        bytes.chunks_exact_mut(element.size()).for_each(<[u8]>::reverse);
    }
}
