//! The handle that a computation carries: may it use threads, should it stop, how far has it got.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use rayon::prelude::*;

use super::{Error, Result};

/// Work done so far; `total` is 0 when unknown.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Progress {
    pub done: u64,
    pub total: u64,
}

#[derive(Debug, Default)]
pub struct Task {
    parallel: bool,
    cancelled: AtomicBool,
    done: AtomicU64,
    total: AtomicU64,
    /// How many times each unit is worked through, if more than once.
    passes: AtomicU64,
}

impl Task {
    pub fn sequential() -> Self {
        Self::default()
    }

    /// A task that shares its work in the rayon pool it runs in. Work is divided by the size of
    /// the problem, never by the number of threads, so results do not depend on that number.
    pub fn parallel() -> Self {
        Self { parallel: true, ..Self::default() }
    }

    pub fn threads(&self) -> usize {
        if self.parallel { rayon::current_num_threads() } else { 1 }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Call at least every few tenths of a second.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub fn expect(&self, units: usize) {
        self.total.fetch_add(units as u64, Relaxed);
    }

    pub fn advance(&self, units: usize) {
        self.done.fetch_add(units as u64, Relaxed);
    }

    /// Counts a step of open-ended work, unless it is part of some work whose total is known.
    pub fn tick(&self) {
        if self.total.load(Relaxed) == 0 {
            self.advance(1);
        }
    }

    pub fn set_passes(&self, passes: usize) {
        self.passes.store(passes as u64, Relaxed);
    }

    pub fn progress(&self) -> Progress {
        let units = |count: &AtomicU64| count.load(Relaxed) / self.passes.load(Relaxed).max(1);
        Progress { done: units(&self.done), total: units(&self.total) }
    }

    /// Runs both, at once if `share` says that they are large enough to repay waking a thread.
    pub fn join(
        &self,
        share: bool,
        first: impl FnOnce() -> Result<()> + Send,
        second: impl FnOnce() -> Result<()> + Send,
    ) -> Result<()> {
        if self.parallel && share {
            let (first, second) = rayon::join(first, second);
            first.and(second)
        } else {
            first().and_then(|()| second())
        }
    }

    /// For library routines that cannot be interrupted: runs `work` on a thread of its own, which on
    /// cancellation is left to finish unheard.
    pub fn abandonable<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, receiver) = mpsc::channel();
        let thread = std::thread::Builder::new().spawn(move || drop(sender.send(work())));
        thread.map_err(|error| Error::Memory(format!("could not start a thread: {error}")))?;
        loop {
            match receiver.recv_timeout(Duration::from_millis(20)) {
                Ok(outcome) => return outcome,
                Err(RecvTimeoutError::Timeout) => self.check()?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::invalid("a worker thread failed"));
                }
            }
        }
    }

    /// Applies `work` to every item, checking for cancellation before each. Keeps their order.
    pub fn map<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        work: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let items: Vec<I> = items.into_iter().collect();
        let checked = |item| self.check().and_then(|()| work(item));
        let checked: &(dyn Fn(I) -> Result<T> + Sync) = &checked;
        if self.parallel && items.len() > 1 {
            items.into_par_iter().with_max_len(1).map(checked).collect()
        } else {
            items.into_iter().map(checked).collect()
        }
    }

    /// As [`Self::map`], with at most `lanes` items under way, for work that holds much memory.
    /// (A thread waiting inside one item would otherwise start another.)
    pub fn map_in_lanes<I: Send, T: Send>(
        &self,
        lanes: usize,
        items: impl IntoIterator<Item = I>,
        work: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let items: Vec<I> = items.into_iter().collect();
        let lanes = lanes.min(self.threads()).min(items.len()).max(1);
        let queue = std::sync::Mutex::new(items.into_iter().enumerate());
        let next = || queue.lock().ok().and_then(|mut queue| queue.next());
        let lanes = self.map(0..lanes, |_| {
            std::iter::from_fn(next)
                .map(|(index, item)| Ok((index, self.check().and_then(|()| work(item))?)))
                .collect::<Result<Vec<_>>>()
        })?;
        let mut results: Vec<_> = lanes.into_iter().flatten().collect();
        results.sort_by_key(|(index, _)| *index);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}
