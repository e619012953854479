//! Refusing a request that cannot fit, before the allocator or the kernel kills the process.

use std::alloc::{GlobalAlloc, Layout, System};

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

/// The least of free memory, the cgroup's headroom and the address-space headroom.
/// Where none can be read (outside Linux) only an absurd request is refused.
pub fn available_bytes() -> f64 {
    let kilobytes = |path, key| field(path, key).map(|value| value * 1024.0);
    let cgroup = |folder: &str, limit: &str, usage: &str, cache: &str| {
        let read = |file: &str, key| field(&format!("{folder}/{file}"), key);
        Some(read(limit, "")? - read(usage, "")? + read("memory.stat", cache).unwrap_or(0.0))
    };
    let address_space = || {
        let limit = field("/proc/self/limits", "Max address space")?;
        Some(limit - kilobytes("/proc/self/status", "VmSize:")?)
    };
    let own_group = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own_group = own_group.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("");
    let unified = std::path::Path::new(own_group).ancestors().map(|group| {
        let folder = format!("/sys/fs/cgroup{}", group.display());
        cgroup(&folder, "memory.max", "memory.current", "inactive_file")
    });
    [
        kilobytes("/proc/meminfo", "MemAvailable:"),
        address_space(),
        cgroup(
            "/sys/fs/cgroup/memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ]
    .into_iter()
    .chain(unified)
    .flatten()
    .fold(1e13, f64::min)
    .max(0.0)
}

/// The number after `key` on the first line that starts with it.
fn field(path: &str, key: &str) -> Option<f64> {
    let text = std::fs::read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
    rest.split_whitespace().next()?.parse().ok()
}
