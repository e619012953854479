//! Everything that defines a regression, apart from the hyperparameter values.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::{Basis, Observations, Trend};
use crate::kernel::space::{Hyperparameter, Space, suggestions};
use crate::kernel::{Kernel, KernelAt, Role, Rows, Sum, starting_values, variance_to_explain};
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, mean};
use crate::require;
use crate::runtime::{Defect, Result, Task};

#[derive(Clone)]
pub struct Problem {
    /// The covariance of the observations: the user's terms, then any noise term.
    pub kernel: Sum,
    pub basis: Basis,
    /// A variance added to every row so that the covariance can be factorised.
    pub jitter: f64,
    /// The variance that kernel and noise have to explain.
    pub amplitude: f64,
    /// The rows as they arrived. They are joined only when needed, so appending is cheap.
    parts: Vec<Arc<Observations>>,
    joined: OnceLock<Arc<Observations>>,
}

impl Problem {
    pub fn new(task: &Task, kernel: Sum, trend: Trend, data: Arc<Observations>) -> Result<Self> {
        require!(data.y.is_finite(), "y must be finite");
        let amplitude =
            amplitude_of(&kernel, &data.x, &data.y, trend != Trend::Zero || kernel.has_mean())?;
        require!(
            trend != Trend::Zero || kernel.properties().proper,
            "trend='zero' needs a proper kernel: an improper (walk) kernel says nothing about the \
             level. Use trend='constant' or 'linear'"
        );
        let (basis, parts) = (
            Basis::new(task, trend, kernel.derivative_rows(), &data, amplitude)?,
            vec![data.clone()],
        );
        Ok(Self { kernel, basis, jitter: 0.0, amplitude, parts, joined: data.into() })
    }

    /// The same kernel, trend and jitter on other observations.
    pub fn with_data(&self, task: &Task, data: Arc<Observations>) -> Result<Self> {
        let fresh = Self::new(task, self.kernel.clone(), self.basis.trend.clone(), data)?;
        Ok(Self { jitter: self.jitter, ..fresh })
    }

    pub fn subset(&self, task: &Task, rows: &[usize]) -> Result<Self> {
        let data = Arc::new(self.data()?.select(rows)?);
        let basis = self.basis.on(task, &data, self.amplitude)?;
        Ok(Self { basis, parts: vec![data.clone()], joined: data.into(), ..self.clone() })
    }

    /// With an amplitude that owes nothing to strays in y that their own error bars explain.
    pub fn without_doubted_strays(self) -> Result<Self> {
        let data = self.data()?;
        if data.constant_noise().is_some() || self.kernel.derivative_rows().is_some() {
            return Ok(self);
        }
        let y = data.doubted_strays_drawn_in();
        let has_level = self.basis.trend != Trend::Zero || self.kernel.has_mean();
        Ok(Self { amplitude: variance_to_explain(&data.x, &y, has_level)?, ..self })
    }

    /// What to search, for a kernel that is to explain a variance of about `amplitude`.
    pub fn space(&self, amplitude: f64, hyperparameters: &[Hyperparameter]) -> Result<Space> {
        let (data, given) =
            (self.data()?, Vec::from_iter(hyperparameters.iter().map(|it| it.value)));
        let (mut all, weight) =
            (suggestions(&self.kernel, &data.x, amplitude, &given)?, data.mean_weight());
        for noise in all.iter_mut().filter(|it| it.role == Role::Noise) {
            noise.start *= weight;
            noise.bounds = (weight * noise.bounds.0, weight * noise.bounds.1);
        }
        Ok(Space::around(all, hyperparameters))
    }

    /// The hyperparameters that the data suggest, if none is given.
    pub fn suggested_values(&self) -> Result<Vec<f64>> {
        let unknown = vec![None; self.kernel.n_parameters()];
        let suggestions = suggestions(&self.kernel, &self.data()?.x, self.amplitude, &unknown)?;
        Ok(starting_values(&suggestions, &unknown))
    }

    pub fn at<'a>(&'a self, values: &'a [f64]) -> KernelAt<'a> {
        KernelAt { kernel: &self.kernel, values }
    }

    pub fn data(&self) -> Result<&Arc<Observations>> {
        if let Some(joined) = self.joined.get() {
            return Ok(joined);
        }
        let joined =
            Observations::stack(&self.parts.iter().map(|part| &**part).collect::<Vec<_>>())?;
        Ok(self.joined.get_or_init(|| Arc::new(joined)))
    }

    /// The training inputs, each standing for the function's value there.
    pub fn points(&self) -> Result<Cow<'_, Matrix>> {
        let x = &self.data()?.x;
        Ok(self
            .kernel
            .derivative_rows()
            .map_or(Cow::Borrowed(x), |rows| Cow::Owned(rows.as_values(x))))
    }

    /// The targets less the kernel's mean.
    pub fn residuals(&self, values: &[f64]) -> Result<Matrix> {
        let Observations { x, y, .. } = &**self.data()?;
        let (mut residuals, mean) = (y.clone(), self.at(values).mean(Rows::all(x), None)?);
        residuals.columns_mut().for_each(|target| add_scaled(target, -1.0, &mean));
        if residuals.is_finite() { Ok(residuals) } else { Err(Defect::NotFinite.into()) }
    }

    /// The variance left to explain, given the kernel's mean at these values.
    pub fn residual_amplitude(&self, values: &[f64]) -> Result<f64> {
        let has_level = self.basis.trend != Trend::Zero;
        amplitude_of(&self.kernel, &self.data()?.x, &self.residuals(values)?, has_level)
    }

    /// Each target's mean, over the rows that observe its value.
    pub fn levels(&self) -> Result<Vec<f64>> {
        let data = self.data()?;
        Ok(levels_of(&self.kernel, &data.x, &data.y))
    }

    pub fn rows(&self) -> usize {
        self.parts.iter().map(|part| part.rows()).sum()
    }

    pub fn width(&self) -> usize {
        self.parts[0].x.cols()
    }

    pub fn targets(&self) -> usize {
        self.parts[0].y.cols()
    }

    pub fn with_jitter(&self, jitter: f64) -> Self {
        Self { jitter, ..self.clone() }
    }

    pub fn appended(&self, added: Arc<Observations>) -> Self {
        let mut parts =
            self.joined.get().map_or_else(|| self.parts.clone(), |all| vec![all.clone()]);
        parts.push(added);
        Self { parts, joined: OnceLock::new(), ..self.clone() }
    }

    /// The rows, less the trend's coefficients.
    pub fn contrasts(&self) -> usize {
        self.rows() - self.basis.size()
    }

    /// The point from which improper terms are measured: the first row in sorted order, which
    /// for a series is its start. Of correlated targets, it is that of the `points`.
    pub fn origin(&self, points: &Matrix) -> Result<Matrix> {
        let (x, columns) = (self.points()?, self.kernel.columns());
        let first = (0..x.rows()).min_by(|&a, &b| x.compare_rows(&columns, a, b));
        let mut origin = x.select_rows(&[first.unwrap_or(0)])?;
        if let Some(column) = self.kernel.target_column() {
            origin[(0, column)] = points[(0, column)];
        }
        Ok(origin)
    }
}

fn levels_of(kernel: &Sum, x: &Matrix, y: &Matrix) -> Vec<f64> {
    let Some(rows) = kernel.derivative_rows() else { return y.columns().map(mean).collect() };
    let values =
        |y: &[f64]| (0..y.len()).filter(|&i| rows.is_value(x, i)).map(|i| y[i]).collect::<Vec<_>>();
    y.columns().map(|y| mean(&values(y))).collect()
}

/// The level does not show in a derivative.
fn amplitude_of(kernel: &Sum, x: &Matrix, y: &Matrix, has_level: bool) -> Result<f64> {
    let Some(rows) = kernel.derivative_rows().filter(|_| has_level) else {
        return variance_to_explain(x, y, has_level);
    };
    let levels = levels_of(kernel, x, y);
    let levelled = |i, j| y[(i, j)] - if rows.is_value(x, i) { levels[j] } else { 0.0 };
    variance_to_explain(x, &Matrix::from_fn(y.rows(), y.cols(), levelled)?, false)
}
