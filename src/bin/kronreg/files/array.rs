//! An array that was read: bytes that are mapped where they lie if they can be, and their meaning.

use std::fs::File;
use std::io::{self, Read};
use std::ops::{Deref, Range};
use std::path::Path;
use std::sync::Arc;

use kronreg::{ElementType, Layout, Tensor};
use memmap2::Mmap;

use super::Parsed;
use super::lazy::Lazy;

/// The most bytes that one compressed array may unpack to.
pub const MAX_UNPACKED: u64 = 16 << 30;

enum Storage {
    Mapped(Mmap),
    Owned(Vec<u8>),
    Numbers(Vec<f64>),
}

/// A part of a file or a buffer.
#[derive(Clone)]
pub struct Bytes(Arc<Storage>, Range<usize>);

impl Bytes {
    /// Maps a file, or reads what cannot be mapped, such as a pipe.
    #[allow(unsafe_code)]
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        // SAFETY: the map is only read as numbers. The manual asks that nobody change the file.
        match unsafe { Mmap::map(&file) } {
            Ok(map) if !map.is_empty() => Ok(Self::whole(Storage::Mapped(map))),
            _ => Self::read(file, MAX_UNPACKED),
        }
    }

    /// Reads to the end, which must come within `limit` bytes.
    pub fn read(reader: impl Read, limit: u64) -> io::Result<Self> {
        let mut bytes = Vec::new();
        if reader.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
            return Err(io::Error::other(format!("it holds more than {limit} bytes")));
        }
        Ok(Self::whole(Storage::Owned(bytes)))
    }

    pub fn owned(bytes: Vec<u8>) -> Self {
        Self::whole(Storage::Owned(bytes))
    }

    fn whole(storage: Storage) -> Self {
        let length = storage.bytes().len();
        Self(Arc::new(storage), 0..length)
    }

    pub fn part(&self, start: usize, length: usize) -> Option<Self> {
        (start.checked_add(length)? <= self.len())
            .then(|| Self(self.0.clone(), self.1.start + start..self.1.start + start + length))
    }
}

impl Storage {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Owned(bytes) => bytes,
            Self::Numbers(numbers) => bytemuck::cast_slice(numbers),
        }
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0.bytes()[self.1.clone()]
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// How each entry is stored.
#[derive(Clone, Copy)]
pub struct Encoding {
    pub element: ElementType,
    pub big_endian: bool,
}

/// The number type of this kind and size. `None` where there is no such type.
pub fn element_type(is_float: bool, is_signed: bool, bytes: usize) -> Option<ElementType> {
    use ElementType::*;
    let of_kind: &[ElementType] = match (is_float, is_signed) {
        (true, _) => &[F16, F32, F64],
        (_, true) => &[I8, I16, I32, I64],
        _ => &[U8, U16, U32, U64],
    };
    of_kind.iter().copied().find(|element| element.size() == bytes)
}

impl Encoding {
    pub fn native(element: ElementType) -> Self {
        Self { element, big_endian: cfg!(target_endian = "big") }
    }
}

#[expect(clippy::large_enum_variant, reason = "there is one for each file")]
pub enum Input {
    /// The bytes are exactly as many as the shape needs.
    Dense {
        bytes: Bytes,
        encoding: Encoding,
        shape: Vec<usize>,
        layout: Layout,
    },
    Listed(Tensor<'static>),
    /// Its format has been checked.
    Lazy(Lazy),
}

impl Input {
    pub fn dense(
        bytes: Bytes,
        encoding: Encoding,
        shape: Vec<usize>,
        layout: Layout,
    ) -> Parsed<Self> {
        let needed = shape.iter().map(|&length| length as f64).product::<f64>()
            * encoding.element.size() as f64;
        let held = bytes.len();
        if shape.len() > 32 {
            return Err(format!("the array has {} axes, and the limit is 32", shape.len()));
        } else if needed != held as f64 {
            let verdict = if (held as f64) < needed {
                "the data is cut off"
            } else {
                "there is more data than one array"
            };
            return Err(format!(
                "{verdict}: shape {shape:?} needs {needed} bytes, and there are {held}"
            ));
        }
        Ok(Self::Dense { bytes, encoding, shape, layout })
    }

    pub fn numbers(numbers: Vec<f64>, shape: Vec<usize>, layout: Layout) -> Parsed<Self> {
        let bytes = Bytes::whole(Storage::Numbers(numbers));
        Self::dense(bytes, Encoding::native(ElementType::F64), shape, layout)
    }

    pub fn integers(integers: &[i64], shape: Vec<usize>) -> Parsed<Self> {
        let encoding = Encoding { element: ElementType::I64, big_endian: false };
        let bytes = integers.iter().flat_map(|integer| integer.to_le_bytes()).collect();
        Self::dense(Bytes::whole(Storage::Owned(bytes)), encoding, shape, Layout::RowMajor)
    }

    /// A sparse matrix from its starts, indices and values.
    pub fn compressed(
        shape: [usize; 2],
        layout: Layout,
        [starts, indices, values]: [Tensor<'_>; 3],
    ) -> Parsed<Self> {
        let matrix = Tensor::from_compressed(shape, layout, starts, indices, values);
        matrix.map(Self::Listed).map_err(|error| error.to_string())
    }

    /// An array in a file of this size.
    pub fn lazy(lazy: Lazy, file_bytes: usize) -> Parsed<Self> {
        lazy.check(file_bytes)?;
        if lazy.is_small() {
            return Self::Lazy(lazy).loaded();
        }
        crate::system::keep_freed_memory();
        Ok(Self::Lazy(lazy))
    }

    /// The same, but in memory if it was to be read a box at a time.
    pub fn loaded(self) -> Parsed<Self> {
        let Self::Lazy(lazy) = self else { return Ok(self) };
        let bytes = Bytes::owned(lazy.load()?);
        Self::dense(bytes, Encoding::native(lazy.element), lazy.shape, lazy.layout)
    }

    pub fn element(&self) -> Option<ElementType> {
        if let Self::Dense { encoding, .. } = self { Some(encoding.element) } else { None }
    }

    /// The entries of a vector of 64-bit integers less `origin`, which is subtracted before rounding.
    pub fn offsets_from(&self, origin: i128) -> Option<Vec<f64>> {
        let Self::Dense { bytes, encoding, shape, .. } = self else { return None };
        let is_vector = shape.iter().filter(|&&length| length > 1).count() <= 1;
        let offset = |bytes: &[u8; 8]| {
            let from_bytes =
                if encoding.big_endian { u64::from_be_bytes } else { u64::from_le_bytes };
            let bits = from_bytes(*bytes);
            let signed = encoding.element == ElementType::I64;
            (if signed { i128::from(bits as i64) } else { i128::from(bits) }).saturating_sub(origin)
                as f64
        };
        (is_vector && matches!(encoding.element, ElementType::I64 | ElementType::U64))
            .then(|| bytes.as_chunks().0.iter().map(offset).collect())
    }

    pub fn tensor(&self) -> Tensor<'_> {
        match self {
            Self::Dense { bytes, encoding, shape, layout } => {
                view(bytes, *encoding, shape, *layout)
            }
            Self::Listed(tensor) => tensor.clone(),
            Self::Lazy(lazy) => lazy.tensor().expect("the format was checked"),
        }
    }

    /// The slowest axis of a dense array, and its length.
    pub fn slowest(&self) -> Option<(usize, usize)> {
        let Self::Dense { shape, layout, .. } = self else { return None };
        let mut long =
            shape.iter().copied().enumerate().filter(|axis| axis.1 > 1 && !shape.contains(&0));
        if *layout == Layout::RowMajor { long.next() } else { long.next_back() }
    }

    /// A range of the slowest axis.
    pub fn slab(&self, range: Range<usize>) -> Option<Tensor<'_>> {
        let (Self::Dense { bytes, encoding, shape, layout }, Some((axis, length))) =
            (self, self.slowest())
        else {
            return None;
        };
        let step = bytes.len() / length;
        let mut shape = shape.clone();
        shape[axis] = range.len();
        Some(view(&bytes[range.start * step..range.end * step], *encoding, &shape, *layout))
    }

    /// Stops the system from reading ahead of each page that is touched.
    pub fn expect_scattered_reads(&self) {
        if let Self::Dense { bytes: Bytes(storage, _), .. } = self
            && let Storage::Mapped(map) = &**storage
        {
            crate::system::stop_reading_ahead(map);
        }
    }

    pub fn whole_numbers(&self) -> Parsed<Vec<usize>> {
        let numbers = self.tensor().to_array().map_err(|error| error.to_string())?;
        let whole =
            |&number: &f64| (number >= 0.0 && number.fract() == 0.0).then_some(number as usize);
        let numbers: Option<_> = numbers.iter().map(whole).collect();
        numbers.ok_or_else(|| "it must hold whole numbers".into())
    }
}

fn view<'a>(bytes: &'a [u8], encoding: Encoding, shape: &[usize], layout: Layout) -> Tensor<'a> {
    let tensor =
        Tensor::from_bytes(bytes, encoding.element, shape, layout).expect("the size was checked");
    if encoding.big_endian == cfg!(target_endian = "big") { tensor } else { tensor.byte_swapped() }
}
