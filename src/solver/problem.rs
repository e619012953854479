//! Everything that defines a regression, apart from the hyperparameter values.

use std::any::Any;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::Basis;
use crate::kernel::{Kernel, Sum};
use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;

#[derive(Debug, Clone)]
pub struct Observations {
    pub x: Matrix,
    /// One column per target.
    pub y: Matrix,
    /// Each row's known noise variance, beside any noise in the kernel.
    pub noise: Vec<f64>,
}

impl Observations {
    pub fn new(x: Matrix, y: Matrix, noise: Option<Vec<f64>>) -> Result<Self> {
        let rows = x.rows();
        let noise = noise.unwrap_or_else(|| vec![0.0; rows]);
        require!(rows > 0 && x.cols() > 0 && y.cols() > 0, "X and y must not be empty");
        require!(y.rows() == rows && noise.len() == rows, "X, y and the noise differ in length");
        require!(x.is_finite() && y.is_finite(), "X and y must be finite");
        let is_variance = |value: &f64| value.is_finite() && *value >= 0.0;
        require!(noise.iter().all(is_variance), "noise variances must be finite and not negative");
        Ok(Self { x, y, noise })
    }

    pub fn rows(&self) -> usize {
        self.x.rows()
    }

    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        let noise = rows.iter().map(|&row| self.noise[row]).collect();
        Ok(Self { x: self.x.select_rows(rows)?, y: self.y.select_rows(rows)?, noise })
    }

    pub fn stack(parts: &[&Self]) -> Result<Self> {
        Ok(Self {
            x: Matrix::stack(&parts.iter().map(|part| &part.x).collect::<Vec<_>>())?,
            y: Matrix::stack(&parts.iter().map(|part| &part.y).collect::<Vec<_>>())?,
            noise: parts.iter().flat_map(|part| part.noise.iter().copied()).collect(),
        })
    }
}

#[derive(Clone)]
pub struct Problem {
    /// The covariance of the observations: the user's terms, then any noise term.
    pub kernel: Sum,
    pub basis: Basis,
    /// A variance added to every row so that the covariance can be factorised.
    pub jitter: f64,
    /// Per row, under Vecchia's approximation. Zero forbids it.
    pub neighbours: usize,
    /// No other solver may take over, so this one should refuse only what it must.
    pub has_one_solver: bool,
    /// The rows as they arrived. They are joined only when needed, so appending is cheap.
    parts: Vec<Arc<Observations>>,
    joined: OnceLock<Arc<Observations>>,
    /// What solvers have prepared from the rows, such as their order.
    prepared: Arc<Mutex<Vec<Arc<dyn Any + Send + Sync>>>>,
}

impl Problem {
    pub fn new(kernel: Sum, basis: Basis, data: Arc<Observations>) -> Self {
        Self {
            kernel,
            basis,
            jitter: 0.0,
            neighbours: 0,
            has_one_solver: false,
            parts: vec![data.clone()],
            joined: data.into(),
            prepared: Arc::default(),
        }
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

    /// The one `T` made from these rows. It must not depend on the jitter.
    pub(super) fn cached<T: Any + Send + Sync>(
        &self,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let prepared = || self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(found) = prepared().iter().find_map(|entry| entry.clone().downcast().ok()) {
            return Ok(found);
        }
        let made = Arc::new(make()?);
        prepared().push(made.clone());
        Ok(made)
    }

    pub fn with_jitter(&self, jitter: f64) -> Arc<Self> {
        Arc::new(Self { jitter, ..self.clone() })
    }

    /// The same problem, with a solver's limits at their usual place. A search that ends against
    /// one then leaves a margin for conditioning there, which rounds differently.
    pub fn for_search(&self) -> Arc<Self> {
        Arc::new(Self { has_one_solver: false, ..self.clone() })
    }

    /// The same problem, without what solvers have prepared for it.
    pub fn renewed(&self) -> Self {
        Self { prepared: Arc::default(), ..self.clone() }
    }

    pub fn appended(&self, added: Arc<Observations>) -> Self {
        let mut parts =
            self.joined.get().map_or_else(|| self.parts.clone(), |all| vec![all.clone()]);
        parts.push(added);
        Self { parts, joined: OnceLock::new(), prepared: Arc::default(), ..self.clone() }
    }

    /// The point from which improper terms are measured: the first row in sorted order, which
    /// for a series is its start.
    pub fn origin(&self) -> Result<Matrix> {
        let (x, columns) = (&self.data()?.x, self.kernel.columns());
        let first = (0..x.rows()).min_by(|&a, &b| x.compare_rows(&columns, a, b));
        x.select_rows(&[first.unwrap_or(0)])
    }
}
