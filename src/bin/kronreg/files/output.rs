//! Output files, which appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use kronreg::ndarray::ArrayViewD;
use npyz::WriterBuilder;
use tempfile::NamedTempFile;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::Reader;
use crate::failure::Failure;
use crate::system;

/// A type that can be written.
pub trait Entry: npyz::AutoSerialize + bytemuck::Pod + std::fmt::Debug {}
impl<T: npyz::AutoSerialize + bytemuck::Pod + std::fmt::Debug> Entry for T {}

/// Gives the entries of an array in C order, some at a time, to the function that it is given.
pub type Pieces<'a, T> =
    &'a mut dyn FnMut(&mut dyn FnMut(&[T]) -> io::Result<()>) -> io::Result<()>;

/// A path that is known to be writable, and to be none of the inputs.
pub struct Output {
    path: PathBuf,
    extension: String,
}

impl Output {
    /// Checks the path of an array before any long computation. The inputs must be open.
    pub fn new(path: &Path, reader: &Reader) -> Result<Self, Failure> {
        Self::among(path, &["npy", "npz", "csv", "tsv"], reader)
    }

    /// Like [`Output::new`], for each path that is given. They must all differ.
    pub fn several<const N: usize>(
        paths: [Option<&Path>; N],
        reader: &Reader,
    ) -> Result<[Option<Self>; N], Failure> {
        let mut outputs = [const { None::<Self> }; N];
        for (number, path) in paths.into_iter().enumerate() {
            let Some(path) = path else { continue };
            let output = Self::new(path, reader)?;
            let place = |output: &Self| std::path::absolute(&output.path).ok();
            if outputs.iter().flatten().any(|other| place(other) == place(&output)) {
                return Err(Failure::bad_file(path, "it is named for two outputs"));
            }
            outputs[number] = Some(output);
        }
        Ok(outputs)
    }

    pub(super) fn among(
        path: &Path,
        extensions: &[&str],
        reader: &Reader,
    ) -> Result<Self, Failure> {
        let refuse = |cause: &str| Err(Failure::bad_file(path, cause));
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if !extensions.contains(&extension.as_str()) {
            return refuse(&format!("the output's name must end in .{}", extensions.join(" or .")));
        }
        if let Ok(existing) = fs::metadata(path) {
            if reader.has_opened(|input| system::is_same_file(input, path)) {
                return refuse("the output would overwrite an input");
            } else if !existing.is_file() || existing.permissions().readonly() {
                return refuse("the output exists, and is read-only or not a regular file");
            }
        }
        // Through a symbolic link, the file that it names is replaced.
        let output =
            Self { path: fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()), extension };
        match output.temporary() {
            Ok(_) => Ok(output),
            Err(cause) => refuse(&format!("cannot write to its folder: {}", cause.kind())),
        }
    }

    fn temporary(&self) -> io::Result<NamedTempFile> {
        let folder =
            self.path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let kept = fs::metadata(&self.path).ok().map(|old| old.permissions());
        let mut builder = tempfile::Builder::new();
        if let Some(permissions) = kept.or_else(system::new_file_permissions) {
            builder.permissions(permissions);
        }
        builder.prefix(".kronreg-").tempfile_in(folder)
    }

    /// Fills a temporary file, and renames it once it is safely on disk.
    pub(super) fn write(
        self,
        fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let attempt = || {
            let temporary = self.temporary()?;
            let mut writer = BufWriter::with_capacity(1 << 20, temporary.as_file());
            fill(&mut writer)?;
            writer.into_inner()?.sync_all()?;
            temporary.persist(&self.path).map(drop).map_err(|failure| failure.error)
        };
        attempt().map_err(|cause: io::Error| {
            Failure::other(format_args!("{}: {cause}", self.path.display()))
        })
    }

    /// `name` is that of the array in a `.npz` file. It must be in C order.
    pub fn array<T: Entry>(self, name: &str, array: ArrayViewD<'_, T>) -> Result<(), Failure> {
        self.pieces(name, array.shape(), &mut |take| {
            take(array.as_slice().expect("results are in C order"))
        })
    }

    /// Checks the path of a file of `kronreg compress`.
    pub fn compressed(path: &Path, reader: &Reader) -> Result<Self, Failure> {
        Self::among(path, &["krz"], reader)
    }

    pub fn bytes(self, bytes: &[u8]) -> Result<(), Failure> {
        self.write(|file| file.write_all(bytes))
    }

    /// Several arrays. A `.npz` file holds them all under their names, and any other only the first.
    pub fn arrays(self, arrays: &[(&str, ArrayViewD<'_, f64>)]) -> Result<(), Failure> {
        if self.extension != "npz" {
            return self.array(arrays[0].0, arrays[0].1.view());
        }
        self.write(|file| {
            let mut zip = ZipWriter::new(file);
            for (name, array) in arrays {
                let entries = array.as_slice().expect("results are in C order");
                member(&mut zip, name, array.shape(), &mut |take| take(entries))?;
            }
            Ok(zip.finish().map(drop)?)
        })
    }

    pub fn pieces<T: Entry>(
        self,
        name: &str,
        shape: &[usize],
        pieces: Pieces<'_, T>,
    ) -> Result<(), Failure> {
        match self.extension.as_str() {
            "npy" => self.write(|file| npy(file, shape, pieces)),
            "npz" => self.write(|file| {
                let mut zip = ZipWriter::new(file);
                member(&mut zip, name, shape, pieces)?;
                Ok(zip.finish().map(drop)?)
            }),
            other => {
                let separator = if other == "csv" { ',' } else { '\t' };
                let width = shape.iter().skip(1).product::<usize>();
                let mut count = 0;
                self.write(|file| {
                    pieces(&mut |entries| {
                        entries.iter().try_for_each(|entry| {
                            count += 1;
                            let end = if count % width == 0 { '\n' } else { separator };
                            write!(file, "{entry:?}{end}")
                        })
                    })
                })
            }
        }
    }
}

fn npy<T: Entry>(mut file: impl Write, shape: &[usize], pieces: Pieces<'_, T>) -> io::Result<()> {
    let shape: Vec<u64> = shape.iter().map(|&length| length as u64).collect();
    // Only the header: the entries follow as blocks of bytes, which this writer has no way to take.
    let options = npyz::WriteOptions::<T>::new().default_dtype().shape(&shape);
    options.writer(&mut file).begin_nd().map(std::mem::forget)?;
    pieces(&mut |entries| file.write_all(bytemuck::cast_slice(entries)))
}

pub(super) fn member<T: Entry>(
    zip: &mut ZipWriter<impl Write + Seek>,
    name: &str,
    shape: &[usize],
    pieces: Pieces<'_, T>,
) -> io::Result<()> {
    let stored = SimpleFileOptions::default()
        .compression_method(CompressionMethod::Stored)
        .large_file(true)
        .with_alignment(64);
    zip.start_file(format!("{name}.npy"), stored)?;
    npy(zip, shape, pieces)
}
