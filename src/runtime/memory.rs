//! Refusing a request that cannot fit, before the allocator or the kernel kills the process.

use std::alloc::{GlobalAlloc, Layout, System};
use std::path::Path;

use super::{Error, Result};

/// Smaller requests are not worth the system calls.
const UNCHECKED_BYTES: f64 = 64e6;

/// Fails unless `doubles` more numbers fit. `request` gives what they are for and what to do instead.
pub fn ensure_memory(doubles: f64, request: impl FnOnce() -> (String, &'static str)) -> Result<()> {
    let bytes = 8.0 * doubles;
    if bytes < UNCHECKED_BYTES {
        return Ok(());
    }
    let available = available_bytes();
    if bytes <= available {
        return Ok(());
    }
    let (purpose, alternative) = request();
    Err(Error::Memory(format!(
        "{purpose} needs {:.1} GB, but {:.1} GB is available. {alternative}",
        bytes / 1e9,
        available / 1e9
    )))
}

/// How many pieces of work may be under way at once, if each holds so many numbers.
pub fn lanes_for(doubles: f64) -> usize {
    let bytes = 8.0 * doubles;
    if bytes < UNCHECKED_BYTES { usize::MAX } else { (available_bytes() / bytes) as usize }
}

/// A zeroed vector whose pages are committed only when written; failure is an error, not an abort.
pub fn zeros(len: usize) -> Result<Vec<f64>> {
    bytemuck::try_zeroed_vec(len)
        .map_err(|()| Error::Memory(format!("could not allocate {:.1} GB", len as f64 * 8e-9)))
}

/// The system allocator, asking Linux for huge pages for large blocks. Page faults and TLB misses
/// otherwise rival the arithmetic on large arrays.
pub struct HugePages;

impl HugePages {
    #[cfg(target_os = "linux")]
    fn advise(start: *mut u8, bytes: usize) -> *mut u8 {
        const PAGE: usize = 1 << 16;
        if bytes >= 1 << 22 && !start.is_null() {
            let skip = start.align_offset(PAGE);
            // SAFETY: the range lies inside the block, and this advice never changes its contents.
            unsafe {
                libc::madvise(
                    start.add(skip).cast(),
                    (bytes - skip) / PAGE * PAGE,
                    libc::MADV_HUGEPAGE,
                )
            };
        }
        start
    }

    #[cfg(not(target_os = "linux"))]
    fn advise(start: *mut u8, _: usize) -> *mut u8 {
        start
    }
}

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        Self::advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        Self::advise(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

/// The least of free memory, the control groups' headroom and the address-space headroom.
/// Where none can be read (outside Linux) only an absurd request is refused.
pub fn available_bytes() -> f64 {
    let kilobytes = |path, key| field(path, key).map(|value| value * 1024.0);
    let address_space = || {
        let limit = field("/proc/self/limits", "Max address space")?;
        Some(limit - kilobytes("/proc/self/status", "VmSize:")?)
    };
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let in_groups = cgroup_headroom(Path::new("/sys/fs/cgroup"), &groups);
    let limits = [kilobytes("/proc/meminfo", "MemAvailable:"), address_space(), in_groups];
    limits.into_iter().flatten().fold(1e13, f64::min).max(0.0)
}

/// The least room in this process's groups and their ancestors, any of which may hold the limit.
/// Cached files count as room, since the kernel drops them before it runs out.
fn cgroup_headroom(mount: &Path, groups: &str) -> Option<f64> {
    let room_in = |folder: &Path, is_version_1: bool| {
        let read = |file, key: &str| field(folder.join(file), key);
        let (limit, usage, prefix) = if is_version_1 {
            // This also shows a limit on an ancestor that a container cannot see.
            let inherited = read("memory.stat", "hierarchical_memory_limit ");
            let limit = read("memory.limit_in_bytes", "")?.min(inherited.unwrap_or(f64::MAX));
            (limit, read("memory.usage_in_bytes", "")?, "total_")
        } else {
            (read("memory.max", "")?, read("memory.current", "")?, "")
        };
        let cached = |list| read("memory.stat", &format!("{prefix}{list}_file ")).unwrap_or(0.0);
        Some(limit - usage + cached("active") + cached("inactive"))
    };
    let room_for = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let is_version_1 = controllers.split(',').any(|name| name == "memory");
        let root = (is_version_1 || controllers.is_empty()).then(|| mount.join(controllers))?;
        let ancestors = Path::new(group.trim_start_matches('/')).ancestors();
        ancestors.filter_map(|group| room_in(&root.join(group), is_version_1)).reduce(f64::min)
    };
    groups.lines().filter_map(room_for).reduce(f64::min)
}

/// The number after `key` on the first line that starts with it.
fn field(path: impl AsRef<Path>, key: &str) -> Option<f64> {
    let text = std::fs::read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
    rest.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headroom(name: &str, groups: &str, files: &[(&str, &str)]) -> Option<f64> {
        let mount = std::env::temp_dir().join(format!("amble-{name}-{}", std::process::id()));
        for (path, text) in files {
            std::fs::create_dir_all(mount.join(path).parent().unwrap()).unwrap();
            std::fs::write(mount.join(path), text).unwrap();
        }
        let found = cgroup_headroom(&mount, groups);
        std::fs::remove_dir_all(mount).unwrap();
        found
    }

    #[test]
    fn version_2_counts_both_lists_of_cached_files_under_an_ancestors_limit() {
        let files = [
            ("pod/memory.max", "1000"),
            ("pod/memory.current", "900"),
            ("pod/memory.stat", "anon 400\ninactive_file 200\nactive_file 300"),
            ("pod/job/memory.max", "max"),
            ("pod/job/memory.current", "800"),
        ];
        assert_eq!(headroom("v2", "0::/pod/job", &files), Some(600.0));
        assert_eq!(headroom("v2", "0::/other", &files), None);
    }

    #[test]
    fn version_1_finds_a_nested_limit_and_one_out_of_sight() {
        let groups = "5:cpu,cpuacct:/elsewhere\n4:memory:/batch/job/step\n0::/";
        let nested = [
            ("memory/memory.limit_in_bytes", "9223372036854771712"),
            ("memory/memory.usage_in_bytes", "5000"),
            ("memory/batch/job/memory.limit_in_bytes", "1000"),
            ("memory/batch/job/memory.usage_in_bytes", "900"),
            (
                "memory/batch/job/memory.stat",
                "active_file 1\ntotal_inactive_file 20\ntotal_active_file 30",
            ),
        ];
        assert_eq!(headroom("v1", groups, &nested), Some(150.0));
        let container =
            [nested[0], nested[1], ("memory/memory.stat", "hierarchical_memory_limit 7000")];
        assert_eq!(headroom("v1", groups, &container), Some(2000.0));
    }
}
