//! Private thread pools. Rayon's global pool would hang in a forked child.
//!
//! A pool serves one call at a time, so its threads know which thread is waiting for them, and can
//! hand a user's function back to it.

use std::cell::OnceCell;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{Error, Result, Task};

const POLL: Duration = Duration::from_millis(50);
const MOST_IDLE_POOLS: usize = 8;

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

pub struct Pool {
    threads: ThreadPool,
    process: u32,
    sender: Sender<Message>,
    receiver: Receiver<Message>,
}

/// From a pool's thread to the thread that is waiting for the pool.
enum Message {
    /// A function to run, and a channel to close once it has run or been refused.
    Call(&'static mut (dyn FnMut() -> Result<()> + Send), Sender<()>),
    Finished,
}

/// Reports the end of the work, even if that panics.
struct Finish(Sender<Message>);

impl Drop for Finish {
    fn drop(&mut self) {
        drop(self.0.send(Message::Finished));
    }
}

thread_local!(static CALLER: OnceCell<Sender<Message>> = const { OnceCell::new() });

/// Pools inherited through `fork` have no threads, so they are leaked, never dropped.
fn idle_pools() -> MutexGuard<'static, Vec<Pool>> {
    static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());
    let mut pools = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    pools.extract_if(.., |pool| pool.process != std::process::id()).for_each(std::mem::forget);
    pools
}

impl Pool {
    /// An idle pool of this size, or a new one.
    pub fn take(size: usize) -> Result<Self> {
        let mut idle = idle_pools();
        if let Some(found) = idle.iter().rposition(|p| p.threads.current_num_threads() == size) {
            return Ok(idle.remove(found));
        }
        let (sender, receiver) = mpsc::channel();
        let to_caller = sender.clone();
        let threads = ThreadPoolBuilder::new()
            .num_threads(size)
            .stack_size(8 << 20)
            .thread_name(|index| format!("amble-{index}"))
            .start_handler(move |_| CALLER.with(|caller| drop(caller.set(to_caller.clone()))))
            .build()
            .map_err(|error| Error::Memory(format!("could not start {size} threads: {error}")))?;
        Ok(Self { threads, process: std::process::id(), sender, receiver })
    }

    /// Keeps the pool for a later call.
    pub fn give_back(self) {
        let mut idle = idle_pools();
        idle.push(self);
        if idle.len() > MOST_IDLE_POOLS {
            idle.remove(0);
        }
    }

    /// Runs `work` on the pool. Meanwhile this thread runs whatever is passed to [`on_caller`], and
    /// calls `poll` twenty times a second. The first error from either cancels `task`, and is the
    /// result.
    pub fn run<T: Send>(
        &self,
        task: &Task,
        work: impl FnOnce() -> T + Send,
        mut poll: impl FnMut() -> Result<()>,
    ) -> Result<T> {
        let (mut outcome, mut status, mut polled) = (None, Ok(()), Instant::now());
        self.threads.in_place_scope(|scope| {
            let (finish, outcome) = (Finish(self.sender.clone()), &mut outcome);
            scope.spawn(move |_| {
                *outcome = Some(work());
                drop(finish);
            });
            loop {
                match self.receiver.recv_timeout(POLL) {
                    Ok(Message::Finished) => break,
                    Ok(Message::Call(function, _done)) if status.is_ok() => status = function(),
                    _ => {}
                }
                if status.is_ok() && polled.elapsed() >= POLL {
                    (status, polled) = (poll(), Instant::now());
                }
                if status.is_err() {
                    task.cancel();
                }
            }
        });
        status.and(outcome.ok_or(Error::Cancelled))
    }
}

/// Runs a user's function on the thread that started the computation. There it sees that thread's
/// settings, and Ctrl-C can interrupt it. Its error ends the whole computation.
pub fn on_caller<T: Send>(function: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let Some(caller) = CALLER.with(|caller| caller.get().cloned()) else { return function() };
    let (mut function, mut result) = (Some(function), None);
    let mut call = || {
        result = function.take().map(|function| function()).transpose()?;
        Ok(())
    };
    let call: &mut (dyn FnMut() -> Result<()> + Send) = &mut call;
    // SAFETY: only the lifetime changes. The caller drops `done` after its last use of `call`, and
    // this thread waits for that.
    let call = unsafe {
        std::mem::transmute::<
            &mut (dyn FnMut() -> Result<()> + Send),
            &'static mut (dyn FnMut() -> Result<()> + Send),
        >(call)
    };
    let (done, waiting) = mpsc::channel();
    drop(caller.send(Message::Call(call, done)));
    let _closed = waiting.recv();
    result.ok_or(Error::Cancelled)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_run_on_the_calling_thread_and_the_first_error_is_the_result() {
        let (pool, here) = (Pool::take(2).unwrap(), std::thread::current().id());
        let thread_of = |failing: usize| {
            let task = Task::parallel();
            let each = |k| {
                on_caller(|| match k == failing {
                    true => Err(Error::invalid("mine")),
                    false => Ok(std::thread::current().id()),
                })
            };
            pool.run(&task, || task.map(0..100, each), || Ok(()))?
        };
        assert_eq!(thread_of(60).unwrap_err().to_string(), "mine");
        assert_eq!(thread_of(100).unwrap(), [here; 100]);
    }
}
