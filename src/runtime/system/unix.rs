//! Linux and macOS. The files under `/proc` and `/sys` are Linux's; without them, the machine's memory is the limit.

use std::ffi::{CStr, c_void};
use std::fs::read_to_string;
use std::path::Path;

/// The machine's memory, or a container's or a batch job's share of it, less what the process
/// holds that no file backs.
pub fn available_memory() -> f64 {
    // SAFETY: `sysconf` has no preconditions.
    let ask = |name| unsafe { libc::sysconf(name) } as f64;
    let pages = ask(libc::_SC_PHYS_PAGES);
    let page = ask(libc::_SC_PAGESIZE);
    let physical = if pages > 0.0 && page > 0.0 { pages * page } else { (1u64 << 52) as f64 };
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    physical.min(group_limit(Path::new("/sys/fs/cgroup"), &groups))
        - page * held_pages().unwrap_or(0.0)
}

fn held_pages() -> Option<f64> {
    let counts = read_to_string("/proc/self/statm").ok()?;
    let count = |field| counts.split(' ').nth(field)?.parse::<f64>().ok();
    let resident = count(1)?;
    let backed = count(2)?;
    Some(resident - backed)
}

/// The tightest limit on the control groups in `groups` and those above them, of either version.
fn group_limit(root: &Path, groups: &str) -> f64 {
    let limits = |line: &str| {
        let (folder, file, group) = match line.split_once(':')?.1.split_once(":/")? {
            ("", group) => (root.to_owned(), "memory.max", group),
            ("memory", group) => (root.join("memory"), "memory.limit_in_bytes", group),
            _ => return None,
        };
        let limit =
            |group: &Path| read_to_string(folder.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group).ancestors().filter_map(limit).reduce(f64::min)
    };
    groups.lines().filter_map(limits).fold(f64::INFINITY, f64::min)
}

/// Filling a fresh buffer through 4 KiB page faults costs more than most of what is done with it.
#[cfg(target_os = "linux")]
pub fn advise_huge_pages<T>(data: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = data.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let length = size_of_val(data).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range lies inside `data`, and the advice does not change its contents.
        unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn advise_huge_pages<T>(_: &mut [T]) {}

/// On Linux the library is linked `nodelete`, and macOS unloads none that has thread-local variables.
pub fn stay_loaded() {}

/// Whether `ulimit -v` or `ulimit -d` is in force.
pub fn mappings_are_limited() -> bool {
    [libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().any(|resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        // SAFETY: `limit` is a valid place to write.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur != libc::RLIM_INFINITY
    })
}

/// Whether so many bytes could be mapped now.
pub fn can_map(bytes: usize) -> bool {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: a fresh anonymous mapping is made and removed; nothing else is touched.
    unsafe {
        let mapping = libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0);
        mapping != libc::MAP_FAILED && libc::munmap(mapping, bytes) == 0
    }
}

/// Has `handler` run in the child of every later `fork`. It must not lock or allocate.
pub fn run_in_child_of_fork(handler: extern "C" fn()) {
    // SAFETY: the library is never unloaded, so the handler stays valid.
    unsafe { libc::pthread_atfork(None, None, Some(handler)) };
}

/// Null if no library that ours can see has it.
pub fn open_mp_symbol(name: &CStr) -> *mut c_void {
    // On macOS, the default scope leaves out what was loaded privately, as Python loads us.
    #[cfg(target_os = "macos")]
    let scope = libc::RTLD_SELF;
    #[cfg(not(target_os = "macos"))]
    let scope = libc::RTLD_DEFAULT;
    // SAFETY: `name` ends in a null.
    unsafe { libc::dlsym(scope, name.as_ptr()) }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_above_the_process_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("job/memory.max", "5000\n"),
            ("job/step/memory.max", "max\n"),
            ("other/memory.max", "10\n"),
            ("memory/memory.limit_in_bytes", "7000\n"),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, limit).unwrap();
        }
        assert_eq!(group_limit(root.path(), "0::/job/step\n"), 5000.0);
        assert_eq!(group_limit(root.path(), "3:cpu:/other\n4:memory:/gone\n"), 7000.0);
        assert_eq!(group_limit(root.path(), "0::/\n"), f64::INFINITY);
    }
}
