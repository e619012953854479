//! The trend, written as interpolation through a few anchor rows.
//!
//! Each other row, less the trend through the anchors, is a contrast that the trend cannot affect.
//! Contrasts have a positive definite covariance even for an improper kernel, and new rows only add
//! new contrasts. For a constant trend this is conditioning on one observation.

use super::trend::BasisFunction;
use super::{Observations, Quantity, Trend};
use crate::kernel::{DerivativeRows, Rows};
use crate::numeric::Matrix;
use crate::numeric::product::add_product;
use crate::numeric::triangular::{solve_lower, solve_upper};
use crate::numeric::vector::add_scaled;
use crate::require;
use crate::runtime::{Result, Task};

/// A standardised column that the earlier ones reproduce to within this adds nothing.
const DEPENDENT: f64 = 1e-9;

#[derive(Debug, Clone)]
pub struct Basis {
    pub trend: Trend,
    derivatives: Option<DerivativeRows>,
    /// One row of the observations per coefficient.
    pub anchors: Vec<usize>,
    /// The targets at those rows.
    pub anchor_values: Matrix,
    /// Whether each observes a value, and not a derivative.
    is_value: Vec<bool>,
    /// Those whose coefficient the data determine, the level first.
    functions: Vec<BasisFunction>,
    /// Whether some were left out, and so might be determined by more rows.
    pub is_deficient: bool,
    /// L and U of the standardised basis at the anchors; U has a unit diagonal.
    lower: Matrix,
    upper: Matrix,
    /// 2 log|det H| at the anchors, in the user's units: what the contrasts' determinant lacks.
    pub log_determinant: f64,
}

/// A function's share of the quantity at a row, or of the derivative that the row observes.
#[inline]
fn share(
    function: &BasisFunction,
    derivatives: Option<DerivativeRows>,
    x: Rows,
    row: usize,
    quantity: Quantity,
) -> f64 {
    match derivatives.and_then(|rows| rows.at(x, row)) {
        Some((input, step)) => step * function.at(x, row, Quantity::Slope(input)),
        None => function.at(x, row, quantity),
    }
}

impl Basis {
    /// Chooses the anchors by Gaussian elimination with pivoting, preferring precise rows.
    pub fn new(
        task: &Task,
        trend: Trend,
        derivatives: Option<DerivativeRows>,
        data: &Observations,
        amplitude: f64,
    ) -> Result<Self> {
        let widened = derivatives.map(|rows| rows.widened(&data.x));
        let candidates = trend.functions(widened.as_ref().unwrap_or(&data.x))?;
        let at = |function: &BasisFunction, row| {
            share(function, derivatives, Rows::all(&data.x), row, Quantity::Trend)
        };
        let (mut anchors, mut functions) = (Vec::new(), Vec::new());
        let mut eliminated: Vec<Vec<f64>> = Vec::new();
        let mut multipliers: Vec<Vec<f64>> = Vec::new();
        let mut log_determinant = 0.0;
        if let Some(&level) = candidates.first() {
            let ones: Vec<f64> = (0..data.rows()).map(|row| at(&level, row)).collect();
            let values = (0..data.rows()).filter(|&row| ones[row] != 0.0);
            let quietest = values.min_by(|&a, &b| data.noise[a].total_cmp(&data.noise[b]));
            require!(
                quietest.is_some(),
                "gradients say nothing of the function's level, so y needs at least one value. \
                 Without any, use trend='zero' and a proper kernel"
            );
            anchors.extend(quietest);
            functions.push(level);
            eliminated.push(ones);
            multipliers.push(vec![1.0]);
        }
        for &function in candidates.iter().skip(1).filter(|function| function.unit() > 0.0) {
            task.check()?;
            let mut residual: Vec<_> = (0..data.rows()).map(|row| at(&function, row)).collect();
            let mut of_column = Vec::new();
            for (earlier, &anchor) in eliminated.iter().zip(&anchors) {
                let multiplier = residual[anchor] / earlier[anchor];
                add_scaled(&mut residual, -multiplier, earlier);
                residual[anchor] = 0.0;
                of_column.push(multiplier);
            }
            let merit = |row: usize| residual[row].powi(2) / (amplitude + data.noise[row]);
            let candidates = (0..data.rows()).filter(|&row| residual[row].abs() > DEPENDENT);
            let Some(anchor) = candidates.max_by(|&a, &b| merit(a).total_cmp(&merit(b))) else {
                continue;
            };
            log_determinant += 2.0 * (residual[anchor].abs() * function.unit()).ln();
            of_column.push(1.0);
            anchors.push(anchor);
            functions.push(function);
            eliminated.push(residual);
            multipliers.push(of_column);
        }
        let q = anchors.len();
        let lower = Matrix::from_fn(q, q, |i, j| eliminated[j][anchors[i]])?;
        let upper = Matrix::from_fn(q, q, |i, j| multipliers[j].get(i).copied().unwrap_or(0.0))?;
        let anchor_values = data.y.select_rows(&anchors)?;
        let is_value = anchors.iter().map(|&row| at(&candidates[0], row) != 0.0).collect();
        let is_deficient = functions.len() < candidates.len();
        Ok(Self {
            trend,
            derivatives,
            anchors,
            anchor_values,
            is_value,
            functions,
            is_deficient,
            lower,
            upper,
            log_determinant,
        })
    }

    /// For the same trend on other observations.
    pub fn on(&self, task: &Task, data: &Observations, amplitude: f64) -> Result<Self> {
        Self::new(task, self.trend.clone(), self.derivatives, data, amplitude)
    }

    pub fn size(&self) -> usize {
        self.anchors.len()
    }

    /// The columns that have a slope.
    pub fn sloped_columns(&self) -> impl Iterator<Item = usize> {
        self.functions.iter().filter_map(BasisFunction::column)
    }

    /// For each point (a row), the weight of each anchor in the trend's share of the quantity there.
    pub fn weights(&self, task: &Task, x: Rows, quantity: Quantity) -> Result<Matrix> {
        let entry = |i, j: usize| share(&self.functions[j], self.derivatives, x, i, quantity);
        let mut h = Matrix::from_fn(x.count(), self.size(), entry)?;
        // h U^-1 L^-1
        if self.size() > 1 {
            solve_lower(task, self.upper.view().transpose(), h.view_mut().transpose_mut())?;
            solve_upper(task, self.lower.view().transpose(), h.view_mut().transpose_mut())?;
        }
        Ok(h)
    }

    /// The targets less the trend through the anchors, then the anchors' weights.
    pub fn columns(&self, task: &Task, data: &Observations) -> Result<Matrix> {
        let g = self.weights(task, Rows::all(&data.x), Quantity::Trend)?;
        let (anchors, targets) = (&self.anchor_values, data.y.cols());
        // The weights sum to one, so a level can be taken out first, and exactly.
        let is_value = |row| self.derivatives.is_none_or(|rows| rows.is_value(&data.x, row));
        let level = |is_value: bool, target| {
            if is_value && anchors.rows() > 0 { anchors[(0, target)] } else { 0.0 }
        };
        let entry = |i, j| {
            if j < targets { data.y[(i, j)] - level(is_value(i), j) } else { g[(i, j - targets)] }
        };
        let mut columns = Matrix::from_fn(data.rows(), targets + g.cols(), entry)?;
        if g.cols() > 1 {
            let rises = Matrix::from_fn(g.cols(), targets, |i, j| {
                anchors[(i, j)] - level(self.is_value[i], j)
            })?;
            let residuals = columns.view_mut().subcols_mut(0, targets);
            add_product(task, residuals, -1.0, g.view(), rises.view())?;
        }
        Ok(columns)
    }
}
