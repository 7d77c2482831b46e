//! The frame of a `.krz` file: its header, its body and its checksum.

use crate::error::{Error, Result, ensure, invalid};
use crate::runtime::{memory, volume};
use crate::source::{Dims, ElementType, MAX_ORDER};

const MAGIC: &[u8; 4] = b"\x89KRZ";
const VERSION: u8 = 1;
const CHECKSUM_BYTES: usize = 4;

/// The element types by their numbers in the file, from 1. The number after them is for booleans.
#[rustfmt::skip]
const ELEMENTS: [ElementType; 11] = {
    use ElementType::*;
    [F64, F32, I8, U8, I16, U16, I32, U32, I64, U64, F16]
};
const BOOLEAN: u8 = 12;

/// How the body holds the array.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// Every entry as it is.
    Stored,
    /// One entry for all that are not NaN.
    Constant,
    Model,
}

const KINDS: [Kind; 3] = [Kind::Stored, Kind::Constant, Kind::Model];

#[derive(Clone)]
pub(crate) struct Header {
    pub shape: Dims,
    pub element: ElementType,
    pub is_boolean: bool,
    pub kind: Kind,
    pub has_gaps: bool,
}

impl Header {
    /// The bytes of the array itself.
    pub fn array_bytes(&self) -> f64 {
        volume(&self.shape) * self.element.size() as f64
    }

    /// The start of a file, with room for a body of this length.
    pub fn begin(&self, body_bytes: usize) -> Result<Vec<u8>> {
        let element =
            ELEMENTS.iter().position(|&own| own == self.element).expect("all are listed") as u8 + 1;
        let mut bytes = MAGIC.to_vec();
        let element = if self.is_boolean { BOOLEAN } else { element };
        bytes.extend([
            VERSION,
            element,
            self.kind as u8,
            self.has_gaps.into(),
            self.shape.len() as u8,
        ]);
        self.shape.iter().for_each(|&length| put_count(&mut bytes, length));
        let room = body_bytes.saturating_add(CHECKSUM_BYTES);
        bytes.try_reserve_exact(room).map_err(|_| memory::exhausted(room as f64))?;
        Ok(bytes)
    }

    /// Checks a whole file, and returns its header and its body.
    pub fn open(bytes: &[u8]) -> Result<(Self, Body<'_>)> {
        ensure!(bytes.starts_with(MAGIC), "the data does not start as that of `compress` does");
        let (covered, checksum) = bytes.split_last_chunk().ok_or_else(damaged)?;
        let mut body = Body(covered.get(MAGIC.len()..).ok_or_else(damaged)?);
        if crc32fast::hash(covered) != u32::from_le_bytes(*checksum) {
            return Err(damaged());
        }
        let [version, element, kind, has_gaps, order] = body.take()?;
        ensure!(
            version == VERSION,
            "the data has format version {version}, and this kronreg reads {VERSION}; upgrade kronreg"
        );
        let is_boolean = element == BOOLEAN;
        let listed = ELEMENTS.get(usize::from(element).wrapping_sub(1));
        let element = if is_boolean { Some(&ElementType::U8) } else { listed };
        let header = Self {
            shape: (0..order).map(|_| body.count()).collect::<Result<_>>()?,
            element: *element.ok_or_else(damaged)?,
            is_boolean,
            kind: *KINDS.get(usize::from(kind)).ok_or_else(damaged)?,
            has_gaps: has_gaps == 1,
        };
        let lengths: Dims = header.shape.iter().map(|&length| length.max(1)).collect();
        let is_valid = has_gaps <= 1
            && header.shape.len() <= MAX_ORDER
            && 8.0 * volume(&lengths) < isize::MAX as f64;
        is_valid.then_some((header, body)).ok_or_else(damaged)
    }
}

/// Ends a file with its checksum.
pub(super) fn finish(mut bytes: Vec<u8>) -> Vec<u8> {
    let checksum = crc32fast::hash(&bytes);
    bytes.extend(checksum.to_le_bytes());
    bytes
}

/// Seven binary digits to a byte, the lowest first. The top digit of a byte says that another follows.
pub(super) fn put_count(bytes: &mut Vec<u8>, mut count: usize) {
    while count >= 0x80 {
        bytes.push(count as u8 | 0x80);
        count >>= 7;
    }
    bytes.push(count as u8);
}

pub(super) fn damaged() -> Error {
    invalid!("the compressed data is cut off or damaged")
}

/// What is left to read.
pub(crate) struct Body<'a>(pub &'a [u8]);

impl<'a> Body<'a> {
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(damaged)
    }

    pub fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.bytes(N)?.try_into().expect("there are N"))
    }

    pub fn number(&mut self) -> Result<f64> {
        Some(f64::from_le_bytes(self.take()?))
            .filter(|number| number.is_finite())
            .ok_or_else(damaged)
    }

    pub fn count(&mut self) -> Result<usize> {
        let mut count = 0u64;
        for shift in (0..63).step_by(7) {
            let [byte] = self.take()?;
            count |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return count.try_into().map_err(|_| damaged());
            }
        }
        Err(damaged())
    }

    /// The rest, as the words of the range coder.
    pub fn words(self) -> Result<Vec<u32>> {
        let (words, []) = self.0.as_chunks() else { return Err(damaged()) };
        memory::collect(words.iter().map(|&word| u32::from_le_bytes(word)))
    }
}
