//! MATLAB files of versions 5 to 7.
//!
//! The `matfile` crate loads every variable whole, and passes over sparse ones in silence. This
//! unpacks only the variable that is asked for, and maps one that is not compressed.

use flate2::read::ZlibDecoder;
use kronreg::{ElementType, Layout, Tensor};

use crate::files::Parsed;
use crate::files::array::{Bytes, Encoding, Input};
use crate::files::names::choose;

const DAMAGED: &str = "the file is cut off or damaged";
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const SPARSE: u32 = 5;

pub fn claims(bytes: &[u8]) -> bool {
    bytes.starts_with(b"MATLAB ") || bytes.starts_with(b"# Created by Octave")
}

/// The tagged elements of a file or a variable, one after another.
#[derive(Clone)]
struct Elements {
    rest: Bytes,
    big_endian: bool,
}

impl Elements {
    fn word(&self, bytes: &[u8], at: usize) -> Parsed<u32> {
        let word = *bytes.get(at..).and_then(<[u8]>::first_chunk).ok_or(DAMAGED)?;
        Ok(if self.big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    }

    /// The next element's type and data. A small one shares its eight bytes with its tag.
    fn next(&mut self) -> Parsed<(u32, Bytes)> {
        let tag = self.word(&self.rest, 0)?;
        let (kind, start, length) = if tag >> 16 == 0 {
            (tag, 8, self.word(&self.rest, 4)?)
        } else {
            (tag & 0xffff, 4, tag >> 16)
        };
        let data = self.rest.part(start, length as usize).ok_or(DAMAGED)?;
        let end = start + length as usize;
        let end =
            if kind == COMPRESSED { end } else { end.next_multiple_of(8).min(self.rest.len()) };
        self.rest = self.rest.part(end, self.rest.len() - end).ok_or(DAMAGED)?;
        Ok((kind, data))
    }

    /// The next element as numbers: of this shape, or else a list. MATLAB may store them in a
    /// narrower type than their class.
    fn numbers(&mut self, shape: Option<Vec<usize>>, logical: bool) -> Parsed<Input> {
        use ElementType::*;
        let (kind, data) = self.next()?;
        let known = [
            (1, I8),
            (2, U8),
            (3, I16),
            (4, U16),
            (5, I32),
            (6, U32),
            (7, F32),
            (9, F64),
            (12, I64),
            (13, U64),
        ];
        let element =
            if logical { U8 } else { known.iter().find(|known| known.0 == kind).ok_or(DAMAGED)?.1 };
        let shape = shape.unwrap_or_else(|| vec![data.len() / element.size()]);
        let encoding = Encoding { element, big_endian: self.big_endian };
        Input::dense(data, encoding, shape, Layout::ColumnMajor)
    }

    /// The parts of a variable; for a `peek`, only enough of them for its name.
    fn open(&self, (kind, data): &(u32, Bytes), peek: bool) -> Parsed<Self> {
        let mut rest = data.clone();
        if *kind == COMPRESSED {
            let most_bytes = if peek { 1024 } else { u64::MAX };
            let unpacked = std::io::Read::take(ZlibDecoder::new(&data[..]), most_bytes);
            let whole =
                Bytes::read(unpacked, 1 << 32).map_err(|cause| format!("{DAMAGED}: {cause}"))?;
            rest = whole.part(8, whole.len().saturating_sub(8)).ok_or(DAMAGED)?;
        } else if *kind != MATRIX {
            return Err(DAMAGED.into());
        }
        Ok(Self { rest, big_endian: self.big_endian })
    }

    /// A variable's flags, shape and name.
    fn header(&mut self) -> Parsed<(u32, Vec<usize>, String)> {
        let flags = self.next().and_then(|(_, flags)| self.word(&flags, 0))?;
        // An object, such as a string or a table, has no shape.
        let is_object = flags & 0xff == 17;
        let shape =
            if is_object { Vec::new() } else { self.numbers(None, false)?.whole_numbers()? };
        Ok((flags, shape, String::from_utf8_lossy(&self.next()?.1).into()))
    }
}

pub fn read(bytes: Bytes, name: Option<&str>) -> Parsed<Input> {
    let big_endian = match bytes.get(124..128) {
        Some([0, 1, b'I', b'M']) => false,
        Some([1, 0, b'M', b'I']) => true,
        None if bytes.starts_with(b"MATLAB ") => return Err(DAMAGED.into()),
        _ => return Err("a damaged MATLAB file, or Octave's text; save it again with save('name.mat', 'X', '-v7')".into()),
    };
    let mut file =
        Elements { rest: bytes.part(128, bytes.len() - 128).ok_or(DAMAGED)?, big_endian };
    let mut names = Vec::new();
    let mut variables = Vec::new();
    while !file.rest.is_empty() {
        let variable = file.next()?;
        // The nameless one holds MATLAB's own records.
        if let Some(name) =
            Some(file.open(&variable, true)?.header()?.2).filter(|name| !name.is_empty())
        {
            names.push(name);
            variables.push(variable);
        }
    }
    let mut parts = file.open(&variables[choose(&names, name)?], false)?;
    let (flags, shape, name) = parts.header()?;
    // Octave gives a sparse logical matrix the class of bytes, but then starts with its 32-bit rows.
    let disguised = flags & 0x2ff == 0x209 && parts.word(&parts.rest, 0)? & 0xffff == 5;
    match if disguised { SPARSE } else { flags & 0xff } {
        _ if flags & 0x800 != 0 => Err(format!("`{name}` is complex, but must be real")),
        6..=15 => parts.numbers(Some(shape), false),
        SPARSE => {
            let rows = parts.numbers(None, false)?;
            let starts = parts.numbers(None, false)?;
            let count = starts.whole_numbers()?.last().copied().unwrap_or(0);
            // A logical matrix's values are bytes, whatever their tag says. There may be spare ones.
            let size = parts.clone().next().map_or(0, |(_, data)| data.len());
            let logical = flags & 0x200 != 0 && size < count.saturating_mul(8);
            let values = parts.numbers(None, logical)?;
            let rows = used(&rows, count)?;
            let values = used(&values, count)?;
            let shape = shape.try_into().map_err(|_| DAMAGED)?;
            Input::compressed(shape, Layout::ColumnMajor, [starts.tensor(), rows, values])
        }
        _ => Err(format!(
            "`{name}` is a cell, a struct, text or an object, but must be a numeric array"
        )),
    }
}

/// The first `count` entries of a list.
fn used(list: &Input, count: usize) -> Result<Tensor<'_>, &'static str> {
    match list.tensor().shape()[0] {
        length if length < count => Err(DAMAGED),
        _ if count == 0 => Ok(None::<Tensor<'_>>.into()),
        _ => Ok(list.slab(0..count).unwrap_or_else(|| list.tensor())),
    }
}
