//! A drawn strand at new points. Between two knots it is its string, given the states at both;
//! beyond the outer knots, the end strings run on.

use std::ops::Range;

use crate::markov::{Point, add};
use crate::numeric::semidefinite::square_root;
use crate::numeric::vector::add_scaled;
use crate::numeric::{Matrix, blocks, distinct_values};
use crate::runtime::{Result, Stream, Task, ensure_memory, normal};
use crate::strings::dynamics::{Bridge, StringLaw};
use crate::strings::model::Strand;
use crate::strings::prior::Input;

/// The distinct values in one column of the new points.
pub struct Places<'a> {
    input: &'a Input,
    /// Each row's position among them.
    pub codes: Vec<u32>,
    count: usize,
    /// Those that are knots: the position, and the knot.
    on_knots: Vec<(usize, usize)>,
    /// The others, in the order in which a joint draw takes them: outwards on the left, then ascending.
    between: Vec<Between>,
}

struct Between {
    position: usize,
    time: f64,
    /// The knots on either side. Beyond the ends, both are the end.
    near: usize,
    far: usize,
}

impl<'a> Places<'a> {
    pub fn new(task: &Task, input: &'a Input, column: &[f64]) -> Result<Self> {
        let (times, knots) = (distinct_values(task, column)?, &input.knots);
        let codes = column.iter().map(|x| times.partition_point(|time| time < x) as u32).collect();
        let mut places =
            Self { input, codes, count: times.len(), on_knots: vec![], between: vec![] };
        for (position, &time) in times.iter().enumerate() {
            let above = knots.partition_point(|&knot| knot < time);
            if knots.get(above) == Some(&time) {
                places.on_knots.push((position, above));
            } else {
                let (near, far) = (above.saturating_sub(1), above.min(knots.len() - 1));
                places.between.push(Between { position, time, near, far });
            }
        }
        let left = places.between.partition_point(|place| place.far == 0);
        places.between[..left].reverse();
        Ok(places)
    }

    fn at_knots(&self, strand: &Strand, order: usize) -> Vec<f64> {
        let mut out = vec![0.0; self.count];
        self.on_knots
            .iter()
            .for_each(|&(position, knot)| out[position] = strand.point(knot)[order]);
        out
    }

    /// The runs of `between` that lie in one segment, each with its string.
    fn runs(&self, strand: &Strand) -> Vec<(Range<usize>, StringLaw<'a>)> {
        let segment =
            |place: &Between| strand.segmentation.segment_of(self.input.knots[place.far.max(1)]);
        let (mut runs, mut first) = (Vec::new(), 0);
        while let Some(current) = self.between.get(first).map(segment) {
            let end = self.between.partition_point(|other| segment(other) <= current);
            runs.push((first..end, strand.segmentation.string(self.input, current)));
            first = end;
        }
        runs
    }

    /// With `chained`, each starts from the point before it, if no knot parts them.
    fn bridges(
        &self,
        string: &StringLaw,
        range: Range<usize>,
        chained: bool,
    ) -> Result<Vec<Bridge>> {
        let knots = &self.input.knots;
        let (mut near, mut times, mut far) = (Vec::new(), Vec::new(), Vec::new());
        for index in range {
            let place = &self.between[index];
            let start = if chained && self.follows(index) {
                self.between[index - 1].time
            } else {
                knots[place.near]
            };
            near.push(start);
            times.push(place.time);
            far.push(if place.near == place.far { start } else { knots[place.far] });
        }
        string.bridges(&near, &times, &far)
    }

    fn follows(&self, index: usize) -> bool {
        let ends = |index: usize| (self.between[index].near, self.between[index].far);
        index > 0 && ends(index - 1) == ends(index)
    }

    /// z (order 0) or z' (order 1) at each place, `deviate` standard deviations from its mean. With
    /// a standard normal `deviate` each place has the right distribution, whatever its company.
    pub fn marginal(&self, strand: &Strand, order: usize, deviate: f64) -> Result<Vec<f64>> {
        let mut out = self.at_knots(strand, order);
        for (run, string) in self.runs(strand) {
            for block in blocks(run, 256) {
                for (place, bridge) in
                    self.between[block.clone()].iter().zip(self.bridges(&string, block, false)?)
                {
                    let mean =
                        bridge.mean(strand.point(place.near), strand.point(place.far))[order];
                    out[place.position] =
                        mean + deviate * bridge.covariance.0[order][order].max(0.0).sqrt();
                }
            }
        }
        Ok(out)
    }

    /// One draw of z at all the places together.
    pub fn joint(&self, task: &Task, strand: &Strand, stream: &mut Stream) -> Result<Vec<f64>> {
        let mut out = self.at_knots(strand, 0);
        for (run, string) in self.runs(strand) {
            let bridges = self.bridges(&string, run.clone(), string.is_markov())?;
            if string.is_markov() {
                let mut point: Point = [0.0; 2];
                for (index, bridge) in run.zip(&bridges) {
                    let place = &self.between[index];
                    let near = if self.follows(index) { point } else { strand.point(place.near) };
                    let noise =
                        bridge.covariance.lower_root().apply([normal(stream), normal(stream)]);
                    point = add(bridge.mean(near, strand.point(place.far)), noise);
                    out[place.position] = point[0];
                }
                continue;
            }
            let mut rest = &bridges[..];
            for gap in self.between[run].chunk_by(|a, b| (a.near, a.far) == (b.near, b.far)) {
                let bridges = rest.split_off(..gap.len()).unwrap_or_default();
                let noise = self.noise_in_gap(task, &string, gap, bridges, stream)?;
                for ((place, bridge), noise) in gap.iter().zip(bridges).zip(noise) {
                    out[place.position] =
                        bridge.mean(strand.point(place.near), strand.point(place.far))[0] + noise;
                }
            }
        }
        Ok(out)
    }

    /// For a string that is not Markov, from the covariance of all the points between two knots.
    fn noise_in_gap(
        &self,
        task: &Task,
        string: &StringLaw,
        gap: &[Between],
        bridges: &[Bridge],
        stream: &mut Stream,
    ) -> Result<Vec<f64>> {
        let size = gap.len();
        ensure_memory(14.0 * (size as f64).powi(2), || {
            (format!("a joint draw at {size} points between two knots"), "Draw at fewer points.")
        })?;
        let times = gap.iter().map(|place| place.time).chain([self.input.knots[gap[0].near]]);
        let prior = string.covariances(&times.collect::<Vec<_>>())?;
        let covariance = Matrix::from_fn(size, size, |i, j| {
            let column = &prior[j * (size + 1)..];
            (column[i]
                - bridges[i].part * column[size]
                - bridges[i].gain * bridges[j].cross.transposed())
            .0[0][0]
        })?;
        let mut noise = vec![0.0; size];
        for column in
            square_root(task, covariance, 16.0 * f64::EPSILON * prior[0].0[0][0])?.columns()
        {
            add_scaled(&mut noise, normal(stream), column);
        }
        Ok(noise)
    }
}
