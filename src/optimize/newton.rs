//! The iteration, as an argmin solver.

use std::collections::VecDeque;

use argmin::core::{self, Executor, IterState, KV, Problem, State, TerminationReason};

use super::quadratic::{QuadraticModel, Secant};
use super::{Limits, Objective, Optimum, Slope, Stop, Value};
use crate::numeric::Matrix;
use crate::numeric::vector::{dot, largest_magnitude};
use crate::runtime::{Error, Result, Task};

const LONGEST_STEP: f64 = 2.0;
const BLIND_RADIUS: f64 = 0.01;
const SHORTEST_STEP: f64 = 1e-9;
/// A stall that leaves less than this promised is an optimum for any practical purpose.
const NEGLIGIBLE_GAIN: f64 = 0.05;
/// The same at the limit of precision, where rounding in the gradient inflates the promise.
const NEGLIGIBLE_AT_A_WALL: f64 = 0.25;
/// Gradients come through an explicit inverse, some also through differences, and so can lose this
/// many times more to rounding than values do.
const GRADIENT_ROUNDING: f64 = 1e7;
/// A step that fails is not tried again, shorter, if it promised less than so many tolerances.
const DOUBTFUL_PROMISE: f64 = 4.0;
/// This many iterations that together gain next to nothing are crawling along a ridge.
const PATIENCE: usize = 10;
/// A search that ends within this many iterations of a refused point was stopped by the refusal.
const RECENT: usize = 3;

type Iterate = IterState<Vec<f64>, (), (), (), (), f64>;

pub fn maximize(
    task: &Task,
    objective: &mut dyn Objective,
    mut point: Vec<f64>,
    bounds: &[(f64, f64)],
    limits: Limits,
) -> Result<Optimum> {
    point.iter_mut().zip(bounds).for_each(|(x, (low, high))| *x = x.max(*low).min(*high));
    let value = objective.value(&mut point)?;
    let newton = Newton {
        task,
        bounds,
        tolerance: limits.tolerance,
        start: point.clone(),
        point,
        value,
        radius: LONGEST_STEP,
        blind_steps: 0,
        history: Vec::new(),
        last: None,
        next: None,
        secants: VecDeque::new(),
        last_refusal: None,
        stop: Stop::Iterations,
    };
    let outcome = Executor::new(objective, newton)
        .configure(|state: Iterate| state.max_iters(limits.iterations as u64))
        .ctrlc(false)
        .run()
        .map_err(|error| {
            error.downcast().unwrap_or_else(|other| Error::invalid(other.to_string()))
        })?;
    Ok(Optimum {
        stop: outcome.solver.stop,
        iterations: outcome.state.get_iter() as usize,
        value: outcome.solver.value.value,
        ascent: outcome.solver.value.value - value.value,
        point: outcome.solver.point,
        next: outcome.solver.next,
    })
}

struct Newton<'a> {
    task: &'a Task,
    bounds: &'a [(f64, f64)],
    tolerance: f64,
    start: Vec<f64>,
    point: Vec<f64>,
    value: Value,
    radius: f64,
    blind_steps: usize,
    /// The value at each iteration.
    history: Vec<f64>,
    /// The previous point and its gradient.
    last: Option<(Vec<f64>, Vec<f64>)>,
    next: Option<Vec<f64>>,
    secants: VecDeque<Secant>,
    /// The last iteration that tried a point that cannot be evaluated.
    last_refusal: Option<usize>,
    stop: Stop,
}

impl Newton<'_> {
    fn remember(&mut self, slope: &Slope, longest: f64) {
        let Some((point, gradient)) =
            self.last.replace((self.point.clone(), slope.gradient.clone()))
        else {
            return;
        };
        let difference = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect();
        let secant = Secant {
            step: difference(&self.point, &point),
            fall: difference(&gradient, &slope.gradient),
        };
        let (longest, memory) = match slope.curvature {
            Some(_) => (longest, 8),
            None => (f64::INFINITY, 60),
        };
        if largest_magnitude(&secant.step) > longest {
            self.secants.clear();
        } else {
            self.secants.push_back(secant);
        }
        if self.secants.len() > memory {
            self.secants.pop_front();
        }
    }

    fn model<'a>(&self, slope: &'a Slope) -> Result<QuadraticModel<'a>> {
        let size = slope.gradient.len();
        let given = slope.curvature.clone().filter(Matrix::is_finite);
        let curvature = given.map(Ok).unwrap_or_else(|| {
            let concave =
                self.secants.iter().rev().find(|secant| dot(&secant.step, &secant.fall) > 0.0);
            let scale = concave.map_or(largest_magnitude(&slope.gradient), |secant| {
                dot(&secant.step, &secant.fall) / dot(&secant.step, &secant.step)
            });
            Matrix::from_fn(size, size, |i, j| if i == j { scale } else { 0.0 })
        })?;
        let mut model = QuadraticModel { gradient: &slope.gradient, curvature };
        self.secants.iter().for_each(|secant| model.learn(secant));
        Ok(model)
    }

    /// Whether a variable that has run far out onto a plateau is pulled back. Its next step gains
    /// almost nothing, but the whole way would.
    fn is_returning(&self, slope: &Slope) -> bool {
        let Some(curvature) = &slope.curvature else { return false };
        slope.gradient.iter().enumerate().any(|(i, g)| {
            let way_back = (self.start[i] - self.point[i]) * g.signum();
            let whole_gain = 0.5 * g * g / curvature[(i, i)];
            way_back > 2.0 * LONGEST_STEP && g.abs() > 1e-9 && whole_gain > 0.5
        })
    }

    fn after(&self, step: &[f64]) -> Vec<f64> {
        let each = self.point.iter().zip(step).zip(self.bounds);
        each.map(|((x, s), (low, high))| (x + s).max(*low).min(*high)).collect()
    }

    /// Moves to a better point, or says why the search ends.
    fn advance(&mut self, objective: &mut dyn Objective) -> Result<Option<Stop>> {
        let slope = objective.slope()?;
        if !slope.gradient.iter().all(|g| g.is_finite()) {
            return Ok(Some(Stop::Stalled));
        }
        self.remember(&slope, objective.longest_secant());
        let mut model = self.model(&slope)?;
        let room: Vec<_> = self
            .bounds
            .iter()
            .zip(&self.point)
            .map(|((low, high), x)| (low - x, high - x))
            .collect();
        let returning = self.is_returning(&slope);
        let resolution = self.value.rounding.max(if returning { 1e-10 } else { self.tolerance });
        let whole_step = model.step(self.task, LONGEST_STEP, &room)?;
        let promise = model.gain(&whole_step);
        self.history.push(self.value.value);
        let earlier = self.history.iter().rev().nth(PATIENCE).unwrap_or(&f64::NEG_INFINITY);
        let crawling = !returning && self.value.value - earlier < 50.0 * self.tolerance;
        let is_imprecise = self.value.rounding > self.tolerance
            || promise < GRADIENT_ROUNDING * self.value.rounding;
        // Only tiny steps work, and rounding in the gradient can explain it.
        let is_blind = self.radius < BLIND_RADIUS && is_imprecise;
        self.blind_steps = if is_blind { self.blind_steps + 1 } else { 0 };
        // Tiny steps at a wall see only the gradient's rounding error, and mistake it for curvature.
        let is_cornered =
            self.radius < BLIND_RADIUS && (is_imprecise || self.last_refusal.is_some());
        let left = match slope.curvature.clone().filter(|given| is_cornered && given.is_finite()) {
            Some(curvature) => {
                let plain = QuadraticModel { gradient: &slope.gradient, curvature };
                promise.max(plain.gain(&plain.step(self.task, LONGEST_STEP, &room)?))
            }
            None => promise,
        };
        if promise <= resolution && !is_cornered {
            self.next = Some(self.after(&whole_step));
            return Ok(Some(Stop::Converged));
        }
        if promise <= resolution || crawling || self.blind_steps > 2 {
            return Ok(Some(self.verdict(left, is_blind, Stop::Converged)));
        }
        let mut at_limit_of_precision = false;
        while self.radius > SHORTEST_STEP {
            let step = model.step(self.task, self.radius, &room)?;
            let (length, predicted) = (largest_magnitude(&step), model.gain(&step));
            if predicted <= 0.01 * resolution {
                break;
            }
            let mut trial = self.after(&step);
            match objective.value(&mut trial) {
                Ok(value) if value.value > self.value.value => {
                    let ratio = (value.value - self.value.value) / predicted;
                    if ratio < 0.25 {
                        self.radius = 0.5 * length;
                    } else if ratio > 0.5 {
                        self.radius = LONGEST_STEP.min(2.0 * self.radius);
                    }
                    (self.point, self.value) = (trial, value);
                    return Ok(None);
                }
                // What little was promised came of the model's error, or of the gradient's.
                Ok(_) if left < DOUBTFUL_PROMISE * self.tolerance && !returning => {
                    return Ok(Some(Stop::Converged));
                }
                // A step too small to matter still loses much: the values are rougher than estimated.
                Ok(value) => {
                    at_limit_of_precision |= (predicted < resolution
                        || length < 100.0 * SHORTEST_STEP)
                        && self.value.value - value.value > 10.0 * resolution
                }
                Err(Error::BadPoint(_)) => self.last_refusal = Some(self.history.len()),
                Err(error) => return Err(error),
            }
            self.radius = 0.35 * length;
            if slope.curvature.is_some() && !self.secants.is_empty() {
                self.secants.clear();
                model = self.model(&slope)?;
            }
        }
        Ok(Some(self.verdict(left, at_limit_of_precision || is_imprecise, Stop::Stalled)))
    }

    /// For a search that can go no further, though the gradient still promises this much.
    fn verdict(&self, promise: f64, is_imprecise: bool, otherwise: Stop) -> Stop {
        let is_refused = self
            .last_refusal
            .is_some_and(|when| self.history.len() - when <= RECENT || self.radius < BLIND_RADIUS);
        let (stop, negligible) = match (is_refused, is_imprecise) {
            (true, _) => (Stop::Singular, NEGLIGIBLE_AT_A_WALL),
            (_, true) => (Stop::Rounding, NEGLIGIBLE_AT_A_WALL),
            _ => (otherwise, NEGLIGIBLE_GAIN),
        };
        if promise < negligible { Stop::Converged } else { stop }
    }
}

impl core::Solver<&mut dyn Objective, Iterate> for Newton<'_> {
    fn name(&self) -> &str {
        "bounded damped Newton"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&mut dyn Objective>,
        state: Iterate,
    ) -> Result<(Iterate, Option<KV>), core::Error> {
        let objective = problem.problem.as_mut().ok_or_else(|| core::Error::msg("no objective"))?;
        let end = self.advance(&mut **objective)?;
        let mut state = state.cost(-self.value.value);
        if let Some(stop) = end {
            self.stop = stop;
            state = state.terminate_with(TerminationReason::SolverExit(format!("{stop:?}")));
        }
        Ok((state, None))
    }
}

#[cfg(test)]
mod tests {
    use argmin::solver::linesearch::MoreThuenteLineSearch;
    use argmin::solver::quasinewton::LBFGS;

    use super::*;
    use crate::numeric::vector::add_scaled;
    use crate::runtime::{Defect, fill_normal, stream};

    /// Minus Rosenbrock's function, which cannot be evaluated above `wall`.
    struct Valley {
        at: [f64; 2],
        wall: f64,
        gauss_newton: bool,
        calls_left: usize,
    }

    impl Objective for Valley {
        fn value(&mut self, point: &mut [f64]) -> Result<Value> {
            self.calls_left = self.calls_left.checked_sub(1).ok_or(Error::Cancelled)?;
            let [x, y] = [point[0], point[1]];
            if y > self.wall {
                return Err(Defect::NotFinite.into());
            }
            self.at = [x, y];
            Ok(Value { value: -(1.0 - x).powi(2) - 100.0 * (y - x * x).powi(2), rounding: 0.0 })
        }

        fn slope(&mut self) -> Result<Slope> {
            let [x, y] = self.at;
            let gradient = vec![2.0 * (1.0 - x) + 400.0 * x * (y - x * x), -200.0 * (y - x * x)];
            let entries = vec![2.0 + 800.0 * x * x, -400.0 * x, -400.0 * x, 200.0];
            let curvature = self.gauss_newton.then(|| Matrix::from_columns(entries, 2, 2));
            Ok(Slope { gradient, curvature })
        }
    }

    fn search(gauss_newton: bool, highest_x: f64, wall: f64, calls_left: usize) -> Result<Optimum> {
        let mut valley = Valley { at: [0.0; 2], wall, gauss_newton, calls_left };
        let bounds = [(-5.0, highest_x), (-5.0, 5.0)];
        let limits = Limits { tolerance: 1e-12, iterations: 300 };
        maximize(&Task::sequential(), &mut valley, vec![-1.2, 1.0], &bounds, limits)
    }

    #[test]
    fn finds_free_and_bounded_optima_with_or_without_curvature() {
        for gauss_newton in [true, false] {
            for (highest_x, x) in [(5.0, 1.0), (0.5, 0.5)] {
                let optimum = search(gauss_newton, highest_x, 9.0, 1000).unwrap();
                assert_eq!(optimum.stop, Stop::Converged);
                assert!((optimum.point[0] - x).abs() < 1e-4, "{optimum:?}");
                assert!((optimum.point[1] - x * x).abs() < 1e-4, "{optimum:?}");
            }
        }
    }

    /// A sum of exponentials of random planes, and a weak bowl. It has one minimum, and is far from
    /// quadratic.
    #[derive(Clone)]
    struct Basin {
        planes: Matrix,
        at: Vec<f64>,
    }

    impl core::CostFunction for Basin {
        type Param = Vec<f64>;
        type Output = f64;

        fn cost(&self, x: &Vec<f64>) -> Result<f64, core::Error> {
            Ok(self.planes.columns().map(|plane| dot(plane, x).exp()).sum::<f64>()
                + 0.05 * dot(x, x))
        }
    }

    impl core::Gradient for Basin {
        type Param = Vec<f64>;
        type Gradient = Vec<f64>;

        fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, core::Error> {
            let mut gradient: Vec<f64> = x.iter().map(|x| 0.1 * x).collect();
            self.planes
                .columns()
                .for_each(|plane| add_scaled(&mut gradient, dot(plane, x).exp(), plane));
            Ok(gradient)
        }
    }

    impl Objective for Basin {
        fn value(&mut self, point: &mut [f64]) -> Result<Value> {
            self.at = point.to_vec();
            Ok(Value { value: -core::CostFunction::cost(self, &self.at).unwrap(), rounding: 0.0 })
        }

        fn slope(&mut self) -> Result<Slope> {
            let downhill = core::Gradient::gradient(self, &self.at).unwrap();
            Ok(Slope { gradient: downhill.iter().map(|g| -g).collect(), curvature: None })
        }
    }

    #[test]
    fn ends_where_argmins_quasi_newton_method_does() {
        for size in 2..12 {
            let mut planes = Matrix::zeros(size, 2 * size).unwrap();
            fill_normal(&mut stream(0, size), planes.as_mut_slice());
            let (mut basin, start) = (Basin { planes, at: Vec::new() }, vec![0.3; size]);
            let solver = LBFGS::new(MoreThuenteLineSearch::new(), 10);
            let reference = Executor::new(basin.clone(), solver)
                .configure(|state| state.param(start.clone()).max_iters(500))
                .run()
                .unwrap();
            let (bounds, limits) =
                (vec![(-50.0, 50.0); size], Limits { tolerance: 1e-12, iterations: 300 });
            let ours = maximize(&Task::sequential(), &mut basin, start, &bounds, limits).unwrap();
            assert!((ours.value + reference.state.best_cost).abs() < 1e-8, "{size}: {ours:?}");
        }
    }

    #[test]
    fn a_search_that_leads_into_what_cannot_be_evaluated_ends_at_its_edge() {
        let optimum = search(false, 5.0, 1.05, 1000).unwrap();
        assert!((1.049..=1.05).contains(&optimum.point[1]), "{optimum:?}");
        assert_eq!(optimum.stop, Stop::Singular);
        assert!(optimum.value > -9.0, "the start has -24.2: {optimum:?}");
    }

    #[test]
    fn an_error_is_not_mistaken_for_an_optimum() {
        assert!(matches!(search(true, 5.0, 9.0, 3), Err(Error::Cancelled)));
    }
}
