//! Output files, which appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use kronreg::ndarray::ArrayViewD;
use npyz::WriterBuilder;
use tempfile::NamedTempFile;

use crate::failure::Failure;

/// A path that is known to be writable, and to be none of the inputs.
pub struct Output(PathBuf);

impl Output {
    /// Checks the path before any long computation.
    pub fn new<'a>(
        path: &Path,
        extension: &str,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<Self, Failure> {
        let refuse = |cause: &str| Err(Failure::bad_file(path, cause));
        if !path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension)) {
            return refuse(&format!("the output's name must end in .{extension}"));
        }
        if let Ok(existing) = fs::metadata(path) {
            let identity = |file: &fs::Metadata| (file.dev(), file.ino());
            let same = |input| {
                fs::metadata(input).is_ok_and(|input| identity(&input) == identity(&existing))
            };
            if inputs.into_iter().any(same) {
                return refuse("the output would overwrite an input");
            } else if !existing.is_file() {
                return refuse("the output exists and is not a regular file");
            }
        }
        // Through a symbolic link, the file that it names is replaced.
        let output = Self(fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()));
        match output.temporary() {
            Ok(_) => Ok(output),
            Err(cause) => refuse(&format!("cannot write to its folder: {}", cause.kind())),
        }
    }

    fn temporary(&self) -> io::Result<NamedTempFile> {
        let folder =
            self.0.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let permissions = fs::metadata(&self.0)
            .map_or(fs::Permissions::from_mode(0o666), |old| old.permissions());
        tempfile::Builder::new().prefix(".kronreg-").permissions(permissions).tempfile_in(folder)
    }

    /// Fills a temporary file, and renames it once it is safely on disk.
    pub fn write(
        self,
        fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let attempt = || {
            let temporary = self.temporary()?;
            let mut writer = BufWriter::with_capacity(1 << 20, temporary.as_file());
            fill(&mut writer)?;
            writer.into_inner()?.sync_all()?;
            temporary.persist(&self.0).map(drop).map_err(|failure| failure.error)
        };
        attempt().map_err(|cause: io::Error| {
            Failure::other(format_args!("{}: {cause}", self.0.display()))
        })
    }
}

/// Writes an array in the `.npy` format.
pub fn write_npy<T: npyz::AutoSerialize + Copy>(
    writer: impl Write,
    array: ArrayViewD<'_, T>,
) -> io::Result<()> {
    let shape: Vec<u64> = array.shape().iter().map(|&length| length as u64).collect();
    let mut npy =
        npyz::WriteOptions::<T>::new().default_dtype().shape(&shape).writer(writer).begin_nd()?;
    npy.extend(array.iter().copied())?;
    npy.finish()
}

/// Writes what comes before the entries of a `.npy` file of `f64` in C order.
pub fn write_npy_header(writer: &mut impl Write, shape: &[u64]) -> io::Result<()> {
    // The entries follow as whole blocks of bytes, which the writer has no way to take.
    npyz::WriteOptions::<f64>::new()
        .default_dtype()
        .shape(shape)
        .writer(writer)
        .begin_nd()
        .map(std::mem::forget)
}
