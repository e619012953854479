//! The quadratic model g's - s'Bs / 2 of the gain from a step s.

use crate::numeric::vector::{add_scaled, dot, largest_magnitude};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Defect, Error, Result, Task};

/// A past step and the fall in the gradient along it.
pub struct Secant {
    pub step: Vec<f64>,
    pub fall: Vec<f64>,
}

pub struct QuadraticModel<'a> {
    pub gradient: &'a [f64],
    pub curvature: Matrix,
}

impl QuadraticModel<'_> {
    fn apply(&self, step: &[f64]) -> Vec<f64> {
        self.curvature.columns().map(|column| dot(column, step)).collect()
    }

    /// The BFGS update, damped as by Powell so that B stays positive semi-definite.
    pub fn learn(&mut self, Secant { step, fall }: &Secant) {
        let expected = self.apply(step);
        let (assumed, seen) = (dot(step, &expected), dot(step, fall));
        if assumed <= 0.0 {
            return;
        }
        let trust = if seen >= 0.2 * assumed { 1.0 } else { 0.8 * assumed / (assumed - seen) };
        let blend: Vec<f64> =
            fall.iter().zip(&expected).map(|(y, e)| trust * y + (1.0 - trust) * e).collect();
        let blended = dot(step, &blend);
        for (j, column) in self.curvature.columns_mut().enumerate() {
            add_scaled(column, blend[j] / blended, &blend);
            add_scaled(column, -expected[j] / assumed, &expected);
        }
    }

    pub fn gain(&self, step: &[f64]) -> f64 {
        dot(self.gradient, step) - 0.5 * dot(step, &self.apply(step))
    }

    /// A step of at most `radius` in each variable, inside `room` (the bounds less the point).
    pub fn step(&self, task: &Task, radius: f64, room: &[(f64, f64)]) -> Result<Vec<f64>> {
        let mut damping = 0.0;
        for _ in 0..200 {
            let longest = match self.damped_step(task, radius, damping, room) {
                Ok(step) if largest_magnitude(&step) <= radius && self.gain(&step) >= 0.0 => {
                    return Ok(step);
                }
                Ok(step) => largest_magnitude(&step),
                Err(Error::BadPoint(_)) => f64::INFINITY,
                Err(error) => return Err(error),
            };
            let floor = 1e-6 * largest_magnitude(self.gradient) / radius;
            damping = (damping * (longest / radius).clamp(2.0, 10.0)).max(floor);
        }
        Ok(vec![0.0; room.len()])
    }

    /// Each variable is damped by its own gradient, so that alone it would stay near the radius
    /// however flat the model is, and not at all near the optimum. One that meets a bound is held
    /// there while the others are solved for again.
    fn damped_step(
        &self,
        task: &Task,
        radius: f64,
        damping: f64,
        room: &[(f64, f64)],
    ) -> Result<Vec<f64>> {
        let (g, b) = (self.gradient, &self.curvature);
        let blocked = |i: usize| if g[i] > 0.0 { room[i].1 <= 0.0 } else { room[i].0 >= 0.0 };
        let mut free: Vec<usize> = (0..g.len()).filter(|&i| !blocked(i)).collect();
        let mut step = vec![0.0; g.len()];
        loop {
            let mut system = Matrix::from_fn(free.len(), free.len(), |i, j| b[(free[i], free[j])])?;
            for (k, &i) in free.iter().enumerate() {
                let by_gradient = 0.5 * g[i].abs() / radius;
                system[(k, k)] += by_gradient + damping + 1e-10 * b[(i, i)].abs() + 1e-12;
            }
            let held = self.apply(&step);
            let mut solved = Matrix::from_column(free.iter().map(|&i| g[i] - held[i]).collect());
            cholesky::factor(task, system.view_mut())?;
            cholesky::solve(task, system.view(), solved.view_mut())?;
            if !solved.is_finite() {
                return Err(Defect::NotFinite.into());
            }
            let proposed = || free.iter().copied().zip(solved.col(0).iter().copied());
            let inside = |&(i, s): &(usize, f64)| room[i].0 <= s && s <= room[i].1;
            if proposed().all(|entry| inside(&entry))
                || largest_magnitude(solved.col(0)) > 4.0 * radius
            {
                proposed().for_each(|(i, s)| step[i] = s);
                return Ok(step);
            }
            for (i, s) in proposed().filter(|entry| !inside(entry)) {
                step[i] = s.max(room[i].0).min(room[i].1);
            }
            free = proposed().filter(inside).map(|(i, _)| i).collect();
        }
    }
}
