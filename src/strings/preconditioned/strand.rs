//! The moves of one strand, given the others.
//!
//! The sites make the strand Gaussian, and its path a function of standard normals e. A move that is
//! reversible for that model, at the same e, is exact once it has passed a Metropolis test on the
//! *misfit*: the log likelihood less that of the sites.

use super::latent::LatentLikelihood;
use super::target::Target;
use crate::markov::{Point, Step};
use crate::numeric::vector::add_scaled;
use crate::optimize::round_ellipse;
use crate::runtime::{Result, Stream, normal};
use crate::strings::conditional::{
    CoarseRun, ConditionalStep, IntegratedStrand, KnotSums, follow, run_coarsely,
};
use crate::strings::link::{LinkTangent, Section};
use crate::strings::model::{Latent, Strand};
use crate::strings::moves::{Proposer, Tally, metropolis};
use crate::strings::prior::Input;
use crate::strings::tuning::RowSites;
use crate::vectorized;

/// The likelihood and its approximation, as functions of the level and the strand's values.
struct Likelihoods<'a, 'b> {
    latent: &'b mut LatentLikelihood<'a>,
    section: Section<'a>,
    codes: &'a [u32],
    sums: KnotSums,
    /// The level and the values at which the sums were taken.
    origin: (f64, Vec<f64>),
}

impl Likelihoods<'_, '_> {
    fn place(&mut self, level: f64, values: &[f64]) -> Result<()> {
        self.section.evaluate(level, (values, self.codes), self.latent.f_mut())?;
        if let (Section::General { .. }, Some(offset)) = (&self.section, self.latent.offset()) {
            let offset = offset.to_vec();
            add_scaled(self.latent.f_mut(), -1.0, &offset);
        }
        Ok(())
    }

    fn exact(&mut self, level: f64, values: &[f64]) -> Result<f64> {
        self.place(level, values)?;
        self.latent.evaluate()
    }

    fn approximate(&self, level: f64, values: &[f64]) -> f64 {
        vectorized! { self.sums.gain(&self.origin.1, values, level - self.origin.0) }
    }
}

pub struct StrandMoves<'a, 'b> {
    likelihoods: Likelihoods<'a, 'b>,
    input: &'a Input,
    level: &'b mut f64,
    strand: &'b mut Strand,
    integrated: IntegratedStrand<'a>,
    steps: Vec<ConditionalStep>,
    normals: Vec<Point>,
}

fn conditional_steps(integrated: &mut IntegratedStrand) -> Vec<ConditionalStep> {
    let (mut steps, each) =
        (Vec::with_capacity(integrated.steps.len()), integrated.conditional_steps());
    vectorized! { for step in each { steps.push(step); } }
    steps
}

fn set_path(steps: &[ConditionalStep], normals: &[Point], strand: &mut Strand) {
    vectorized! { follow(steps.iter().copied(), |knot| normals[knot], strand) }
}

fn fresh_normals(count: usize, stream: &mut Stream) -> Vec<Point> {
    (0..count).map(|_| [normal(stream), normal(stream)]).collect()
}

impl<'a, 'b> StrandMoves<'a, 'b> {
    /// A user's link is made linear about `centre`. The strand's own path would not do, since the
    /// way back must have the same approximation. `precision` multiplies the sites' weights, and
    /// may differ from 1 only for a climb.
    pub fn new(
        likelihood: &'b mut LatentLikelihood<'a>,
        (latent, index): (&'b mut Latent, usize),
        (sites, centre, precision): (&RowSites, &[f64], f64),
    ) -> Result<Self> {
        let Target { task, model, codes, .. } = likelihood.target;
        let column = &codes.columns[index][..];
        let (input, values) = (&model.inputs[index], &latent.strands[index].values);
        let mut section = if model.link.is_sum() {
            let rest = |(f, &code): (&f64, &u32)| f - latent.level - values[code as usize];
            let rest = likelihood.f().iter().zip(column).map(rest).collect();
            Section::Linear(LinkTangent { slope: Vec::new(), rest })
        } else {
            let mut section = model.link.section(&latent.columns(codes), index, codes.rows)?;
            if let (Section::Linear(tangent), Some(offset)) = (&mut section, likelihood.offset()) {
                add_scaled(&mut tangent.rest, -1.0, offset);
            }
            section
        };
        let origin = (latent.level, if centre.is_empty() { values } else { centre }.to_vec());
        let sums_at = |f: &[f64], slopes: &[f64]| {
            let residuals: Vec<f64> = sites.targets.iter().zip(f).map(|(t, f)| t - f).collect();
            KnotSums::of((column, values.len()), Some(&sites.weights), &residuals, slopes)
        };
        let sums = match &mut section {
            Section::Linear(tangent) => sums_at(likelihood.f(), &tangent.slope),
            Section::General { .. } => {
                let mut columns = latent.columns(codes);
                columns[index].0 = centre;
                let LinkTangent { mut slope, rest } =
                    model.link.tangent(&columns, index, codes.rows)?;
                let mut f = Vec::with_capacity(codes.rows);
                for (row, (slope, rest)) in slope.iter_mut().zip(rest).enumerate() {
                    let offset = likelihood.offset().map_or(0.0, |offset| offset[row]);
                    let value = rest + *slope * centre[column[row] as usize] - offset;
                    // Outside the link's domain a row says nothing of the strand.
                    let is_inside = value.is_finite();
                    *slope = if is_inside { *slope } else { 0.0 };
                    f.push(latent.level + if is_inside { value } else { 0.0 });
                }
                sums_at(&f, &slope)
            }
        };
        let (level, strand) = (&mut latent.level, &mut latent.strands[index]);
        let data = (&sums, &origin.1[..], precision);
        let mut integrated = IntegratedStrand::new(task, input, &strand.segmentation, data)?;
        let steps = conditional_steps(&mut integrated);
        let normals = ConditionalStep::normals_of(&steps, strand);
        let likelihoods = Likelihoods { latent: likelihood, section, codes: column, sums, origin };
        Ok(Self { likelihoods, input, level, strand, integrated, steps, normals })
    }

    fn misfit(&self) -> f64 {
        self.likelihoods.latent.current
            - self.likelihoods.approximate(*self.level, &self.strand.values)
    }

    /// Keeps this level, and this strand at the given normals, if `passes(log likelihood, rise in
    /// misfit)`.
    fn correct(
        &mut self,
        (level, mut strand, mut integrated): (f64, Strand, IntegratedStrand<'a>),
        fresh: Option<Vec<Point>>,
        passes: impl FnOnce(f64, f64) -> bool,
    ) -> Result<bool> {
        let steps = conditional_steps(&mut integrated);
        set_path(&steps, fresh.as_ref().unwrap_or(&self.normals), &mut strand);
        let value = self.likelihoods.exact(level, &strand.values)?;
        let rise = value - self.likelihoods.approximate(level, &strand.values) - self.misfit();
        if !passes(value, rise) {
            return Ok(false);
        }
        (*self.level, *self.strand, self.integrated, self.steps) =
            (level, strand, integrated, steps);
        self.likelihoods.latent.current = value;
        if let Some(fresh) = fresh {
            self.normals = fresh;
        }
        Ok(true)
    }

    fn draw_level(&self, integrated: &mut IntegratedStrand, stream: &mut Stream) -> f64 {
        let prior = self.likelihoods.latent.target.model.level;
        if prior.is_fixed() {
            *self.level
        } else {
            integrated.draw_level(*self.level, prior, stream)
        }
    }

    /// For the start of the warm-up alone: a draw under the sites, kept if the likelihood rises. Far
    /// from the mode the exact moves take tiny steps.
    pub fn climb(&mut self, stream: &mut Stream) -> Result<()> {
        let (mut strand, mut integrated) = (self.strand.clone(), self.integrated.clone());
        let (segmentation, tally) = (&mut strand.segmentation, &mut Tally::default());
        Proposer { input: self.input, segmentation, evidence: &mut integrated, tally, stream }
            .sweep()?;
        let (level, before) =
            (self.draw_level(&mut integrated, stream), self.likelihoods.latent.current);
        let fresh = fresh_normals(self.normals.len(), stream);
        self.correct((level, strand, integrated), Some(fresh), |value, _| value > before).map(drop)
    }

    /// A run of moves on the segmentation, then one correction. `None` if nothing moved.
    pub fn move_segmentation(
        &mut self,
        run: usize,
        tally: &mut Tally,
        stream: &mut Stream,
    ) -> Result<Option<bool>> {
        let (mut segmentation, mut integrated) =
            (self.strand.segmentation.clone(), self.integrated.clone());
        let before = *tally;
        let (input, evidence) = (self.input, &mut integrated);
        Proposer { input, segmentation: &mut segmentation, evidence, tally, stream }.run(run)?;
        if segmentation == self.strand.segmentation {
            self.integrated = integrated;
            return Ok(None);
        }
        let proposal = (*self.level, Strand { segmentation, ..self.strand.clone() }, integrated);
        let passed = self.correct(proposal, None, |_, rise| metropolis(stream, rise))?;
        if !passed {
            tally.iter_mut().zip(before).for_each(|(kind, before)| kind[0] = before[0]);
        }
        Ok(Some(passed))
    }

    /// Under the sum: `tries` coarse runs, each corrected in turn for the sites.
    pub fn move_coarsely(
        &mut self,
        (tries, run): (usize, usize),
        stream: &mut Stream,
    ) -> Result<()> {
        let Target { task, model, .. } = self.likelihoods.latent.target;
        for _ in 0..tries {
            let (now, level) = (
                (&self.strand.segmentation, &mut self.integrated),
                (*self.level, Some(model.level)),
            );
            if let Some(CoarseRun { segmentation, level, integrated }) =
                run_coarsely((task, self.input), now, level, run, stream)?
            {
                let proposal = (level, Strand { segmentation, ..self.strand.clone() }, integrated);
                self.correct(proposal, None, |_, rise| metropolis(stream, rise))?;
            }
        }
        Ok(())
    }

    pub fn move_level(&mut self, stream: &mut Stream) -> Result<()> {
        let mut integrated = self.integrated.clone();
        let proposal = (self.draw_level(&mut integrated, stream), self.strand.clone(), integrated);
        self.correct(proposal, None, |_, rise| metropolis(stream, rise)).map(drop)
    }

    /// Elliptical slices of the normals e.
    pub fn slice_path(&mut self, count: usize, stream: &mut Stream) -> Result<()> {
        let (knots, level) = (self.normals.len(), *self.level);
        let (mut centre, mut other) = (self.strand.clone(), self.strand.clone());
        set_path(&self.steps, &vec![[0.0; 2]; knots], &mut centre);
        let mut trial = vec![0.0; knots];
        for _ in 0..count {
            let (fresh, mut turn, mut value) = (fresh_normals(knots, stream), (1.0, 0.0), 0.0);
            set_path(&self.steps, &fresh, &mut other);
            round_ellipse(stream, self.misfit(), |cos, sin| {
                let each = self.strand.values.iter().zip(&other.values).zip(&centre.values);
                for (trial, ((now, other), centre)) in trial.iter_mut().zip(each) {
                    *trial = cos * now + sin * other + (1.0 - cos - sin) * centre;
                }
                (turn, value) = ((cos, sin), self.likelihoods.exact(level, &trial)?);
                Ok(value - self.likelihoods.approximate(level, &trial))
            })?;
            for (now, fresh) in self.normals.as_flattened_mut().iter_mut().zip(fresh.as_flattened())
            {
                *now = turn.0 * *now + turn.1 * fresh;
            }
            self.strand.values.copy_from_slice(&trial);
            self.likelihoods.latent.current = value;
        }
        set_path(&self.steps, &self.normals, self.strand);
        Ok(())
    }

    /// Leaves the latent function at the strand's path, and returns the prior's steps.
    pub fn finish(mut self) -> Result<Vec<Step>> {
        self.likelihoods.place(*self.level, &self.strand.values)?;
        Ok(self.integrated.steps)
    }
}
