//! The likelihood of a table of targets whose covariance is K (x) B + I (x) D, for a diagonal D.
//!
//! Two rotations make that diagonal. E holds contrasts with E'E = I and E'KE = diag(s). F mixes the
//! targets, with F'DF = I and F'BF = diag(l). The entries of R = E'YF are then independent, with the
//! variances e = s l' + 1. With A = R / e, the direction dC C^-1 y of a hyperparameter is, in those terms,
//! (E'dK E) A diag(l) for the kernel's, diag(s) A (F'dB F) for B's, and A (F'dD F) for D's.

use std::ops::Range;
use std::sync::Arc;

use super::gaps::Gaps;
use super::layout::TargetTable;
use crate::kernel::{KernelAt, Rows};
use crate::numeric::product::{add_gram, add_product, product};
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, multiply, scale};
use crate::numeric::{Matrix, blocks, eigen};
use crate::runtime::{Defect, Result, Task};
use crate::solver::{Derivatives, LogEvidence};

/// The rows of A whose directions are held at once.
const BLOCK: usize = 8;

pub struct Rotation {
    layout: Arc<TargetTable>,
    values: Vec<f64>,
    /// E and s.
    contrasts: Matrix,
    spectrum: Vec<f64>,
    /// F and l.
    mixing: Matrix,
    strengths: Vec<f64>,
    /// W, with a row for each target.
    loadings: Matrix,
    /// 1 / e, and A.
    precisions: Matrix,
    weights: Matrix,
    gaps: Option<Gaps>,
    pub evidence: LogEvidence,
}

/// Of a positive semi-definite matrix, whose eigenvalues only rounding can make negative.
fn diagonalise(task: &Task, matrix: Matrix) -> Result<(Vec<f64>, Matrix)> {
    if !matrix.is_finite() {
        return Err(Defect::NotFinite.into());
    }
    let (values, vectors) = eigen::symmetric(task, matrix, true)?;
    if values[0] < -1e-9 * largest_magnitude(&values) {
        return Err(Defect::NotPositiveDefinite.into());
    }
    Ok((values.into_iter().map(|value| value.max(0.0)).collect(), vectors))
}

impl Rotation {
    /// `known` is the variance that every row has beside the kernel's noise.
    pub fn new(task: &Task, layout: &Arc<TargetTable>, values: &[f64], known: f64) -> Result<Self> {
        let (places, q) = (&layout.places, layout.contrasts.view());
        let (count, targets) = (q.nrows(), places.between.levels);
        let noise_of = |j| known + places.noise.map_or(0.0, |k| values[k] * values[k + 1 + j]);
        let roots: Vec<f64> = (0..targets).map(|j| noise_of(j).sqrt()).collect();
        let loadings =
            Matrix::from_fn(targets, places.between.rank, |j, k| values[places.loading(j, k)])?;
        let whitened = Matrix::from_fn(targets, targets, |i, j| {
            let own = if i == j { values[places.unshared(i)] } else { 0.0 };
            (own + loadings.columns().map(|w| w[i] * w[j]).sum::<f64>()) / (roots[i] * roots[j])
        })?;
        let (strengths, vectors) = diagonalise(task, whitened)?;
        let mixing = Matrix::from_fn(targets, targets, |j, k| vectors[(j, k)] / roots[j])?;

        let kernel = KernelAt { kernel: &*places.kernel, values: &values[places.shared.clone()] };
        let mut gram = kernel.gram(task, Rows::all(&layout.x), false)?;
        let inner = product(task, product(task, q, gram.view())?.view(), q.transpose())?;
        let (spectrum, vectors) = diagonalise(task, inner)?;
        let contrasts = product(task, q.transpose(), vectors.view())?;
        let rotated = product(task, vectors.view().transpose(), layout.z.view())?;
        let mut rotated = product(task, rotated.view(), mixing.view())?;
        let precisions =
            Matrix::from_fn(count, targets, |i, k| (spectrum[i] * strengths[k] + 1.0).recip())?;
        let gaps = (!layout.gaps.is_empty())
            .then(|| Gaps::new(task, &layout.gaps, [&contrasts, &mixing], &precisions))
            .transpose()?;
        if let Some(gaps) = &gaps {
            gaps.fill(task, &mut rotated, &precisions)?;
        }
        let weights = Matrix::from_fn(count, targets, |i, k| rotated[(i, k)] * precisions[(i, k)])?;

        // Each eigenvalue is known to a rounding error of the largest, or of the kernel's entries.
        let largest = largest_magnitude(&spectrum).max(largest_magnitude(gram.as_mut_slice()));
        let strongest = largest_magnitude(&strengths);
        let of_noise: f64 = roots.iter().map(|root| 2.0 * root.ln()).sum();
        let mut evidence = LogEvidence {
            log_determinant: count as f64 * of_noise
                + targets as f64 * layout.log_determinant
                + gaps.as_ref().map_or(0.0, Gaps::log_determinant),
            freedom: (count * targets - layout.gaps.len()) as f64,
            ..LogEvidence::default()
        };
        let mut squared_errors = 0.0;
        for (i, k) in (0..targets).flat_map(|k| (0..count).map(move |i| (i, k))) {
            let (a, precision) = (weights[(i, k)], precisions[(i, k)]);
            let error = f64::EPSILON * (largest * strengths[k] + spectrum[i] * strongest);
            evidence.log_determinant -= precision.ln();
            evidence.quadratic += a * rotated[(i, k)];
            evidence.quadratic_error += error * a * a;
            squared_errors += (error * precision).powi(2);
        }
        evidence.log_determinant_error = squared_errors.sqrt();
        let (layout, values) = (layout.clone(), values.to_vec());
        Ok(Self {
            layout,
            values,
            contrasts,
            spectrum,
            mixing,
            strengths,
            loadings,
            precisions,
            weights,
            gaps,
            evidence,
        })
    }

    /// As if the targets were a draw from the model, given R over its standard deviation. The average
    /// information is then an estimate of Fisher's.
    pub fn for_scores(mut self, scores: &Matrix) -> Result<Self> {
        let entry = |i, k| scores[(i, k)] * self.precisions[(i, k)].sqrt();
        self.weights = Matrix::from_fn(scores.rows(), scores.cols(), entry)?;
        Ok(self)
    }

    /// For the covariance multiplied by `factor`. Each slope is (sum of A times the direction - tr C^-1 dC) / 2.
    pub fn derivatives(mut self, task: &Task, factor: f64) -> Result<Derivatives> {
        scale(self.weights.as_mut_slice(), factor.sqrt().recip());
        let size = self.values.len();
        let mut gradient = vec![0.0; size];
        let (TargetTable { places, x, gaps, .. }, all) = (&*self.layout.clone(), &self.values);
        let kernel = KernelAt { kernel: &*places.kernel, values: &all[places.shared.clone()] };
        let wanted: Vec<usize> = (0..places.shared.len()).collect();
        let jacobian = kernel.gram_jacobian(task, Rows::all(x), &wanted)?;
        let of_kernel = self.of_kernel(task, &jacobian)?;
        let (mut information, mut pulls) =
            (Matrix::zeros(size, size)?, Matrix::zeros(gaps.len(), size)?);
        for rows in blocks(0..self.spectrum.len(), BLOCK) {
            task.check()?;
            let mut directions = self.directions(task, rows.clone(), &of_kernel)?;
            let flat = |all: &Matrix| rows.clone().flat_map(|i| all.row(i)).collect::<Vec<_>>();
            let weights = flat(&self.weights);
            let roots: Vec<f64> = flat(&self.precisions).into_iter().map(f64::sqrt).collect();
            for (slope, direction) in gradient.iter_mut().zip(directions.columns_mut()) {
                *slope += 0.5 * dot(direction, &weights);
                multiply(direction, &roots);
            }
            add_gram(task, information.view_mut(), 0.5, directions.view().transpose())?;
            if let Some(gaps) = &self.gaps {
                gaps.add_pulls(task, (rows, &directions), &self.precisions, &mut pulls)?;
            }
        }
        if let Some(gaps) = &self.gaps {
            gaps.lose_information(task, pulls, &mut information)?;
        }
        information.mirror_lower(task)?;
        self.subtract_traces(task, &jacobian, &mut gradient)?;
        Ok(Derivatives { gradient, information: Some(information) })
    }

    /// (E'dK E) A for each dK, which is a column of the `jacobian`.
    fn of_kernel(&self, task: &Task, jacobian: &Matrix) -> Result<Vec<Matrix>> {
        let e = self.contrasts.view();
        let on_rows = product(task, e, self.weights.view())?;
        let direction = |change: &[f64]| {
            let change = faer::MatRef::from_column_major_slice(change, e.nrows(), e.nrows());
            product(task, e.transpose(), product(task, change, on_rows.view())?.view())
        };
        jacobian.columns().map(direction).collect()
    }

    /// The matrices whose entries multiply those of dK, dB and dD in tr C^-1 dC.
    fn trace_weights(&mut self, task: &Task) -> Result<[Matrix; 3]> {
        let p = &self.precisions;
        let diagonals: [Vec<f64>; 3] = [
            (0..p.rows()).map(|i| dot(&p.row(i), &self.strengths)).collect(),
            p.columns().map(|p| dot(p, &self.spectrum)).collect(),
            p.columns().map(|p| p.iter().sum()).collect(),
        ];
        let lost = self
            .gaps
            .take()
            .map(|gaps| gaps.lost_traces(task, p, [&self.spectrum, &self.strengths]));
        let lost = lost.transpose()?;
        let unrotated = |part: usize, rotation: &Matrix| {
            let mut weighted = rotation.clone();
            weighted.columns_mut().zip(&diagonals[part]).for_each(|(v, &sum)| scale(v, sum));
            if let Some(lost) = &lost {
                add_product(task, weighted.view_mut(), -1.0, rotation.view(), lost[part].view())?;
            }
            product(task, weighted.view(), rotation.view().transpose())
        };
        Ok([
            unrotated(0, &self.contrasts)?,
            unrotated(1, &self.mixing)?,
            unrotated(2, &self.mixing)?,
        ])
    }

    fn subtract_traces(
        mut self,
        task: &Task,
        jacobian: &Matrix,
        gradient: &mut [f64],
    ) -> Result<()> {
        let [of_kernel, of_signal, of_noise] = self.trace_weights(task)?;
        let (places, values, of_kernel) = (&self.layout.places, &self.values, of_kernel.into_vec());
        for (index, change) in places.shared.clone().zip(jacobian.columns()) {
            gradient[index] -= 0.5 * dot(change, &of_kernel);
        }
        for target in 0..places.between.levels {
            for (factor, loadings) in self.loadings.columns().enumerate() {
                gradient[places.loading(target, factor)] -= dot(of_signal.col(target), loadings);
            }
            let unshared = places.unshared(target);
            gradient[unshared] -= 0.5 * values[unshared] * of_signal[(target, target)];
            if let Some(k) = places.noise {
                let trace = values[k] * values[k + 1 + target] * of_noise[(target, target)];
                [k, k + 1 + target].into_iter().for_each(|index| gradient[index] -= 0.5 * trace);
            }
        }
        Ok(())
    }

    /// A column for each hyperparameter, which holds these rows of its direction, one after another.
    fn directions(&self, task: &Task, rows: Range<usize>, of_kernel: &[Matrix]) -> Result<Matrix> {
        let (places, values) = (&self.layout.places, &self.values);
        let targets = places.between.levels;
        let mixed = product(task, self.mixing.view().transpose(), self.loadings.view())?;
        let weights = self.weights.view().subrows(rows.start, rows.len());
        let by_target = product(task, weights, self.mixing.view().transpose())?;
        let by_factor = product(task, weights, mixed.view())?;
        let owns = Matrix::copy_of(self.mixing.view().transpose())?;
        let mut all = Matrix::zeros(rows.len() * targets, values.len())?;
        for (place, i) in rows.enumerate() {
            let mut add = |index: usize, share: f64, pattern: &[f64]| {
                add_scaled(&mut all.col_mut(index)[place * targets..][..targets], share, pattern)
            };
            for (index, direction) in places.shared.clone().zip(of_kernel) {
                let mut row = direction.row(i);
                multiply(&mut row, &self.strengths);
                add(index, 1.0, &row);
            }
            for (target, own) in owns.columns().enumerate() {
                let (s, along) = (self.spectrum[i], by_target[(place, target)]);
                for (factor, mixed) in mixed.columns().enumerate() {
                    add(places.loading(target, factor), s * along, mixed);
                    add(places.loading(target, factor), s * by_factor[(place, factor)], own);
                }
                add(places.unshared(target), s * along * values[places.unshared(target)], own);
                if let Some(k) = places.noise {
                    let share = along * values[k] * values[k + 1 + target];
                    [k, k + 1 + target].into_iter().for_each(|index| add(index, share, own));
                }
            }
        }
        Ok(all)
    }
}
