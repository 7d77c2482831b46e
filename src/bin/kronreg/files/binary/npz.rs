//! `.npz` files: zip archives of `.npy` files.

use std::collections::HashMap;
use std::io::{self, Cursor};

use kronreg::{ElementType, Layout};
use zip::{CompressionMethod, ZipArchive};

use super::npy;
use crate::files::Parsed;
use crate::files::array::{Bytes, Input, MAX_UNPACKED};
use crate::files::names::choose;

pub struct Npz {
    bytes: Bytes,
    archive: ZipArchive<Cursor<Bytes>>,
    pub names: Vec<String>,
}

impl Npz {
    pub fn new(bytes: Bytes) -> Parsed<Self> {
        let archive = ZipArchive::new(Cursor::new(bytes.clone()))
            .map_err(|cause| format!("not a whole .npz file ({cause})"))?;
        let files = archive.file_names().flatten();
        let names = files.filter_map(|name| Some(name.strip_suffix(".npy")?.to_owned())).collect();
        Ok(Self { bytes, archive, names })
    }

    pub fn has(&self, name: &str) -> bool {
        self.names.iter().any(|known| known == name)
    }

    /// The named array, or the only one, or the matrix that `scipy.sparse.save_npz` wrote.
    pub fn pick(&mut self, name: Option<&str>) -> Parsed<Input> {
        if name.is_none()
            && ["format", "shape", "data", "indices", "indptr"].iter().all(|part| self.has(part))
        {
            return self.sparse();
        } else if self.names.is_empty() && !self.archive.is_empty() {
            return Err("a zip archive with no .npy arrays; save a spreadsheet as CSV".into());
        }
        self.array(&self.names[choose(&self.names, name)?].clone())
    }

    pub fn array(&mut self, name: &str) -> Parsed<Input> {
        npy::read(self.member(name)?).map_err(|cause| format!("array `{name}`: {cause}"))
    }

    /// A stored member stays where it lies. Either kind has its checksum verified.
    fn member(&mut self, name: &str) -> Parsed<Bytes> {
        choose(&self.names, Some(name))?;
        let damaged =
            |cause: &dyn std::fmt::Display| format!("array `{name}` cannot be read: {cause}");
        let mut entry =
            self.archive.by_name(&format!("{name}.npy")).map_err(|cause| damaged(&cause))?;
        let size = entry.size();
        if entry.compression() == CompressionMethod::Stored {
            io::copy(&mut entry, &mut io::sink()).map_err(|cause| damaged(&cause))?;
            let part = |start| self.bytes.part(start as usize, size as usize);
            return entry.data_start().and_then(part).ok_or_else(|| damaged(&"it is cut off"));
        } else if size > MAX_UNPACKED {
            return Err(damaged(&"it unpacks to over 16 GiB; save it uncompressed"));
        }
        Bytes::read(entry, size).map_err(|cause| damaged(&cause))
    }

    fn sparse(&mut self) -> Parsed<Input> {
        let format: Vec<u8> =
            self.member("format")?.iter().copied().filter(|&byte| byte != 0).collect();
        let layout = match format.last_chunk() {
            Some(b"csr") => Layout::RowMajor,
            Some(b"csc") => Layout::ColumnMajor,
            _ => return Err("a sparse matrix must be saved as CSR or CSC".into()),
        };
        let shape = self.array("shape")?.whole_numbers()?;
        let shape = shape.try_into().map_err(|_| "a sparse matrix must have two axes")?;
        let starts = self.array("indptr")?;
        let indices = self.array("indices")?;
        let mut values = self.array("data")?;
        let is_bool = npy::holds_booleans(&self.member("data")?);
        if let Some(merged) = merge_repeats(&starts, &indices, &values, is_bool) {
            let shape = vec![merged.len()];
            values = Input::numbers(merged, shape, layout)?;
        }
        Input::compressed(shape, layout, [&starts, &indices, &values].map(Input::tensor))
    }
}

/// SciPy adds repeated entries in their own type, in which booleans stay at 1 and narrow integers wrap
/// around. Returns the values with each such sum in the first repeat and zeros in the others. `None`
/// where plain sums are right, or the matrix is damaged.
fn merge_repeats(
    starts: &Input,
    indices: &Input,
    values: &Input,
    is_bool: bool,
) -> Option<Vec<f64>> {
    use ElementType::*;
    let wrap: fn(i64) -> f64 = match values.element()? {
        U8 if is_bool => |sum| f64::from(sum != 0),
        I8 => |sum| (sum as i8).into(),
        U8 => |sum| (sum as u8).into(),
        I16 => |sum| (sum as i16).into(),
        U16 => |sum| (sum as u16).into(),
        I32 => |sum| (sum as i32).into(),
        U32 => |sum| (sum as u32).into(),
        _ => return None,
    };
    let indices = indices.whole_numbers().ok()?;
    let mut values = values.tensor().to_array().ok()?.into_raw_vec_and_offset().0;
    for line in starts.whole_numbers().ok()?.windows(2) {
        let mut firsts = HashMap::new();
        for entry in line[0]..line[1] {
            let first = *firsts.entry(indices.get(entry)?).or_insert(entry);
            let repeat = std::mem::take(values.get_mut(entry)?);
            values[first] = wrap(values[first] as i64 + repeat as i64);
        }
    }
    Some(values)
}
