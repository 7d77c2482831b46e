//! How much more memory the process can have.

use std::fs::read_to_string;
use std::path::Path;

/// The machine's memory, or a container's or a batch job's share of it, less what the process
/// holds that no file backs.
pub(super) fn bytes() -> f64 {
    // SAFETY: `sysconf` has no preconditions.
    let ask = |name| unsafe { libc::sysconf(name) } as f64;
    let (pages, page) = (ask(libc::_SC_PHYS_PAGES), ask(libc::_SC_PAGESIZE));
    let physical = if pages > 0.0 && page > 0.0 { pages * page } else { (1u64 << 52) as f64 };
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    physical.min(group_limit(Path::new("/sys/fs/cgroup"), &groups))
        - page * held_pages().unwrap_or(0.0)
}

fn held_pages() -> Option<f64> {
    let counts = read_to_string("/proc/self/statm").ok()?;
    let count = |field| counts.split(' ').nth(field)?.parse::<f64>().ok();
    let (resident, backed) = (count(1)?, count(2)?);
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
