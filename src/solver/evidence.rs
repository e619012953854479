//! The log marginal likelihood, its rounding error, and the variance that a prediction owes to that.
//!
//! A prediction w'y has the variance (1, -w)' J (1, -w), with J the joint covariance of the quantity
//! and the rows. Each entry of J is off by about eps times its size, so that variance is off by
//! eps s, where s is the quantity's prior variance plus |w|^2 times the rows'. The same errors move
//! the mean by a square of eps s times the error in y'Py. On noise-free data both can exceed the
//! true variance, so both are added to it.

/// An entry passes through several roundings on its way to a variance.
const ROUNDINGS: f64 = 8.0;
/// Below this rounding error in the log determinant, the noise keeps w too small to matter.
const NEAR_SINGULAR: f64 = 1e-7;

/// The rounding error of a variance whose terms have this size.
pub(super) fn rounding_of_terms(size: f64) -> f64 {
    f64::EPSILON * ROUNDINGS * size
}

/// The parts of log L, summed over the targets.
#[derive(Debug, Clone, Copy, Default)]
pub struct LogEvidence {
    pub log_determinant: f64,
    pub quadratic: f64,
    /// (n - q) times the number of targets.
    pub freedom: f64,
    /// Estimated rounding errors in the two parts above, and in a posterior mean.
    pub log_determinant_error: f64,
    pub quadratic_error: f64,
    pub mean_error: f64,
    /// The size of the covariance's entries, which sets their rounding error.
    pub magnitude: f64,
}

impl LogEvidence {
    /// log L, with the covariance multiplied by `scale`.
    pub fn value(&self, scale: f64) -> f64 {
        let constant = self.freedom * (std::f64::consts::TAU * scale).ln();
        -0.5 * (self.quadratic / scale + self.log_determinant + constant)
    }

    /// For the likelihood raised to a power.
    pub(super) fn times(self, power: f64) -> Self {
        Self {
            log_determinant: power * self.log_determinant,
            quadratic: power * self.quadratic,
            freedom: power * self.freedom,
            ..self
        }
    }

    pub fn rounding(&self, scale: f64) -> f64 {
        0.5 * (self.quadratic_error / scale + self.log_determinant_error)
    }

    /// What to add to a variance whose terms have the size s.
    pub(super) fn rounding_variance(&self, size: f64) -> f64 {
        rounding_of_terms(size) + f64::EPSILON * size * self.quadratic_error
    }

    pub(super) fn is_near_singular(&self) -> bool {
        self.log_determinant_error > NEAR_SINGULAR
    }

    /// Whether rounding error may be more than a millionth of this variance of a value.
    pub fn may_blur(&self, variance: f64) -> bool {
        self.is_near_singular() || variance <= 1e6 * self.rounding_variance(self.magnitude)
    }
}
