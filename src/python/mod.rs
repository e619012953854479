//! The `amble._core` extension module; the only code that knows of Python.

mod calendar;
mod callback;
mod changes;
mod convert;
mod describe;
mod ensemble_records;
mod expansion;
mod forecast;
mod kernel;
mod likelihood;
mod records;
mod regression;
mod regression_records;
mod rows;
mod runner;
mod spectral;
mod strings;
mod tiles;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: crate::runtime::HugePages = crate::runtime::HugePages;

// The GIL is what keeps a fork from finding the thread pools locked.
#[pymodule(gil_used = true)]
mod _core {
    #[pymodule_export]
    use super::{
        calendar::PyCalendar,
        changes::PyPartitions,
        convert::SolverLimitError,
        expansion::PyExpansion,
        forecast::{PyFittedForecast, forecast_panel},
        kernel::{PyKernel, eigenvalues},
        likelihood::{PyLikelihood, performance, softmax},
        regression::{
            PyFittedGp, PySurface, apply_warp, logistic_laplace, strays_drawn_in, target_spreads,
        },
        rows::{encode, latent_values, sketch, statistics_are_cheaper, tabulate},
        runner::PyRunner,
        spectral::{
            PySpectralLines, divergence, find_periods, match_kernel, pair_table, periodogram,
        },
        strings::{PyChains, diagnose},
        tiles::{ensure_room_to_gather, near_centres, rows_by_tile, tiling},
    };

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
