//! netCDF-3 and netCDF-4 files: a variable with its scale and offset applied, and NaN for its missing values.

use std::ops::Range;
use std::sync::Arc;

use kronreg::{ElementType, Layout};
use netcdf_reader::masked::MaskParams;
use netcdf_reader::unpack::SignParams;
use netcdf_reader::{
    NcAttrValue, NcFile, NcGroup, NcOpenOptions, NcReadable, NcSliceInfo, NcSliceInfoElem, NcType,
    NcVariable,
};

use super::hdf5::{self, describe};
use crate::files::Parsed;
use crate::files::array::{Bytes, Input};
use crate::files::lazy::{Lazy, MAX_CHUNK, deliver};
use crate::files::names::choose;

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
    let entry = |own: &NcVariable| (format!("{prefix}{}", own.name), own.is_coordinate_variable());
    let own = group.variables.iter().map(entry);
    own.chain(
        group.groups.iter().flat_map(|inner| variables(inner, &format!("{prefix}{}/", inner.name))),
    )
    .collect()
}

pub fn read(bytes: &Bytes, name: Option<&str>) -> Parsed<Input> {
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

    let variable = without_unusable_limits(file.variable(&path).map_err(describe)?.clone());
    let (stored, default_fill) = stored_type(&variable)?;
    let is_plain = !ENCODING.iter().any(|name| variable.attribute(name).is_some());
    let has_double_scale = ["scale_factor", "add_offset"]
        .iter()
        .filter_map(|name| variable.attribute(name))
        .any(|own| !matches!(own.value, NcAttrValue::Floats(_)));
    let fits_single = (stored == ElementType::F32 || stored.size() <= 2) && !has_double_scale;
    let float = if fits_single { ElementType::F32 } else { ElementType::F64 };

    let chunk =
        hdf5::open(bytes).ok().and_then(|file| Some(hdf5::chunk_of(&file.dataset(&path).ok()?)));
    let shape: Vec<usize> = variable.shape().into_iter().map(|length| length as usize).collect();
    let default_fill = default_fill.filter(|_| variable.attribute("_FillValue").is_none());
    let reader = Arc::new(VariableReader {
        file,
        path,
        variable,
        default_fill: default_fill.map(|fill| fill as f64),
    });
    let lazy = |element| {
        let reader = reader.clone();
        Lazy {
            shape: shape.clone(),
            chunk: chunk.clone().unwrap_or_default(),
            element,
            layout: Layout::RowMajor,
            read: Box::new(move |ranges, bytes| reader.read(element, ranges, bytes)),
        }
    };

    // Integers keep their type, unless some cell was never written and so needs NaN.
    if is_plain && stored != float {
        let integers = lazy(stored);
        integers.check(bytes.len())?;
        let is_unwritten = |fill: i128| integers.contains(&native_bytes(fill, stored.size()));
        if !default_fill.map_or(Ok(false), is_unwritten)? {
            return Input::lazy(integers, bytes.len());
        }
    }
    Input::lazy(lazy(float), bytes.len())
}

fn native_bytes(number: i128, size: usize) -> Vec<u8> {
    let mut bytes = number.to_le_bytes()[..size].to_vec();
    if cfg!(target_endian = "big") {
        bytes.reverse();
    }
    bytes
}

/// Limits apply to the stored numbers. Some files give those of the unpacked values, and netCDF4 ignores them if
/// they are not whole.
fn without_unusable_limits(mut variable: NcVariable) -> NcVariable {
    if !matches!(variable.dtype, NcType::Float | NcType::Double) {
        variable.attributes.retain(|own| {
            let numbers = own.value.as_f64_vec().unwrap_or_default();
            !own.name.starts_with("valid_") || numbers.iter().all(|number| number.fract() == 0.0)
        });
    }
    variable
}

/// With what a cell holds that was never written. Bytes have no such value.
fn stored_type(variable: &NcVariable) -> Parsed<(ElementType, Option<i128>)> {
    /// About 9.97e36.
    const FLOAT_FILL: i128 = 15 << 119;
    Ok(match &variable.dtype {
        NcType::Byte => (ElementType::I8, None),
        NcType::UByte => (ElementType::U8, None),
        NcType::Short => (ElementType::I16, Some((i16::MIN + 1).into())),
        NcType::UShort => (ElementType::U16, Some(u16::MAX.into())),
        NcType::Int => (ElementType::I32, Some((i32::MIN + 1).into())),
        NcType::UInt => (ElementType::U32, Some(u32::MAX.into())),
        NcType::Int64 => (ElementType::I64, Some((i64::MIN + 2).into())),
        NcType::UInt64 => (ElementType::U64, Some((u64::MAX - 1).into())),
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
    default_fill: Option<f64>,
}

impl VariableReader {
    fn read(&self, element: ElementType, ranges: &[Range<usize>], bytes: &mut [u8]) -> Parsed<()> {
        let select = |range: &Range<usize>| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        let selection = &NcSliceInfo { selections: ranges.iter().map(select).collect() };
        match element {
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
    ) -> Parsed<()> {
        let entries =
            self.file.read_variable_slice::<T>(&self.path, selection).map_err(describe)?;
        let entries = entries.as_standard_layout();
        deliver(bytemuck::cast_slice(entries.as_slice().expect("it is in C order")), bytes)
    }

    fn decoded<const N: usize>(
        &self,
        selection: &NcSliceInfo,
        bytes: &mut [u8],
        to_bytes: impl Fn(f64) -> [u8; N],
    ) -> Parsed<()> {
        let number = |name: &str| self.variable.attribute(name).and_then(|own| own.value.as_f64());
        let scale = number("scale_factor").unwrap_or(1.0);
        let offset = number("add_offset").unwrap_or(0.0);
        let mut stored =
            self.file.read_variable_slice_as_f64(&self.path, selection).map_err(describe)?;
        SignParams::from_variable(&self.variable).inspect(|sign| sign.apply(&mut stored));
        MaskParams::from_variable(&self.variable).inspect(|mask| mask.apply(&mut stored));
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
