//! The moments of a rate exp(f), where the law of f is too wide for them to mean anything.
//!
//! The mean exp(m + v / 2) of a wide law comes from its far upper tail. There the normal law is not to be
//! trusted: over a run of zero counts the true posterior has no such tail at all. So moments use only as
//! much of v as keeps the mean within two limits. Quantiles, densities and draws use all of it.

/// The mean is at most the 90% quantile, which it passes at a standard deviation of twice this.
const NINTH_DECILE: f64 = 1.281_551_565_544_600_4;
/// Above the highest rate that was seen, it is at most this many times the median.
const MOST_OVER_MEDIAN: f64 = 3.0;

#[derive(Debug, Clone, Copy)]
pub struct RateLimit {
    /// The logarithm of the highest rate that was seen.
    pub highest: f64,
}

impl RateLimit {
    /// The share of the variance of f that its moments use.
    pub fn share(self, mean: f64, variance: f64) -> f64 {
        let rise =
            (NINTH_DECILE * variance.sqrt()).min(MOST_OVER_MEDIAN.ln().max(self.highest - mean));
        // The variance of the rate has exp(v) in it.
        let rise = rise.min(100.0);
        if variance > 2.0 * rise { 2.0 * rise / variance } else { 1.0 }
    }
}
