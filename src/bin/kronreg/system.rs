//! The command's file calls that are specific to Unix. The library's calls are in its own `system.rs`.

use std::fs::{Metadata, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use memmap2::{Advice, Mmap};

/// Whether two paths lead to one file, through links of either kind.
pub fn is_same_file(first: &Metadata, second: &Metadata) -> bool {
    (first.dev(), first.ino()) == (second.dev(), second.ino())
}

/// Those that any new file gets, before the user's umask.
pub fn new_file_permissions() -> Permissions {
    Permissions::from_mode(0o666)
}

/// Asks the system to read only the pages that are touched. It is free to refuse.
pub fn stop_reading_ahead(map: &Mmap) {
    let _ = map.advise(Advice::Random);
}
