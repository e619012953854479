//! Each sampler must leave the prior as it is: under a constant likelihood, and when the data are
//! drawn afresh from the model at every iteration (Geweke, 2004).

use std::sync::Arc;

use rand::Rng;
use rand_distr::StudentT;

use super::data::{Codes, SamplerData, Statistics};
use super::dense::DenseSampler;
use super::model::{ChainState, Probes};
use super::prior::Erratum;
use super::prior::{Input, Intensity};
use super::*;
use crate::kernel::KernelAt;
use crate::kernel::radial::{self, Mahalanobis, Radial};
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::likelihood::{class_probabilities, gaussian, named};
use crate::numeric::Matrix;
use crate::numeric::vector::{mean, mean_square};
use crate::runtime::{Stream, Task, normal, stream};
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
            let given = [(0.7, 4.0), (0.02, 0.5)].map(|(low, high)| Hyperparameter {
                value: None,
                bounds: Bounds::Range(low, high),
                prior: None,
            });
            let mut input = Input::new(column, KNOTS.to_vec(), kernel, &given, (1.0, 1.0)).unwrap();
            let mut intensity = Intensity::new(MEAN, SHAPE, input.span());
            intensity.erratum = self.erratum;
            input.intensity = Some(intensity);
            input
        };
        let inputs: Vec<Input> = (0..self.inputs).map(input).collect();
        StringModel {
            probes: Probes::new(self.x(), &inputs).unwrap(),
            inputs,
            link: self.link,
            latents: if self.likelihood == "softmax" { 3 } else { 1 },
            level: Level { mean: 0.0, precision: 4.0 },
            likelihood: named(self.likelihood).unwrap(),
            algorithm: self.algorithm,
            centre: 0.0,
            unit: 1.0,
        }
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
        let f: Vec<Vec<f64>> =
            state.latents.iter().map(|latent| latent.at(model.link, &codes)).collect();
        let size = state.parameters.first().map_or(0.0, |&noise| gaussian::variance(noise).sqrt());
        let chances = class_probabilities(f.clone());
        let observe = |row: usize| match self.likelihood {
            "gaussian" => f[0][row] + size * normal(stream),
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
        let f: Vec<Vec<f64>> =
            state.latents.iter().map(|latent| latent.at(model.link, codes)).collect();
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
            _ => return None,
        };
        (!each.is_empty()).then(|| ("misfit", mean(&each)))
    }

    /// The statistic furthest from its prior mean, and how far in standard errors.
    fn worst(&self, iterations: usize) -> (&'static str, f64) {
        let (task, model, mut stream) = (Task::sequential(), self.model(), stream(1, 0));
        let mut state = model.first_state(&mut stream);
        let mut record = Vec::new();
        for iteration in 0..iterations {
            let data = self.data(&task, &model, &state, &mut stream);
            let sampler = model.sampler(&task, &data).unwrap();
            sampler.step(&task, &mut state, iteration, &mut stream).unwrap();
            let mut all = departures(&model, &state);
            all.extend(self.misfit(&model, &state, &data));
            record.push(all);
        }
        let score = |index: usize| {
            let batch = |batch: &[Vec<(&str, f64)>]| {
                mean(&batch.iter().map(|draw| draw[index].1).collect::<Vec<_>>())
            };
            let means: Vec<f64> = record.chunks_exact(iterations / BATCHES).map(batch).collect();
            let error = (mean_square(&means, mean(&means)) / (BATCHES - 1) as f64).sqrt();
            (record[0][index].0, mean(&means).abs() / error)
        };
        (0..record[0].len()).map(score).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap()
    }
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
    if model.algorithm != Algorithm::Dense {
        let steps = strand.segmentation.steps(input, 0..4).unwrap();
        let innovation =
            crate::markov::subtract(strand.point(2), steps[2].m.apply(strand.point(1)));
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

/// It holds, and does not with either of the paper's formulas.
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
    holds_only_corrected(Case::new(Algorithm::Collapsed, false), 9_000);
}

#[test]
fn elliptical_reproduces_the_prior() {
    holds_only_corrected(Case::new(Algorithm::Elliptical, false), 24_000);
}

#[test]
fn dense_reproduces_the_prior() {
    holds_only_corrected(Case::new(Algorithm::Dense, false), 7_500);
}

#[test]
fn collapsed_passes_geweke() {
    holds_only_corrected(Case::new(Algorithm::Collapsed, true), 15_000);
}

#[test]
fn elliptical_passes_geweke() {
    holds_only_corrected(Case::new(Algorithm::Elliptical, true), 30_000);
}

#[test]
fn dense_passes_geweke() {
    holds_only_corrected(Case::new(Algorithm::Dense, true), 7_500);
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
