//! The paper's Algorithm 2, for any likelihood: everything moves with the strands' standard normals
//! held fixed, and those move by elliptical slices. It takes one strand at a time, for longer steps.

use super::data::SamplerData;
use super::link::Section;
use super::model::{ChainState, Sampler, Strand, StringModel};
use super::moves::{Evidence, Proposer};
use super::prior::Input;
use super::segmentation::Segmentation;
use super::whitened::{find_start, recolour, trade_with_level};
use crate::markov::Point;
use crate::optimize::{along_line, round_ellipse};
use crate::runtime::{Error, Result, Stream, Task, normal};

/// Slices of each path per iteration. They are cheap, since the path is linear in its normals.
const PATH_SLICES: usize = 3;

pub struct EllipticalSampler<'a> {
    pub model: &'a StringModel,
    pub data: &'a SamplerData,
}

/// The likelihood of a state, in which one strand may change at little cost.
struct CachedLikelihood<'a> {
    task: &'a Task,
    model: &'a StringModel,
    data: &'a SamplerData,
    state: &'a mut ChainState,
    /// The latent functions at the rows, as last evaluated.
    f: Vec<Vec<f64>>,
    /// The latent function and the input in hand, and the link as a function of that strand.
    focus: (usize, usize),
    section: Option<Section<'a>>,
    /// The log likelihood of the state.
    current: f64,
    /// The strand that was last proposed, and its log likelihood.
    proposal: Option<(Strand, f64)>,
}

impl<'a> CachedLikelihood<'a> {
    fn new(
        task: &'a Task,
        sampler: &EllipticalSampler<'a>,
        state: &'a mut ChainState,
    ) -> Result<Self> {
        let EllipticalSampler { model, data } = *sampler;
        let f = vec![Vec::new(); model.latents];
        let mut surface = Self {
            task,
            model,
            data,
            state,
            f,
            focus: (0, 0),
            section: None,
            current: 0.0,
            proposal: None,
        };
        (0..model.latents).try_for_each(|latent| surface.refresh(latent))?;
        surface.current = surface.evaluate()?;
        Ok(surface)
    }

    fn refresh(&mut self, latent: usize) -> Result<()> {
        self.section = None;
        if let SamplerData::Rows { codes, .. } = self.data {
            self.f[latent] = self.state.latents[latent].at(&self.model.link, codes)?;
        }
        Ok(())
    }

    fn focus_on(&mut self, latent: usize, input: usize) -> Result<()> {
        self.focus = (latent, input);
        if let SamplerData::Rows { codes, .. } = self.data {
            let columns = self.state.latents[latent].columns(codes);
            self.section = Some(self.model.link.section(&columns, input, codes.rows)?);
        }
        Ok(())
    }

    fn input(&self) -> &'a Input {
        &self.model.inputs[self.focus.1]
    }

    fn strand(&mut self) -> &mut Strand {
        &mut self.state.latents[self.focus.0].strands[self.focus.1]
    }

    fn evaluate(&mut self) -> Result<f64> {
        self.task.check()?;
        let value = match self.data {
            SamplerData::Remote(likelihood) => likelihood(self.state)?,
            SamplerData::Rows { codes, y } => {
                let (latent, input) = (&self.state.latents[self.focus.0], self.focus.1);
                if let Some(section) = &mut self.section {
                    let column = (&latent.strands[input].values[..], &codes.columns[input][..]);
                    section.evaluate(latent.level, column, &mut self.f[self.focus.0])?;
                }
                self.model.log_likelihood((&self.f, y), &self.state.parameters)?
            }
            _ => return Err(Error::invalid("sampler='elliptical' needs the rows")),
        };
        Ok(if value.is_nan() { f64::NEG_INFINITY } else { value })
    }

    /// A slice of all the hyperparameters of the strand in hand (Eq. 31).
    fn slice_thetas(&mut self, stream: &mut Stream) -> Result<()> {
        let (old, input) = (self.strand().segmentation.thetas.concat(), self.input());
        let fresh: Vec<f64> = old.iter().map(|_| normal(stream)).collect();
        self.current = round_ellipse(stream, self.current, |cos, sin| {
            let thetas = self.strand().segmentation.thetas.iter_mut().flatten();
            thetas
                .zip(old.iter().zip(&fresh))
                .for_each(|(theta, (a, b))| *theta = cos * a + sin * b);
            recolour(input, self.strand())?;
            self.evaluate()
        })?;
        Ok(())
    }

    /// A slice of its standard normals (Eq. 29).
    fn slice_path(&mut self, stream: &mut Stream) -> Result<()> {
        let (old, mut fresh) = (self.strand().clone(), self.strand().clone());
        fresh.white.fill_with(|| [normal(stream), normal(stream)]);
        recolour(self.input(), &mut fresh)?;
        let mut turn = (1.0, 0.0);
        self.current = round_ellipse(stream, self.current, |cos, sin| {
            turn = (cos, sin);
            let values = self.strand().values.iter_mut().zip(old.values.iter().zip(&fresh.values));
            values.for_each(|(value, (a, b))| *value = cos * a + sin * b);
            self.evaluate()
        })?;
        let mix = |a: Point, b: Point| [0, 1].map(|i| turn.0 * a[i] + turn.1 * b[i]);
        let strand = self.strand();
        for knot in 0..strand.white.len() {
            strand.white[knot] = mix(old.white[knot], fresh.white[knot]);
            strand.set_point(knot, mix(old.point(knot), fresh.point(knot)));
        }
        Ok(())
    }

    fn trade_with_level(&mut self, stream: &mut Stream) -> Result<()> {
        if self.model.link.is_sum() && !self.model.level.is_fixed() {
            let input = self.input();
            let steps = self.strand().segmentation.all_steps(input)?;
            let strand = (&mut self.state.latents[self.focus.0], self.focus.1);
            trade_with_level(&steps, strand, self.model.level, stream);
            self.current = self.evaluate()?;
        }
        Ok(())
    }

    fn move_change_points(&mut self, stream: &mut Stream) -> Result<()> {
        let (mut segmentation, mut tally) = (self.strand().segmentation.clone(), self.state.tally);
        let input = self.input();
        let mut mover = Proposer {
            input,
            segmentation: &mut segmentation,
            evidence: self,
            tally: &mut tally,
            stream,
        };
        (0..mover.segmentation.points.len()).try_for_each(|index| mover.shift(index, false))?;
        mover.jump_given_intensity()?;
        self.state.tally = tally;
        Ok(())
    }

    fn slice_level(&mut self, latent: usize, stream: &mut Stream) -> Result<()> {
        let (prior, start) = (self.model.level, self.state.latents[latent].level);
        if prior.is_fixed() {
            return Ok(());
        }
        let base = self.f[latent].clone();
        along_line(stream, start, 0.5, |level| {
            self.state.latents[latent].level = level;
            self.f[latent]
                .iter_mut()
                .zip(&base)
                .for_each(|(value, base)| *value = base + (level - start));
            self.current = self.evaluate()?;
            Ok(self.current + prior.log_density(level))
        })?;
        Ok(())
    }
}

impl Evidence for CachedLikelihood<'_> {
    fn gain(&mut self, proposal: &Segmentation, _: (f64, f64)) -> Result<f64> {
        let mut strand = Strand { segmentation: proposal.clone(), ..self.strand().clone() };
        recolour(self.input(), &mut strand)?;
        std::mem::swap(self.strand(), &mut strand);
        let value = self.evaluate()?;
        std::mem::swap(self.strand(), &mut strand);
        self.proposal = Some((strand, value));
        Ok(value - self.current)
    }

    fn accept(&mut self) {
        if let Some((strand, value)) = self.proposal.take() {
            (*self.strand(), self.current) = (strand, value);
        }
    }
}

impl Sampler for EllipticalSampler<'_> {
    fn step(
        &self,
        task: &Task,
        state: &mut ChainState,
        iteration: usize,
        stream: &mut Stream,
    ) -> Result<f64> {
        if iteration == 0 {
            let at = |state: &mut _| Ok(CachedLikelihood::new(task, self, state)?.current);
            find_start(self.model, state, stream, at)?;
        }
        let mut surface = CachedLikelihood::new(task, self, state)?;
        for latent in 0..self.model.latents {
            for input in 0..self.model.inputs.len() {
                surface.focus_on(latent, input)?;
                surface.slice_thetas(stream)?;
                (0..PATH_SLICES).try_for_each(|_| surface.slice_path(stream))?;
                surface.trade_with_level(stream)?;
                surface.move_change_points(stream)?;
            }
            surface.refresh(latent)?;
            surface.slice_level(latent, stream)?;
        }
        let mut parameters = surface.state.parameters.clone();
        self.model.likelihood.draw_parameters(&mut parameters, stream, &mut |trial| {
            surface.state.parameters.copy_from_slice(trial);
            surface.current = surface.evaluate()?;
            Ok(surface.current)
        })?;
        Ok(surface.current)
    }
}
