//! Summaries of data that need no model: spectra, variograms, and distances between spectra.

mod divergence;
mod nonuniform;
mod pairs;
mod periodogram;
mod periods;
mod synthesis;
mod timeline;
mod transport;

pub use divergence::{Comparison, Convex, Divergence};
pub use nonuniform::Interpolator;
pub use pairs::{Binning, PairTable, Pairs};
pub use periodogram::{Averaging, Estimator, Periodogram, Window};
pub use periods::{Cadence, FoundPeriods, PeriodSearch, find_periods};
pub use synthesis::SpectralLines;
pub use timeline::Timeline;
pub use transport::{cell_edge, cell_edges};
