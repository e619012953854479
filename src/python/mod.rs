//! The `amble._core` extension module; the only code that knows of Python.

mod callback;
mod convert;
mod describe;
mod kernel;
mod likelihood;
mod regression;
mod rows;
mod runner;
mod spectral;
mod strings;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: crate::runtime::HugePages = crate::runtime::HugePages;

// The GIL is what keeps a fork from finding the thread pools locked.
#[pymodule(gil_used = true)]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<runner::Runner>()?;
    module.add_class::<kernel::PyKernel>()?;
    module.add_class::<regression::PyModel>()?;
    module.add_class::<regression::PyLikelihood>()?;
    module.add_function(wrap_pyfunction!(kernel::eigenvalues, module)?)?;
    module.add_function(wrap_pyfunction!(spectral::periodogram, module)?)?;
    module.add_function(wrap_pyfunction!(spectral::pair_table, module)?)?;
    module.add_function(wrap_pyfunction!(spectral::divergence, module)?)?;
    module.add_function(wrap_pyfunction!(spectral::match_kernel, module)?)?;
    module.add_function(wrap_pyfunction!(kernel::sample_strings, module)?)?;
    module.add_class::<strings::PyChains>()?;
    module.add_function(wrap_pyfunction!(strings::diagnose, module)?)?;
    module.add_function(wrap_pyfunction!(rows::sketch, module)?)?;
    module.add_function(wrap_pyfunction!(rows::encode, module)?)?;
    module.add_function(wrap_pyfunction!(rows::statistics_are_cheaper, module)?)?;
    module.add_function(wrap_pyfunction!(rows::tabulate, module)?)?;
    module.add_function(wrap_pyfunction!(rows::latent_values, module)?)?;
    module.add_function(wrap_pyfunction!(likelihood::log_density, module)?)?;
    module.add_function(wrap_pyfunction!(likelihood::softmax, module)?)?;
    module.add_function(wrap_pyfunction!(likelihood::performance, module)?)?;
    Ok(())
}
