//! The whole kernel as one linear system with block-diagonal transitions.

use std::f64::consts::TAU;
use std::ops::Range;

use super::process::{Differentiated, Matrices, Span};
use super::size::Size;
use crate::kernel::Sum;
use crate::kernel::markov::{self, Block, Pieces, Process, Tracked};
use crate::numeric::vector::{add_scaled, dot, scale};
use crate::runtime::Result;

/// Systems up to this size are stored as full matrices and filtered on the stack.
pub const SMALL: usize = 4;

#[derive(Clone)]
struct Part {
    block: Block,
    /// The term of the kernel that it belongs to, and its first state.
    term: usize,
    first: usize,
}

#[derive(Clone)]
pub struct Dynamics {
    parts: Vec<Part>,
    /// The noise terms, whose weights are their variances.
    noises: Vec<Block>,
    pub states: usize,
    /// The stored columns of each row of a transition matrix, and where each row's entries begin.
    pub spans: Vec<Range<usize>>,
    pub offsets: Vec<usize>,
    /// The function's value is this combination of the states.
    pub observed: Vec<f64>,
    /// The same for each of several correlated targets. Empty for a lone target.
    pub by_target: Vec<Vec<f64>>,
    /// The prior variance of each walk's level. The trend absorbs it exactly; it only keeps the
    /// first observation's variance from being zero.
    level: f64,
}

/// A and Q for consecutive steps, stored entry by entry.
pub struct Steps {
    pub count: usize,
    pub a: Vec<f64>,
    pub q: Vec<f64>,
    /// The target that is observed after each step. Empty for a lone target.
    pub targets: Vec<usize>,
    /// Whether each step has no length, and so A = I and Q = 0. Only large systems record it.
    pub stays: Vec<bool>,
    /// Each part's own transitions, kept if their changes were asked for.
    by_part: Vec<Differentiated>,
}

impl Dynamics {
    /// `gap` is a typical step.
    pub fn new(kernel: &Sum, values: &[f64], gap: f64) -> Result<Self> {
        let (mut parts, mut noises, mut states) = (Vec::new(), Vec::new(), 0);
        for (term, (node, range)) in kernel.terms().iter().enumerate() {
            for block in markov::shifted(node.markov(&values[range.clone()])?, range.start) {
                let size = block.states();
                if size > 0 {
                    parts.push(Part { block, term, first: states });
                    states += size;
                    markov::within_limit(states)?;
                } else if block
                    .factors
                    .iter()
                    .any(|factor| matches!(factor.0, Process::Line | Process::Brownian))
                {
                    return markov::refuse("the variance of the noise changes along the series");
                } else {
                    noises.push(block);
                }
            }
        }
        if states == 0 {
            return markov::refuse("the kernel is only noise");
        }
        Ok(Self::of(parts, noises, gap))
    }

    /// The system without its sinusoids of fixed amplitude, and the weight and frequency of each.
    /// `None` if it is small anyway, or has nothing else.
    pub fn without_sinusoids(&self, gap: f64) -> Option<(Self, Vec<(Tracked, Tracked)>)> {
        let (mut parts, mut sinusoids, mut first) = (Vec::new(), Vec::new(), 0);
        for part in &self.parts {
            match &part.block.factors[..] {
                [(Process::Rotation, frequency)] if part.block.weight.value.is_normal() => {
                    sinusoids.push((part.block.weight.clone(), frequency.clone()))
                }
                _ => {
                    parts.push(Part { first, ..part.clone() });
                    first += part.block.states();
                }
            }
        }
        let applies = self.states > SMALL && self.by_target.is_empty();
        (applies && !parts.is_empty() && !sinusoids.is_empty())
            .then(|| (Self::of(parts, self.noises.clone(), gap), sinusoids))
    }

    fn of(parts: Vec<Part>, noises: Vec<Block>, gap: f64) -> Self {
        let states = parts.iter().map(|part| part.block.states()).sum();
        let span = |part: &Part| {
            if states <= SMALL { 0..states } else { part.first..part.first + part.block.states() }
        };
        let spans: Vec<_> =
            parts.iter().flat_map(|part| vec![span(part); part.block.states()]).collect();
        let mut offsets = vec![0];
        spans.iter().for_each(|span| offsets.push(offsets[offsets.len() - 1] + span.len()));
        let mut dynamics = Self {
            parts,
            noises,
            states,
            spans,
            offsets,
            observed: Vec::new(),
            by_target: Vec::new(),
            level: 0.0,
        };
        dynamics.observed = dynamics.reading(|_| true);
        dynamics.read_targets();
        let step =
            dynamics.steps(&Span { from: &[0.0], to: &[gap], starts: false, with_changes: false });
        dynamics.level =
            dynamics.walks().map(|part| step.q[dynamics.entry(part.first, part.first)]).sum();
        dynamics
    }

    fn read_targets(&mut self) {
        let targets = 0..self.parts[0].block.loadings.len();
        self.by_target = targets.map(|k| self.loaded(self.observed.clone(), k)).collect();
    }

    /// What a reading of the states becomes for one of several correlated targets.
    pub fn loaded(&self, mut reading: Vec<f64>, target: usize) -> Vec<f64> {
        for part in &self.parts {
            scale(&mut reading[part.first..][..part.block.states()], part.block.loading(target));
        }
        reading
    }

    /// The `reading` as each correlated target sees it. A lone target gives a list of one.
    pub fn for_each_target(&self, reading: &[f64]) -> Vec<Vec<f64>> {
        (0..self.by_target.len().max(1)).map(|k| self.loaded(reading.to_vec(), k)).collect()
    }

    /// The combination of states that a row of this target observes.
    #[inline(always)]
    pub fn observed_by(&self, target: Option<&usize>) -> &[f64] {
        target.map_or(&self.observed, |&target| &self.by_target[target])
    }

    fn walks(&self) -> impl Iterator<Item = &Part> {
        self.parts.iter().filter(|part| matches!(part.block.factors[..], [(Process::Walk(_), _)]))
    }

    /// The variance that the walks among the chosen terms owe to their arbitrary levels.
    pub fn level_variance(&self, is_chosen: impl Fn(usize) -> bool, target: usize) -> f64 {
        let chosen = self.walks().filter(|part| is_chosen(part.term));
        self.level * chosen.map(|part| part.block.loading(target).powi(2)).sum::<f64>()
    }

    /// The variance of the noise terms at each time, for its target if there are several.
    pub fn noise(&self, times: &[f64], targets: &[usize]) -> Vec<f64> {
        let of = |target| {
            self.noises.iter().map(|noise| noise.weight.value * noise.loading(target)).sum()
        };
        let mut noise = match targets {
            [] => vec![of(0); times.len()],
            _ => targets.iter().map(|&target| of(target)).collect(),
        };
        for pieces in self.pieces() {
            for (noise, &time) in noise.iter_mut().zip(times) {
                *noise += pieces.noise_at(time).map_or(0.0, |index| pieces.numbers[index].value);
            }
        }
        noise
    }

    fn pieces(&self) -> impl Iterator<Item = &Pieces> {
        self.parts.iter().filter_map(|part| part.block.pieces.as_ref())
    }

    /// Adds to `gradient`, given twice the derivative of log L in the noise at each time.
    pub fn chain_noise(
        &self,
        times: &[f64],
        targets: &[usize],
        twice: &[f64],
        gradient: &mut [f64],
    ) {
        for noise in &self.noises {
            let mut shares = vec![1.0; twice.len()];
            shares
                .iter_mut()
                .zip(targets)
                .for_each(|(share, &target)| *share = noise.loading(target));
            noise.weight.chain(0.5 * dot(twice, &shares), gradient);
        }
        for pieces in self.pieces() {
            for (&time, twice) in times.iter().zip(twice) {
                pieces
                    .noise_at(time)
                    .iter()
                    .for_each(|&index| pieces.numbers[index].chain(0.5 * twice, gradient));
            }
        }
    }

    pub fn entries(&self) -> usize {
        self.offsets[self.states]
    }

    fn entry(&self, i: usize, j: usize) -> usize {
        self.offsets[i] + j - self.spans[i].start
    }

    /// One step's matrix with its zeros filled in.
    pub fn full(&self, entries: &[f64], count: usize, step: usize) -> Vec<f64> {
        let mut out = self.square();
        self.load(entries, count, step, &mut out);
        out
    }

    /// Of the function, from steps whose first is the start.
    pub fn prior_variance(&self, steps: &Steps) -> f64 {
        self.parts
            .iter()
            .map(|part| steps.q[self.entry(part.first, part.first) * steps.count])
            .sum()
    }

    /// About the most prior variance that each state has between two times.
    pub fn magnitudes(&self, (start, end): (f64, f64)) -> Vec<f64> {
        let step = |from, starts| {
            self.steps(&Span {
                from: &[from],
                to: &[if starts { from } else { end }],
                starts,
                with_changes: false,
            })
        };
        let (first, across) = (step(start, true), step(start, false));
        let at_start = |i| first.q[self.entry(i, i)];
        let at_end = |i: usize| {
            let carried =
                self.spans[i].clone().map(|j| across.a[self.entry(i, j)].powi(2) * at_start(j));
            across.q[self.entry(i, i)] + carried.sum::<f64>()
        };
        (0..self.states).map(|i| at_start(i).max(at_end(i))).collect()
    }

    /// The combination of states that is the sum of the chosen terms.
    pub fn reading(&self, is_chosen: impl Fn(usize) -> bool) -> Vec<f64> {
        let mut reading = vec![0.0; self.states];
        self.parts
            .iter()
            .filter(|part| is_chosen(part.term))
            .for_each(|part| reading[part.first] = 1.0);
        reading
    }

    /// The combination of states that is the derivative, for a differentiable kernel.
    pub fn slope_reading(&self) -> Vec<f64> {
        let mut reading = vec![0.0; self.states];
        for part in &self.parts {
            let mut stride = part.block.states();
            if part.block.pieces.is_some() {
                reading[part.first + 1] = 1.0;
            }
            for (process, parameter) in &part.block.factors {
                stride /= process.states();
                let (current, next) = match process {
                    Process::Matern(1..) => (-parameter.value, parameter.value),
                    Process::Walk(1..) => (0.0, parameter.value),
                    Process::Rotation => (0.0, TAU * parameter.value),
                    Process::Line => (0.0, 1.0),
                    _ => continue,
                };
                reading[part.first] += current;
                reading[part.first + stride] += next;
            }
        }
        reading
    }

    /// Each entry of a part's own matrices, with its place in the whole.
    fn places<'a>(&'a self, part: &'a Part) -> impl Iterator<Item = (usize, usize, usize)> + 'a {
        let size = part.block.states();
        (0..size * size).map(move |k| {
            (k / size, k % size, self.entry(part.first + k / size, part.first + k % size))
        })
    }

    pub fn steps(&self, span: &Span) -> Steps {
        let count = span.to.len();
        let stays = |k: usize| span.from[k] == span.to[k] && !(span.starts && k == 0);
        let mut steps = Steps {
            count,
            a: vec![0.0; self.entries() * count],
            q: vec![0.0; self.entries() * count],
            targets: Vec::new(),
            stays: (0..count).filter(|_| self.states > SMALL).map(stays).collect(),
            by_part: vec![],
        };
        for part in &self.parts {
            let factors = &part.block.factors;
            let each = factors.iter().map(|(process, parameter)| {
                Differentiated::of(*process, parameter.value, span, factors.len() > 1)
            });
            let transition = each.reduce(|all, next| all.times(&next)).unwrap_or_else(|| {
                part.block.pieces.as_ref().map_or_else(
                    || Differentiated::constant(span),
                    |pieces| super::pieces::differentiated(pieces, span),
                )
            });
            for (i, j, place) in self.places(part) {
                steps.a[place * count..][..count].copy_from_slice(transition.value.a.at(i, j));
                add_scaled(
                    &mut steps.q[place * count..][..count],
                    part.block.weight.value,
                    transition.value.q.at(i, j),
                );
            }
            if span.with_changes {
                steps.by_part.push(transition);
            }
        }
        for part in self.walks().filter(|_| span.starts) {
            steps.q[self.entry(part.first, part.first) * count] += self.level;
        }
        steps
    }

    /// Adds to `gradient`, given the derivatives of log L in each entry of A and Q.
    pub fn chain(&self, steps: &Steps, by_a: &[f64], by_q: &[f64], gradient: &mut [f64]) {
        let mut add = |number: &Tracked, slope: f64| number.chain(slope, gradient);
        for (part, transition) in self.parts.iter().zip(&steps.by_part) {
            let along = |by: &[f64], change: &Matrices| -> f64 {
                let each = self.places(part);
                each.map(|(i, j, place)| dot(change.at(i, j), &by[place * steps.count..])).sum()
            };
            add(&part.block.weight, along(by_q, &transition.value.q));
            let of_pieces = part.block.pieces.iter().flat_map(|pieces| &pieces.numbers);
            for (parameter, change) in part
                .block
                .factors
                .iter()
                .map(|factor| &factor.1)
                .chain(of_pieces)
                .zip(&transition.changes)
            {
                add(
                    parameter,
                    along(by_a, &change.a) + part.block.weight.value * along(by_q, &change.q),
                );
            }
        }
    }

    /// Adds to `gradient`, given the derivative of log L in the share of a state that a target reads.
    pub fn chain_reading(
        &self,
        target: usize,
        by_state: impl Fn(usize) -> f64,
        gradient: &mut [f64],
    ) {
        for Part { block, first, .. } in &self.parts {
            if !block.loadings[target].gradient.is_empty() {
                block.loadings[target].chain(by_state(*first), gradient);
            }
        }
    }

    /// The system after a small change in one hyperparameter, and the size of that change; `None`
    /// if nothing depends on it. Over `extent`, nothing changes by more than a part in a million,
    /// nor does anything else with one of the relative `rates`.
    pub fn perturbed(
        &self,
        index: usize,
        extent: f64,
        rates: impl Iterator<Item = f64>,
    ) -> Option<(Self, f64)> {
        let relative = |number: &Tracked| number.slope(index) / number.value;
        let blocks = || self.parts.iter().map(|part| &part.block).chain(&self.noises);
        let weights = blocks().map(|block| relative(&block.weight));
        let loadings =
            blocks().flat_map(|block| &block.loadings).map(|loading| loading.slope(index));
        let factors =
            self.parts.iter().flat_map(|part| &part.block.factors).map(|(process, number)| {
                match process {
                    Process::Rotation => number.slope(index) * extent,
                    Process::Line => number.slope(index) / extent,
                    _ => relative(number),
                }
            });
        let pieces = self.pieces().flat_map(|pieces| {
            let boundaries = 2 * pieces.joined.len()..3 * pieces.joined.len() - 1;
            let each = pieces.numbers.iter().enumerate();
            each.map(move |(k, number)| {
                if boundaries.contains(&k) {
                    number.slope(index) / extent
                } else {
                    relative(number)
                }
            })
        });
        let step = 1e-6
            / weights
                .chain(factors)
                .chain(pieces)
                .chain(loadings)
                .chain(rates)
                .fold(0.0, |largest, rate| rate.abs().max(largest));
        let mut perturbed = step.is_finite().then(|| self.clone())?;
        let numbers = perturbed
            .parts
            .iter_mut()
            .map(|part| &mut part.block)
            .chain(&mut perturbed.noises)
            .flat_map(Block::numbers_mut);
        numbers.for_each(|number| number.value += step * number.slope(index));
        perturbed.read_targets();
        Some((perturbed, step))
    }
}

impl Size for &Dynamics {
    type Vector = Vec<f64>;
    type Square = Vec<f64>;

    #[inline(always)]
    fn states(self) -> usize {
        self.states
    }

    fn vector(self) -> Vec<f64> {
        vec![0.0; self.states]
    }

    fn square(self) -> Vec<f64> {
        vec![0.0; self.states * self.states]
    }

    #[inline(always)]
    fn span(self, row: usize) -> Range<usize> {
        self.spans[row].clone()
    }

    #[inline(always)]
    fn offset(self, row: usize) -> usize {
        self.offsets[row]
    }
}
