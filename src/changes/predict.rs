//! The lines at any times, averaged over the partitions or drawn with one.
//!
//! A time belongs to the stretch of the last row at or before it. The end stretches run on.

use rand::Rng;
use rand_distr::Gamma;

use super::evidence::{Coefficient, Line};
use super::posterior::PartitionPosterior;
use crate::numeric::{Matrix, ascending_order};
use crate::runtime::{Error, Result, Stream, Task, ensure_memory, normal, stream};

/// Less likely stretches are left out of the average.
const NEGLIGIBLE: f64 = 1e-14;

/// A row per time and a column per target.
pub struct LineMoments {
    pub mean: Matrix,
    pub variance: Matrix,
    /// The variance of a row about its line.
    pub noise: Matrix,
}

/// A time in steps, with its row and its place among those given.
struct Located {
    time: f64,
    row: usize,
    index: usize,
}

/// Weighted sums over lines: of 1, of the line and its square as polynomials in time, and of v.
#[derive(Clone, Copy, Default)]
struct LineSums([f64; 7]);

impl LineSums {
    /// With time measured from `origin`.
    fn add(&mut self, weight: f64, line: &Line, origin: f64) {
        let (chance, offset) = (line.chance_of_slope(), origin - line.centre);
        let [flat, sloping] = line.rates.map(|rate| rate / (line.shape - 1.0));
        let (noise, level) = (flat + chance * (sloping - flat), line.level.mean);
        let slope = chance * line.slope.mean;
        let slope_square = slope * line.slope.mean + chance * sloping / line.slope.precision;
        let cross = level * slope + offset * slope_square;
        let square =
            level * level + noise / line.level.precision + offset * (level * slope + cross);
        let terms = [1.0, level + offset * slope, slope, square, 2.0 * cross, slope_square, noise];
        self.0.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
    }

    /// The sums of 1, the line, its square and v at one time, with every line raised by `rise`.
    fn at(self, time: f64, rise: f64) -> [f64; 4] {
        let [weight, level, slope, square, cross, slope_square, noise] = self.0;
        let (line, square) = (level + slope * time, square + time * (cross + time * slope_square));
        [weight, line + weight * rise, square + rise * (2.0 * line + weight * rise), noise]
    }
}

impl PartitionPosterior {
    /// In order of time.
    fn locate(&self, task: &Task, times: &[f64]) -> Result<Vec<Located>> {
        let (times, order) = ascending_order(task, times)?;
        let locate = |(time, index): (f64, usize)| {
            let time = time / self.model.prior.step;
            let row = self.model.times.partition_point(|&known| known <= time).saturating_sub(1);
            Located { time, row, index }
        };
        Ok(times.into_iter().zip(order).map(locate).collect())
    }

    pub fn moments(&self, task: &Task, times: &[f64]) -> Result<LineMoments> {
        let (model, targets) = (&self.model, self.model.targets.len());
        ensure_memory(times.len() as f64 * (5.0 + 8.0 * targets as f64), || {
            (format!("a prediction at {} times", times.len()), "Predict in pieces.")
        })?;
        let (places, mut stretches) = (self.locate(task, times)?, model.no_stretches());
        // Lines are measured from the row's own value, so that their squares keep their digits.
        let base = |target: usize, row: usize| {
            Some(model.targets[target].rows[row].y).filter(|y| !y.is_nan()).unwrap_or(0.0)
        };
        let mut totals = vec![vec![[0.0; 4]; places.len()]; targets];
        for start in 0..model.rows() {
            let first_at = |row: usize| places.partition_point(|place| place.row < row);
            let (covered, chance) =
                (first_at(start)..first_at(self.forward.reach[start]), self.chance_of_start(start));
            if covered.is_empty() || chance < NEGLIGIBLE {
                continue;
            }
            task.check()?;
            let lengths = self.lengths(start, self.log_evidences(start, &mut stretches)).0;
            for (target, totals) in totals.iter_mut().enumerate() {
                let (prior, origin) = (&model.targets[target].prior, model.times[start]);
                let height = stretches[target].get(lengths.len() - 1).y;
                let (mut sums, mut shortest) = (LineSums::default(), lengths.len());
                for index in covered.clone().rev() {
                    let Located { time, row, .. } = places[index];
                    for last in
                        (row - start..shortest).filter(|&last| chance * lengths[last] > NEGLIGIBLE)
                    {
                        let stretch = stretches[target].get(last);
                        let mut line = prior.line(stretch);
                        line.level.mean += stretch.y - height;
                        sums.add(chance * lengths[last], &line, origin);
                    }
                    shortest = row - start;
                    let terms = sums.at(time - origin, height - base(target, row));
                    totals[index].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
                }
            }
        }
        let zeros = Matrix::zeros(times.len(), targets)?;
        let mut found = LineMoments { mean: zeros.clone(), variance: zeros.clone(), noise: zeros };
        for (target, (totals, prior)) in totals.iter().zip(&model.prior.targets).enumerate() {
            for (&Located { row, index, .. }, totals) in places.iter().zip(totals) {
                let ([_, mean, square, noise], at) =
                    (totals.map(|it| it / totals[0]), (index, target));
                let noise = (noise - prior.floor).max(0.0) / (1.0 - prior.correlation.powi(2));
                found.mean[at] = prior.centre + prior.unit * (base(target, row) + mean);
                found.variance[at] = prior.unit.powi(2) * (square - mean * mean).max(0.0);
                found.noise[at] = prior.unit.powi(2) * noise;
            }
        }
        Ok(found)
    }

    /// A column per draw, with the targets one after another.
    pub fn draws(&self, task: &Task, times: &[f64], count: usize, seed: u64) -> Result<Matrix> {
        let length = times.len() * self.model.targets.len();
        ensure_memory(length as f64 * count as f64, || {
            (format!("{count} draws at {} times", times.len()), "Ask for fewer.")
        })?;
        let (places, mut all) = (self.locate(task, times)?, Matrix::zeros(length, count)?);
        task.map(all.columns_mut().enumerate(), |(number, out)| {
            self.draw(task, &places, out, &mut stream(seed, number))
        })?;
        Ok(all)
    }

    fn draw(
        &self,
        task: &Task,
        places: &[Located],
        out: &mut [f64],
        stream: &mut Stream,
    ) -> Result<()> {
        let (mut start, mut waiting, mut stretches) = (0, places, self.model.no_stretches());
        while !waiting.is_empty() {
            task.check()?;
            let lengths = self.lengths(start, self.log_evidences(start, &mut stretches)).0;
            let mut left = stream.random::<f64>();
            let is_reached = |chance: &f64| {
                left -= chance;
                left < 0.0
            };
            let longest = || lengths.iter().rposition(|&chance| chance > 0.0);
            let last = lengths.iter().position(is_reached).or_else(longest);
            let last = last.ok_or_else(|| Error::invalid("no partition has any weight"))?;
            start += last + 1;
            let (inside, later) = waiting.split_at(waiting.partition_point(|it| it.row < start));
            for (target, out) in out.chunks_exact_mut(places.len()).enumerate() {
                let (sums, prior) =
                    (stretches[target].get(last), &self.model.prior.targets[target]);
                let line = self.model.targets[target].prior.line(sums);
                let [level, slope] = draw_line(&line, stream)?;
                for place in inside {
                    let value = sums.y + level + slope * (place.time - line.centre);
                    out[place.index] = prior.centre + prior.unit * value;
                }
            }
            waiting = later;
        }
        Ok(())
    }
}

/// Its level and its slope.
fn draw_line(line: &Line, stream: &mut Stream) -> Result<[f64; 2]> {
    let slopes = stream.random::<f64>() < line.chance_of_slope();
    let gamma = stream.sample(Gamma::new(line.shape, 1.0).map_err(Error::invalid)?);
    let noise = line.rates[usize::from(slopes)] / gamma;
    let mut draw = |it: Coefficient| it.mean + (noise / it.precision).sqrt() * normal(stream);
    Ok([draw(line.level), f64::from(slopes) * draw(line.slope)])
}
