//! Fitting and predicting.

use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayView2, ShapeBuilder};

use super::covariance::{Covariance, positive};
use crate::kernel::space::Hyperparameter;
use crate::kernel::{Sum, White};
use crate::numeric::Matrix;
use crate::regression::{
    self, Fit, FittedGp, GpModel, Moments, Points, SearchOptions, TrainingData,
};
use crate::require;
use crate::runtime::{Error, Pool, Result, Task, thread_count};
use crate::solver::{Draws, Method, Observations, Quantity, SolverChoice, Trend};

const NEIGHBOURS: usize = 30;

/// Gaussian process regression. By default it has a flat prior on the level, learns the noise
/// variance, and takes the fastest exact solver.
#[derive(Debug, Clone)]
pub struct Regressor {
    covariance: Covariance,
    noise: Hyperparameter,
    trend: Trend,
    method: Option<Method>,
}

/// A model conditioned on data. Every result has a last axis for the targets.
pub struct FittedRegressor {
    fitted: FittedGp,
    converged: bool,
}

/// A row per point, and a column per target.
#[derive(Debug, Clone)]
pub struct Prediction {
    pub mean: Array2<f64>,
    pub std: Array2<f64>,
}

impl Regressor {
    pub fn new(covariance: Covariance) -> Self {
        Self { covariance, noise: Hyperparameter::LEARNED, trend: Trend::Constant, method: None }
    }

    /// The variance of the noise.
    pub fn noise(self, noise: Hyperparameter) -> Self {
        Self { noise, ..self }
    }

    pub fn trend(self, trend: Trend) -> Self {
        Self { trend, ..self }
    }

    /// Vecchia's approximation, with 30 neighbours, is used only if it is named here.
    pub fn solver(self, method: Method) -> Self {
        Self { method: Some(method), ..self }
    }

    /// `x` has a row per observation, and `y` a column per target.
    pub fn fit(&self, x: ArrayView2<f64>, y: ArrayView2<f64>) -> Result<FittedRegressor> {
        let (data, trend, method) = (observations(x, y)?, self.trend.clone(), self.method);
        let (mut terms, mut hyperparameters) = self.covariance.build(x.ncols())?;
        terms.push(Arc::new(White));
        hyperparameters.push(positive("noise", self.noise)?);
        let neighbours = if method == Some(Method::Vecchia) { NEIGHBOURS } else { 0 };
        let (kernel, solver) = (
            Sum::new(terms)?,
            SolverChoice { method, neighbours: crate::solver::NeighbourRule::nearest(neighbours) },
        );
        let model = GpModel::new(kernel, trend, solver).with(hyperparameters);
        let Fit { fitted, report } =
            run(|task| regression::fit(task, &model, SearchOptions::ONE_START, data))?;
        Ok(FittedRegressor { fitted, converged: report.obstacle.is_none() })
    }
}

impl FittedRegressor {
    /// Whether the search reached an optimum. If not, its best point is kept.
    pub fn converged(&self) -> bool {
        self.converged
    }

    /// Each term's length scales and variance, then the noise variance.
    pub fn hyperparameters(&self) -> &[f64] {
        self.fitted.best().values()
    }

    /// The variance that was added to every row to make the problem solvable. Almost always 0.
    pub fn jitter(&self) -> f64 {
        self.fitted.state().jitter
    }

    /// With the trend integrated out, and without any prior.
    pub fn log_marginal_likelihood(&self) -> f64 {
        self.fitted.log_likelihood()
    }

    /// The posterior of the function, without the noise.
    pub fn predict(&self, x: ArrayView2<f64>) -> Result<Prediction> {
        let x = Points::from(Matrix::from_array(x)?);
        prediction(run(|task| self.fitted.predict(task, &x, Quantity::Latent, true))?)
    }

    /// Each training row predicted from the others, with the noise.
    pub fn leave_one_out(&self) -> Result<Prediction> {
        prediction(run(|task| self.fitted.leave_one_out(task))?)
    }

    /// Joint draws of the function, of shape (points, draws, targets).
    pub fn sample(&self, x: ArrayView2<f64>, count: usize, seed: u64) -> Result<Array3<f64>> {
        require!(count > 0, "count must be at least 1");
        let (x, draws) =
            (Points::from(Matrix::from_array(x)?), Draws { with_noise: false, count, seed });
        let found = run(|task| self.fitted.sample(task, &x, draws))?;
        let shape = (x.rows(), count, found.cols() / count).f();
        Array3::from_shape_vec(shape, found.into_vec()).map_err(Error::invalid)
    }

    /// Conditioned on more rows, with the same hyperparameters.
    pub fn updated(&self, x: ArrayView2<f64>, y: ArrayView2<f64>) -> Result<Self> {
        let added =
            TrainingData { observations: observations(x, y)?, exposure: None, censored: None };
        Ok(Self { fitted: run(|task| self.fitted.updated(task, added))?, ..*self })
    }
}

fn observations(x: ArrayView2<f64>, y: ArrayView2<f64>) -> Result<Observations> {
    Observations::new(Matrix::from_array(x)?, Matrix::from_array(y)?, None)
}

fn prediction(Moments { mean, variance }: Moments) -> Result<Prediction> {
    let array = |matrix: Matrix| {
        Array2::from_shape_vec((matrix.rows(), matrix.cols()).f(), matrix.into_vec())
            .map_err(Error::invalid)
    };
    Ok(Prediction { mean: array(mean)?, std: array(variance)?.sqrt() })
}

/// On every core.
fn run<T: Send>(work: impl FnOnce(&Task) -> Result<T> + Send) -> Result<T> {
    let (pool, task) = (Pool::take(thread_count(None))?, &Task::parallel());
    let outcome = pool.run(task, || work(task), || Ok(()));
    pool.give_back();
    outcome?
}

#[cfg(test)]
mod tests {
    use ndarray::{Axis, array, s};

    use super::*;

    #[test]
    fn one_row_gives_the_closed_form_for_each_target() {
        let kernel = Covariance::rbf()
            .length_scale(Hyperparameter::fixed(2.0))
            .variance(Hyperparameter::fixed(3.0));
        let model = Regressor::new(kernel).noise(Hyperparameter::fixed(1.0)).trend(Trend::Zero);
        let fitted = model.fit(array![[0.0, 0.0]].view(), array![[4.0, -8.0]].view()).unwrap();
        let new = array![[0.0, 0.0], [0.0, 2.0], [4.0, 0.0]];
        let (found, draws) =
            (fitted.predict(new.view()).unwrap(), fitted.sample(new.view(), 9000, 0).unwrap());
        let k = array![[0.0], [-0.5], [-2.0f64]].exp() * 3.0;
        assert!((&found.mean - &k * &array![1.0, -2.0]).abs().sum() < 1e-12);
        assert!((found.std.pow2() - (3.0 - k.pow2() / 4.0)).abs().sum() < 1e-12);
        assert!(
            (draws.mean_axis(Axis(1)).unwrap() - found.mean).abs().iter().all(|&gap| gap < 0.07)
        );
    }

    #[test]
    fn leaving_a_row_out_is_fitting_without_it_and_an_update_restores_it() {
        let x = Array2::from_shape_fn((30, 2), |(i, j)| ((3 + 5 * j) as f64 * i as f64).sin());
        let y =
            Array2::from_shape_fn((30, 1), |(i, _)| x[[i, 0]] * x[[i, 1]] + 0.1 * (i as f64).cos());
        let whole = Regressor::new(Covariance::default()).fit(x.view(), y.view()).unwrap();
        assert_eq!(
            (whole.converged(), whole.jitter(), whole.hyperparameters().len()),
            (true, 0.0, 4)
        );
        let fixed = Hyperparameter::fixed(0.5);
        let model =
            Regressor::new(Covariance::matern_walk(1.5).length_scale(fixed).variance(fixed))
                .noise(fixed);
        let whole = model.fit(x.view(), y.view()).unwrap();
        let rest = model.fit(x.slice(s![1.., ..]), y.slice(s![1.., ..])).unwrap();
        let first = rest.predict(x.view()).unwrap().mean[[0, 0]];
        assert!((whole.leave_one_out().unwrap().mean[[0, 0]] - first).abs() < 1e-10);
        let again = rest.updated(x.slice(s![..1, ..]), y.slice(s![..1, ..])).unwrap();
        assert!((again.log_marginal_likelihood() - whole.log_marginal_likelihood()).abs() < 1e-9);
    }

    #[test]
    fn bad_settings_are_errors_that_name_the_cause() {
        let x = array![[0.0], [1.0]];
        let walk = || Regressor::new(Covariance::default());
        for (model, cause) in [
            (Regressor::new(Covariance::rbf().columns(&[1])), "x has 1"),
            (Regressor::new(Covariance::matern(f64::NAN)), "nu must be"),
            (walk().noise(Hyperparameter::fixed(-1.0)), "noise must be positive"),
            (walk().trend(Trend::Linear(vec![1])), "more columns"),
            (walk().trend(Trend::Zero), "needs a proper kernel"),
        ] {
            let message = model.fit(x.view(), x.view()).err().unwrap().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
