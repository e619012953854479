//! The peak of a function of one variable, by argmin's version of Brent's method.

use argmin::core::{self, CostFunction, Executor};
use argmin::solver::brent::BrentOpt;

use crate::runtime::{Error, Result};

struct Negated<F>(F);

impl<F: Fn(f64) -> f64> CostFunction for Negated<F> {
    type Param = f64;
    type Output = f64;

    fn cost(&self, x: &f64) -> Result<f64, core::Error> {
        Ok(-self.0(*x))
    }
}

/// Where in the range the function is highest, to about eight digits, if it has one peak there.
pub fn peak((low, high): (f64, f64), function: impl Fn(f64) -> f64) -> Result<f64> {
    let solver = BrentOpt::new(low, high).set_tolerance(f64::EPSILON.sqrt(), 1e-8 * (high - low));
    let outcome = Executor::new(Negated(function), solver)
        .configure(|state| state.max_iters(100))
        .ctrlc(false)
        .run()
        .map_err(Error::invalid)?;
    outcome.state.best_param.ok_or_else(|| Error::invalid("the function has no finite value"))
}

#[cfg(test)]
mod tests {
    use super::peak;

    #[test]
    fn finds_a_peak_within_the_range_or_at_its_end() {
        let function = |x: f64| 3.0 * x - x.exp();
        assert!((peak((-2.0, 2.0), function).unwrap() - 3f64.ln()).abs() < 1e-6);
        assert!((peak((-2.0, 0.5), function).unwrap() - 0.5).abs() < 1e-6);
    }
}
