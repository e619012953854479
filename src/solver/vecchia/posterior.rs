//! Each new point by kriging on its own nearest rows, with the trend that all the rows share.

use std::sync::Arc;

use faer::reborrow::{Reborrow, ReborrowMut};

use super::batch::{Batch, LANES, over_batches};
use super::graph::{Graph, Neighbours, quietest_first, shuffled};
use super::metric::NeighbourMetric;
use crate::kernel::{Kernel, KernelAt, Rows};
use crate::numeric::product::add_product;
use crate::numeric::tree::Candidates;
use crate::numeric::triangular::{solve_lower, solve_upper};
use crate::numeric::vector::{add_scaled, dot, largest_magnitude};
use crate::numeric::{Matrix, blocks, cholesky};
use crate::require;
use crate::runtime::{Defect, Error, Result, Task};
use crate::solver::gls::{Gls, Products};
use crate::solver::{
    LogEvidence, Marginals, Observations, Posterior, Problem, Quantity, ensure_joint,
};

/// A prediction takes the fit's neighbours times the number of columns, held within this range,
/// and no more than so many unless the fit did.
const MULTIPLES: (usize, usize) = (2, 8);
const MOST_NEIGHBOURS: usize = 600;
/// A joint covariance costs the square of the rows that its points rest on.
const MOST_SUPPORT: usize = 50_000;
/// The weights that are held at once, on the way to the precision matrix.
const HELD_WEIGHTS: usize = 1 << 22;

pub struct VecchiaPosterior {
    pub problem: Arc<Problem>,
    pub graph: Arc<Graph>,
    pub values: Vec<f64>,
    pub gls: Gls,
    pub evidence: LogEvidence,
}

/// One point's predictor, before the trend, and the variance of its error.
struct Predictor {
    rows: Vec<usize>,
    weights: Vec<f64>,
    variance: f64,
}

impl VecchiaPosterior {
    fn kernel(&self) -> KernelAt<'_> {
        self.problem.at(&self.values)
    }

    fn krige(
        &self,
        task: &Task,
        point: Rows,
        quantity: Quantity,
        rows: &[usize],
        a: &mut Matrix,
    ) -> Result<Predictor> {
        let (kernel, data, size) = (self.kernel(), &self.graph.data, rows.len());
        let x = data.x.select_rows(rows)?;
        let (tangent, mut variance) =
            (quantity.tangent(), quantity.prior_variance(kernel, point)?[0]);
        let mut cross = Matrix::zeros(1, size)?;
        kernel.fill_quantity(task, point, Rows::all(&x), tangent, &mut cross)?;
        let mut weights = Matrix::from_column(cross.into_vec());
        kernel.fill_lower(
            task,
            Rows::weighted(&x, &data.weights_of(rows)),
            true,
            a,
            |j, column| {
                column[0] += data.noise[rows[j]] + self.problem.jitter;
            },
        )?;
        let rounding = f64::EPSILON * largest_magnitude(&a.col(0)[..size]);
        let (prior, prior_of_rows) = (variance.abs(), kernel.diagonal(point, false)?[0]);
        let magnitude = largest_magnitude(&a.col(0)[1..size]).max(prior_of_rows);
        // An improper kernel is differenced from the nearest row. A value has all of the level in
        // it, and a slope none.
        let (anchors, level) = (
            usize::from(!self.problem.kernel.properties().proper),
            tangent.map_or(1.0, |tangent| tangent.value),
        );
        if anchors == 1 {
            let (corner, with_anchor) = (a[(0, 0)], weights[(0, 0)]);
            let halves: Vec<f64> =
                a.col(0)[..size].iter().map(|entry| entry - 0.5 * corner).collect();
            for j in 1..size {
                let column = a.col_mut(j)[j..].iter_mut().zip(&halves[j..]);
                column.for_each(|(entry, half)| *entry -= half + halves[j]);
                weights[(j, 0)] -= with_anchor + level * (halves[j] - 0.5 * corner);
            }
            variance += level * (corner - 2.0 * with_anchor);
        }
        let (count, prior) = (size - anchors, prior.max(variance));
        let mut factor = a.view_mut().submatrix_mut(anchors, anchors, count, count);
        cholesky::factor(task, factor.rb_mut())?;
        if !(0..count).all(|i| factor[(i, i)].powi(2) > rounding) {
            return Err(Defect::NotPositiveDefinite.into());
        }
        solve_lower(task, factor.rb(), weights.view_mut().subrows_mut(anchors, count))?;
        variance -= dot(&weights.col(0)[anchors..], &weights.col(0)[anchors..]);
        solve_upper(task, factor.rb().transpose(), weights.view_mut().subrows_mut(anchors, count))?;
        let mut weights = weights.into_vec();
        if anchors == 1 {
            weights[0] = level - weights[1..].iter().sum::<f64>();
        }
        variance += self.evidence.rounding_variance(prior + magnitude * dot(&weights, &weights));
        Ok(Predictor { rows: rows.to_vec(), weights, variance })
    }

    fn predictors(&self, task: &Task, x: Rows, quantity: Quantity) -> Result<Vec<Predictor>> {
        let graph = &self.graph;
        let multiple = graph.near.count * graph.near.metric.width().clamp(MULTIPLES.0, MULTIPLES.1);
        let count = multiple.min(MOST_NEIGHBOURS).max(graph.near.count + 1).min(graph.data.rows());
        let (scaled, mut found, mut a) =
            (graph.near.metric.scaled(x)?, Candidates::default(), Matrix::aligned(count, count)?);
        let of_point = |i: usize| {
            task.check()?;
            let nearest = graph.near.tree.nearest(&scaled.row(i), count, u32::MAX, &mut found);
            let mut nearest: Vec<u32> = nearest.collect();
            quietest_first(&graph.data, &mut nearest);
            let mut rows: Vec<usize> = nearest.into_iter().map(|row| row as usize).collect();
            // Where the nearer rows fix the farther to within rounding, those have nothing to add.
            loop {
                match self.krige(&Task::sequential(), x.part(i..i + 1), quantity, &rows, &mut a) {
                    Err(Error::BadPoint(_)) if rows.len() > 1 => rows.truncate(rows.len() / 2),
                    outcome => return outcome,
                }
            }
        };
        (0..x.count()).map(of_point).collect()
    }

    /// The prediction of the graph's columns.
    fn zero_mean(&self, predictors: &[Predictor]) -> Result<Matrix> {
        Matrix::from_fn(predictors.len(), self.graph.columns.cols(), |i, j| {
            let (Predictor { rows, weights, .. }, column) =
                (&predictors[i], self.graph.columns.col(j));
            rows.iter().zip(weights).map(|(&row, weight)| weight * column[row]).sum()
        })
    }
}

impl Posterior for VecchiaPosterior {
    fn evidence(&self) -> LogEvidence {
        self.evidence
    }

    fn marginals(
        &self,
        task: &Task,
        x: &Matrix,
        quantity: Quantity,
        with_variance: bool,
    ) -> Result<Marginals> {
        require!(
            !quantity.is_component(),
            "the Vecchia approximation cannot separate components: a point's neighbours fix only \
             their sum. Use an exact solver, on a subset if need be, or StringGPRegressor"
        );
        task.expect(x.rows());
        let chunks =
            task.map(blocks(0..x.rows(), x.rows().div_ceil(64).clamp(4, 256)), |block| {
                let x = Rows::of(x, block);
                let predictors = self.predictors(task, x, quantity)?;
                let variance =
                    predictors.iter().filter(|_| with_variance).map(|predictor| predictor.variance);
                let zero_mean =
                    Marginals { mean: self.zero_mean(&predictors)?, variance: variance.collect() };
                task.advance(x.count());
                self.gls.add_to_marginals(task, &self.problem.basis, (x, quantity), zero_mean)
            })?;
        Marginals::stack(&chunks)
    }

    /// The exact covariance, under the model, of the errors of the points' own predictors: W'KW, with
    /// weights W on the rows that they rest on and -1 on the point.
    fn covariance(&self, task: &Task, x: &Matrix, with_noise: bool) -> Result<Matrix> {
        let (m, data, kernel) = (x.rows(), &self.graph.data, self.kernel());
        ensure_joint(m, 2 * MOST_NEIGHBOURS.max(self.graph.near.count))?;
        let (mut predictors, mut support) = (Vec::new(), std::collections::BTreeSet::new());
        for round in blocks(0..m, 512) {
            let of_block = |block| self.predictors(task, Rows::of(x, block), Quantity::Latent);
            predictors.extend(task.map(blocks(round.clone(), 16), of_block)?.into_iter().flatten());
            support.extend(predictors[round].iter().flat_map(|predictor| &predictor.rows).copied());
            require!(
                support.len() <= MOST_SUPPORT,
                "under the Vecchia approximation a joint covariance or draw may rest on at most \
                 {MOST_SUPPORT} training rows, and these {m} points need more. Ask for standard \
                 deviations (return_std=True), or for fewer or closer points"
            );
        }

        let support: Vec<usize> = support.into_iter().collect();
        let points = Matrix::stack(&[&data.x.select_rows(&support)?, x])?;
        // Each point's weights by position among the points, and the same by position.
        let (mut sparse, mut users) = (Vec::new(), vec![Vec::new(); points.rows()]);
        for (i, predictor) in predictors.iter().enumerate() {
            let positions =
                predictor.rows.iter().map(|row| support.partition_point(|other| other < row));
            let weights: Vec<_> = positions
                .zip(predictor.weights.iter().copied())
                .chain([(support.len() + i, -1.0)])
                .collect();
            weights.iter().for_each(|&(position, weight)| users[position].push((i, weight)));
            sparse.push(weights);
        }
        let mut covariance = Matrix::zeros(m, m)?;
        let (noisy, latent) = (
            kernel.diagonal(Rows::all(&points), true)?,
            kernel.diagonal(Rows::all(&points), false)?,
        );
        for block in blocks(0..points.rows(), 128) {
            let mut k = kernel.cross(task, Rows::of(&points, block.clone()), Rows::all(&points))?;
            let (mut left, mut right) =
                (Matrix::zeros(m, block.len())?, Matrix::zeros(block.len(), m)?);
            for (a, position) in block.enumerate() {
                k[(a, position)] += match support.get(position) {
                    Some(&row) => {
                        (noisy[position] - latent[position]) / data.weight(row)
                            + data.noise[row]
                            + self.problem.jitter
                    }
                    None => f64::from(with_noise) * (noisy[position] - latent[position]),
                };
                users[position].iter().for_each(|&(i, weight)| left[(i, a)] = weight);
            }
            for (out, weights) in right.columns_mut().zip(&sparse) {
                weights
                    .iter()
                    .for_each(|&(position, weight)| add_scaled(out, weight, k.col(position)));
            }
            add_product(task, covariance.view_mut(), 1.0, left.view(), right.view())?;
        }
        let (basis, zero_mean) = (&self.problem.basis, self.zero_mean(&predictors)?);
        self.gls.add_to_covariance(task, basis, Rows::all(x), zero_mean, covariance)
    }

    /// Each row of the inverse covariance comes from that row's nearest others alone.
    fn row_precision(&self, task: &Task) -> Result<Marginals> {
        let Self { graph, values, gls, .. } = self;
        let (rows, width) = (graph.data.rows(), graph.columns.cols());
        let visit = |all: &mut Vec<Vec<f64>>, batch: &mut Batch| {
            let weights = batch.weights[batch.weights.len() - 1];
            let solved = graph.columns.columns().map(|column| batch.innovations(column));
            for (out, lanes) in all.iter_mut().zip(solved.chain([weights])) {
                out.extend(lanes.iter().zip(weights).map(|(value, weight)| value * weight));
            }
            Ok(())
        };
        let (terms, start) =
            ((&**graph.near.surrounding(task)?, 0..rows), || Ok(vec![Vec::new(); width + 1]));
        let pieces = over_batches(task, (&self.problem, graph, values), terms, start, visit)?;
        let column = |j: usize| pieces.iter().flat_map(move |piece| &piece[j]).take(rows).copied();
        let solved = Matrix::from_columns((0..width).flat_map(column).collect(), rows, width);
        gls.precision(&solved, column(width).collect())?.unsorted(&graph.near.tree.order)
    }

    /// From the approximation's own precision matrix, the sum of u u' over the rows.
    fn precision(&self, task: &Task) -> Result<Marginals> {
        let Self { graph, values, gls, .. } = self;
        let (rows, slots, terms) =
            (graph.data.rows(), graph.near.count + 1, graph.near.earlier(task)?);
        let (mut solved, mut diagonal) =
            (Matrix::zeros(rows, graph.columns.cols())?, vec![0.0; rows]);
        let keep = |all: &mut Vec<_>, batch: &mut Batch| {
            all.extend_from_slice(&batch.weights);
            Ok(())
        };
        let mut neighbours = vec![0; slots - 1];
        for round in blocks(0..rows, (HELD_WEIGHTS / slots).next_multiple_of(LANES)) {
            let (model, start) = ((&*self.problem, &**graph, &values[..]), || Ok(Vec::new()));
            let pieces = over_batches(task, model, (terms, round.clone()), start, keep)?;
            let batches = pieces.iter().flat_map(|all| all.chunks(slots));
            let lanes = batches.flat_map(|batch| (0..LANES).map(move |lane| (batch, lane)));
            for (row, (weights, lane)) in round.zip(lanes) {
                graph.neighbours(terms, row, &mut neighbours);
                let members = neighbours.iter().map(|&member| member as usize).chain([row]);
                let entries = || {
                    let each = members.clone().zip(weights);
                    each.filter(|(member, _)| *member < rows).map(|(member, u)| (member, u[lane]))
                };
                entries().for_each(|(member, u)| diagonal[member] += u * u);
                for (out, column) in solved.columns_mut().zip(graph.columns.columns()) {
                    let innovation: f64 = entries().map(|(member, u)| u * column[member]).sum();
                    entries().for_each(|(member, u)| out[member] += u * innovation);
                }
            }
        }
        gls.precision(&solved, diagonal)?.unsorted(&graph.near.tree.order)
    }

    /// In one pass, as z'z less what the trend explains.
    fn quadratic_forms(&self, task: &Task, problem: &Arc<Problem>) -> Result<Option<Vec<f64>>> {
        let graph = Graph::new(task, problem.data()?, &problem.basis, self.graph.near.clone())?;
        let (terms, width, targets) =
            (graph.near.earlier(task)?, graph.columns.cols(), problem.targets());
        let start = || Ok((Matrix::zeros(width, width)?, Matrix::zeros(LANES, width)?));
        let add = |(gram, whitened): &mut (Matrix, Matrix), batch: &mut Batch| {
            for (out, column) in whitened.columns_mut().zip(graph.columns.columns()) {
                out.copy_from_slice(&batch.innovations(column));
            }
            add_product(
                &Task::sequential(),
                gram.view_mut(),
                1.0,
                whitened.view().transpose(),
                whitened.view(),
            )
        };
        let mut gram = start()?.0;
        for (piece, _) in over_batches(
            task,
            (problem, &graph, &self.values),
            (terms, 0..terms.size()),
            start,
            add,
        )? {
            gram.add_scaled(1.0, &piece);
        }
        let basis = Matrix::copy_of(gram.view().subrows(targets, width - targets))?;
        let products = Products { targets: 0.0, basis };
        let beta = Gls::new(task, &products)?.beta;
        Ok(Some(
            (0..targets).map(|j| gram[(j, j)] - dot(beta.col(j), products.basis.col(j))).collect(),
        ))
    }

    fn neighbour_metric(&self) -> Option<&NeighbourMetric> {
        Some(&self.graph.near.metric)
    }

    fn among(
        &self,
        task: &Task,
        data: &Observations,
        metric: &NeighbourMetric,
    ) -> Result<Option<Box<dyn Posterior>>> {
        let Self { problem, graph, values, gls, evidence } = self;
        let (metric, by_rank) = (metric.clone(), shuffled(task, data, &problem.kernel.columns())?);
        let near = Neighbours::in_metric(task, &data.x, &by_rank, metric, graph.near.count)?;
        let graph = Arc::new(Graph::new(task, data, &problem.basis, Arc::new(near))?);
        let (problem, values, gls) = (problem.clone(), values.clone(), gls.clone());
        Ok(Some(Box::new(Self { problem, graph, values, gls, evidence: *evidence })))
    }
}
