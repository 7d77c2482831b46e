//! The element types that data may be stored in. Arithmetic is always in `f64`.

/// A Rust type that a [`Tensor`](crate::Tensor) can borrow: a float, an integer or `bool`.
pub trait Element: Copy + Sync + sealed::Sealed {
    /// The type's tag.
    const TYPE: ElementType;
}

mod sealed {
    pub trait Sealed {}
}

/// A type of which every bit pattern is a number.
pub(super) trait Stored: Copy {
    fn widen(self) -> f64;
}

/// Code to be run with the type that a tag stands for.
pub(super) trait WithStored {
    fn run<T: Stored>(self);
}

macro_rules! elements {
    ($($tag:ident = $type:ty,)*) => {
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
            pub(super) fn dispatch(self, code: impl WithStored) {
                match self { $(Self::$tag => code.run::<$type>(),)* }
            }
        }

        $(impl sealed::Sealed for $type {}
        impl Element for $type {
            const TYPE: ElementType = ElementType::$tag;
        }
        impl Stored for $type {
            #[inline(always)]
            fn widen(self) -> f64 {
                self as f64
            }
        })*
    };
}

elements! {
    F64 = f64, F32 = f32,
    I8 = i8, I16 = i16, I32 = i32, I64 = i64,
    U8 = u8, U16 = u16, U32 = u32, U64 = u64,
}

impl sealed::Sealed for bool {}
impl Element for bool {
    const TYPE: ElementType = ElementType::U8;
}
