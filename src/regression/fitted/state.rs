//! What a fit has learned, as plain numbers.

use super::noise::VaryingNoise;
use crate::regression::warp::Warp;

/// With the model and the data, this is enough to build a fitted model again.
#[derive(Debug, Clone)]
pub struct FitState {
    /// Each member's hyperparameters, the best first, and its weight. The weights add up to 1.
    pub values: Vec<Vec<f64>>,
    pub weights: Vec<f64>,
    pub scales: Vec<f64>,
    pub warps: Vec<Option<Warp>>,
    pub has_floor: bool,
    /// Under the log link, what is added to the function before taking its moments.
    pub rate_shift: f64,
    pub varying_noise: Option<VaryingNoise>,
    /// The least jitter, and the solver to try first.
    pub jitter: f64,
    pub solver: String,
}

impl FitState {
    /// Any draws take the best values' weight.
    pub(in crate::regression) fn average_over(&mut self, draws: Vec<(Vec<f64>, f64)>) {
        for (values, weight) in draws {
            self.weights[0] = 0.0;
            self.values.push(values);
            self.weights.push(weight);
        }
    }
}
