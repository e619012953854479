//! A draw of the level and of a smooth change to every strand at once. One strand at a time
//! would crawl when inputs are correlated.
//!
//! The changes are cubic Hermite splines on a few of each input's knots. They do not depend on the
//! hyperparameters, so with fixed weights their Gram matrix under the data is found once.

use super::sums::{KnotSums, RowSums};
use crate::markov::{Point, Step, add, inner, subtract};
use crate::numeric::triangular::{solve_lower, solve_upper};
use crate::numeric::vector::dot;
use crate::numeric::{Matrix, blocks, cholesky};
use crate::runtime::{Error, Result, Stream, Task, fill_normal};
use crate::strings::data::{Codes, Statistics};
use crate::strings::model::{Level, StringModel};
use crate::strings::prior::Input;

/// Spline knots over all inputs, and the least gap between two, as a share of the span.
const BUDGET: usize = 200;
const LEAST_GAP: f64 = 1e-3;
/// A step shorter than this share of its piece adds nothing to a spline's energy but rounding error.
const NEGLIGIBLE_STEP: f64 = 1e-8;
/// A pivot below this share of its diagonal entry has lost its digits.
const LEAST_PIVOT: f64 = 1e-13;

/// The four splines that are not zero at a knot, from number `first` among the input's.
#[derive(Clone, Copy)]
struct LocalSplines {
    first: usize,
    values: [f64; 4],
    slopes: [f64; 4],
    is_negligible: bool,
}

impl LocalSplines {
    /// At the share t of a piece whose width is h.
    fn new(first: usize, t: f64, h: f64, is_negligible: bool) -> Self {
        let s = 1.0 - t;
        Self {
            first,
            values: [
                s * s * (1.0 + 2.0 * t),
                h * t * s * s,
                t * t * (1.0 + 2.0 * s),
                -h * t * t * s,
            ],
            slopes: [-6.0 * t * s / h, s * (1.0 - 3.0 * t), 6.0 * t * s / h, t * (1.0 - 3.0 * s)],
            is_negligible,
        }
    }

    fn state(&self, spline: usize) -> Point {
        [self.values[spline], self.slopes[spline]]
    }
}

struct Splines {
    /// The position of its first coefficient; the level's is 0.
    offset: usize,
    count: usize,
    at_knots: Vec<LocalSplines>,
}

impl Splines {
    fn new(input: &Input, pieces: usize, offset: usize) -> Self {
        let (knots, span) = (&input.knots, input.span());
        let last = knots.len() - 1;
        let mut ends = vec![0];
        for knot in (1..pieces).map(|piece| piece * last / pieces) {
            let room = (knots[knot] - knots[ends[ends.len() - 1]]).min(knots[last] - knots[knot]);
            ends.extend((room > LEAST_GAP * span).then_some(knot));
        }
        ends.push(last);
        let mut at_knots = vec![LocalSplines::new(0, 0.0, 1.0, false)];
        for (piece, ends) in ends.windows(2).enumerate() {
            let (left, width) = (knots[ends[0]], knots[ends[1]] - knots[ends[0]]);
            at_knots.extend(knots[ends[0]..=ends[1]].windows(2).map(|pair| {
                let is_negligible = pair[1] - pair[0] < NEGLIGIBLE_STEP * width;
                LocalSplines::new(2 * piece, (pair[1] - left) / width, width / span, is_negligible)
            }));
        }
        Self { offset, count: 2 * ends.len(), at_knots }
    }

    /// Calls `visit(knot, first spline, the standard normals of four splines)`. False if some step
    /// cannot be whitened.
    #[inline(always)]
    fn visit_normals(
        &self,
        steps: &[Step],
        mut visit: impl FnMut(usize, usize, [Point; 4]),
    ) -> bool {
        let left_end = self.at_knots[0];
        let mut previous = &left_end;
        for (knot, (step, local)) in steps.iter().zip(&self.at_knots).enumerate() {
            let Some(whitener) = step.whitener() else { return false };
            let before = if previous.first == local.first { previous } else { &left_end };
            previous = local;
            if !local.is_negligible {
                let innovation =
                    |spline| subtract(local.state(spline), step.m.apply(before.state(spline)));
                visit(knot, local.first, std::array::from_fn(|k| whitener.apply(innovation(k))));
            }
        }
        true
    }

    fn at(&self, knot: usize) -> (usize, &[f64; 4]) {
        (self.offset + self.at_knots[knot].first, &self.at_knots[knot].values)
    }
}

/// What a strand's prior says of the coefficients: their precision, and the gradient at zero.
pub struct Energy {
    precision: Matrix,
    gradient: Vec<f64>,
}

pub struct Joint {
    splines: Vec<Splines>,
    size: usize,
}

#[inline(always)]
fn add_outer(
    gram: &mut Matrix,
    (i, a): (usize, &[f64; 4]),
    (j, b): (usize, &[f64; 4]),
    weight: f64,
) {
    for (column, b) in b.iter().enumerate() {
        let out = &mut gram.col_mut(j + column)[i..i + 4];
        out.iter_mut().zip(a).for_each(|(out, a)| *out += weight * b * a);
    }
}

impl Joint {
    pub fn new(model: &StringModel, rows: f64) -> Self {
        let pieces = (BUDGET / model.inputs.len()).min((0.5 * rows.sqrt()) as usize).clamp(1, 31);
        let mut joint = Self { splines: Vec::new(), size: 1 };
        for input in &model.inputs {
            let splines = Splines::new(input, pieces, joint.size);
            joint.size += splines.count;
            joint.splines.push(splines);
        }
        joint
    }

    /// Rough nanoseconds for one draw, with the Gram matrix of so many rows.
    pub fn cost(&self, rows: f64) -> f64 {
        3.0 * rows * (self.splines.len() as f64).powi(2) + 0.04 * (self.size as f64).powi(3)
    }

    /// The lower triangle of the Gram matrix, between different inputs only.
    pub fn gram_of_tables(&self, task: &Task, statistics: &Statistics) -> Result<Matrix> {
        let mut gram = Matrix::zeros(self.size, self.size)?;
        statistics.for_each_pair(task, |(i, a), (j, b), count| {
            add_outer(&mut gram, self.splines[i].at(a), self.splines[j].at(b), count);
        })?;
        Ok(gram)
    }

    /// As [`Self::gram_of_tables`].
    pub fn gram_of_rows(
        &self,
        task: &Task,
        codes: &Codes,
        weights: Option<&[f64]>,
    ) -> Result<Matrix> {
        let mut gram = Matrix::zeros(self.size, self.size)?;
        for block in blocks(0..codes.rows, 4096) {
            for (i, later) in self.splines.iter().enumerate() {
                task.check()?;
                for (j, earlier) in self.splines[..i].iter().enumerate() {
                    crate::vectorized! {
                        for row in block.clone() {
                            let (a, b) = (codes.columns[i][row] as usize, codes.columns[j][row] as usize);
                            let weight = weights.map_or(1.0, |weights| weights[row]);
                            add_outer(&mut gram, later.at(a), earlier.at(b), weight);
                        }
                    }
                }
            }
        }
        Ok(gram)
    }

    /// From a strand's steps and standard normals. `None` if its prior cannot follow a spline.
    pub fn energy(&self, input: usize, steps: &[Step], white: &[Point]) -> Result<Option<Energy>> {
        let splines = &self.splines[input];
        let mut energy = Energy {
            precision: Matrix::zeros(splines.count, splines.count)?,
            gradient: vec![0.0; splines.count],
        };
        let is_regular = splines.visit_normals(steps, |knot, first, normals| {
            for (a, &normal) in normals.iter().enumerate() {
                energy.gradient[first + a] -= inner(normal, white[knot]);
                let column = &mut energy.precision.col_mut(first + a)[first..][..4];
                column
                    .iter_mut()
                    .zip(normals)
                    .for_each(|(out, other)| *out += inner(normal, other));
            }
        });
        Ok(is_regular.then_some(energy))
    }

    /// The change in one strand at each of its knots.
    pub fn at_knots(&self, input: usize, change: &[f64]) -> impl Iterator<Item = Point> {
        let splines = &self.splines[input];
        splines.at_knots.iter().map(move |local| {
            let change = &change[splines.offset + local.first..][..4];
            [local.values, local.slopes].map(|basis| (0..4).map(|k| basis[k] * change[k]).sum())
        })
    }

    /// Makes the same change in a strand's standard normals.
    pub fn move_normals(&self, input: usize, steps: &[Step], change: &[f64], white: &mut [Point]) {
        let splines = &self.splines[input];
        splines.visit_normals(steps, |knot, first, normals| {
            for (normal, size) in normals.iter().zip(&change[splines.offset + first..]) {
                white[knot] = add(white[knot], normal.map(|entry| size * entry));
            }
        });
    }

    /// Given the noise's `precision`, and the present `level`. `None` if the draw is beyond double
    /// precision.
    pub fn draw(
        &self,
        task: &Task,
        (mut gram, totals, sums): (Matrix, RowSums, &[KnotSums]),
        (prior, level): (Level, f64),
        (energies, precision): (&[Option<Energy>], f64),
        stream: &mut Stream,
    ) -> Result<Option<JointDraw>> {
        let mut pull = vec![0.0; self.size];
        (gram[(0, 0)], pull[0]) = (totals.weight, totals.residual);
        for (splines, sums) in self.splines.iter().zip(sums) {
            for (knot, (&weight, residual)) in sums.weights.iter().zip(&sums.residuals).enumerate()
            {
                let (first, values) = splines.at(knot);
                add_outer(&mut gram, (first, values), (first, values), weight);
                for (index, value) in (first..).zip(values) {
                    gram[(index, 0)] += weight * value;
                    pull[index] += residual * value;
                }
            }
        }
        let mut system = Matrix::aligned(self.size, self.size)?;
        system.add_scaled(precision, &gram);
        let mut change = Matrix::from_column(pull.iter().map(|sum| precision * sum).collect());
        system[(0, 0)] += prior.precision;
        change[(0, 0)] += prior.precision * (prior.mean - level);
        let mut held = Vec::new();
        for (splines, energy) in self.splines.iter().zip(energies) {
            for (a, index) in (splines.offset..).take(splines.count).enumerate() {
                let Some(energy) = energy else {
                    held.push(index);
                    continue;
                };
                let column = &mut system.col_mut(index)[splines.offset..];
                column
                    .iter_mut()
                    .zip(energy.precision.col(a))
                    .for_each(|(out, entry)| *out += entry);
                change[(index, 0)] += energy.gradient[a];
            }
        }
        for &index in &held {
            for other in 0..self.size {
                system[(index.max(other), index.min(other))] = f64::from(index == other);
            }
        }
        let diagonal: Vec<f64> = (0..self.size).map(|i| system[(i, i)]).collect();
        match cholesky::factor(task, system.view_mut()) {
            Err(Error::BadPoint(_)) => return Ok(None),
            outcome => outcome?,
        }
        if !(0..self.size).all(|i| system[(i, i)].powi(2) > LEAST_PIVOT * diagonal[i]) {
            return Ok(None);
        }
        solve_lower(task, system.view(), change.view_mut())?;
        let mut parts = Matrix::zeros(self.size, 2)?;
        parts.col_mut(0).copy_from_slice(change.col(0));
        fill_normal(stream, parts.col_mut(1));
        solve_upper(task, system.view().transpose(), parts.view_mut())?;
        held.iter().for_each(|&index| (parts[(index, 0)], parts[(index, 1)]) = (0.0, 0.0));
        let (mean, deviation) = (parts.col(0).to_vec(), parts.col(1).to_vec());
        Ok(Some(JointDraw { mean, deviation, gram, pull }))
    }
}

/// The coefficients, of which the first is the level's rise: their mean, and a draw less that mean.
pub struct JointDraw {
    pub mean: Vec<f64>,
    pub deviation: Vec<f64>,
    gram: Matrix,
    pull: Vec<f64>,
}

impl JointDraw {
    /// `share` of the mean and `spread` of the deviation. The draw itself has all of both.
    pub fn change(&self, share: f64, spread: f64) -> Vec<f64> {
        self.mean.iter().zip(&self.deviation).map(|(a, b)| share * a + spread * b).collect()
    }

    /// The rise that a change makes in the weighted sum of squares.
    pub fn rise_in_squares(&self, change: &[f64]) -> f64 {
        let term = |j: usize| {
            let below = dot(&self.gram.col(j)[j + 1..], &change[j + 1..]);
            change[j] * (self.gram[(j, j)] * change[j] + 2.0 * (below - self.pull[j]))
        };
        (0..change.len()).map(term).sum()
    }
}
