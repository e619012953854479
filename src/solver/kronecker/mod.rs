//! A product of kernels of one column each, on a full grid with constant noise. The covariance is a
//! Kronecker product plus a multiple of I, so each axis is diagonalised on its own.
//!
//! The factors need not be told apart: with every other column held at a reference point where the
//! kernel is k0, an axis's matrix is K_j k0, and the whole is k0 times the product of the K_j.

mod gradient;
mod grid;
mod lattice;
mod posterior;

pub use lattice::Lattice;

use std::sync::Arc;

use super::gls::{Gls, Products};
use super::{Evaluation, Problem, Solver};
use crate::kernel::{Kernel, Rows};
use crate::numeric::eigen;
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, multiply, scale};
use crate::runtime::{Defect, Lazy, Result, Task, ensure_memory};
use grid::{Diagonalised, ProductGrid, along};

pub struct Kronecker {
    problem: Arc<Problem>,
    lattice: Lazy<Lattice>,
    grid: Lazy<ProductGrid>,
}

impl Kronecker {
    pub fn new(problem: Arc<Problem>) -> Self {
        Self { problem, lattice: Lazy::default(), grid: Lazy::default() }
    }

    fn grid(&self, task: &Task) -> Result<&Arc<ProductGrid>> {
        self.grid.get(|| ProductGrid::new(task, &self.problem, &self.lattice))
    }

    fn axis_lengths(&self, task: &Task) -> Result<impl Iterator<Item = f64>> {
        Ok(self.grid(task)?.lattice.axes.iter().map(|axis| axis.len() as f64))
    }
}

impl Solver for Kronecker {
    fn name(&self) -> &'static str {
        "kronecker"
    }

    fn problem(&self) -> &Arc<Problem> {
        &self.problem
    }

    fn cost(&self, task: &Task, values: &[f64]) -> Result<f64> {
        let (n, p) = (self.problem.rows() as f64, values.len() as f64);
        let of_axis = |length: f64| length * (length * length + 0.1 * p * (n + length * length));
        Ok(self.axis_lengths(task)?.map(of_axis).sum::<f64>() + 5e4)
    }

    fn footprint(&self) -> f64 {
        let per_row = self.problem.kernel.n_parameters() + 5 * self.problem.targets() + 16;
        self.problem.rows() as f64 * per_row as f64
    }

    fn prepare(&self, task: &Task) -> Result<()> {
        let squares: f64 = self.axis_lengths(task)?.map(|length| length * length).sum();
        ensure_memory(self.footprint() + 8.0 * squares, || {
            (format!("the Kronecker solver on {} rows", self.problem.rows()), "Use a coarser grid.")
        })
    }

    fn evaluate(&self, task: &Task, values: &[f64]) -> Result<Box<dyn Evaluation>> {
        self.prepare(task)?;
        let (grid, problem) = (self.grid(task)?, &self.problem);
        let kernel = problem.kernel.term(grid.signal, values);
        let (reference, level) = grid.reference(&problem.data()?.x, kernel)?;
        let axes = task.map(grid.columns.iter().zip(&grid.lattice.axes), |(&column, axis)| {
            let mut matrix =
                kernel.gram(task, Rows::all(&along(&reference, column, axis)?), false)?;
            scale(matrix.as_mut_slice(), level.recip());
            if !matrix.is_finite() {
                return Err(Defect::NotFinite.into());
            }
            let (values, vectors) = eigen::symmetric(task, matrix.clone(), true)?;
            if values[0] < -1e-9 * values[values.len() - 1] {
                return Err(Defect::NotPositiveDefinite.into());
            }
            Ok((matrix, values.iter().map(|value| value.max(0.0)).collect::<Vec<_>>(), vectors))
        })?;
        let noise =
            grid.noise + problem.jitter + problem.kernel.noise(values, Rows::all(&reference))?;
        let inverse: Vec<f64> = grid
            .lattice
            .outer(|axis| Some(&axes[axis].1))
            .iter()
            .map(|eigenvalue| (level * eigenvalue + noise).recip())
            .collect();
        // Each axis's eigenvalues are known to a rounding error of its largest.
        let mut errors = vec![0.0; inverse.len()];
        for (axis, (_, eigenvalues, _)) in axes.iter().enumerate() {
            let others = grid.lattice.outer(|other| (other != axis).then_some(&axes[other].1));
            add_scaled(&mut errors, f64::EPSILON * level * largest_magnitude(eigenvalues), &others);
        }
        let rotated = grid.rotate(task, &axes, true, &grid.data)?;
        let mut solved = rotated.clone();
        solved.columns_mut().for_each(|column| multiply(column, &inverse));
        let mut products = Products::zeros(problem.targets(), problem.basis.size())?;
        products.add(&solved, &rotated);
        let gls = Gls::new(task, &products)?;
        let mut evidence =
            gls.evidence(problem, -inverse.iter().map(|value| value.ln()).sum::<f64>());
        for weights in gls.mix(&solved, 1.0, 0.0).columns() {
            evidence.quadratic_error +=
                weights.iter().zip(&errors).map(|(a, error)| error * a * a).sum::<f64>();
        }
        multiply(&mut errors, &inverse);
        if largest_magnitude(&errors) > 4.0 || !evidence.log_determinant.is_finite() {
            return Err(Defect::NotPositiveDefinite.into());
        }
        evidence.log_determinant_error = problem.targets() as f64 * dot(&errors, &errors).sqrt();
        evidence.magnitude = level;
        let mut sensitivity = errors;
        multiply(&mut sensitivity, &inverse);
        scale(&mut sensitivity, f64::EPSILON.recip());
        let (problem, grid, values) = (problem.clone(), grid.clone(), values.to_vec());
        Ok(Box::new(Diagonalised {
            problem,
            grid,
            values,
            reference,
            level,
            axes,
            inverse,
            sensitivity,
            solved,
            gls,
            evidence,
        }))
    }

    fn on_other_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self::new(problem))
    }

    fn on_same_inputs(&self, problem: Arc<Problem>) -> Arc<dyn Solver> {
        Arc::new(Self { lattice: self.lattice.clone(), ..Self::new(problem) })
    }
}
