//! Opening an input by its format.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::Parsed;
use super::array::{Bytes, Input};
use super::binary::{hdf5, mat, mat_hdf5, netcdf, nifti, npy, npz, tiff};
use super::text::table::LabelRule;
use super::text::{sparse, table};
use super::{lazy, model};
use crate::failure::Failure;
use crate::system;

/// The extensions of files that are never tables.
const BINARY: [&str; 9] = ["npy", "npz", "mat", "h5", "hdf5", "nc", "nii", "tif", "tiff"];

/// Opens inputs, and remembers which they were and what it had to say about them.
#[derive(Default)]
pub struct Reader {
    labels: Vec<LabelRule>,
    opened: Mutex<Vec<PathBuf>>,
    notes: Mutex<Vec<String>>,
}

impl Reader {
    pub fn new(labels: Vec<LabelRule>) -> Self {
        Self { labels, ..Self::default() }
    }

    /// Opens `file` or `file:name`, whose format is told by its first bytes.
    pub fn open(&self, argument: &Path) -> Result<Input, Failure> {
        self.open_data(argument)?.loaded().map_err(|cause| Failure::bad_file(argument, cause))
    }

    /// Like [`Reader::open`], but a large array may be left in its file, to be read a box at a time.
    pub fn open_data(&self, argument: &Path) -> Result<Input, Failure> {
        let named = system::split_at_name(argument).filter(|_| !argument.exists());
        let (path, name) = named.map_or((argument, None), |(path, name)| (path, Some(name)));
        let bytes = self.bytes(path)?;
        let mut notes = Vec::new();
        let input = match (&bytes[..], name) {
            ([], _) => Err("the file is empty".into()),
            ([b'P', b'K', 3 | 5, ..], _) => npz::Npz::new(bytes).and_then(|mut npz| npz.pick(name)),
            (head, _) if netcdf::claims_classic(head) => lazy::guarded(|| netcdf::read(&bytes, name)),
            (head, _) if !head.starts_with(b"\x93NUMPY") && hdf5::claims(head) => lazy::guarded(|| read_hdf5(&bytes, path, name)),
            (head, _) if mat::claims(head) => mat::read(bytes, name),
            (_, Some(name)) => {
                Err(format!("only .npz, .mat, HDF5 and netCDF files hold named arrays, so there is no `{name}`"))
            }
            ([0x93, ..], None) => npy::read(bytes),
            (head, None) if model::is_compressed(head) => Err("it is compressed; `kronreg decompress` gives the array".into()),
            (head, None) if tiff::claims(head) => lazy::guarded(|| tiff::read(&bytes, &mut notes)),
            (head, None) if nifti::claims(head) => lazy::guarded(|| nifti::read(&bytes)),
            (head, None) if sparse::claims(path, head) => sparse::read(&bytes),
            (_, None)
                if path
                    .extension()
                    .is_some_and(|end| BINARY.iter().any(|known| end == *known)) =>
            {
                Err("it does not start as its extension says; a MATLAB file must be saved with -v7 or -v7.3".into())
            }
            (_, None) => table::read(&bytes, LabelRule::for_file(&self.labels, path), &mut notes),
        };
        let notes = notes.iter().map(|note| format!("{}: {note}", path.display()));
        self.notes.lock().expect("no panic").extend(notes);
        input.map_err(|cause| Failure::bad_file(path, cause))
    }

    pub fn open_all(&self, paths: &[PathBuf]) -> Result<Vec<Input>, Failure> {
        paths.iter().map(|path| self.open(path)).collect()
    }

    pub fn bytes(&self, path: &Path) -> Result<Bytes, Failure> {
        self.opened.lock().expect("no panic").push(path.into());
        Bytes::open(path).map_err(|cause| Failure::bad_file(path, cause))
    }

    pub(super) fn has_opened(&self, same: impl Fn(&Path) -> bool) -> bool {
        self.opened.lock().expect("no panic").iter().any(|path| same(path))
    }

    /// What was passed over in reading, for the report's warnings.
    pub fn notes(&self) -> Vec<String> {
        self.notes.lock().expect("no panic").clone()
    }
}

/// MATLAB and netCDF keep their arrays in HDF5 files, each by conventions of its own.
fn read_hdf5(bytes: &Bytes, path: &Path, name: Option<&str>) -> Parsed<Input> {
    if bytes.starts_with(b"MATLAB ") {
        return mat_hdf5::read(bytes, name);
    }
    let file = hdf5::open(bytes)?;
    if hdf5::is_netcdf(&file) || path.extension().is_some_and(|end| end == "nc" || end == "nc4") {
        netcdf::read(bytes, name)
    } else {
        hdf5::read(&file, name, bytes.len())
    }
}
