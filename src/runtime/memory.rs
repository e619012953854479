//! Refusing a request that cannot fit, before the allocator or the kernel kills the process.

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
    let vector = bytemuck::try_zeroed_vec(len)
        .map_err(|()| Error::Memory(format!("could not allocate {:.1} GB", len as f64 * 8e-9)))?;
    #[cfg(target_os = "linux")]
    prefer_huge_pages(&vector);
    Ok(vector)
}

/// Page faults and TLB misses otherwise rival the arithmetic on large matrices.
#[cfg(target_os = "linux")]
fn prefer_huge_pages(vector: &[f64]) {
    const PAGE: usize = 1 << 16;
    let bytes = size_of_val(vector);
    if bytes >= 1 << 22 {
        let start = vector.as_ptr().cast::<u8>();
        let skip = start.align_offset(PAGE);
        // SAFETY: the range lies inside the vector, and this advice never changes its contents.
        unsafe {
            let length = (bytes - skip) / PAGE * PAGE;
            libc::madvise(start.add(skip).cast_mut().cast(), length, libc::MADV_HUGEPAGE);
        }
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
