//! Running Rust work without the GIL, while the calling thread watches for Ctrl-C and shows progress.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::runtime::{Error, Pool, Result, Task, on_caller, thread_count};

/// Work of fewer operations than this ends before another thread would have woken.
const INLINE_COST: f64 = 4e6;

#[pyclass(frozen, name = "Runner", module = "amble._core")]
pub struct PyRunner {
    threads: usize,
    /// Called with (done, total) at every poll.
    progress: Option<Py<PyAny>>,
}

#[pymethods]
impl PyRunner {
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

/// The first argument of every call that computes.
#[derive(FromPyObject)]
pub struct Runner<'py>(Bound<'py, PyRunner>);

impl Runner<'_> {
    pub fn run<T: Send>(&self, work: impl FnOnce(&Task) -> Result<T> + Send) -> PyResult<T> {
        self.run_costing(f64::INFINITY, work)
    }

    /// `cost` is a rough count of operations.
    pub fn run_costing<T: Send>(
        &self,
        cost: f64,
        work: impl FnOnce(&Task) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (mut work, mut outcome) = (Some(work), None);
        self.0
            .get()
            .drive(self.0.py(), cost, &mut |task| outcome = work.take().map(|work| work(task)))?;
        Ok(outcome.ok_or_else(|| PyRuntimeError::new_err("the work did not run"))??)
    }
}

impl PyRunner {
    fn drive(
        &self,
        py: Python<'_>,
        cost: f64,
        work: &mut (dyn FnMut(&Task) + Send),
    ) -> PyResult<()> {
        if cost < INLINE_COST || self.has_nothing_to_watch(py)? {
            let task = Task::sequential();
            py.detach(|| guarded(|| work(&task)))?;
            return self.report(py, &task);
        }
        // Taken and given back while the GIL is held, so that no fork finds the pools locked.
        let (pool, task) = (Pool::take(self.threads)?, &Task::parallel());
        let poll = || call_python(|py| py.check_signals().and_then(|()| self.report(py, task)));
        let (outcome, pool) =
            py.detach(move || (pool.run(task, || guarded(|| work(task)), poll), pool));
        pool.give_back();
        outcome??;
        self.report(py, task)
    }

    /// Signals reach only the main thread, so one thread's work on any other needs no pool.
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

/// Runs Python code from any thread, on the one that called amble.
pub fn call_python<T: Send>(
    function: impl for<'py> FnOnce(Python<'py>) -> PyResult<T> + Send,
) -> Result<T> {
    on_caller(|| Python::attach(function).map_err(|error| Error::Callback(Box::new(error))))
}
