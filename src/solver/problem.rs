//! Everything that defines a regression, apart from the hyperparameter values.

use std::sync::{Arc, OnceLock};

use super::{Basis, Observations, Trend};
use crate::kernel::{Kernel, KernelAt, Sum, variance_to_explain};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::{Result, Task};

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
        let amplitude = variance_to_explain(&data.x, &data.y, trend != Trend::Zero)?;
        require!(
            trend != Trend::Zero || kernel.properties().proper,
            "trend='zero' needs a proper kernel: an improper (walk) kernel says nothing about the \
             level. Use trend='constant' or 'linear'"
        );
        let (basis, parts) = (Basis::new(task, trend, &data, amplitude)?, vec![data.clone()]);
        Ok(Self { kernel, basis, jitter: 0.0, amplitude, parts, joined: data.into() })
    }

    /// The same kernel, trend and jitter on other observations.
    pub fn with_data(&self, task: &Task, data: Arc<Observations>) -> Result<Self> {
        let fresh = Self::new(task, self.kernel.clone(), self.basis.trend.clone(), data)?;
        Ok(Self { jitter: self.jitter, ..fresh })
    }

    pub fn subset(&self, task: &Task, rows: &[usize]) -> Result<Self> {
        let data = Arc::new(self.data()?.select(rows)?);
        let basis = Basis::new(task, self.basis.trend.clone(), &data, self.amplitude)?;
        Ok(Self { basis, parts: vec![data.clone()], joined: data.into(), ..self.clone() })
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
        let (x, columns) = (&self.data()?.x, self.kernel.columns());
        let first = (0..x.rows()).min_by(|&a, &b| x.compare_rows(&columns, a, b));
        let mut origin = x.select_rows(&[first.unwrap_or(0)])?;
        if let Some(column) = self.kernel.target_column() {
            origin[(0, column)] = points[(0, column)];
        }
        Ok(origin)
    }
}
