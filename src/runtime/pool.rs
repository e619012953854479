//! Private thread pools. Rayon's global pool would hang in a forked child.

use std::sync::{Mutex, OnceLock, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{Error, Result};

/// The threads to use for a scikit-learn style `n_jobs`: `None` is every core, capped by
/// `RAYON_NUM_THREADS`, else `OMP_NUM_THREADS`; -1 is the same, -2 one fewer.
pub fn thread_count(n_jobs: Option<i64>) -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    let cores = *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from));
    let cap = ["RAYON_NUM_THREADS", "OMP_NUM_THREADS"].iter().find_map(|name| {
        let text = std::env::var(name).ok()?;
        text.split(',').next()?.trim().parse().ok().filter(|&count: &usize| count > 0)
    });
    let all = cap.map_or(cores, |cap| cap.min(cores));
    match n_jobs {
        None => all,
        Some(count) if count > 0 => (count as usize).min(4 * cores),
        Some(count) => (all as i64 + 1 + count).clamp(1, all as i64) as usize,
    }
}

/// This process's pool of that size, made on first use. Pools inherited through `fork` have no
/// threads, so they are left alone, never dropped.
pub fn pool(threads: usize) -> Result<&'static ThreadPool> {
    static POOLS: Mutex<Vec<(u32, &'static ThreadPool)>> = Mutex::new(Vec::new());
    let process = std::process::id();
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    pools.retain(|(owner, _)| *owner == process);
    if let Some((_, pool)) = pools.iter().find(|(_, pool)| pool.current_num_threads() == threads) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads)
        .stack_size(8 << 20)
        .thread_name(|index| format!("amble-{index}"))
        .build()
        .map_err(|error| Error::Memory(format!("could not start {threads} threads: {error}")))?;
    let pool = Box::leak(Box::new(pool));
    pools.push((process, pool));
    Ok(pool)
}
