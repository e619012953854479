//! A real Fourier transform too long for the cache, from many short ones (the four-step method).
//!
//! Pairs of values are M = R C complex numbers, read as R rows of C. Transforming the columns,
//! twiddling, and transforming the rows leaves term k1 + R k2 of their transform at (k1, k2).

use std::f64::consts::TAU;

use rustfft::FftPlanner;

use super::blocks;
use super::fourier::{Complex64, Fourier};
use crate::runtime::{Result, Task};

/// Shorter transforms are quicker whole.
const SHORTEST: usize = 1 << 21;
/// The lines that are gathered together, so that each read fills whole cache lines.
const LINES: usize = 16;
const FINE: usize = 1 << 11;

/// exp(-2 pi i j / length), as the product of a coarse and a fine step.
struct Turns {
    coarse: Vec<Complex64>,
    fine: Vec<Complex64>,
}

impl Turns {
    fn new(length: usize) -> Self {
        let turn = |j: usize| Complex64::from_polar(1.0, -TAU * j as f64 / length as f64);
        Self {
            coarse: (0..=length).step_by(FINE).map(turn).collect(),
            fine: (0..FINE).map(turn).collect(),
        }
    }

    #[inline(always)]
    fn at(&self, j: usize) -> Complex64 {
        self.coarse[j / FINE] * self.fine[j % FINE]
    }
}

fn as_complex(values: &mut [f64]) -> &mut [Complex64] {
    bytemuck::cast_slice_mut(values)
}

fn complex(values: &[f64], index: usize) -> Complex64 {
    Complex64::new(values[2 * index], values[2 * index + 1])
}

/// Transforms each column in place, and multiplies each term by `factor(column, term)`.
fn transform_columns(
    task: &Task,
    values: &mut [f64],
    columns: usize,
    factor: impl Fn(usize, usize) -> Complex64 + Sync,
) -> Result<()> {
    let rows = values.len() / 2 / columns;
    let plan = FftPlanner::new().plan_fft_forward(rows);
    let mut strips: Vec<Vec<&mut [Complex64]>> =
        blocks(0..columns, LINES).map(|_| Vec::new()).collect();
    for row in as_complex(values).chunks_mut(columns) {
        strips.iter_mut().zip(row.chunks_mut(LINES)).for_each(|(strip, part)| strip.push(part));
    }
    task.map(strips.into_iter().enumerate(), |(block, mut strip)| {
        let mut lines = vec![Complex64::ZERO; strip[0].len() * rows];
        for (row, part) in strip.iter().enumerate() {
            part.iter().enumerate().for_each(|(line, value)| lines[line * rows + row] = *value);
        }
        plan.process(&mut lines);
        for (term, part) in strip.iter_mut().enumerate() {
            for (line, out) in part.iter_mut().enumerate() {
                *out = lines[line * rows + term] * factor(block * LINES + line, term);
            }
        }
        Ok(())
    })?;
    Ok(())
}

/// Adds the squared magnitude of each term of the transform of `values` to `powers`.
pub fn add_powers(task: &Task, values: Vec<f64>, powers: &mut [f64]) -> Result<()> {
    let half = values.len() / 2;
    let rows = (LINES..=half.isqrt()).rev().find(|&rows| half.is_multiple_of(rows));
    match rows.filter(|_| values.len() > SHORTEST && values.len().is_multiple_of(2)) {
        Some(rows) => add_in_four_steps(task, values, rows, powers),
        None => {
            let terms = Fourier::new(values.len()).consume(values);
            powers.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term.norm_sqr());
            Ok(())
        }
    }
}

fn add_in_four_steps(
    task: &Task,
    mut values: Vec<f64>,
    rows: usize,
    powers: &mut [f64],
) -> Result<()> {
    let (half, turns) = (values.len() / 2, Turns::new(values.len()));
    let columns = half / rows;
    transform_columns(task, &mut values, columns, |column, term| turns.at(2 * column * term))?;
    let plan = FftPlanner::new().plan_fft_forward(columns);
    task.map(as_complex(&mut values).chunks_mut(columns * LINES), |rows| {
        plan.process(rows);
        Ok(())
    })?;
    // Terms k and M - k of the pairs' transform give term k of the values'.
    powers[half] += (values[0] - values[1]).powi(2);
    task.map(powers[..half].chunks_mut(rows * LINES).enumerate(), |(block, out)| {
        for k1 in 0..rows {
            for (k2, out) in (block * LINES..).zip(out[k1..].iter_mut().step_by(rows)) {
                let mirror = match (k1, k2) {
                    (0, 0) => 0,
                    (0, _) => columns - k2,
                    _ => (rows - k1) * columns + columns - 1 - k2,
                };
                let (value, mirror) =
                    (complex(&values, k1 * columns + k2), complex(&values, mirror).conj());
                *out += 0.25
                    * (value + mirror - Complex64::I * turns.at(k1 + rows * k2) * (value - mirror))
                        .norm_sqr();
            }
        }
        Ok(())
    })?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::{fill_normal, stream};

    #[test]
    fn four_steps_give_the_whole_transform() {
        for (rows, columns) in [(32, 32), (33, 45), (100, 250)] {
            let mut values = vec![0.0; 2 * rows * columns];
            fill_normal(&mut stream(0, 0), &mut values);
            let (expected, mut powers) =
                (Fourier::new(values.len()).forward(&values), vec![1.0; rows * columns + 1]);
            add_in_four_steps(&Task::sequential(), values, rows, &mut powers).unwrap();
            for (found, term) in powers.iter().zip(expected) {
                assert!((found / (1.0 + term.norm_sqr()) - 1.0).abs() < 1e-10);
            }
        }
    }
}
