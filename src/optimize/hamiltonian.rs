//! Draws from a smooth density in few evaluations, by way of its curvature.
//!
//! General samplers spend thousands of evaluations on learning the scales that the curvature gives.

use rand::Rng;

use super::Objective;
use crate::numeric::triangular::{solve_lower, solve_upper};
use crate::numeric::vector::{add_scaled, dot, scale};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Error, Result, Stream, Task, fill_normal};

const TARGET_ACCEPTANCE: f64 = 0.75;
/// In the coordinates where the density is about standard normal.
const FIRST_STEP: f64 = 0.35;
const LARGEST_STEP: f64 = 0.8;

/// A log density whose gradient costs less without the curvature.
pub trait Density: Objective {
    /// At the point last valued.
    fn gradient(&mut self) -> Result<Vec<f64>>;
}

/// L, where L L' is the mass matrix. In the coordinates L'x the density is about standard normal.
struct MassFactor(Matrix);

impl MassFactor {
    fn new(task: &Task, mut curvature: Matrix) -> Result<Self> {
        (0..curvature.rows()).for_each(|k| curvature[(k, k)] *= 1.0 + 1e-8);
        cholesky::factor(task, curvature.view_mut()).map(|()| Self(curvature))
    }

    /// A gradient in those coordinates.
    fn force(&self, task: &Task, gradient: &[f64]) -> Result<Vec<f64>> {
        let mut force = Matrix::from_column(gradient.to_vec());
        solve_lower(task, self.0.view(), force.view_mut()).map(|()| force.into_vec())
    }

    /// `point`, moved by `size` times a step in those coordinates.
    fn moved(&self, task: &Task, point: &[f64], size: f64, step: &[f64]) -> Result<Vec<f64>> {
        let (mut step, mut point) = (Matrix::from_column(step.to_vec()), point.to_vec());
        solve_upper(task, self.0.view().transpose(), step.view_mut())?;
        add_scaled(&mut point, size, step.col(0));
        Ok(point)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct ChainLength {
    /// Iterations that adapt the step and the mass, then those that keep their points.
    pub warm_up: usize,
    pub sampling: usize,
    pub leapfrogs: usize,
}

#[derive(Clone)]
struct Position {
    point: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
}

impl Position {
    fn at(density: &mut dyn Density, mut point: Vec<f64>) -> Result<Self> {
        let value = density.value(&mut point)?.value;
        Ok(Self { point, value, gradient: density.gradient()? })
    }
}

/// The curvature at a point, or the identity if the density has none.
pub fn curvature_at(density: &mut dyn Density, point: &[f64]) -> Result<Matrix> {
    density.value(&mut point.to_vec())?;
    let given = density.slope()?.curvature.filter(Matrix::is_finite);
    given.map_or_else(|| Matrix::from_fn(point.len(), point.len(), |i, j| f64::from(i == j)), Ok)
}

/// The end of one trajectory, and the probability of accepting it.
fn trajectory(
    task: &Task,
    density: &mut dyn Density,
    mass: &MassFactor,
    start: &Position,
    mut momentum: Vec<f64>,
    (step, count): (f64, usize),
) -> Result<(Position, f64)> {
    let energy = |at: &Position, momentum: &[f64]| 0.5 * dot(momentum, momentum) - at.value;
    let (initial, mut end) = (energy(start, &momentum), start.clone());
    for _ in 0..count {
        task.check()?;
        add_scaled(&mut momentum, 0.5 * step, &mass.force(task, &end.gradient)?);
        end = match Position::at(density, mass.moved(task, &end.point, step, &momentum)?) {
            Err(Error::BadPoint(_)) => return Ok((end, 0.0)),
            outcome => outcome?,
        };
        add_scaled(&mut momentum, 0.5 * step, &mass.force(task, &end.gradient)?);
        let error = energy(&end, &momentum) - initial;
        if error.is_nan() || error > 100.0 {
            return Ok((end, 0.0));
        }
    }
    let acceptance = (initial - energy(&end, &momentum)).exp().min(1.0);
    Ok((end, acceptance))
}

/// Hamiltonian Monte Carlo: the point after each iteration that follows the warm-up.
pub fn hamiltonian(
    task: &Task,
    density: &mut dyn Density,
    start: Vec<f64>,
    length: ChainLength,
    stream: &mut Stream,
) -> Result<Vec<Vec<f64>>> {
    let mut curvature = curvature_at(density, &start)?;
    let (mut mass, mut current) =
        (MassFactor::new(task, curvature.clone())?, Position::at(density, start)?);
    let (mut step, mut points) = (FIRST_STEP, Vec::new());
    for iteration in 0..length.warm_up + length.sampling {
        let mut momentum = vec![0.0; current.point.len()];
        fill_normal(stream, &mut momentum);
        // A random length cannot keep coming full circle.
        let (size, threshold) = (step * stream.random_range(0.7..1.3), stream.random::<f64>());
        let (end, acceptance) =
            trajectory(task, density, &mass, &current, momentum, (size, length.leapfrogs))?;
        if threshold < acceptance {
            current = end;
        }
        if iteration >= length.warm_up {
            points.push(current.point.clone());
            continue;
        }
        // Three outcomes alone, so that rounding error cannot grow through the step size.
        let outcome = if acceptance > 0.9 {
            1.0
        } else if acceptance > 0.4 {
            TARGET_ACCEPTANCE
        } else {
            0.0
        };
        step *= ((outcome - TARGET_ACCEPTANCE) * 1.5 / (iteration as f64 + 4.0).sqrt()).exp();
        step = step.min(LARGEST_STEP);
        if iteration % 4 == 3 && iteration + 2 < length.warm_up {
            curvature.add_scaled(0.5, &curvature_at(density, &current.point)?);
            curvature.columns_mut().for_each(|column| scale(column, 1.0 / 1.5));
            mass = MassFactor::new(task, curvature.clone())?;
        }
    }
    Ok(points)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::vector::{mean, mean_square};
    use crate::optimize::{Slope, Value};
    use crate::runtime::stream;

    /// x is the logarithm of a Gamma(3) variable, and y is normal about it with deviation 0.1.
    struct Skewed([f64; 2]);

    impl Objective for Skewed {
        fn value(&mut self, point: &mut [f64]) -> Result<Value> {
            self.0 = [point[0], point[1]];
            let [x, y] = self.0;
            Ok(Value { value: 3.0 * x - x.exp() - 50.0 * (y - x).powi(2), rounding: 0.0 })
        }

        fn slope(&mut self) -> Result<Slope> {
            let curvature = vec![100.0 + self.0[0].exp(), -100.0, -100.0, 100.0];
            Ok(Slope {
                gradient: self.gradient()?,
                curvature: Some(Matrix::from_columns(curvature, 2, 2)),
            })
        }
    }

    impl Density for Skewed {
        fn gradient(&mut self) -> Result<Vec<f64>> {
            let [x, y] = self.0;
            Ok(vec![3.0 - x.exp() + 100.0 * (y - x), 100.0 * (x - y)])
        }
    }

    #[test]
    fn the_draws_have_the_known_moments() {
        let length = ChainLength { warm_up: 40, sampling: 20_000, leapfrogs: 4 };
        let (task, density) = (&Task::sequential(), &mut Skewed([0.0; 2]));
        let points = hamiltonian(task, density, vec![2.0, 2.0], length, &mut stream(0, 0)).unwrap();
        let y: Vec<f64> = points.iter().map(|point| point[1]).collect();
        // The digamma and trigamma functions at 3.
        assert!((mean(&y) - 0.9228).abs() < 0.02, "{}", mean(&y));
        assert!((mean_square(&y, 0.9228) - 0.3949 - 0.01).abs() < 0.025);
    }
}
