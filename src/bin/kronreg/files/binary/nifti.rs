//! NIfTI-1 volumes in one file, as nibabel's `get_fdata` reads them. A plain one is mapped where it lies.

use std::io::Read;

use flate2::read::MultiGzDecoder;
use kronreg::{ElementType, Layout};
use nifti::{Endianness, NiftiHeader, NiftiType};

use crate::files::Parsed;
use crate::files::array::{Bytes, Encoding, Input, MAX_UNPACKED};

/// The bytes of a header, and the place of its magic number.
const HEADER_BYTES: usize = 348;
const MAGIC_AT: usize = 344;

fn unzipped(bytes: &[u8]) -> Box<dyn Read + '_> {
    if bytes.starts_with(b"\x1f\x8b") {
        Box::new(MultiGzDecoder::new(bytes))
    } else {
        Box::new(bytes)
    }
}

fn start(bytes: &[u8]) -> Option<[u8; HEADER_BYTES]> {
    let mut start = [0; HEADER_BYTES];
    unzipped(bytes).read_exact(&mut start).ok().map(|()| start)
}

pub fn claims(bytes: &[u8]) -> bool {
    start(bytes).is_some_and(|start| {
        matches!(&start[MAGIC_AT..], b"n+1\0" | b"ni1\0") || &start[4..8] == b"n+2\0"
    })
}

pub fn read(bytes: &Bytes) -> Parsed<Input> {
    let start = start(bytes).expect("the file was claimed");
    if &start[MAGIC_AT..] != b"n+1\0" {
        return Err(
            "only NIfTI-1 in one file is read, and this is NIfTI-2 or the header of a pair".into(),
        );
    }
    let header = NiftiHeader::from_reader(&start[..]).map_err(|error| error.to_string())?;
    let lengths = header.dim().map_err(|error| error.to_string())?;
    let shape: Vec<usize> = lengths.iter().map(|&length| length.into()).collect();
    let element = element_type(header.data_type().map_err(|error| error.to_string())?)?;
    let length = shape.iter().map(|&length| length as f64).product::<f64>() * element.size() as f64;
    // Some writers leave the offset at 0. The data then follows the header and its four bytes for extensions.
    let first = (header.vox_offset as usize).max(HEADER_BYTES + 4);
    let end = first as f64 + length;

    let whole = match bytes.starts_with(&start) {
        true => bytes.clone(),
        false if end > MAX_UNPACKED as f64 => {
            return Err(format!("shape {shape:?} would unpack to more than {MAX_UNPACKED} bytes"));
        }
        false => Bytes::read(unzipped(bytes), MAX_UNPACKED.min(2 * end as u64))
            .map_err(|cause| format!("it does not unpack: {cause}"))?,
    };
    let data = whole
        .part(first, length as usize)
        .ok_or_else(|| format!("the data is cut off: shape {shape:?} needs {length} bytes"))?;
    let encoding = Encoding { element, big_endian: header.endianness == Endianness::Big };
    let stored = Input::dense(data, encoding, shape.clone(), Layout::ColumnMajor)?;

    let slope = f64::from(header.scl_slope);
    let intercept = f64::from(header.scl_inter);
    if slope == 0.0 || !slope.is_finite() || (slope, intercept) == (1.0, 0.0) {
        return Ok(stored);
    }
    let values = stored.tensor().to_array().map_err(|error| error.to_string())?;
    let values = values.mapv_into(|number| slope * number + intercept);
    Input::numbers(values.into_raw_vec_and_offset().0, shape, Layout::RowMajor)
}

fn element_type(given: NiftiType) -> Parsed<ElementType> {
    Ok(match given {
        NiftiType::Int8 => ElementType::I8,
        NiftiType::Int16 => ElementType::I16,
        NiftiType::Int32 => ElementType::I32,
        NiftiType::Int64 => ElementType::I64,
        NiftiType::Uint8 => ElementType::U8,
        NiftiType::Uint16 => ElementType::U16,
        NiftiType::Uint32 => ElementType::U32,
        NiftiType::Uint64 => ElementType::U64,
        NiftiType::Float32 => ElementType::F32,
        NiftiType::Float64 => ElementType::F64,
        other => {
            return Err(format!(
                "its entries are {other:?}, and only real numbers of up to 64 bits can be read"
            ));
        }
    })
}
