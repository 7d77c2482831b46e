//! `.npz` files: zip archives of `.npy` files.

use std::io::{Cursor, Read};
use std::path::Path;

use zip::ZipArchive;

use crate::input::{Bytes, Input};

pub struct Npz(ZipArchive<Cursor<Vec<u8>>>);

impl Npz {
    pub fn open(path: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(path).map_err(|cause| cause.to_string())?;
        ZipArchive::new(Cursor::new(bytes))
            .map(Self)
            .map_err(|cause| format!("not a whole .npz file ({cause})"))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.index_for_name(&format!("{name}.npy")).is_some()
    }

    pub fn array(&mut self, name: &str) -> Result<Input, String> {
        let mut entry = self
            .0
            .by_name(&format!("{name}.npy"))
            .map_err(|_| format!("it has no array `{name}`"))?;
        let mut bytes = Vec::new();
        entry
            .read_to_end(&mut bytes)
            .map_err(|cause| format!("array `{name}` is damaged: {cause}"))?;
        Input::parse(Bytes::Owned(bytes)).map_err(|cause| format!("array `{name}`: {cause}"))
    }
}
