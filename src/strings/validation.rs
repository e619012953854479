//! Each sampler must leave the prior as it is: under a constant likelihood, and when the data are
//! drawn afresh from the model at every iteration (Geweke, 2004).

use std::sync::Arc;

use rand::Rng;
use rand_distr::{Poisson, StudentT};

use super::data::{Codes, SamplerData, Statistics};
use super::dense::DenseSampler;
use super::model::{ChainState, Probes};
use super::prior::Erratum;
use super::prior::{Input, Intensity, Spreads};
use super::sparse::SparseKnots;
use super::transition::transition;
use super::*;
use crate::kernel::KernelAt;
use crate::kernel::radial::{self, Mahalanobis, Radial};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::likelihood::{class_probabilities, gaussian, named};
use crate::numeric::Matrix;
use crate::numeric::vector::{mean, mean_square};
use crate::prior::Prior;
use crate::runtime::{Result, Stream, Task, normal, stream};
use crate::solver::{Draws, prior_draws};

const KNOTS: [f64; 4] = [1.0, 1.5, 3.5, 5.0];
const CODES: [[u32; 5]; 2] = [[0, 1, 2, 3, 1], [0, 2, 2, 3, 1]];
/// The prior mean of the count, and the shape of its intensity.
const MEAN: f64 = 1.0;
const SHAPE: f64 = 2.0;
/// The mean of min(z^2, 1) for a standard normal z: 1 - 2 phi(1).
const CAPPED_SQUARE: f64 = 0.516_058_550_961_713_3;
const BATCHES: usize = 30;
/// In standard errors.
const TOLERANCE: f64 = 4.0;

/// The preconditioned sampler learns its sites and its step from other data, so they fit poorly.
const WARMUP: usize = 60;
/// Gaussian noise varies so much between those data that its sites can pin a path for the whole run.
/// An elliptical step at every so many iterations frees it.
const UNSTICK_PERIOD: usize = 10;
/// The knots that have one row of the five are sparse.
const SPARSE_SHARE: f64 = 0.9;

/// z_0 + tanh(z_0 z_1)
struct Saturating;

impl LinkFunction for Saturating {
    fn value(&self, z: &Matrix) -> Result<Vec<f64>> {
        Ok(z.col(0).iter().zip(z.col(1)).map(|(a, b)| a + (a * b).tanh()).collect())
    }

    fn gradient(&self, z: &Matrix) -> Result<Matrix> {
        let slope = |i: usize| (z[(i, 0)] * z[(i, 1)]).cosh().powi(-2);
        Matrix::from_fn(z.rows(), 2, |i, j| f64::from(j == 0) + slope(i) * z[(i, 1 - j)])
    }
}

#[derive(Clone)]
struct Case {
    algorithm: Algorithm,
    likelihood: &'static str,
    inputs: usize,
    link: Link,
    nu: f64,
    tables: bool,
    /// Whether the data say anything.
    informed: bool,
    erratum: Option<Erratum>,
    /// Whether the variances are log-normal, which the moves of scale need.
    scales: bool,
    shared_spread: Option<f64>,
    sparse_share: f64,
}

impl Case {
    fn new(algorithm: Algorithm, informed: bool) -> Self {
        let (likelihood, link) = ("gaussian", Link::Sum);
        Self {
            algorithm,
            likelihood,
            inputs: 1,
            link,
            nu: 1.5,
            tables: false,
            informed,
            erratum: None,
            scales: false,
            shared_spread: None,
            sparse_share: 0.0,
        }
    }

    fn x(&self) -> Matrix {
        Matrix::from_fn(5, self.inputs, |i, j| KNOTS[CODES[j][i] as usize]).unwrap()
    }

    fn model(&self) -> StringModel {
        let input = |column: usize| {
            let profile = radial::named("matern", self.nu, false).unwrap();
            let kernel = Arc::new(Radial::new(
                profile,
                Mahalanobis { columns: vec![column], ..Default::default() },
            ));
            // Narrow enough that the data never pin the chain down for long.
            let mut given = [(0.7, 4.0), (0.02, 0.5)].map(|(low, high)| Hyperparameter {
                value: None,
                bounds: Bounds::Range(low, high),
                prior: None,
            });
            if self.scales {
                let prior = Some(Prior::LogNormal { median: 0.2, spread: 0.8 });
                given[1] = Hyperparameter { value: None, bounds: Bounds::Auto, prior };
            }
            let mut input = Input::new(
                column,
                KNOTS.to_vec(),
                kernel,
                &given,
                (1.0, 1.0),
                Spreads::WIDE,
                false,
            )
            .unwrap();
            assert_eq!(input.amplitude.is_some(), self.scales);
            let mut intensity = Intensity::new(MEAN, SHAPE, input.span());
            intensity.erratum = self.erratum;
            input.intensity = Some(intensity);
            input
        };
        let inputs: Vec<Input> = (0..self.inputs).map(input).collect();
        StringModel {
            probes: Probes::new(self.x(), &inputs).unwrap(),
            inputs,
            link: self.link.clone(),
            latents: if self.likelihood == "softmax" { 3 } else { 1 },
            level: Level { mean: 0.0, precision: 4.0 },
            likelihood: named(self.likelihood, 0, None).unwrap().sampled.unwrap(),
            algorithm: self.algorithm,
            centre: 0.0,
            unit: 1.0,
            shared_spread: self.shared_spread,
            sparse_share: self.sparse_share,
        }
    }

    /// Each latent function, with any sparse errors.
    fn at_rows(&self, model: &StringModel, state: &ChainState, codes: &Codes) -> Vec<Vec<f64>> {
        let mut latents = state.latents.clone();
        for (input, strand) in latents[0].strands.iter_mut().enumerate() {
            let knots = sparse_knots(model, input);
            knots.add_errors(&state.sparse[input], 1.0, &mut strand.values);
        }
        latents.iter().map(|latent| latent.at(&model.link, codes).unwrap()).collect()
    }

    /// A draw of the data given the state.
    fn data(
        &self,
        task: &Task,
        model: &StringModel,
        state: &ChainState,
        stream: &mut Stream,
    ) -> SamplerData {
        if self.algorithm == Algorithm::Dense {
            // The flat level leaves one row nothing to say.
            let rows = if self.informed { vec![0, 1, 2, 3, 4] } else { vec![0] };
            let x = self.x().select_rows(&rows).unwrap();
            let dense = DenseSampler::new(model, &x, &vec![0.0; rows.len()]).unwrap();
            let (kernel, values) = dense.kernel(state, false).unwrap();
            let kernel = KernelAt { kernel: &kernel, values: &values };
            let y = prior_draws(
                task,
                kernel,
                &x,
                Draws { with_noise: true, count: 1, seed: stream.random() },
            )
            .unwrap()
            .into_vec();
            return SamplerData::Points { x, y };
        }
        let rows = if self.informed { 5 } else { 0 };
        let codes = Codes {
            columns: CODES[..self.inputs].iter().map(|column| column[..rows].to_vec()).collect(),
            rows,
        };
        let f = self.at_rows(model, state, &codes);
        let size = state.parameters.first().map_or(0.0, |&noise| gaussian::variance(noise).sqrt());
        let chances = class_probabilities(f.clone());
        let observe = |row: usize| match self.likelihood {
            "gaussian" => f[0][row] + size * normal(stream),
            "poisson" => stream.sample(Poisson::new(f[0][row].exp()).unwrap()),
            "student_t" => {
                f[0][row]
                    + size
                        * stream
                            .sample(StudentT::new(2.0 + 3.0 * state.parameters[1].exp()).unwrap())
            }
            _ => {
                let mut left: f64 = stream.random();
                chances
                    .iter()
                    .take_while(|chance| {
                        left -= chance[row];
                        left > 0.0
                    })
                    .count() as f64
            }
        };
        let y: Vec<f64> = (0..rows).map(observe).collect();
        match self.tables {
            true => SamplerData::Statistics(
                Statistics::of(task, &codes, &y, vec![4; self.inputs]).unwrap(),
            ),
            false => SamplerData::Rows { codes, y },
        }
    }

    /// A function of the state and the data together whose mean is zero. Without it, a sampler that
    /// ignored the data would pass.
    fn misfit(
        &self,
        model: &StringModel,
        state: &ChainState,
        data: &SamplerData,
    ) -> Option<(&'static str, f64)> {
        let SamplerData::Rows { codes, y } = data else { return None };
        let f = self.at_rows(model, state, codes);
        let each: Vec<f64> = match self.likelihood {
            "gaussian" => {
                let variance = gaussian::variance(state.parameters[0]);
                y.iter()
                    .zip(&f[0])
                    .map(|(y, f)| ((y - f).powi(2) / variance).min(1.0) - CAPPED_SQUARE)
                    .collect()
            }
            "bernoulli" | "softmax" => {
                let chances = class_probabilities(f).swap_remove(0);
                y.iter().zip(chances).map(|(&y, p)| (f64::from(y == 0.0) - p) * (p - 0.5)).collect()
            }
            "poisson" => y.iter().zip(&f[0]).map(|(y, f)| (y - f.exp()) * f.tanh()).collect(),
            _ => return None,
        };
        (!each.is_empty()).then(|| ("misfit", mean(&each)))
    }

    /// The statistic furthest from its prior mean, and how far in standard errors.
    fn worst(&self, iterations: usize) -> (&'static str, f64) {
        let (task, model, mut stream) = (Task::sequential(), self.model(), stream(1, 0));
        let mut state = model.first_state(&mut stream);
        let mut record = Vec::new();
        let warmup = if self.algorithm == Algorithm::Preconditioned { WARMUP } else { 0 };
        for iteration in 0..warmup + iterations {
            let data = self.data(&task, &model, &state, &mut stream);
            let sampler = model.sampler(&task, &data, warmup).unwrap();
            transition((&task, &model, &*sampler), &mut state, iteration, &mut stream).unwrap();
            if warmup > 0 && self.likelihood == "gaussian" && iteration % UNSTICK_PERIOD == 0 {
                let plain = Self { algorithm: Algorithm::Elliptical, ..self.clone() }.model();
                let sampler = plain.sampler(&task, &data, 0).unwrap();
                sampler.step(&task, &mut state, iteration + 1, &mut stream).unwrap();
            }
            let mut all = departures(&model, &state);
            all.extend(self.misfit(&model, &state, &data));
            record.push(all);
        }
        let score = |index: usize| {
            let batch = |batch: &[Vec<(&str, f64)>]| {
                mean(&batch.iter().map(|draw| draw[index].1).collect::<Vec<_>>())
            };
            let means: Vec<f64> =
                record[warmup..].chunks_exact(iterations / BATCHES).map(batch).collect();
            let error = (mean_square(&means, mean(&means)) / (BATCHES - 1) as f64).sqrt();
            (record[0][index].0, mean(&means).abs() / error)
        };
        (0..record[0].len()).map(score).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap()
    }
}

fn sparse_knots(model: &StringModel, input: usize) -> SparseKnots {
    let count = |knot| CODES[input].iter().filter(|&&code| code == knot).count() as f64;
    SparseKnots::new(&[0, 1, 2, 3].map(count), model.sparse_share)
}

/// Functions of the state whose prior mean is zero.
fn departures(model: &StringModel, state: &ChainState) -> Vec<(&'static str, f64)> {
    let latent = &state.latents[model.latents - 1];
    let (strand, input) =
        (&latent.strands[model.inputs.len() - 1], &model.inputs[model.inputs.len() - 1]);
    let (points, theta) = (&strand.segmentation.points, &strand.segmentation.thetas[0]);
    // The count is negative binomial.
    let (count, chance) = (points.len() as f64, MEAN / (MEAN + SHAPE));
    let mut all = vec![
        ("count", count - MEAN),
        ("its variance", (count - MEAN).powi(2) - MEAN * (1.0 + MEAN / SHAPE)),
        ("odds of 0 to 1", f64::from(count == 1.0) - SHAPE * chance * f64::from(count == 0.0)),
        ("places", points.iter().map(|point| point - 3.0).sum()),
        ("their spread", points.iter().map(|point| (point - 3.0).powi(2) - 4.0 / 3.0).sum()),
        ("length", theta[0]),
        ("variance", theta[1]),
        (
            "their size",
            strand.segmentation.thetas.iter().flatten().map(|entry| entry * entry - 1.0).sum(),
        ),
    ];
    for parameter in &state.parameters {
        all.extend([("parameter", *parameter), ("its size", parameter * parameter - 1.0)]);
    }
    if let Some(spread) = model.shared_spread {
        let scale = state.scale() / spread;
        all.extend([("shared scale", scale), ("its size", scale * scale - 1.0)]);
    }
    if model.sparse_share > 0.0 {
        let (knots, errors) = (sparse_knots(model, 0), &state.sparse[0]);
        let squares = knots.squares(errors) / gaussian::variance(state.parameters[0]);
        all.extend([
            ("sparse noise", errors.blocks[0]),
            ("its size", errors.blocks[0].powi(2) - 1.0),
            ("sparse errors", squares - knots.count() as f64),
        ]);
    }
    if model.algorithm != Algorithm::Dense {
        let steps = strand.segmentation.steps(input, 0..4).unwrap();
        let innovation =
            crate::markov::subtract(strand.point(2), steps[2].m.apply(strand.point(1)));
        if let Some(&white) = strand.white.get(2) {
            let value = steps[2].advance(strand.point(1), white)[0];
            assert!((value - strand.values[2]).abs() < 1e-9, "the normals must give the path");
        }
        all.extend([
            ("level", 4.0 * latent.level.powi(2) - 1.0),
            ("first value", strand.values[0].powi(2) / steps[0].q.0[0][0] - 1.0),
            ("later value", innovation[0].powi(2) / steps[2].q.0[0][0] - 1.0),
            ("later slope", innovation[1].powi(2) / steps[2].q.0[1][1] - 1.0),
        ]);
    }
    all
}

#[track_caller]
fn holds(case: Case, iterations: usize) {
    let (name, score) = case.worst(iterations);
    assert!(score < TOLERANCE, "{name} is {score:.1} standard errors from the prior");
}

/// It holds, and does not with either of the paper's formulas. Only Algorithm 2 rests on them alone.
#[track_caller]
fn holds_only_corrected(case: Case, iterations: usize) {
    holds(case.clone(), iterations);
    for erratum in [Erratum::Equation26, Erratum::Equation40] {
        let score = Case { erratum: Some(erratum), ..case.clone() }.worst(iterations).1;
        assert!(score > TOLERANCE, "{erratum:?} goes unnoticed: {score:.1} standard errors");
    }
}

#[test]
fn collapsed_reproduces_the_prior() {
    holds(Case::new(Algorithm::Collapsed, false), 9_000);
}

#[test]
fn elliptical_reproduces_the_prior() {
    holds_only_corrected(Case::new(Algorithm::Elliptical, false), 24_000);
}

#[test]
fn dense_reproduces_the_prior() {
    holds(Case::new(Algorithm::Dense, false), 7_500);
}

#[test]
fn collapsed_passes_geweke() {
    holds(Case::new(Algorithm::Collapsed, true), 15_000);
}

#[test]
fn elliptical_passes_geweke() {
    holds_only_corrected(Case::new(Algorithm::Elliptical, true), 30_000);
}

#[test]
fn dense_passes_geweke() {
    holds(Case::new(Algorithm::Dense, true), 7_500);
}

#[test]
fn collapsed_passes_geweke_with_several_inputs() {
    let two = Case { inputs: 2, ..Case::new(Algorithm::Collapsed, true) };
    holds(two.clone(), 15_000);
    holds(Case { tables: true, ..two.clone() }, 15_000);
    holds(Case { link: Link::Full, ..two.clone() }, 15_000);
    holds(Case { nu: 2.5, ..two }, 9_000);
}

#[test]
fn augmented_likelihoods_pass_geweke() {
    for likelihood in ["student_t", "bernoulli", "softmax"] {
        holds(Case { likelihood, inputs: 2, ..Case::new(Algorithm::Collapsed, true) }, 9_000);
    }
}

#[test]
fn elliptical_passes_geweke_with_several_latent_functions() {
    let case = Case { likelihood: "softmax", inputs: 2, ..Case::new(Algorithm::Elliptical, true) };
    holds(Case { link: Link::Product, ..case }, 9_000);
}

#[test]
fn trading_scales_passes_geweke() {
    let case = Case { inputs: 2, scales: true, ..Case::new(Algorithm::Collapsed, true) };
    holds(Case { link: Link::Product, ..case }, 15_000);
}

#[test]
fn sparse_errors_pass_geweke() {
    let case = Case { sparse_share: SPARSE_SHARE, ..Case::new(Algorithm::Collapsed, true) };
    holds(Case { inputs: 2, ..case.clone() }, 24_000);
    holds(Case { tables: true, ..case }, 24_000);
}

#[test]
fn sites_pass_geweke() {
    let case = Case { scales: true, inputs: 2, ..Case::new(Algorithm::Preconditioned, true) };
    holds(Case { link: Link::Custom(Arc::new(Saturating)), ..case.clone() }, 9_000);
    let counts = Case { likelihood: "poisson", ..case };
    holds(Case { inputs: 1, ..counts.clone() }, 9_000);
    holds(Case { shared_spread: Some(0.3), ..counts.clone() }, 9_000);
    holds(Case { link: Link::Product, ..counts }, 9_000);
}

#[test]
fn a_sweep_without_sites_reproduces_the_prior() {
    let case = Case { scales: true, ..Case::new(Algorithm::Preconditioned, false) };
    holds(Case { likelihood: "poisson", ..case }, 9_000);
}

#[test]
fn the_moves_for_classes_pass_geweke() {
    let case = Case { scales: true, inputs: 2, ..Case::new(Algorithm::Preconditioned, true) };
    for likelihood in ["bernoulli", "softmax"] {
        holds(Case { likelihood, shared_spread: Some(0.7), ..case.clone() }, 9_000);
    }
    holds(Case { likelihood: "bernoulli", link: Link::Product, ..case.clone() }, 6_000);
    let link = Link::Custom(Arc::new(Saturating));
    holds(Case { likelihood: "softmax", link, ..case }, 4_500);
}
