//! Running Rust work without the GIL, while the calling thread watches for Ctrl-C and shows progress.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::runtime::{Result, Task, pool, thread_count};

const POLL: Duration = Duration::from_millis(50);
/// Work of fewer operations than this ends before another thread would have woken.
const INLINE_COST: f64 = 4e6;

#[pyclass(frozen, module = "amble._core")]
pub struct Runner {
    threads: usize,
    /// Called with (done, total) at every poll.
    progress: Option<Py<PyAny>>,
}

#[pymethods]
impl Runner {
    #[new]
    #[pyo3(signature = (n_jobs=None, progress=None))]
    fn new(n_jobs: Option<i64>, progress: Option<Py<PyAny>>) -> Self {
        Self { threads: thread_count(n_jobs), progress }
    }

    #[getter]
    fn threads(&self) -> usize {
        self.threads
    }
}

impl Runner {
    /// `cost` is a rough count of operations, infinite if unknown.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        cost: f64,
        work: impl FnOnce(&Task) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (mut work, mut outcome) = (Some(work), None);
        self.drive(py, cost, &mut |task| outcome = work.take().map(|work| work(task)))?;
        Ok(outcome.ok_or_else(|| PyRuntimeError::new_err("the work did not run"))??)
    }

    fn drive(
        &self,
        py: Python<'_>,
        cost: f64,
        work: &mut (dyn FnMut(&Task) + Send),
    ) -> PyResult<()> {
        // A callback that calls amble is already on a pool's thread, and must not wait for another.
        let is_nested = rayon::current_thread_index().is_some();
        if cost < INLINE_COST || is_nested || self.has_nothing_to_watch(py)? {
            let task = Task::sequential();
            py.detach(|| guarded(|| work(&task)))?;
            return self.report(py, &task);
        }
        // Looked up while the GIL is held, so that no fork can happen with the pools' lock taken.
        let pool = pool(self.threads)?;
        let task = &Task::parallel();
        py.detach(|| {
            pool.in_place_scope(|scope| {
                let (sender, receiver) = mpsc::channel();
                scope.spawn(move |_| drop(sender.send(guarded(|| work(task)))));
                loop {
                    match receiver.recv_timeout(POLL) {
                        Ok(outcome) => return outcome,
                        Err(RecvTimeoutError::Disconnected) => return Ok(()),
                        Err(RecvTimeoutError::Timeout) => {}
                    }
                    Python::attach(|py| py.check_signals().and_then(|()| self.report(py, task)))
                        .inspect_err(|_| task.cancel())?;
                }
            })
        })?;
        self.report(py, task)
    }

    /// Signals reach only the main thread. Callers on others, with one thread each, must not queue
    /// for the same pool.
    fn has_nothing_to_watch(&self, py: Python<'_>) -> PyResult<bool> {
        if self.threads > 1 || self.progress.is_some() {
            return Ok(false);
        }
        let threading = py.import("threading")?;
        Ok(!threading.call_method0("current_thread")?.is(threading.call_method0("main_thread")?))
    }

    fn report(&self, py: Python<'_>, task: &Task) -> PyResult<()> {
        let progress = task.progress();
        let call = |callback: &Py<PyAny>| callback.call1(py, (progress.done, progress.total));
        self.progress.as_ref().map(call).transpose().map(drop)
    }
}

/// A panic would reach Python as a `BaseException` that ordinary handlers miss.
fn guarded(work: impl FnOnce()) -> PyResult<()> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
        PyRuntimeError::new_err(format!("internal error in amble (please report it): {text}"))
    })
}

/// Runs a callback into Python. A pool's thread keeps its Python state, which costs more to make
/// than most callbacks take.
pub fn attached<T>(work: impl for<'py> FnOnce(Python<'py>) -> T) -> T {
    thread_local!(static HAS_STATE: Cell<bool> = const { Cell::new(false) });
    Python::attach(|py| {
        if rayon::current_thread_index().is_some() && !HAS_STATE.replace(true) {
            // SAFETY: the thread is attached, so this only raises the count that keeps its state.
            unsafe { pyo3::ffi::PyGILState_Ensure() };
        }
        work(py)
    })
}
