//! A first stage for many rows: one effect for each input, which add up.
//!
//! A prediction from neighbours has only a few rows with which to learn a step, or the effect of a level,
//! that all the rows share. So those are learned first, and the process is left with the interactions.
//! A number's effect is a random walk over its quantiles, and the effects of levels are independent. Each
//! is fitted in turn to what the others leave, and its variance follows by Fellner and Schall's rule.

use super::InputColumn;
use crate::kernel::views::{Table, View, ViewMap};
use crate::numeric::vector::{dot, mean, mean_square};
use crate::numeric::{Matrix, cholesky};
use crate::runtime::{Result, Task};

const MOST_KNOTS: usize = 64;
const SWEEPS: usize = 15;
/// With fewer rows to a level, their own noise would pass for much of its effect.
const ROWS_PER_LEVEL: usize = 20;

#[derive(Default)]
pub struct Effects {
    pub views: Vec<View>,
    /// The effective number of their parameters.
    pub freedom: f64,
}

struct Effect<'a> {
    input: &'a InputColumn,
    table: Table,
    /// Each row that has no gap, the knot at or below its value, and how far it is towards the next.
    places: Vec<(usize, usize, f64)>,
    /// The noise's variance over that of a step of the walk, or of a level's effect.
    penalty: f64,
    freedom: f64,
}

impl<'a> Effect<'a> {
    fn new(input: &'a InputColumn, x: &Matrix) -> Result<Option<Self>> {
        let (values, rows) = (x.col(input.column), input.known_rows(x));
        let mut sorted: Vec<f64> = rows.iter().map(|&row| values[row]).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let mut knots = sorted.clone();
        knots.dedup();
        if knots.len() < 2 || (input.has_levels && knots.len() * ROWS_PER_LEVEL > rows.len()) {
            return Ok(None);
        }
        if knots.len() > MOST_KNOTS && !input.has_levels {
            knots =
                (0..MOST_KNOTS).map(|k| sorted[k * (rows.len() - 1) / (MOST_KNOTS - 1)]).collect();
            knots.dedup();
        }
        let table = Table::new(knots.clone(), vec![0.0; knots.len()])?;
        let place = |row: usize| {
            let (knot, share) = table.place(values[row]);
            (row, knot, share)
        };
        let places = rows.into_iter().map(place).collect();
        Ok(Some(Self { input, table, places, penalty: knots.len() as f64, freedom: 0.0 }))
    }

    fn add_to(&self, residuals: &mut [f64], sign: f64) {
        for &(row, knot, share) in &self.places {
            residuals[row] += sign * self.table.between(knot, share);
        }
    }

    /// To these residuals, which lack it. Returns the sum of squares that its prior penalises.
    fn fit(&mut self, residuals: &[f64]) -> Result<f64> {
        let count = self.table.knots.len();
        let [mut sums, mut squares, mut products] = [(); 3].map(|()| vec![0.0; count]);
        for &(row, knot, share) in &self.places {
            for (knot, weight) in [(knot, 1.0 - share), (knot + 1, share)] {
                sums[knot] += weight * residuals[row];
                squares[knot] += weight * weight;
            }
            products[knot] += share * (1.0 - share);
        }
        if self.input.has_levels {
            let each = sums.iter().zip(&squares);
            self.table.values = each.map(|(sum, rows)| sum / (rows + self.penalty)).collect();
            self.freedom = squares.iter().map(|rows| rows / (rows + self.penalty)).sum();
            return Ok(dot(&self.table.values, &self.table.values));
        }
        let gram = |i: usize, j: usize| match i.abs_diff(j) {
            0 => squares[i],
            1 => products[i.min(j)],
            _ => 0.0,
        };
        let of_walk = |i: usize, j: usize| match i.abs_diff(j) {
            0 => f64::from(i > 0) + f64::from(i + 1 < count),
            apart => -f64::from(apart == 1),
        };
        let mut factor =
            Matrix::from_fn(count, count, |i, j| gram(i, j) + self.penalty * of_walk(i, j))?;
        let mut solved =
            Matrix::from_fn(count, count + 1, |i, j| if j < count { gram(i, j) } else { sums[i] })?;
        cholesky::factor(&Task::sequential(), factor.view_mut())?;
        cholesky::solve(&Task::sequential(), factor.view(), solved.view_mut())?;
        // The walk's level is free, and is no concern of its prior.
        self.freedom = (0..count).map(|k| solved[(k, k)]).sum::<f64>() - 1.0;
        self.table.values = solved.col(count).to_vec();
        Ok(self.table.values.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum())
    }

    fn view(self) -> View {
        let InputColumn { column: source, marker, has_levels, .. } = *self.input;
        let map =
            if has_levels { ViewMap::ByLevel(self.table) } else { ViewMap::Curve(self.table) };
        View { source, marker, map }
    }
}

impl Effects {
    pub fn fitted(task: &Task, inputs: &[InputColumn], x: &Matrix, y: &[f64]) -> Result<Self> {
        let mut effects: Vec<Effect> =
            task.map(inputs, |input| Effect::new(input, x))?.into_iter().flatten().collect();
        let (mut residuals, mut freedom) = (y.to_vec(), 0.0);
        for _ in 0..SWEEPS {
            let level = mean(&residuals);
            residuals.iter_mut().for_each(|residual| *residual -= level);
            let mut sizes = Vec::new();
            for effect in &mut effects {
                task.check()?;
                effect.add_to(&mut residuals, 1.0);
                sizes.push(effect.fit(&residuals)?);
                effect.add_to(&mut residuals, -1.0);
            }
            freedom =
                effects.iter().map(|effect| effect.freedom).sum::<f64>().min(0.5 * y.len() as f64);
            let noise = mean_square(&residuals, 0.0) / (1.0 - freedom / y.len() as f64);
            for (effect, size) in effects.iter_mut().zip(sizes) {
                // The bounds keep each system well conditioned.
                effect.penalty =
                    (noise * effect.freedom / size.max(f64::MIN_POSITIVE)).clamp(1e-6, 1e9);
            }
        }
        Ok(Self { views: effects.into_iter().map(Effect::view).collect(), freedom })
    }
}
