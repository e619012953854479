//! What the user, or the script that learns the priors, may choose.

use super::family::Family;

#[derive(Debug, Clone)]
pub struct ForecastSettings {
    pub families: Vec<Family>,
    /// In steps. `None`, here and for the power, leaves the choice to the data.
    pub periods: Option<Vec<f64>>,
    pub power: Option<f64>,
    pub finds_spikes: bool,
    /// Mirrored pairs of draws, at least, if the series is short enough. 0 keeps to the mode.
    pub pairs: usize,
    pub seed: u64,
}
