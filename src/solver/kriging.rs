//! Prediction from the covariances between new points and every observation, for any solver that
//! can apply the inverse covariance of the contrasts.
//!
//! Subscripts: a for the anchors, r for the rest. G holds the anchors' weights at the rest, so the
//! contrasts are z = y_r - G y_a. A quantity with trend weights g is predicted by g'y_a plus its
//! regression on z.

use std::sync::Arc;

use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};

use super::{Marginals, Observations, Posterior, Problem, Quantity, ensure_joint};
use crate::kernel::{KernelAt, Rows};
use crate::numeric::product::{add_product, product};
use crate::numeric::vector::{self, add_scaled};
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task};

/// Points per chunk: wide enough for an efficient solve, or narrow enough to stay in cache.
const VARIANCE_CHUNK: usize = 960;
const MEAN_CHUNK: usize = 128;
/// The numbers that all chunks under way may hold together.
const CHUNK_BUDGET: usize = 12_000_000;

/// The observations with the anchors last, and their contrasts.
pub struct Contrasts {
    pub problem: Arc<Problem>,
    /// The original position of each row.
    pub order: Vec<usize>,
    /// The noise here includes the jitter.
    pub data: Observations,
    pub g: Matrix,
    pub z: Matrix,
}

impl Contrasts {
    pub fn new(task: &Task, problem: &Arc<Problem>) -> Result<Self> {
        let anchors = &problem.basis.anchors;
        let rest = (0..problem.rows()).filter(|row| !anchors.contains(row));
        let order: Vec<usize> = rest.chain(anchors.iter().copied()).collect();
        let mut data = problem.data()?.select(&order)?;
        data.noise.iter_mut().for_each(|noise| *noise += problem.jitter);
        let columns = problem.basis.columns(task, &data)?;
        let (z, g) = columns.view().subrows(0, problem.contrasts()).split_at_col(data.y.cols());
        let (z, g) = (Matrix::copy_of(z)?, Matrix::copy_of(g)?);
        Ok(Self { problem: problem.clone(), order, data, g, z })
    }

    pub fn count(&self) -> usize {
        self.g.rows()
    }

    pub fn rest(&self) -> Rows<'_> {
        self.data.weighted_rows().part(0..self.count())
    }

    /// The covariance of every row with the anchors.
    pub fn anchor_covariance(&self, task: &Task, kernel: KernelAt) -> Result<Matrix> {
        let anchors = self.data.weighted_rows().part(self.count()..self.data.rows());
        let mut corner = kernel.gram(task, anchors, true)?;
        (0..corner.rows()).for_each(|i| corner[(i, i)] += self.data.noise[self.count() + i]);
        Matrix::stack(&[&kernel.cross(task, self.rest(), anchors)?, &corner])
    }

    /// Weights on the contrasts as weights on the rows: (w, -G'w).
    pub fn spread(&self, task: &Task, w: &Matrix) -> Result<Matrix> {
        let mut on_anchors = Matrix::zeros(self.g.cols(), w.cols())?;
        add_product(task, on_anchors.view_mut(), -1.0, self.g.view().transpose(), w.view())?;
        Matrix::stack(&[w, &on_anchors])
    }
}

/// The inverse covariance of the contrasts. Each row of `c` is one quantity's covariance with them,
/// and may be overwritten.
pub trait Precision: Posterior {
    /// variance[i] -= c_i' w_i, with w_i = cov(z)^-1 c_i. Returns each |w_i|^2, or zero where it
    /// cannot matter to the rounding error.
    fn explain(&self, task: &Task, c: MatMut<'_, f64>, variance: &mut [f64]) -> Result<Vec<f64>>;

    /// The lower triangle of covariance -= c cov(z)^-1 c'
    fn explain_jointly(
        &self,
        task: &Task,
        c: MatMut<'_, f64>,
        covariance: &mut Matrix,
    ) -> Result<()>;
}

pub struct Kriging {
    pub contrasts: Arc<Contrasts>,
    pub values: Vec<f64>,
    /// P y, anchors last.
    pub weights: Matrix,
    /// The trend at the anchors.
    trend: Matrix,
    /// The covariance of every row with the anchors.
    anchor_covariance: Matrix,
}

/// One quantity at a chunk of points: its covariance with every row, and its trend weights.
struct Links {
    cross: Matrix,
    g: Matrix,
}

impl Kriging {
    pub fn new(
        task: &Task,
        contrasts: Arc<Contrasts>,
        values: &[f64],
        weights: Matrix,
    ) -> Result<Self> {
        let kernel = contrasts.problem.at(values);
        let anchor_covariance = contrasts.anchor_covariance(task, kernel)?;
        let mut trend = contrasts.problem.basis.anchor_values.clone();
        add_product(
            task,
            trend.view_mut(),
            -1.0,
            anchor_covariance.view().transpose(),
            weights.view(),
        )?;
        Ok(Self { contrasts, values: values.to_vec(), weights, trend, anchor_covariance })
    }

    fn problem(&self) -> &Problem {
        &self.contrasts.problem
    }

    fn kernel(&self) -> KernelAt<'_> {
        self.problem().at(&self.values)
    }

    fn term(&self, index: usize) -> KernelAt<'_> {
        self.problem().kernel.term(index, &self.values)
    }

    fn improper_terms(&self) -> impl Iterator<Item = KernelAt<'_>> {
        let terms = (0..self.problem().kernel.terms().len()).map(|index| self.term(index));
        terms.filter(|term| !term.kernel.properties().proper)
    }

    fn links(&self, task: &Task, x: Rows, quantity: Quantity, origin: Rows) -> Result<Links> {
        let (rows, basis) = (Rows::all(&self.contrasts.data.x), &self.problem().basis);
        let mut cross = Matrix::aligned(x.count(), rows.count())?;
        let add_origin = |cross: &mut Matrix, term: KernelAt, sign: f64| -> Result<()> {
            let shift = term.cross(task, rows, origin)?;
            for (column, shift) in cross.columns_mut().zip(shift.col(0)) {
                column.iter_mut().for_each(|value| *value += sign * shift);
            }
            Ok(())
        };
        match quantity {
            Quantity::Term(index) => {
                let term = self.term(index);
                term.fill(task, x, rows, &mut cross)?;
                if !term.kernel.properties().proper {
                    add_origin(&mut cross, term, -1.0)?;
                }
            }
            Quantity::Terms => {
                self.kernel().fill(task, x, rows, &mut cross)?;
                self.improper_terms().try_for_each(|term| add_origin(&mut cross, term, -1.0))?
            }
            Quantity::Trend => {
                self.improper_terms().try_for_each(|term| add_origin(&mut cross, term, 1.0))?
            }
            _ => self.kernel().fill_quantity(task, x, rows, quantity.tangent(), &mut cross)?,
        }
        Ok(Links { cross, g: basis.weights(task, x, quantity)? })
    }

    fn prior_variance(
        &self,
        task: &Task,
        x: Rows,
        quantity: Quantity,
        origin: Rows,
    ) -> Result<Vec<f64>> {
        match quantity {
            Quantity::Term(index) => {
                let term = self.term(index);
                let mut variance = term.diagonal(x, false)?;
                if !term.kernel.properties().proper {
                    let at_origin = term.diagonal(origin, false)?[0];
                    add_scaled(&mut variance, -2.0, term.cross(task, x, origin)?.col(0));
                    variance.iter_mut().for_each(|value| *value += at_origin);
                }
                Ok(variance)
            }
            Quantity::Terms => {
                let mut sum = vec![0.0; x.count()];
                for term in (0..self.problem().kernel.terms().len()).map(Quantity::Term) {
                    add_scaled(&mut sum, 1.0, &self.prior_variance(task, x, term, origin)?);
                }
                Ok(sum)
            }
            Quantity::Trend => {
                let each = self.improper_terms().map(|term| Ok(term.diagonal(origin, false)?[0]));
                Ok(vec![each.sum::<Result<f64>>()?; x.count()])
            }
            _ => quantity.prior_variance(self.kernel(), x),
        }
    }

    /// Turns the columns of the rest into covariances of (quantity - g'y_a) with the contrasts.
    /// Returns D, such that the prior covariance of those differences is K - g D' - D g'.
    fn to_contrasts(&self, task: &Task, links: &mut Links) -> Result<Matrix> {
        let count = self.contrasts.count();
        let (c_ra, c_aa) = self.anchor_covariance.view().split_at_row(count);
        let (mut rest, mut anchors) = links.cross.view_mut().split_at_col_mut(count);
        let g = links.g.view();
        add_product(task, anchors.rb_mut(), -0.5, g, c_aa)?;
        let half = Matrix::copy_of(anchors.rb())?;
        add_product(task, anchors.rb_mut(), -0.5, g, c_aa)?;
        add_product(task, rest.rb_mut(), -1.0, g, c_ra.transpose())?;
        add_product(task, rest, -1.0, anchors.rb(), self.contrasts.g.view().transpose())?;
        Ok(half)
    }

    pub fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        precision: Option<&dyn Precision>,
    ) -> Result<Marginals> {
        let rows = self.contrasts.data.rows();
        let widest = if precision.is_some() { VARIANCE_CHUNK } else { MEAN_CHUNK };
        let chunk = widest.min(CHUNK_BUDGET / 2 / rows).max(widest / 8).max(1);
        let origin = match quantity {
            _ if quantity.is_component() => self.problem().origin(x)?,
            _ => Matrix::default(),
        };
        let origin = Rows::all(&origin);
        task.expect(x.rows());
        let lanes = CHUNK_BUDGET / (chunk * rows);
        let chunks = task.map_in_lanes(lanes, blocks(0..x.rows(), chunk), |block| {
            let x = Rows::of(x, block);
            let mut links = self.links(task, x, quantity, origin)?;
            let mut mean = product(task, links.cross.view(), self.weights.view())?;
            add_product(task, mean.view_mut(), 1.0, links.g.view(), self.trend.view())?;
            let mut variance = Vec::new();
            if let Some(precision) = precision {
                variance = self.prior_variance(task, x, quantity, origin)?;
                let (prior, mut half) = (variance.clone(), self.to_contrasts(task, &mut links)?);
                for (half, g) in half.columns_mut().zip(links.g.columns()) {
                    vector::multiply(half, g);
                    add_scaled(&mut variance, -2.0, half);
                }
                let c = links.cross.view_mut().subcols_mut(0, self.contrasts.count());
                let (evidence, differenced) = (precision.evidence(), variance.clone());
                let weights = precision.explain(task, c, &mut variance)?;
                let is_value = matches!(quantity, Quantity::Latent | Quantity::Observed);
                for (i, variance) in variance.iter_mut().enumerate() {
                    let size = prior[i].abs().max(differenced[i].abs())
                        + evidence.magnitude * (weights[i] + f64::from(is_value));
                    *variance += evidence.rounding_variance(size);
                }
            }
            task.advance(x.count());
            Ok(Marginals { mean, variance })
        })?;
        Marginals::stack(&chunks)
    }

    /// The joint covariance at `x`, and what `precision` left of the covariance with the contrasts.
    pub fn covariance(
        &self,
        task: &Task,
        x: Rows,
        with_noise: bool,
        precision: &dyn Precision,
    ) -> Result<(Matrix, Matrix)> {
        let (m, n) = (x.count(), self.contrasts.data.rows());
        ensure_joint(m, n)?;
        let mut links = self.links(task, x, Quantity::Latent, x)?;
        let half = self.to_contrasts(task, &mut links)?;
        let mut covariance = Matrix::zeros(m, m)?;
        self.kernel().fill_lower(task, x, with_noise, &mut covariance, |j, column| {
            subtract_symmetric(column, j, &links.g, &half);
        })?;
        let c = links.cross.view_mut().subcols_mut(0, self.contrasts.count());
        precision.explain_jointly(task, c, &mut covariance)?;
        covariance.mirror_lower(task)?;
        Ok((covariance, links.cross))
    }
}

/// Subtracts column j of g d' + d g', from the diagonal down.
pub fn subtract_symmetric(column: &mut [f64], j: usize, g: &Matrix, d: &Matrix) {
    for (g, d) in g.columns().zip(d.columns()) {
        add_scaled(column, -d[j], &g[j..]);
        add_scaled(column, -g[j], &d[j..]);
    }
}
