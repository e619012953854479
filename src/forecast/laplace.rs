//! The posterior of the log variances on one scale: its mode, and draws around that.

use super::family::Structure;
use super::filter::Filter;
use super::likelihood::SeriesLikelihood;
use super::power::PowerScale;
use super::series::TimeSeries;
use super::terms::{Term, TermKind};
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, dot, scale};
use crate::optimize::{Laplace, Limits, MirroredDraws, Objective, Slope, Value, maximize};
use crate::runtime::{Error, Result, Task, fill_normal, stream};

/// On each log variance. The noise's floor keeps rounding error out of the innovations' variance.
const BOUNDS: (f64, f64) = (-40.0, 10.0);
const LEAST_NOISE: f64 = -15.0;
const LIMITS: Limits = Limits { tolerance: 0.02, iterations: 100 };

/// Laplace's approximation.
#[derive(Debug, Clone)]
pub struct VariancePosterior {
    pub scale: PowerScale,
    pub normal: Laplace,
    /// Of the values on their own scale, so that it compares powers.
    pub log_evidence: f64,
}

/// One set of variances, with the filter that they leave after the last row.
pub struct VarianceDraw {
    pub variances: Vec<f64>,
    pub log_weight: f64,
    pub filter: Filter,
}

struct Search<'a, 'b> {
    structure: &'a Structure,
    likelihood: &'a mut SeriesLikelihood<'b>,
    z: &'a [f64],
    point: Vec<f64>,
    /// The latest point whose slope was taken, and the curvature there.
    curved: (Vec<f64>, Matrix),
}

fn exponentials(point: &[f64]) -> Vec<f64> {
    point.iter().map(|value| value.exp()).collect()
}

/// The log prior, less a constant, and its gradient.
fn log_prior(structure: &Structure, point: &[f64]) -> (f64, Vec<f64>) {
    let back: Vec<f64> = structure.mean.iter().zip(point).map(|(mean, x)| mean - x).collect();
    let gradient: Vec<f64> = structure.precision.columns().map(|row| dot(row, &back)).collect();
    (-0.5 * dot(&back, &gradient), gradient)
}

fn bounds(structure: &Structure) -> Vec<(f64, f64)> {
    let low = |term: &Term| match term.kind {
        TermKind::Noise => LEAST_NOISE,
        _ => BOUNDS.0,
    };
    structure.terms.iter().map(|term| (low(term), BOUNDS.1)).collect()
}

impl Objective for Search<'_, '_> {
    fn value(&mut self, point: &mut [f64]) -> Result<Value> {
        let sums = self.likelihood.evaluate(&exponentials(point), self.z)?.0;
        self.point = point.to_vec();
        let value = sums.log_likelihood() + log_prior(self.structure, point).0;
        Ok(Value { value, rounding: 1e-9 * self.z.len() as f64 })
    }

    fn slope(&mut self) -> Result<Slope> {
        let mut slope = self.likelihood.slope()?;
        add_scaled(&mut slope.gradient, 1.0, &log_prior(self.structure, &self.point).1);
        if let Some(curvature) = &mut slope.curvature {
            curvature.add_scaled(1.0, &self.structure.precision);
            self.curved = (self.point.clone(), curvature.clone());
        }
        Ok(slope)
    }
}

/// Makes each run of d columns, in d dimensions, orthogonal and of length sqrt(d). Their second
/// moments are then exactly those of a standard normal.
fn orthogonalise(draws: &mut Matrix) {
    let size = draws.rows();
    for run in draws.as_mut_slice().chunks_mut(size * size) {
        for first in (0..run.len()).step_by(size) {
            let (earlier, rest) = run.split_at_mut(first);
            let draw = &mut rest[..size];
            for other in earlier.chunks(size) {
                add_scaled(draw, -dot(draw, other) / size as f64, other);
            }
            scale(draw, (size as f64 / dot(draw, draw)).sqrt());
        }
    }
}

impl VariancePosterior {
    pub fn find(
        task: &Task,
        structure: &Structure,
        likelihood: &mut SeriesLikelihood,
        (series, scale): (&TimeSeries, PowerScale),
        start: &[f64],
    ) -> Result<Self> {
        let z = scale.standardise(&series.values);
        let curved = (Vec::new(), Matrix::default());
        let mut search = Search { structure, likelihood, z: &z, point: Vec::new(), curved };
        let mut best = maximize(task, &mut search, start.to_vec(), &bounds(structure), LIMITS)?;
        if search.curved.0 != best.point {
            search.value(&mut best.point)?;
            search.slope()?;
        }
        let normal = Laplace::new(task, best.point, search.curved.1)?;
        let log_evidence = best.value + normal.log_volume() - 0.5 * structure.log_determinant
            + scale.log_jacobian(&series.values);
        Ok(Self { scale, normal, log_evidence })
    }

    /// At the mode.
    pub fn variances(&self) -> Vec<f64> {
        exponentials(&self.normal.mode)
    }

    /// For importance sampling, in pairs that mirror each other about the mode. With no pairs, the mode itself.
    pub fn draws(
        &self,
        task: &Task,
        structure: &Structure,
        likelihood: &mut SeriesLikelihood,
        series: &TimeSeries,
        (pairs, seed): (usize, u64),
    ) -> Result<Vec<VarianceDraw>> {
        let (z, bounds) = (self.scale.standardise(&series.values), bounds(structure));
        let both = |pair: MirroredDraws| pair.points.map(|point| (point, pair.log_density));
        let proposals = match pairs {
            0 => vec![(self.normal.mode.clone(), 0.0)],
            _ => {
                let mut shifts = Matrix::zeros(bounds.len(), pairs)?;
                fill_normal(&mut stream(seed, 0), shifts.as_mut_slice());
                orthogonalise(&mut shifts);
                self.normal.draws(task, shifts)?.into_iter().flat_map(both).collect()
            }
        };
        let mut draws = Vec::new();
        for (mut point, log_proposal) in proposals {
            point.iter_mut().zip(&bounds).for_each(|(x, (low, high))| *x = x.clamp(*low, *high));
            let variances = exponentials(&point);
            match likelihood.evaluate(&variances, &z) {
                Ok((sums, filter)) => {
                    let log_density = sums.log_likelihood() + log_prior(structure, &point).0;
                    let log_weight = log_density - log_proposal;
                    draws.push(VarianceDraw { variances, log_weight, filter });
                }
                Err(Error::BadPoint(_)) if pairs > 0 => {}
                Err(error) => return Err(error),
            }
        }
        Ok(draws)
    }
}
