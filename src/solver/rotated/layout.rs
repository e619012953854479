//! Stacked rows of correlated targets, as one table with a column for each target.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use crate::kernel::{Coregion, Node, Sum};
use crate::numeric::product::add_gram;
use crate::numeric::triangular::solve_lower;
use crate::numeric::vector::mean;
use crate::numeric::{Matrix, cholesky, inverse_order};
use crate::runtime::{Result, Task};
use crate::solver::kriging::Contrasts;
use crate::solver::{Observations, Problem, Trend};

/// Where the hyperparameters lie, for one shared kernel and one term of white noise, or none.
pub struct ParameterPlaces {
    pub kernel: Node,
    pub between: Coregion,
    /// The shared kernel's. W follows row by row, and then v.
    pub shared: Range<usize>,
    /// The noise's variance. Each target's factor on it follows.
    pub noise: Option<usize>,
}

impl ParameterPlaces {
    pub fn of(kernel: &Sum) -> Option<Self> {
        let (mut signals, mut noises) = (Vec::new(), Vec::new());
        for (term, range) in kernel.terms() {
            let (kernel, levels, rank) = term.correlated()?;
            let between = Coregion { column: term.target_column()?, levels, rank };
            let shared = range.start..range.start + kernel.n_parameters();
            if kernel.properties().noiseless {
                signals.push(Self { kernel: kernel.clone(), between, shared, noise: None });
            } else {
                noises.push((kernel.is_white() && shared.len() == 1).then_some(shared.start)?);
            }
        }
        let places = signals.pop().filter(|_| signals.is_empty() && noises.len() <= 1)?;
        Some(Self { noise: noises.pop(), ..places })
    }

    pub fn loading(&self, target: usize, factor: usize) -> usize {
        self.shared.end + target * self.between.rank + factor
    }

    pub fn unshared(&self, target: usize) -> usize {
        self.loading(self.between.levels, 0) + target
    }

    /// The rows of each target.
    pub fn rows(&self, x: &Matrix) -> Vec<Vec<usize>> {
        let mut rows = vec![Vec::new(); self.between.levels];
        x.col(self.between.column)
            .iter()
            .enumerate()
            .for_each(|(row, &k)| rows[k as usize].push(row));
        rows
    }
}

/// Where each stacked row lies in the table.
pub struct Arrangement {
    /// A stacked row that has each of the table's inputs.
    pub inputs: Vec<usize>,
    /// The input and the target of each stacked row.
    cells: Vec<(usize, usize)>,
}

impl Arrangement {
    /// `column` numbers the targets. If a target has an input twice, so has the table.
    pub fn new(x: &Matrix, column: usize) -> Self {
        let (mut inputs, mut cells) = (Vec::new(), Vec::new());
        let (mut copies, mut seen) = (HashMap::<Vec<u64>, Vec<usize>>::new(), HashMap::new());
        for row in 0..x.rows() {
            let key = (0..column).map(|j| x[(row, j)].to_bits()).collect();
            let (copies, target) = (copies.entry(key).or_default(), x[(row, column)] as usize);
            let first = copies.first().copied().unwrap_or(inputs.len());
            let earlier: &mut usize = seen.entry((first, target)).or_default();
            if *earlier == copies.len() {
                copies.push(inputs.len());
                inputs.push(row);
            }
            cells.push((copies[*earlier], target));
            *earlier += 1;
        }
        Self { inputs, cells }
    }

    /// The table, and its gaps. A gap may hold any value, and its target's mean loses few digits.
    pub fn table(&self, data: &Observations, rows: &[Vec<usize>]) -> Result<(Observations, Cells)> {
        let mut y = Matrix::from_fn(self.inputs.len(), rows.len(), |_, _| f64::NAN)?;
        self.cells.iter().zip(data.y.col(0)).for_each(|(&cell, &value)| y[cell] = value);
        let mut gaps = Vec::new();
        for (target, (column, rows)) in y.columns_mut().zip(rows).enumerate() {
            let level = mean(&rows.iter().map(|&row| data.y[(row, 0)]).collect::<Vec<_>>());
            for (input, value) in column.iter_mut().enumerate().filter(|(_, y)| y.is_nan()) {
                *value = level;
                gaps.push((input, target));
            }
        }
        Ok((Observations::new(data.x.select_rows(&self.inputs)?, y, None)?, gaps))
    }
}

/// The input and the target of each, in the order of the targets.
pub type Cells = Vec<(usize, usize)>;

pub struct TargetTable {
    pub places: ParameterPlaces,
    pub x: Matrix,
    pub gaps: Cells,
    /// Q', whose orthonormal rows are the contrasts that the trend cannot affect.
    pub contrasts: Matrix,
    /// Q' times the targets.
    pub z: Matrix,
    /// What each target's log determinant has beyond that of those contrasts.
    pub log_determinant: f64,
}

impl TargetTable {
    /// For the stacked `problem`, with this `table` of its targets, in which the `gaps` were not observed.
    pub fn new(
        task: &Task,
        problem: &Problem,
        places: ParameterPlaces,
        (table, gaps): (Observations, Cells),
    ) -> Result<Self> {
        let trend = match &problem.basis.trend {
            Trend::PerTarget { each, .. } => Trend::clone(each),
            other => other.clone(),
        };
        let kernel = Sum::new(vec![places.kernel.clone()])?;
        let single = Arc::new(Problem::new(task, kernel, trend, Arc::new(table))?);
        let Contrasts { data, order, g, mut z, .. } = Contrasts::new(task, &single)?;
        let position = inverse_order(&order);
        let gaps = gaps.into_iter().map(|(input, target)| (position[input], target)).collect();
        // The anchors' contrasts are T = (I, -G), and Q' = L^-1 T, where L L' = T T'.
        let count = g.rows();
        let entry = |i, j| if j < count { f64::from(i == j) } else { -g[(i, j - count)] };
        let mut contrasts = Matrix::from_fn(count, data.rows(), entry)?;
        let mut root = Matrix::zeros(count, count)?;
        add_gram(task, root.view_mut(), 1.0, contrasts.view())?;
        cholesky::factor(task, root.view_mut())?;
        solve_lower(task, root.view(), contrasts.view_mut())?;
        solve_lower(task, root.view(), z.view_mut())?;
        let of_root: f64 = (0..count).map(|i| 2.0 * root[(i, i)].ln()).sum();
        let log_determinant = of_root + single.basis.log_determinant;
        Ok(Self { places, x: data.x, gaps, contrasts, z, log_determinant })
    }
}
