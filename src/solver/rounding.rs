//! The variance that a prediction owes to its own rounding error.
//!
//! A prediction w'y has the variance (1, -w)' J (1, -w), with J the joint covariance of the quantity
//! and the rows. Each entry of J is off by about eps times its size, so that variance is off by
//! eps s, where s is the quantity's prior variance plus |w|^2 times the rows'. The same errors move
//! the mean by a square of eps s times the error in y'Py. On noise-free data both can exceed the
//! true variance, so both are added to it.

use super::LogEvidence;

/// An entry passes through several roundings on its way to a variance.
const ROUNDINGS: f64 = 8.0;
/// Below this rounding error in the log determinant, the noise keeps w too small to matter.
const NEAR_SINGULAR: f64 = 1e-7;

/// The rounding error of a variance whose terms have this size.
pub(super) fn of_terms(size: f64) -> f64 {
    f64::EPSILON * ROUNDINGS * size
}

impl LogEvidence {
    /// What to add to a variance whose terms have the size s.
    pub(super) fn rounding_variance(&self, size: f64) -> f64 {
        of_terms(size) + f64::EPSILON * size * self.quadratic_error
    }

    pub(super) fn is_near_singular(&self) -> bool {
        self.log_determinant_error > NEAR_SINGULAR
    }

    /// Whether rounding error may be more than a millionth of this variance of a value.
    pub fn may_blur(&self, variance: f64) -> bool {
        self.is_near_singular() || variance <= 1e6 * self.rounding_variance(self.magnitude)
    }
}
