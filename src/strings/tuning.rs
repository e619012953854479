//! What a preconditioned chain learns in its warm-up, and holds from then on.
//!
//! Each row's site has the likelihood's mean slope and curvature over the draws, as the best Gaussian
//! approximation does (Opper and Archambeau, 2009).

use crate::numeric::vector::dot;
use crate::runtime::Result;

/// For this many iterations the sites are a damped Newton step from the state alone.
const NEWTON_ITERATIONS: usize = 12;
/// A site with a slope needs some weight: this share of the slope's square.
const LEAST_CURVATURE: f64 = 1e-6;
/// With less curvature than this share of the squared slopes, the rows only act together.
const NO_CURVATURE: f64 = 1e-9;
/// The shares that should be accepted of runs of moves, and of Hamiltonian trajectories.
const RUN_ACCEPTANCE: f64 = 0.6;
const STEP_ACCEPTANCE: f64 = 0.75;
const LONGEST_RUN: f64 = 10.0;

/// A Gaussian term per row. Both lists are empty if the likelihood offers none.
#[derive(Default)]
pub struct RowSites {
    pub weights: Vec<f64>,
    pub targets: Vec<f64>,
    pub has_gradient: bool,
}

impl RowSites {
    /// How many times noisier than the sites the rows look about `f`: at least 1. A climb allows for
    /// it, or the first strand would turn rough to fit what the others have yet to explain.
    pub fn dispersion(&self, f: &[f64]) -> f64 {
        let each = self.weights.iter().zip(&self.targets).zip(f);
        let squares: f64 = each.map(|((weight, target), f)| weight * (target - f).powi(2)).sum();
        (squares / f.len() as f64).clamp(1.0, f64::MAX)
    }
}

/// Running means at each row, for one latent function.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct RowAverages {
    f: Vec<f64>,
    slope: Vec<f64>,
    curvature: Vec<f64>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct StrandTuning {
    /// The moves that are made between two corrections.
    pub run: f64,
    /// The mean number of segments.
    pub segments: f64,
    /// The mean path, about which a user's link is made linear. Empty under the named links.
    pub centre: Vec<f64>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tuning {
    pub rows: Vec<RowAverages>,
    /// Latent function after latent function.
    pub strands: Vec<StrandTuning>,
    /// The longest Hamiltonian step.
    pub step: f64,
    /// Minus the mean log likelihood of a row.
    pub loss: f64,
}

/// The weight of the newest draw, such that a mean is of about the last third of the draws.
fn newest_weight(iteration: usize) -> f64 {
    5.0 / (5 + iteration.saturating_sub(NEWTON_ITERATIONS)) as f64
}

/// Values that are not finite are left out.
fn blend(means: &mut Vec<f64>, values: &[f64], weight: f64) {
    means.resize(values.len(), 0.0);
    for (mean, value) in means.iter_mut().zip(values).filter(|(_, value)| value.is_finite()) {
        *mean += weight * (value - *mean);
    }
}

impl RowAverages {
    /// `gradient` is at f raised by its argument. `size` is that of f under the prior.
    pub fn observe(
        &mut self,
        (f, gradient): (&[f64], impl Fn(f64) -> Result<Option<Vec<f64>>>),
        size: f64,
        iteration: usize,
    ) -> Result<()> {
        let Some(slope) = gradient(0.0)? else { return Ok(()) };
        // A difference over the draws' own spread sees the curvature of a kink.
        let squares: f64 = f.iter().zip(&self.f).map(|(f, mean)| (f - mean).powi(2)).sum();
        let spread = (squares / slope.len().max(1) as f64).sqrt();
        let step = if spread > 0.0 { spread.clamp(1e-4 * size, 0.3 * size) } else { 0.1 * size };
        let (Some(below), Some(above)) = (gradient(-step)?, gradient(step)?) else {
            return Ok(());
        };
        let mut curvature: Vec<f64> =
            below.iter().zip(above).map(|(below, above)| 0.5 * (below - above) / step).collect();
        let total: f64 = curvature.iter().filter(|c| c.is_finite()).map(|c| c.abs()).sum();
        if iteration < NEWTON_ITERATIONS && total > NO_CURVATURE * dot(&slope, &slope) {
            let damped = curvature.iter_mut().zip(&slope);
            damped.for_each(|(curvature, slope)| *curvature = curvature.max(slope.abs() / size));
        }
        let weight = newest_weight(iteration);
        blend(&mut self.f, f, weight);
        blend(&mut self.slope, &slope, weight);
        blend(&mut self.curvature, &curvature, weight);
        Ok(())
    }

    fn has_sites(&self, rows: usize) -> bool {
        let total: f64 = self.curvature.iter().map(|curvature| curvature.max(0.0)).sum();
        self.f.len() == rows && total > NO_CURVATURE * dot(&self.slope, &self.slope)
    }

    /// None, unless they are of this many rows.
    pub fn sites(&self, rows: usize) -> RowSites {
        if !self.has_sites(rows) {
            return RowSites { has_gradient: !self.f.is_empty(), ..Default::default() };
        }
        let site = |((f, slope), curvature): ((&f64, &f64), &f64)| {
            let weight = curvature.max(LEAST_CURVATURE * slope * slope);
            (weight, if weight > 0.0 { f + slope / weight } else { *f })
        };
        let (weights, targets) =
            self.f.iter().zip(&self.slope).zip(&self.curvature).map(site).unzip();
        RowSites { weights, targets, has_gradient: true }
    }
}

impl StrandTuning {
    /// `path` is empty under the named links.
    pub fn observe(&mut self, segments: usize, path: &[f64], iteration: usize) {
        let weight = newest_weight(iteration);
        self.segments += weight * (segments as f64 - self.segments);
        blend(&mut self.centre, path, weight);
    }

    /// After some corrections, of which `accepted` passed.
    pub fn adapt_run(&mut self, (accepted, tried): (f64, f64), iteration: usize) {
        if tried > 0.0 {
            let gain = 2.0 / (iteration as f64 + 10.0).sqrt();
            let change = gain * (accepted / tried - RUN_ACCEPTANCE);
            self.run = (self.run * change.exp()).clamp(1.0, LONGEST_RUN);
        }
    }
}

impl Tuning {
    pub fn new(latents: usize, inputs: usize) -> Self {
        let strand = StrandTuning { run: 6.0, segments: 1.0, centre: Vec::new() };
        Self {
            rows: vec![RowAverages::default(); latents],
            strands: vec![strand; latents * inputs],
            step: 0.1,
            loss: 0.0,
        }
    }

    pub fn has_sites(&self, rows: usize) -> bool {
        self.rows.iter().all(|latent| latent.has_sites(rows))
    }

    pub fn observe_loss(&mut self, loss: f64, iteration: usize) {
        self.loss += newest_weight(iteration) * (loss - self.loss);
    }

    /// After a trajectory that had this chance of being accepted.
    pub fn adapt_step(&mut self, chance: f64, iteration: usize) {
        let gain = 4.0 / (iteration as f64 + 10.0).sqrt();
        let change = gain * (chance - STEP_ACCEPTANCE);
        self.step = (self.step * change.exp()).clamp(1e-6, 1.0);
    }

    /// For saving: three lists per latent function, one per strand, then the step and the loss.
    pub fn lists(&self) -> Vec<Vec<f64>> {
        let rows = self.rows.iter().flat_map(|rows| [&rows.f, &rows.slope, &rows.curvature]);
        let of_strand = |it: &StrandTuning| [&[it.run, it.segments], &it.centre[..]].concat();
        let step = (!self.rows.is_empty()).then(|| vec![self.step, self.loss]);
        rows.cloned().chain(self.strands.iter().map(of_strand)).chain(step).collect()
    }

    /// `centres` has the length of each input's.
    pub fn from_lists(latents: usize, centres: &[usize], lists: Vec<Vec<f64>>) -> Option<Self> {
        let (mut tuning, mut lists) = (Self::new(latents, centres.len()), lists.into_iter());
        for rows in &mut tuning.rows {
            *rows =
                RowAverages { f: lists.next()?, slope: lists.next()?, curvature: lists.next()? };
            (rows.slope.len() == rows.f.len() && rows.curvature.len() == rows.f.len())
                .then_some(())?;
        }
        for (strand, &knots) in tuning.strands.iter_mut().zip(centres.iter().cycle()) {
            let list = lists.next()?;
            let (&[run, segments], centre) = list.split_first_chunk()?;
            (centre.len() == knots && run >= 1.0).then_some(())?;
            *strand = StrandTuning { run, segments, centre: centre.to_vec() };
        }
        [tuning.step, tuning.loss] = lists.next()?.try_into().ok()?;
        (lists.next().is_none() && tuning.step > 0.0).then_some(tuning)
    }
}
