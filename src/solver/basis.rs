//! The trend, written as interpolation through a few anchor rows.
//!
//! Each other row, less the trend through the anchors, is a contrast that the trend cannot affect.
//! Contrasts have a positive definite covariance even for an improper kernel, and new rows only add
//! new contrasts. For a constant trend this is conditioning on one observation.

use super::trend::BasisFunction;
use super::{Observations, Quantity, Trend};
use crate::kernel::Rows;
use crate::numeric::Matrix;
use crate::numeric::product::add_product;
use crate::numeric::triangular::{solve_lower, solve_upper};
use crate::numeric::vector::add_scaled;
use crate::runtime::{Result, Task};

/// A standardised column that the earlier ones reproduce to within this adds nothing.
const DEPENDENT: f64 = 1e-9;

#[derive(Debug, Clone)]
pub struct Basis {
    pub trend: Trend,
    /// One row of the observations per coefficient.
    pub anchors: Vec<usize>,
    /// The targets at those rows.
    pub anchor_values: Matrix,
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

impl Basis {
    /// Chooses the anchors by Gaussian elimination with pivoting, preferring precise rows.
    pub fn new(task: &Task, trend: Trend, data: &Observations, amplitude: f64) -> Result<Self> {
        let candidates = trend.functions(&data.x)?;
        let (mut anchors, mut functions) = (Vec::new(), Vec::new());
        let mut eliminated: Vec<Vec<f64>> = Vec::new();
        let mut multipliers: Vec<Vec<f64>> = Vec::new();
        let mut log_determinant = 0.0;
        if let Some(&level) = candidates.first() {
            let quietest =
                (0..data.rows()).min_by(|&a, &b| data.noise[a].total_cmp(&data.noise[b]));
            anchors.extend(quietest);
            functions.push(level);
            eliminated.push(vec![1.0; data.rows()]);
            multipliers.push(vec![1.0]);
        }
        for &function in candidates.iter().skip(1).filter(|function| function.unit() > 0.0) {
            task.check()?;
            let at = |row| function.at(Rows::all(&data.x), row, Quantity::Trend);
            let mut residual: Vec<_> = (0..data.rows()).map(at).collect();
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
        let is_deficient = functions.len() < candidates.len();
        Ok(Self {
            trend,
            anchors,
            anchor_values,
            functions,
            is_deficient,
            lower,
            upper,
            log_determinant,
        })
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
        let entry = |i, j: usize| self.functions[j].at(x, i, quantity);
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
        let level = |target| if anchors.rows() > 0 { anchors[(0, target)] } else { 0.0 };
        let entry =
            |i, j| if j < targets { data.y[(i, j)] - level(j) } else { g[(i, j - targets)] };
        let mut columns = Matrix::from_fn(data.rows(), targets + g.cols(), entry)?;
        if g.cols() > 1 {
            let rises = Matrix::from_fn(g.cols(), targets, |i, j| anchors[(i, j)] - level(j))?;
            let residuals = columns.view_mut().subcols_mut(0, targets);
            add_product(task, residuals, -1.0, g.view(), rises.view())?;
        }
        Ok(columns)
    }
}
