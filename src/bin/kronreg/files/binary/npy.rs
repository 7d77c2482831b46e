//! `.npy` files.

use kronreg::Layout;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};

use crate::files::Parsed;
use crate::files::array::{Bytes, Encoding, Input, element_type};

/// NumPy's own limit.
const MAX_HEADER: usize = 10_000;

pub fn read(bytes: Bytes) -> Parsed<Input> {
    let place = header_place(&bytes)?;
    let start = place.end;
    let text = respelled(&String::from_utf8_lossy(&bytes[place]));
    // The header's parser multiplies the lengths unchecked.
    let numbers = text.split(|c: char| !c.is_ascii_digit()).filter_map(|n| n.parse::<f64>().ok());
    if numbers.map(|n| n.max(1.0)).product::<f64>() > 1e18 {
        return Err("the header promises more than any file holds".into());
    } else if text.contains("'|O'") {
        return Err("the entries are pickled objects, but must be real numbers".into());
    }
    let damaged = |cause: std::io::Error| {
        format!("the header is damaged: {}", cause.to_string().lines().next().unwrap_or(""))
    };
    let whole =
        [b"\x93NUMPY\x02\0", &(text.len() as u32).to_le_bytes()[..], text.as_bytes()].concat();
    let header = NpyHeader::from_reader(&whole[..]).map_err(damaged)?;
    let DType::Plain(plain) = header.dtype() else { return Err(STRUCTURED.into()) };
    let shape = header.shape().iter().map(|&length| length as usize).collect();
    let layout = if header.order() == Order::C { Layout::RowMajor } else { Layout::ColumnMajor };
    let data = bytes.part(start, bytes.len() - start).expect("the header lies within the file");
    if plain.to_string() == "<f16" && data.len().is_multiple_of(16) {
        let numbers = data.as_chunks().0.iter().map(extended).collect::<Result<_, _>>()?;
        return Input::numbers(numbers, shape, layout);
    }
    Input::dense(data, encoding(&plain)?, shape, layout)
}

/// Whether the header names NumPy's `bool`, which is otherwise read as bytes.
pub fn holds_booleans(bytes: &[u8]) -> bool {
    header_place(bytes)
        .is_ok_and(|place| respelled(&String::from_utf8_lossy(&bytes[place])).contains("b1'"))
}

const STRUCTURED: &str =
    "a structured array, or a damaged header; the entries must be real numbers";

/// The header is bounded here, before its parser allocates or recurses.
fn header_place(bytes: &[u8]) -> Parsed<std::ops::Range<usize>> {
    let (start, length) = match *bytes {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => {
            (10, u32::from_le_bytes([a, b, 0, 0]))
        }
        [0x93, b'N', b'U', b'M', b'P', b'Y', 2 | 3, _, a, b, c, d, ..] => {
            (12, u32::from_le_bytes([a, b, c, d]))
        }
        _ => return Err("not a .npy file of version 1 to 3, or cut off within its header".into()),
    };
    let length = length as usize;
    if length > MAX_HEADER {
        return Err(format!("the header has {length} bytes, and the limit is {MAX_HEADER}"));
    }
    let header = bytes.get(start..start + length).ok_or("the file is cut off within its header")?;
    if header.iter().filter(|letter| b"([{".contains(letter)).count() > 2 {
        return Err(STRUCTURED.into());
    }
    Ok(start..start + length)
}

/// The header as NumPy writes it today. Python 2 wrote `3L` and `u'descr'`, and the format allows
/// any of NumPy's names for the type.
fn respelled(header: &str) -> String {
    let part = |(number, part): (usize, &str)| match part {
        _ if number % 2 == 0 => part.trim_end_matches('u').replace('L', " "),
        "descr" | "fortran_order" | "shape" | "|O" => part.into(),
        _ => type_code(part),
    };
    header.split(['\'', '"']).enumerate().map(part).collect::<Vec<_>>().join("'")
}

/// A name for a type as a byte order, a letter and a size, such as `<f8`. An unknown one stays so.
pub fn type_code(name: &str) -> String {
    let order = if name.starts_with('>') { '>' } else { '<' };
    let bare = name.strip_prefix(['<', '>', '=', '|']).unwrap_or(name);
    let sized = [("float", 'f'), ("uint", 'u'), ("int", 'i')].iter().find_map(|(word, letter)| {
        let bits = bare.strip_prefix(word)?.parse::<u8>().ok().filter(|bits| bits % 8 == 0)?;
        Some(format!("{letter}{}", bits / 8))
    });
    let code = match bare {
        "double" | "d" => "f8",
        "single" | "f" => "f4",
        "bool" | "?" => "b1",
        _ => sized.as_deref().unwrap_or(bare),
    };
    format!("{order}{code}")
}

pub fn encoding(plain: &TypeStr) -> Parsed<Encoding> {
    let refuse = |what| Err(format!("the entries are {what} ({plain}), but must be real numbers"));
    let sized =
        |is_float, is_signed| element_type(is_float, is_signed, plain.size_field() as usize);
    let element = match plain.type_char() {
        TypeChar::Float => Some(sized(true, true).ok_or(FOREIGN)?),
        TypeChar::Int => sized(false, true),
        TypeChar::Uint | TypeChar::Bool => sized(false, false),
        TypeChar::Complex => return refuse("complex"),
        TypeChar::Object => return refuse("pickled objects"),
        _ => None,
    };
    let Some(element) = element else { return refuse("text, dates or raw bytes") };
    Ok(Encoding { element, big_endian: plain.endianness() == Endianness::Big })
}

const FOREIGN: &str = "its long doubles are cut off or not those of x86; save them as float64";

/// An x87 long double: 64 bits of mantissa, whose first is always set, then the exponent and the sign.
fn extended(bytes: &[u8; 16]) -> Result<f64, &'static str> {
    let bits = u128::from_le_bytes(*bytes);
    let mantissa = bits as u64;
    let exponent = (bits >> 64) as i32 & 0x7fff;
    let size = match exponent {
        0 if mantissa == 0 && (cfg!(target_arch = "x86_64") || bits == 0) => 0.0,
        _ if mantissa >> 63 == 0 || cfg!(not(target_arch = "x86_64")) => return Err(FOREIGN),
        0x7fff if mantissa << 1 != 0 => f64::NAN,
        _ => libm::scalbn(mantissa as f64, exponent - 16383 - 63),
    };
    Ok(if bits >> 79 & 1 == 1 { -size } else { size })
}
