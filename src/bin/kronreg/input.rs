//! Arrays in `.npy` files, mapped and used where they lie.

use std::fs::File;
use std::io::Read;
use std::ops::Deref;
use std::path::Path;

use kronreg::{ElementType, Layout, Tensor};
use memmap2::Mmap;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::failure::Failure;

/// NumPy's own limit.
const MAX_HEADER: usize = 10_000;

pub enum Bytes {
    Mapped(Mmap),
    Owned(Vec<u8>),
}

impl Bytes {
    /// Maps a file, or reads what cannot be mapped, such as a pipe.
    #[allow(unsafe_code)]
    pub fn open(path: &Path) -> std::io::Result<Self> {
        let mut file = File::open(path)?;
        // SAFETY: the map is only read as numbers. The manual asks that nobody change the file.
        if let Ok(map) = unsafe { Mmap::map(&file) } {
            return Ok(Self::Mapped(map));
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Ok(Self::Owned(bytes))
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Owned(bytes) => bytes,
        }
    }
}

/// An array whose header has been checked against its bytes.
pub struct Input {
    bytes: Bytes,
    start: usize,
    element: ElementType,
    shape: Vec<usize>,
    layout: Layout,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let bytes = Bytes::open(path).map_err(|cause| Failure::bad_file(path, cause))?;
        Self::parse(bytes).map_err(|cause| Failure::bad_file(path, cause))
    }

    pub fn open_all(paths: &[std::path::PathBuf]) -> Result<Vec<Self>, Failure> {
        paths.iter().map(|path| Self::open(path)).collect()
    }

    pub fn parse(bytes: Bytes) -> Result<Self, String> {
        let start = header_end(&bytes)?;
        // The header's parser multiplies the lengths unchecked.
        let numbers = String::from_utf8_lossy(&bytes[10..start]).into_owned();
        let numbers =
            numbers.split(|c: char| !c.is_ascii_digit()).filter_map(|n| n.parse::<f64>().ok());
        if numbers.map(|n| n.max(1.0)).product::<f64>() > 1e18 {
            return Err("the header promises more than any file holds".into());
        }
        let header = NpyHeader::from_reader(&bytes[..start]).map_err(|cause| {
            format!("the header is damaged: {}", cause.to_string().lines().next().unwrap_or(""))
        })?;
        let element = element_type(&header.dtype())?;
        let (needed, held) = (header.len() * element.size() as u64, (bytes.len() - start) as u64);
        if needed != held {
            let verdict = if held < needed {
                "the file is cut off"
            } else {
                "the file has more than one array's data"
            };
            return Err(format!(
                "{verdict}: its header promises {needed} bytes of data, and it holds {held}"
            ));
        }
        let shape = header.shape().iter().map(|&length| length as usize).collect();
        let layout =
            if header.order() == Order::C { Layout::RowMajor } else { Layout::ColumnMajor };
        Ok(Self { bytes, start, element, shape, layout })
    }

    pub fn tensor(&self) -> Tensor<'_> {
        Tensor::from_bytes(&self.bytes[self.start..], self.element, &self.shape, self.layout)
            .expect("the size was checked against the header")
    }
}

/// Where the data starts. The header is bounded here, before its parser allocates or recurses.
fn header_end(bytes: &[u8]) -> Result<usize, String> {
    let (start, length) = match *bytes {
        [] => return Err("the file is empty".into()),
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => {
            (10, u32::from_le_bytes([a, b, 0, 0]))
        }
        [0x93, b'N', b'U', b'M', b'P', b'Y', 2 | 3, _, a, b, c, d, ..] => {
            (12, u32::from_le_bytes([a, b, c, d]))
        }
        _ => return Err("not a .npy file (save the array with numpy.save)".into()),
    };
    let length = length as usize;
    if length > MAX_HEADER {
        return Err(format!("the header has {length} bytes, and the limit is {MAX_HEADER}"));
    }
    let header = bytes.get(start..start + length).ok_or("the file is cut off within its header")?;
    if header.iter().filter(|letter| b"([{".contains(letter)).count() > 2 {
        return Err(
            "a structured array, or a damaged header; the entries must be real numbers".into()
        );
    }
    Ok(start + length)
}

fn element_type(dtype: &DType) -> Result<ElementType, String> {
    let refuse =
        |what| format!("the entries are {what} ({}), but must be real numbers", dtype.descr());
    let DType::Plain(plain) = dtype else { return Err(refuse("records")) };
    let element = match (plain.type_char(), plain.size_field()) {
        (TypeChar::Float, 8) => ElementType::F64,
        (TypeChar::Float, 4) => ElementType::F32,
        (TypeChar::Int, 1) => ElementType::I8,
        (TypeChar::Int, 2) => ElementType::I16,
        (TypeChar::Int, 4) => ElementType::I32,
        (TypeChar::Int, 8) => ElementType::I64,
        (TypeChar::Uint | TypeChar::Bool, 1) => ElementType::U8,
        (TypeChar::Uint, 2) => ElementType::U16,
        (TypeChar::Uint, 4) => ElementType::U32,
        (TypeChar::Uint, 8) => ElementType::U64,
        (TypeChar::Float, _) => {
            return Err(format!(
                "{} floats are not supported; save them as float32 or float64",
                dtype.descr()
            ));
        }
        (TypeChar::Complex, _) => return Err(refuse("complex")),
        (TypeChar::Object, _) => return Err(refuse("pickled objects")),
        _ => return Err(refuse("text, dates or raw bytes")),
    };
    if element.size() > 1 && plain.endianness() != Endianness::of_machine() {
        return Err(format!(
            "the byte order of {} is not this machine's; save it in native order",
            dtype.descr()
        ));
    }
    Ok(element)
}
