//! Compression.

use std::ffi::c_void;
use std::ops::Range;

use super::options::kronreg_options;
use super::output::kronreg_output;
use super::pointers::{In, Out, create, ranges};
use super::result::kronreg_result;
use super::status::{guard, kronreg_status};
use super::tensor::{KRONREG_F16, KRONREG_F64, element_type, kronreg_tensor};
use crate::codec::Header;
use crate::error::{Result, ensure};
use crate::kron::check_out;
use crate::{Decoder, Value};

/// Compresses `x` to the option "max_error", "psnr" or "max_bytes". The bound is checked on the entries that
/// `kronreg_decompress` will give. The result has "bytes", the contents of a .krz file; the numbers "size",
/// "compression_ratio", "relative_error", "psnr" and "seconds"; the text "route"; and the array
/// "ranks". Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_compress(
    x: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let compressed = crate::compress(x.tensor("x")?, &options.or_defaults())?;
        Ok(kronreg_result::default().values(compressed.fields()).bytes("bytes", compressed.bytes))
    })
}

fn bytes(data: &In<c_void>, size: usize) -> Result<&[u8]> {
    ensure!(size <= isize::MAX as usize, "`size` is {size}, which no buffer has");
    if size == 0 {
        return Ok(&[]);
    }
    // SAFETY: the caller of the C function vouches for `size` bytes.
    Ok(unsafe { std::slice::from_raw_parts(data.address("data")?.cast(), size) })
}

fn description(shape: &[usize], element: crate::ElementType, is_boolean: bool) -> kronreg_result {
    let tag =
        (KRONREG_F64..=KRONREG_F16).find(|&tag| element_type(tag).is_ok_and(|own| own == element));
    kronreg_result::default().values([
        ("shape", Value::Counts(shape.iter().map(|&length| length as u64).collect())),
        ("type", Value::Count(tag.expect("every type has a tag") as u64)),
        ("boolean", Value::Flag(is_boolean)),
    ])
}

/// The array "shape", the kronreg_type "type" and the flag "boolean" of the `size` compressed bytes at `data`.
/// Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_describe_compressed(
    data: In<c_void>,
    size: usize,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let header = Header::open(bytes(&data, size)?)?.0;
        Ok(description(&header.shape, header.element, header.is_boolean))
    })
}

/// Decompresses the `size` bytes at `data`: all of the array if `ndim` is 0, or else only the block that has these
/// `lengths` from the indices `first` on. The result has the entries as "bytes", row-major and in their own type,
/// and the fields of `kronreg_describe_compressed` for them. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_decompress(
    data: In<c_void>,
    size: usize,
    first: In<usize>,
    lengths: In<usize>,
    ndim: usize,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let options = &options.or_defaults();
        let decoder = Decoder::new(bytes(&data, size)?, options)?;
        let block = decoder.block(&block_of(&decoder, &first, &lengths, ndim)?, options)?;
        Ok(description(&block.shape, block.element, decoder.is_boolean())
            .bytes("bytes", block.bytes))
    })
}

/// Like `kronreg_decompress`, but it writes the entries to `out`, which has the type that `kronreg_describe_compressed` gives.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_decompress_into(
    data: In<c_void>,
    size: usize,
    first: In<usize>,
    lengths: In<usize>,
    ndim: usize,
    options: In<kronreg_options>,
    out: In<kronreg_output>,
) -> kronreg_status {
    guard(|| {
        let options = &options.or_defaults();
        let data = bytes(&data, size)?;
        let decoder = Decoder::new(data, options)?;
        let ranges = block_of(&decoder, &first, &lengths, ndim)?;
        let start = data.as_ptr().addr();
        let out = out.checked(decoder.element(), std::iter::once(start..start + size))?;
        check_out(out.shape, &Vec::from_iter(ranges.iter().map(Range::len)))?;
        decoder.block_into(&ranges, out.layout, out.bytes, options)
    })
}

fn block_of(
    decoder: &Decoder<'_>,
    first: &In<usize>,
    lengths: &In<usize>,
    ndim: usize,
) -> Result<Vec<Range<usize>>> {
    match ndim {
        0 => Ok(decoder.shape().iter().map(|&length| 0..length).collect()),
        _ => ranges(first, lengths, ndim),
    }
}
