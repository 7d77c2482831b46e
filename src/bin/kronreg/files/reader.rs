//! Opening an input by its format.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::array::{Bytes, Input};
use super::table::LabelRule;
use super::{mat, npy, npz, table};
use crate::failure::Failure;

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
        let named =
            argument.to_str().and_then(|text| text.rsplit_once(':')).filter(|_| !argument.exists());
        let (path, name) =
            named.map_or((argument, None), |(path, name)| (Path::new(path), Some(name)));
        let bytes = self.bytes(path)?;
        let mut notes = Vec::new();
        let input = match (&bytes[..], name) {
            ([], _) => Err("the file is empty".into()),
            ([b'P', b'K', 3 | 5, ..], _) => npz::Npz::new(bytes).and_then(|mut npz| npz.pick(name)),
            (head, _) if mat::claims(head) => mat::read(bytes, name),
            (_, Some(name)) => {
                Err(format!("only .npz and .mat files hold named arrays, so there is no `{name}`"))
            }
            ([0x93, ..], None) => npy::read(bytes),
            (_, None)
                if path
                    .extension()
                    .is_some_and(|end| ["npy", "npz", "mat"].iter().any(|known| end == *known)) =>
            {
                Err("it does not start as its extension says; a MATLAB file must be saved with -v7"
                    .into())
            }
            (_, None) => table::read(&bytes, LabelRule::for_file(&self.labels, path), &mut notes),
        };
        self.notes
            .lock()
            .expect("no panic")
            .extend(notes.iter().map(|note| format!("{}: {note}", path.display())));
        input.map_err(|cause| Failure::bad_file(path, cause))
    }

    pub fn open_all(&self, paths: &[PathBuf]) -> Result<Vec<Input>, Failure> {
        paths.iter().map(|path| self.open(path)).collect()
    }

    pub(super) fn bytes(&self, path: &Path) -> Result<Bytes, Failure> {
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
