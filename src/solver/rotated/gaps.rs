//! The cells M of a table that were not observed, integrated out of the full table's likelihood.
//!
//! With P the full table's precision and S the inverse of P_MM, the observed cells have the likelihood of
//! the table filled with its conditional means, times det(2 pi S)^(1/2). So the log determinant gains
//! log det P_MM, each trace tr(P dC) loses tr(S [P dC P]_MM), and the precision is P - P_:M S P_M:.
//! E, F, R and A are as in `rotation.rs`, and p = 1 / e.

use std::ops::Range;

use crate::numeric::product::{add_gram, add_product, product};
use crate::numeric::triangular::solve_lower;
use crate::numeric::vector::{self, multiply};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Result, Task};

/// The inputs, or the targets.
struct Axis {
    /// E, or F.
    rotation: Matrix,
    /// Each gap's place along the axis, and its row of the rotation.
    places: Vec<usize>,
    at_gaps: Matrix,
}

impl Axis {
    fn new(rotation: &Matrix, places: Vec<usize>) -> Result<Self> {
        Ok(Self { rotation: rotation.clone(), at_gaps: rotation.select_rows(&places)?, places })
    }

    /// The gaps at each place that has any.
    fn groups(&self) -> impl Iterator<Item = (usize, Vec<usize>)> {
        let mut groups = vec![Vec::new(); self.rotation.rows()];
        self.places.iter().enumerate().for_each(|(gap, &place)| groups[place].push(gap));
        groups.into_iter().enumerate().filter(|(_, gaps)| !gaps.is_empty())
    }

    /// Rotated, P_:M S P_M: has a block along this axis for each column of the `other` rotation. This adds
    /// up those blocks under each list of `weights`. `precisions` has a column of p for each block.
    fn summed_blocks<const N: usize>(
        &self,
        task: &Task,
        other: &Self,
        covariance: &Matrix,
        precisions: &Matrix,
        weights: [&[f64]; N],
    ) -> Result<[Matrix; N]> {
        let (length, size) = (self.rotation.rows(), self.rotation.cols());
        let mut blocks = Matrix::zeros(length * length, other.at_gaps.cols())?;
        for (place, gaps) in self.groups() {
            let (rows, rotated) =
                (covariance.select_rows(&gaps)?, other.at_gaps.select_rows(&gaps)?);
            let pulls = product(task, rows.view().transpose(), rotated.view())?;
            for (k, block) in blocks.columns_mut().enumerate() {
                let terms = other.at_gaps.col(k).iter().zip(pulls.col(k));
                for (&row, (entry, pull)) in self.places.iter().zip(terms) {
                    block[place * length + row] += entry * pull;
                }
            }
        }
        let zeros = Matrix::zeros(size, size)?;
        let mut sums = std::array::from_fn(|_| zeros.clone());
        for (k, block) in blocks.columns().enumerate() {
            let mut scaled = self.rotation.clone();
            scaled.columns_mut().zip(precisions.col(k)).for_each(|(v, &p)| vector::scale(v, p));
            let block = faer::MatRef::from_column_major_slice(block, length, length);
            let half = product(task, block, scaled.view())?;
            let rotated = product(task, scaled.view().transpose(), half.view())?;
            sums.iter_mut()
                .zip(weights)
                .for_each(|(sum, w)| Matrix::add_scaled(sum, w[k], &rotated));
        }
        Ok(sums)
    }
}

pub struct Gaps {
    inputs: Axis,
    targets: Axis,
    /// The Cholesky factor of P_MM.
    root: Matrix,
}

impl Gaps {
    /// `cells` has the input and the target of each gap, in the order of the targets.
    pub fn new(
        task: &Task,
        cells: &[(usize, usize)],
        [contrasts, mixing]: [&Matrix; 2],
        precisions: &Matrix,
    ) -> Result<Self> {
        let inputs = Axis::new(contrasts, cells.iter().map(|cell| cell.0).collect())?;
        let targets = Axis::new(mixing, cells.iter().map(|cell| cell.1).collect())?;
        let mut root = Matrix::aligned(cells.len(), cells.len())?;
        for (target, gaps) in targets.groups() {
            // For each contrast, the precision between this target and every other.
            let weighted = Matrix::from_fn(mixing.rows(), mixing.cols(), |j, k| {
                mixing[(j, k)] * mixing[(target, k)]
            })?;
            let between = product(task, weighted.view(), precisions.view().transpose())?;
            let (first, later) = (gaps[0], cells.len() - gaps[0]);
            let left = Matrix::from_fn(later, contrasts.cols(), |a, i| {
                inputs.at_gaps[(first + a, i)] * between[(cells[first + a].1, i)]
            })?;
            let right = inputs.at_gaps.view().subrows(first, gaps.len()).transpose();
            let block = root.view_mut().submatrix_mut(first, first, later, gaps.len());
            add_product(task, block, 1.0, left.view(), right)?;
        }
        cholesky::factor(task, root.view_mut())?;
        Ok(Self { inputs, targets, root })
    }

    pub fn count(&self) -> usize {
        self.root.rows()
    }

    /// Of P_MM.
    pub fn log_determinant(&self) -> f64 {
        (0..self.count()).map(|a| 2.0 * self.root[(a, a)].ln()).sum()
    }

    /// Changes R to that of the table whose gaps hold their conditional means.
    pub fn fill(&self, task: &Task, rotated: &mut Matrix, precisions: &Matrix) -> Result<()> {
        let (e, mut f) = (self.inputs.at_gaps.view(), self.targets.at_gaps.clone());
        let mut weights = rotated.clone();
        weights.columns_mut().zip(precisions.columns()).for_each(|(a, p)| multiply(a, p));
        let mut excess = Matrix::zeros(self.count(), 1)?;
        for (along, f) in product(task, e, weights.view())?.columns().zip(f.columns()) {
            vector::add_product(excess.col_mut(0), along, f);
        }
        cholesky::solve(task, self.root.view(), excess.view_mut())?;
        f.columns_mut().for_each(|column| multiply(column, excess.col(0)));
        add_product(task, rotated.view_mut(), -1.0, e.transpose(), f.view())
    }

    /// Adds to `pulls`, which is P times each direction at the gaps, what these `rows` of the rotated table
    /// give. `directions` holds those rows one after another, each entry times the root of its p.
    pub fn add_pulls(
        &self,
        task: &Task,
        (rows, directions): (Range<usize>, &Matrix),
        precisions: &Matrix,
        pulls: &mut Matrix,
    ) -> Result<()> {
        let (mixing, size) = (&self.targets.rotation, precisions.cols());
        for (place, i) in rows.enumerate() {
            let scaled =
                Matrix::from_fn(size, size, |j, k| mixing[(j, k)] * precisions[(i, k)].sqrt())?;
            let by_target =
                product(task, scaled.view(), directions.view().subrows(place * size, size))?;
            for (pulls, by_target) in pulls.columns_mut().zip(by_target.columns()) {
                let cells = self.inputs.at_gaps.col(i).iter().zip(&self.targets.places);
                pulls.iter_mut().zip(cells).for_each(|(pull, (e, &j))| *pull += e * by_target[j]);
            }
        }
        Ok(())
    }

    /// Takes from the lower triangle of the full table's `information` what the gaps would have given.
    pub fn lose_information(
        &self,
        task: &Task,
        mut pulls: Matrix,
        information: &mut Matrix,
    ) -> Result<()> {
        solve_lower(task, self.root.view(), pulls.view_mut())?;
        add_gram(task, information.view_mut(), -0.5, pulls.view().transpose())
    }

    /// What the matrices that give the traces of E'dK E, F'dB F and F'dD F each lose.
    pub fn lost_traces(
        self,
        task: &Task,
        precisions: &Matrix,
        [spectrum, strengths]: [&[f64]; 2],
    ) -> Result<[Matrix; 3]> {
        let Self { inputs, targets, root: mut covariance } = self;
        cholesky::invert(task, covariance.view_mut())?;
        covariance.mirror_lower(task)?;
        let [of_kernel] =
            inputs.summed_blocks(task, &targets, &covariance, precisions, [strengths])?;
        let (by_contrast, ones) =
            (Matrix::copy_of(precisions.view().transpose())?, vec![1.0; spectrum.len()]);
        let [of_signal, of_noise] =
            targets.summed_blocks(task, &inputs, &covariance, &by_contrast, [spectrum, &ones])?;
        Ok([of_kernel, of_signal, of_noise])
    }
}
