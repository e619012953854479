//! Moves of a strand's segmentation that hold its standard normals, under the sum.
//!
//! Polya-Gamma variables tie a path to where it is, even at rows whose class is beyond doubt. These
//! moves answer only to the likelihood, which does not.

use super::latent::LatentLikelihood;
use super::target::Target;
use crate::markov::Step;
use crate::runtime::{Result, Stream};
use crate::strings::model::{ChainState, Strand};
use crate::strings::moves::{Evidence, Proposer, Tally};
use crate::strings::prior::Input;
use crate::strings::segmentation::Segmentation;
use crate::strings::whitened::colour;

const ROUNDS: usize = 2;

struct HeldNormals<'a, 'b> {
    likelihood: &'b mut LatentLikelihood<'a>,
    input: &'a Input,
    codes: &'a [u32],
    /// The latent function at the rows, without this strand.
    rest: Vec<f64>,
    steps: Vec<Step>,
    /// The last proposal: its steps, its path and its log likelihood.
    trial: (Vec<Step>, &'b mut Strand, f64),
}

impl HeldNormals<'_, '_> {
    fn place_trial(&mut self) {
        let (steps, strand, _) = &mut self.trial;
        colour(steps, strand);
        let each = self.likelihood.f_mut().iter_mut().zip(&self.rest).zip(self.codes);
        each.for_each(|((f, rest), &code)| *f = rest + strand.values[code as usize]);
    }
}

impl Evidence for HeldNormals<'_, '_> {
    fn gain(&mut self, proposal: &Segmentation, extent: (f64, f64)) -> Result<f64> {
        let range = self.input.knots_within(extent);
        self.trial.0.clone_from(&self.steps);
        self.trial.0[range.clone()].copy_from_slice(&proposal.steps(self.input, range)?);
        self.place_trial();
        self.trial.2 = self.likelihood.evaluate()?;
        Ok(self.trial.2 - self.likelihood.current)
    }

    fn accept(&mut self) {
        std::mem::swap(&mut self.steps, &mut self.trial.0);
        self.likelihood.current = self.trial.2;
    }
}

pub fn sweep(
    target: Target,
    state: &mut ChainState,
    f: &mut [Vec<f64>],
    stream: &mut Stream,
) -> Result<()> {
    for (number, latent) in state.latents.iter_mut().enumerate() {
        let likelihood = &mut LatentLikelihood::new(target, f, number, &state.parameters)?;
        let inputs = target.model.inputs.iter().zip(&target.codes.columns);
        for ((input, codes), strand) in inputs.zip(&mut latent.strands) {
            let rest = likelihood.f().iter().zip(codes);
            let rest = rest.map(|(f, &code)| f - strand.values[code as usize]).collect();
            let mut segmentation = strand.segmentation.clone();
            let (steps, trial) = (segmentation.all_steps(input)?, (Vec::new(), &mut *strand, 0.0));
            let mut held = HeldNormals { likelihood, input, codes, rest, steps, trial };
            let (evidence, tally) = (&mut held, &mut Tally::default());
            let mut proposer =
                Proposer { input, segmentation: &mut segmentation, evidence, tally, stream };
            (0..ROUNDS).try_for_each(|_| proposer.sweep())?;
            std::mem::swap(&mut held.steps, &mut held.trial.0);
            held.place_trial();
            strand.segmentation = segmentation;
        }
        f[number] = likelihood.values();
    }
    Ok(())
}
