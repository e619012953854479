//! The prior on one hyperparameter.

/// Each is normal on the scale that is searched: the logarithm of a positive hyperparameter, and the
/// value of one that may have either sign.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Prior {
    /// For a positive hyperparameter.
    LogNormal {
        median: f64,
        /// The standard deviation of the logarithm.
        spread: f64,
    },
    /// For a hyperparameter of either sign.
    Normal {
        mean: f64,
        /// The standard deviation.
        spread: f64,
    },
    /// For positive hyperparameters that should be alike. The logarithm of each, over what the data
    /// suggest for it, is normal about the mean of those in its `group`.
    Pooled { spread: f64, group: usize },
}

impl Prior {
    /// The most probable value, if the prior has one.
    pub(crate) fn centre(self) -> Option<f64> {
        match self {
            Self::LogNormal { median: centre, .. } | Self::Normal { mean: centre, .. } => {
                Some(centre)
            }
            Self::Pooled { .. } => None,
        }
    }

    pub(crate) fn spread(self) -> f64 {
        let (Self::LogNormal { spread, .. }
        | Self::Normal { spread, .. }
        | Self::Pooled { spread, .. }) = self;
        spread
    }

    /// How many standard deviations `value` lies above the centre; 0 if there is none.
    pub(crate) fn score(self, value: f64) -> f64 {
        match self {
            Self::LogNormal { median, spread } => (value / median).ln() / spread,
            Self::Normal { mean, spread } => (value - mean) / spread,
            Self::Pooled { .. } => 0.0,
        }
    }

    /// The value with this score.
    pub(crate) fn value(self, score: f64) -> Option<f64> {
        match self {
            Self::LogNormal { median, spread } => Some(median * (spread * score).exp()),
            Self::Normal { mean, spread } => Some(mean + spread * score),
            Self::Pooled { .. } => None,
        }
    }
}
