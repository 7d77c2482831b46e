//! The element types that data may be stored in.

/// A Rust type that a [`Tensor`](crate::Tensor) can borrow: a float, an integer or `bool`.
pub trait Element: Copy + Sync + sealed::Sealed {
    /// The type's tag.
    const TYPE: ElementType;
}

mod sealed {
    pub trait Sealed {}
}

/// A type of which every bit pattern is a number.
pub(crate) trait Stored: Copy {
    fn widen(self) -> f64;
    fn swap_bytes(self) -> Self;
}

/// A number in the other byte order.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Swapped<T>(T);

impl<T: Stored> Stored for Swapped<T> {
    #[inline(always)]
    fn widen(self) -> f64 {
        self.0.swap_bytes().widen()
    }
    fn swap_bytes(self) -> Self {
        Self(self.0.swap_bytes())
    }
}

/// Code to be run with the type that a tag stands for.
pub(crate) trait WithStored {
    fn run<T: Stored>(self);
}

macro_rules! elements {
    ($($tag:ident = $type:ty: $widen:expr,)*) => {
        /// How each entry of an array is stored, in the machine's byte order.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum ElementType {
            $(#[doc = concat!("`", stringify!($type), "`.")] $tag,)*
        }

        impl ElementType {
            /// The size of one entry in bytes.
            pub fn size(self) -> usize {
                match self { $(Self::$tag => size_of::<$type>(),)* }
            }

            #[inline(always)]
            pub(crate) fn dispatch(self, swapped: bool, code: impl WithStored) {
                match self {
                    $(Self::$tag if swapped => code.run::<Swapped<$type>>(),
                    Self::$tag => code.run::<$type>(),)*
                }
            }
        }

        $(impl sealed::Sealed for $type {}
        impl Element for $type {
            const TYPE: ElementType = ElementType::$tag;
        }
        impl Stored for $type {
            #[inline(always)]
            fn widen(self) -> f64 {
                $widen(self)
            }
            #[inline(always)]
            fn swap_bytes(self) -> Self {
                Self::from_be_bytes(self.to_le_bytes())
            }
        })*
    };
}

elements! {
    F64 = f64: f64::from, F32 = f32: f64::from, F16 = half::f16: half::f16::to_f64_const,
    I8 = i8: f64::from, I16 = i16: f64::from, I32 = i32: f64::from, I64 = i64: |x| x as f64,
    U8 = u8: f64::from, U16 = u16: f64::from, U32 = u32: f64::from, U64 = u64: |x| x as f64,
}

impl sealed::Sealed for bool {}
impl Element for bool {
    const TYPE: ElementType = ElementType::U8;
}
