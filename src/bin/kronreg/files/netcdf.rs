//! netCDF-3 and netCDF-4 files: a variable with its scale and offset applied, and NaN for its missing values.

use std::ops::Range;

use kronreg::{ElementType, Layout};
use netcdf_reader::{
    NcAttrValue, NcFile, NcGroup, NcOpenOptions, NcReadable, NcSliceInfo, NcSliceInfoElem, NcType,
    NcVariable,
};

use super::array::{Bytes, Input};
use super::hdf5::{self, describe};
use super::lazy::{Lazy, MAX_CHUNK, deliver};
use super::names::choose;

/// The attributes under which the stored numbers are not the values.
const ENCODING: [&str; 8] = [
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
    "_Unsigned",
];

pub fn claims_classic(bytes: &[u8]) -> bool {
    matches!(bytes, [b'C', b'D', b'F', 1 | 2 | 5, ..])
}

/// The path of each variable, and whether it only holds the coordinates of an axis.
fn variables(group: &NcGroup, prefix: &str) -> Vec<(String, bool)> {
    let own = group
        .variables
        .iter()
        .map(|own| (format!("{prefix}{}", own.name), own.is_coordinate_variable()));
    own.chain(
        group.groups.iter().flat_map(|inner| variables(inner, &format!("{prefix}{}/", inner.name))),
    )
    .collect()
}

pub fn read(bytes: &Bytes, name: Option<&str>) -> Result<Input, String> {
    let options = NcOpenOptions {
        chunk_cache_bytes: hdf5::CHUNK_CACHE_BYTES,
        max_chunk_bytes: MAX_CHUNK,
        ..Default::default()
    };
    let file = NcFile::from_owner(bytes.clone(), options).map_err(describe)?;
    let mut listed = variables(file.root_group().map_err(describe)?, "");
    if name.is_none() && listed.iter().any(|(_, is_coordinate)| !is_coordinate) {
        listed.retain(|(_, is_coordinate)| !is_coordinate);
    }
    let names: Vec<String> = listed.into_iter().map(|(path, _)| path).collect();
    let path = names[choose(&names, name.map(|name| name.trim_start_matches('/')))?].clone();

    let variable = file.variable(&path).map_err(describe)?.clone();
    let (stored, default_fill) = stored_type(&variable)?;
    let is_plain = !ENCODING.iter().any(|name| variable.attribute(name).is_some());
    let has_double_scale = ENCODING[..2]
        .iter()
        .filter_map(|name| variable.attribute(name))
        .any(|own| !matches!(own.value, NcAttrValue::Floats(_)));
    let element = match stored {
        ElementType::F32 if !has_double_scale => stored,
        _ if is_plain => stored,
        _ if stored.size() <= 2 && !has_double_scale => ElementType::F32,
        _ => ElementType::F64,
    };
    let chunk =
        hdf5::open(bytes).ok().and_then(|file| Some(hdf5::chunk_of(&file.dataset(&path).ok()?)));
    let shape = variable.shape().into_iter().map(|length| length as usize).collect();
    let default_fill = default_fill.filter(|_| variable.attribute("_FillValue").is_none());
    let reader = VariableReader { file, path, variable, element, default_fill };
    let read =
        Box::new(move |ranges: &[Range<usize>], bytes: &mut [u8]| reader.read(ranges, bytes));
    Input::lazy(
        Lazy { shape, chunk: chunk.unwrap_or_default(), element, layout: Layout::RowMajor, read },
        bytes.len(),
    )
}

/// With what a cell holds that was never written. Bytes have no such value.
fn stored_type(variable: &NcVariable) -> Result<(ElementType, Option<f64>), String> {
    const FLOAT_FILL: f64 = 9.969_209_968_386_869e36;
    Ok(match &variable.dtype {
        NcType::Byte => (ElementType::I8, None),
        NcType::UByte => (ElementType::U8, None),
        NcType::Short => (ElementType::I16, Some(-32767.0)),
        NcType::UShort => (ElementType::U16, Some(u16::MAX.into())),
        NcType::Int => (ElementType::I32, Some(-2_147_483_647.0)),
        NcType::UInt => (ElementType::U32, Some(u32::MAX.into())),
        NcType::Int64 => (ElementType::I64, Some(i64::MIN as f64)),
        NcType::UInt64 => (ElementType::U64, Some(u64::MAX as f64)),
        NcType::Float => (ElementType::F32, Some(FLOAT_FILL)),
        NcType::Double => (ElementType::F64, Some(FLOAT_FILL)),
        NcType::Char | NcType::String => {
            return Err(format!("`{}` holds text, and not numbers", variable.name));
        }
        _ => {
            return Err(format!(
                "`{}` is of a type that the file defines, and not of plain numbers",
                variable.name
            ));
        }
    })
}

struct VariableReader {
    file: NcFile,
    path: String,
    variable: NcVariable,
    element: ElementType,
    default_fill: Option<f64>,
}

impl VariableReader {
    fn read(&self, ranges: &[Range<usize>], bytes: &mut [u8]) -> Result<(), String> {
        let select = |range: &Range<usize>| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        let selection = &NcSliceInfo { selections: ranges.iter().map(select).collect() };
        match self.element {
            ElementType::I8 => self.integers::<i8>(selection, bytes),
            ElementType::I16 => self.integers::<i16>(selection, bytes),
            ElementType::I32 => self.integers::<i32>(selection, bytes),
            ElementType::I64 => self.integers::<i64>(selection, bytes),
            ElementType::U8 => self.integers::<u8>(selection, bytes),
            ElementType::U16 => self.integers::<u16>(selection, bytes),
            ElementType::U32 => self.integers::<u32>(selection, bytes),
            ElementType::U64 => self.integers::<u64>(selection, bytes),
            ElementType::F32 => {
                self.decoded(selection, bytes, |value| (value as f32).to_ne_bytes())
            }
            _ => self.decoded(selection, bytes, f64::to_ne_bytes),
        }
    }

    fn integers<T: NcReadable + bytemuck::Pod>(
        &self,
        selection: &NcSliceInfo,
        bytes: &mut [u8],
    ) -> Result<(), String> {
        let entries =
            self.file.read_variable_slice::<T>(&self.path, selection).map_err(describe)?;
        deliver(
            bytemuck::cast_slice(
                entries.as_standard_layout().as_slice().expect("it is in C order"),
            ),
            bytes,
        )
    }

    fn decoded<const N: usize>(
        &self,
        selection: &NcSliceInfo,
        bytes: &mut [u8],
        to_bytes: impl Fn(f64) -> [u8; N],
    ) -> Result<(), String> {
        let number = |name: &str| self.variable.attribute(name).and_then(|own| own.value.as_f64());
        let scale = number("scale_factor").unwrap_or(1.0);
        let offset = number("add_offset").unwrap_or(0.0);
        let stored =
            self.file.read_variable_slice_masked(&self.path, selection).map_err(describe)?;
        if stored.len() * N != bytes.len() {
            return deliver(&[], bytes);
        }
        for (entry, &number) in bytes.as_chunks_mut().0.iter_mut().zip(&stored) {
            *entry = to_bytes(if Some(number) == self.default_fill {
                f64::NAN
            } else {
                scale * number + offset
            });
        }
        Ok(())
    }
}
