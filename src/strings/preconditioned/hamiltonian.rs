//! Hamiltonian Monte Carlo on every level, path and segment's amplitude at once, in coordinates that
//! are standard normal under the prior. The prior's part of the flow is a rotation, and so is exact
//! (Shahbaba et al., 2014).
//!
//! It serves where the sites do not: where classes separate, or where rows only act together.

use std::ops::Range;

use super::target::Target;
use crate::markov::{Point, add, inner};
use crate::numeric::SmallMatrix;
use crate::numeric::vector::{add_scaled, dot};
use crate::runtime::{Result, Stream, fill_normal};
use crate::strings::model::{ChainState, Latent, Strand};
use crate::strings::moves::metropolis;
use crate::strings::prior::{Amplitude, Input};
use crate::vectorized;

/// A segment's knots and, if its amplitude moves, where in `theta` that started.
struct Segment {
    knots: Range<usize>,
    amplitude: Option<(Amplitude, f64)>,
}

impl Segment {
    /// What its innovations are multiplied by, at this coordinate.
    fn factor(&self, u: f64) -> f64 {
        self.amplitude.map_or(1.0, |(amplitude, start)| ((u - start) / amplitude.rate).exp())
    }
}

/// A strand's coordinates are one per segment, then two per knot.
struct StrandMap {
    coordinates: Range<usize>,
    segments: Vec<Segment>,
    /// M, and the root of Q.
    steps: Vec<[SmallMatrix; 2]>,
}

impl StrandMap {
    /// Appends the strand's coordinates to `position`.
    fn new(input: &Input, strand: &Strand, position: &mut Vec<f64>) -> Result<Self> {
        let (segmentation, first) = (&strand.segmentation, position.len());
        let segment = |(index, theta): (usize, &Vec<f64>)| {
            let amplitude = input.amplitude.map(|it| (it, theta[it.position]));
            let amplitude = amplitude.filter(|(it, u)| it.allows(*u));
            position.push(amplitude.map_or(0.0, |(_, u)| u));
            Segment { knots: input.knots_within(segmentation.extent(index)), amplitude }
        };
        let segments = segmentation.thetas.iter().enumerate().map(segment).collect();
        position.extend(strand.white.as_flattened());
        let steps = segmentation.all_steps(input)?;
        let steps = steps.iter().map(|step| [step.m, step.q.lower_root()]).collect();
        Ok(Self { coordinates: first..position.len(), segments, steps })
    }

    fn split<'a>(&self, position: &'a [f64]) -> (&'a [f64], &'a [Point]) {
        let (amplitudes, white) = position[self.coordinates.clone()].split_at(self.segments.len());
        (amplitudes, white.as_chunks().0)
    }

    fn set_path(&self, position: &[f64], strand: &mut Strand) {
        let ((amplitudes, white), mut point) = (self.split(position), [0.0; 2]);
        vectorized! {
            for (segment, &u) in self.segments.iter().zip(amplitudes) {
                let factor = segment.factor(u);
                for knot in segment.knots.clone() {
                    let [m, root] = self.steps[knot];
                    point = add(m.apply(point), root.apply(white[knot].map(|w| factor * w)));
                    strand.set_point(knot, point);
                }
            }
        }
    }

    /// The chain rule, from the gradient in the strand's values.
    fn pull_back(&self, position: &[f64], at_knots: &[f64], force: &mut [f64]) {
        let ((amplitudes, white), mut later) = (self.split(position), [0.0; 2]);
        let (on_amplitudes, on_white) =
            force[self.coordinates.clone()].split_at_mut(self.segments.len());
        let on_white: &mut [Point] = on_white.as_chunks_mut().0;
        vectorized! {
            for (index, segment) in self.segments.iter().enumerate().rev() {
                let (factor, mut total) = (segment.factor(amplitudes[index]), 0.0);
                for knot in segment.knots.clone().rev() {
                    let ([m, root], here) = (self.steps[knot], [later[0] + at_knots[knot], later[1]]);
                    on_white[knot] = root.transposed().apply(here).map(|entry| factor * entry);
                    total += inner(on_white[knot], white[knot]);
                    later = m.transposed().apply(here);
                }
                on_amplitudes[index] = segment.amplitude.map_or(0.0, |(it, _)| total / it.rate);
            }
        }
    }

    /// Sets all but the path. False if an amplitude has left its range.
    fn settle(&self, position: &[f64], strand: &mut Strand) -> bool {
        let (amplitudes, white) = self.split(position);
        strand.white.copy_from_slice(white);
        let mut each = self.segments.iter().zip(amplitudes).zip(&mut strand.segmentation.thetas);
        each.all(|((segment, &u), theta)| {
            segment.amplitude.is_none_or(|(amplitude, _)| {
                theta[amplitude.position] = u;
                amplitude.allows(u)
            })
        })
    }
}

struct Flow<'a> {
    target: Target<'a>,
    maps: Vec<StrandMap>,
    /// A level's unit. Its prior is far wider than the data leave it, so it drifts and does not turn.
    size: f64,
}

impl Flow<'_> {
    /// Each latent function at the rows. The first coordinates are the levels.
    fn place(&self, position: &[f64], latents: &mut [Latent]) -> Result<Vec<Vec<f64>>> {
        let strands = latents.iter_mut().flat_map(|latent| &mut latent.strands);
        let Target { model, codes, .. } = self.target;
        self.maps.iter().zip(strands).for_each(|(map, strand)| map.set_path(position, strand));
        let at_rows = |(latent, level): (&mut Latent, &f64)| {
            if !model.level.is_fixed() {
                latent.level = self.size * level;
            }
            latent.at(&model.link, codes)
        };
        latents.iter_mut().zip(position).map(at_rows).collect()
    }

    /// The gradient of all but the normal priors. False if there is none.
    fn set_force(
        &self,
        position: &[f64],
        (latents, f, parameters): (&[Latent], &[Vec<f64>], &[f64]),
        force: &mut [f64],
    ) -> Result<bool> {
        let (Target { task, model, codes, y }, mut maps) = (self.target, self.maps.iter());
        task.check()?;
        if !f.iter().all(|f| dot(f, f).is_finite()) {
            return Ok(false);
        }
        let Some(gradients) = model.likelihood.gradient((f, y), parameters)? else {
            return Ok(false);
        };
        for (number, (latent, gradient)) in latents.iter().zip(gradients).enumerate() {
            if !model.level.is_fixed() {
                let pull = model.level.precision * (model.level.mean - latent.level);
                force[number] = self.size * (gradient.iter().sum::<f64>() + pull);
            }
            let columns = latent.columns(codes);
            let slopes = model.link.slopes(&columns, codes.rows)?;
            for (((values, codes), mut slopes), map) in columns.iter().zip(slopes).zip(&mut maps) {
                slopes.iter_mut().zip(&gradient).for_each(|(slope, gradient)| *slope *= gradient);
                let mut at_knots = vec![0.0; values.len()];
                for (&code, term) in
                    codes.iter().zip(if slopes.is_empty() { &gradient } else { &slopes })
                {
                    at_knots[code as usize] += term;
                }
                map.pull_back(position, &at_knots, force);
            }
        }
        Ok(dot(force, force).is_finite())
    }
}

/// One trajectory of `count` steps, where f is about `size` under the prior. Returns its chance of
/// being accepted, or `None` without a gradient.
pub fn advance(
    target: Target,
    (state, f): (&mut ChainState, &mut Vec<Vec<f64>>),
    size: f64,
    (step, count): (f64, usize),
    stream: &mut Stream,
) -> Result<Option<f64>> {
    let (model, parameters) = (target.model, &state.parameters[..]);
    let mut position: Vec<f64> = state.latents.iter().map(|it| it.level / size).collect();
    let strands = state.latents.iter().flat_map(|it| model.inputs.iter().zip(&it.strands));
    let maps: Vec<_> = strands
        .map(|(input, strand)| StrandMap::new(input, strand, &mut position))
        .collect::<Result<_>>()?;
    let flow = Flow { target, maps, size };
    let (mut force, mut velocity) = (vec![0.0; position.len()], vec![0.0; position.len()]);
    if !flow.set_force(&position, (&state.latents, f, parameters), &mut force)? {
        return Ok(None);
    }
    fill_normal(stream, &mut velocity);
    // Amplitudes that are held still turn, as variables of no effect, and need their normal law.
    for map in &flow.maps {
        for (index, segment) in map.coordinates.clone().zip(&map.segments) {
            if segment.amplitude.is_none() {
                fill_normal(stream, &mut position[index..=index]);
            }
        }
    }
    let energy = |latents: &[Latent], f: &[Vec<f64>], position: &[f64], velocity: &[f64]| {
        let normals = &position[model.latents..];
        let levels: f64 = latents.iter().map(|it| model.level.log_density(it.level)).sum();
        let rest = 0.5 * (dot(normals, normals) + dot(velocity, velocity)) - levels;
        target.log_likelihood(f, parameters).map(|value| rest - value)
    };
    let before = energy(&state.latents, f, &position, &velocity)?;
    let (mut latents, mut moved, (sin, cos)) = (state.latents.clone(), vec![], step.sin_cos());
    for _ in 0..count {
        add_scaled(&mut velocity, 0.5 * step, &force);
        let (levels, normals) = position.split_at_mut(model.latents);
        add_scaled(levels, step, &velocity[..model.latents]);
        vectorized! {
            for (q, v) in normals.iter_mut().zip(&mut velocity[model.latents..]) {
                (*q, *v) = (cos * *q + sin * *v, cos * *v - sin * *q);
            }
        }
        moved = flow.place(&position, &mut latents)?;
        if !flow.set_force(&position, (&latents, &moved, parameters), &mut force)? {
            return Ok(Some(0.0));
        }
        add_scaled(&mut velocity, 0.5 * step, &force);
    }
    let strands = latents.iter_mut().flat_map(|latent| &mut latent.strands);
    if !flow.maps.iter().zip(strands).all(|(map, strand)| map.settle(&position, strand)) {
        return Ok(Some(0.0));
    }
    let gain = before - energy(&latents, &moved, &position, &velocity)?;
    if metropolis(stream, gain) {
        (state.latents, *f) = (latents, moved);
    }
    Ok(Some(if gain.is_nan() { 0.0 } else { gain.min(0.0).exp() }))
}
