//! The `amble._core` extension module; the only code that knows of Python.

mod callback;
mod convert;
mod describe;
mod kernel;
mod regression;
mod runner;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<runner::Runner>()?;
    module.add_class::<kernel::PyKernel>()?;
    module.add_class::<regression::PyModel>()?;
    module.add_class::<regression::PyLikelihood>()?;
    module.add_function(wrap_pyfunction!(kernel::eigenvalues, module)?)?;
    Ok(())
}
