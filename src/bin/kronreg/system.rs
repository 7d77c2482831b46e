//! The command's calls that differ between systems. The library's are in `runtime/system`.

use std::fs::Permissions;
use std::path::{Component, Path};

use memmap2::Mmap;

/// Whether two paths lead to one regular file, through links of either kind. A pipe is not opened again.
pub fn is_same_file(first: &Path, second: &Path) -> bool {
    first.is_file() && second.is_file() && same_file::is_same_file(first, second).unwrap_or(false)
}

/// `FILE:NAME` as its two parts. The colon after a Windows drive letter does not count.
pub fn split_at_name(argument: &Path) -> Option<(&Path, &str)> {
    let (path, name) = argument.to_str()?.rsplit_once(':')?;
    let drive_length = match argument.components().next()? {
        Component::Prefix(prefix) => prefix.as_os_str().len(),
        _ => 0,
    };
    (path.len() >= drive_length).then_some((Path::new(path), name))
}

/// Those that any new file gets, before the user's umask. On Windows a file inherits its folder's.
pub fn new_file_permissions() -> Option<Permissions> {
    #[cfg(unix)]
    return Some(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    #[cfg(windows)]
    None
}

/// Asks the system to read only the pages that are touched. It is free to refuse, and Windows cannot be asked.
pub fn stop_reading_ahead(map: &Mmap) {
    #[cfg(unix)]
    let _ = map.advise(memmap2::Advice::Random);
    let _ = map;
}

/// A pass over a chunked file allocates and frees some tens of megabytes for each box. glibc would return them to the
/// system each time, and the page faults would take a third of the pass.
#[allow(unsafe_code)]
pub fn keep_freed_memory() {
    // SAFETY: these only set thresholds, for the command's own process.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
    }
}
