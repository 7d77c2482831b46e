//! The files that the command reads and writes. docs/command.md gives the formats and their limits.

mod array;
mod cell;
mod mat;
pub mod model;
mod npy;
mod npz;
mod output;
mod raw;
mod table;
mod text;

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use array::Bytes;
pub use array::Input;
pub use output::Output;
pub use raw::Raw;
pub use table::LabelRule;

use crate::failure::Failure;

/// The most bytes that one compressed array may unpack to.
const MAX_UNPACKED: u64 = 16 << 30;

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
        let (bytes, mut notes) = (self.bytes(path)?, Vec::new());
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

    fn bytes(&self, path: &Path) -> Result<Bytes, Failure> {
        self.opened.lock().expect("no panic").push(path.into());
        Bytes::open(path).map_err(|cause| Failure::bad_file(path, cause))
    }

    fn has_opened(&self, same: impl Fn(&Path) -> bool) -> bool {
        self.opened.lock().expect("no panic").iter().any(|path| same(path))
    }

    /// What was passed over in reading, for the report's warnings.
    pub fn notes(&self) -> Vec<String> {
        self.notes.lock().expect("no panic").clone()
    }
}

/// Chooses one of a file's arrays: the named one, or the only one.
fn choose(names: &[String], name: Option<&str>) -> Result<usize, String> {
    let listed = names
        .iter()
        .take(50)
        .map(|name| format!("`{}`", name.escape_debug()))
        .collect::<Vec<_>>()
        .join(", ");
    match (name, names.len()) {
        (_, 0) => Err("it holds no arrays".into()),
        (Some(name), _) => names
            .iter()
            .position(|known| known == name)
            .ok_or(format!("it has no array `{name}`, only {listed}")),
        (None, 1) => Ok(0),
        (None, _) => Err(format!("it holds {listed}; choose one as FILE:NAME")),
    }
}
