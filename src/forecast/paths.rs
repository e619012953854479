//! Joint draws of new values, by the simulation smoother (Durbin and Koopman 2002): a draw from
//! the model, plus the smoothed mean of the data less that draw.

use rand::Rng;

use super::fitted::{FittedForecast, ForecastMember};
use super::series::Covariates;
use super::smoothing::{Event, FilterTrace, QuerySchedule, mirror};
use super::states::{Interval, StateVariances, States};
use crate::numeric::vector::{add_scaled, dot, multiply};
use crate::numeric::{Matrix, ascending_order, semidefinite};
use crate::runtime::{Result, Stream, Task, ensure_memory, normal, stream};

impl FittedForecast {
    /// A column for each path. The noise is included.
    pub fn paths(
        &self,
        task: &Task,
        queries: &Covariates,
        count: usize,
        seed: u64,
    ) -> Result<Matrix> {
        self.check_queries(queries)?;
        ensure_memory((queries.len() + 4) as f64 * count as f64, || {
            (format!("drawing {count} paths"), "Draw fewer at a time.")
        })?;
        let mut paths = Matrix::zeros(queries.len(), count)?;
        if queries.len() == 0 {
            return Ok(paths);
        }
        let order = ascending_order(task, &queries.times)?.1;
        let sorted = queries.select(&order)?;
        let (schedule, mut chooser) = (QuerySchedule::new(self, &sorted), stream(seed, 0));
        let mut work: Vec<_> = self.members.iter().map(|member| (member, Vec::new())).collect();
        for (index, path) in paths.columns_mut().enumerate() {
            let chosen = choose(self.members.iter().map(|member| member.weight), &mut chooser);
            work[chosen].1.push((stream(seed, index + 1), path));
        }
        task.map(work.into_iter().filter(|(_, paths)| !paths.is_empty()), |(member, paths)| {
            let simulator = Simulator::new(task, &schedule, member)?;
            let factors = self.factors(task, member)?;
            task.map(paths, |(mut stream, path)| {
                let factor = factors[choose(factors.iter().map(|it| it.1), &mut stream)].0;
                for (&row, z) in
                    order.iter().zip(simulator.draw(&mut || factor * normal(&mut stream)))
                {
                    let y = member.scale.restored(z);
                    path[row] = if self.is_nonnegative { y.max(0.0) } else { y };
                }
                Ok(())
            })
        })?;
        Ok(paths)
    }
}

/// The place of one of some weights that come to 1.
fn choose(mut weights: impl Iterator<Item = f64>, stream: &mut Stream) -> usize {
    let mut left: f64 = stream.random();
    let is_reached = |weight| {
        left -= weight;
        left < 0.0
    };
    weights.position(is_reached).unwrap_or(0)
}

/// Normal deviates. Scaling them scales every variance of the model.
type Shocks<'a> = dyn FnMut() -> f64 + 'a;

struct Simulator<'a> {
    schedule: &'a QuerySchedule<'a>,
    member: &'a ForecastMember,
    variances: StateVariances,
    /// The law of the states before the first query: its time, its mean and a root of its covariance.
    time: f64,
    mean: Vec<f64>,
    root: Matrix,
    trace: FilterTrace,
}

impl<'a> Simulator<'a> {
    fn new(task: &Task, schedule: &'a QuerySchedule, member: &'a ForecastMember) -> Result<Self> {
        let filter = schedule.model.filtered(task, member, schedule.known)?;
        // In correlations, so that one threshold suits states of any size.
        let covariance = filter.covariance()?;
        let width = covariance.rows();
        let sizes: Vec<f64> = (0..width).map(|i| covariance[(i, i)].max(1e-200).sqrt()).collect();
        let scaled =
            Matrix::from_fn(width, width, |i, j| covariance[(i, j)] / sizes[i] / sizes[j])?;
        let mut root = semidefinite::square_root(task, scaled, 1e-14)?;
        root.columns_mut().for_each(|column| multiply(column, &sizes));
        Ok(Self {
            schedule,
            member,
            variances: schedule.model.states.variances(&member.variances),
            time: filter.time,
            mean: filter.mean.clone(),
            root,
            trace: schedule.filter(task, member, filter, &[None])?,
        })
    }

    /// One path, on the member's standard scale.
    fn draw(&self, shocks: &mut Shocks) -> Vec<f64> {
        let (schedule, states) = (self.schedule, &self.schedule.model.states);
        let (width, noise) = (states.width(), self.variances.noise.sqrt());
        // The draw, plus the filter's mean for the data less the draw.
        let mut state = self.mean.clone();
        self.root.columns().for_each(|column| add_scaled(&mut state, shocks(), column));
        let mut path = self.backcast(&state, shocks);
        let (mut interval, mut time) = (Interval::new(width), self.time);
        let (mut loadings, mut errors) = (vec![0.0; width], Vec::new());
        for (index, &event) in schedule.events.iter().enumerate().skip(path.len()) {
            interval.set(states, schedule.time(event) - time);
            time = schedule.time(event);
            evolve(states, &self.variances, &interval, &mut state, shocks);
            schedule.load(event, &mut loadings);
            let z = dot(&state, &loadings) + noise * shocks();
            match event {
                Event::Query(_) => path.push(z),
                Event::Observation(row) => {
                    let error =
                        self.member.scale.standardised(schedule.model.series.values[row]) - z;
                    add_scaled(&mut state, error, &self.trace.vectors[index * width..][..width]);
                    errors.push(error);
                }
            }
        }
        let mut innovations = errors.iter().zip(&self.trace.innovations).rev();
        let mut gradient = vec![0.0; width];
        for (&event, vector) in schedule.events.iter().zip(self.trace.vectors.chunks(width)).rev() {
            interval.set(states, time - schedule.time(event));
            time = schedule.time(event);
            multiply(&mut gradient, &interval.decay);
            let explained = dot(&gradient, vector);
            if let Event::Query(query) = event {
                path[query] += explained;
            } else if let Some((error, innovation)) = innovations.next() {
                schedule.load(event, &mut loadings);
                add_scaled(&mut gradient, error * innovation.precision - explained, &loadings);
            }
        }
        path
    }

    /// The queries before the first row, given the states there: their means, plus a path of the
    /// mirrored process that starts from zero.
    fn backcast(&self, first: &[f64], shocks: &mut Shocks) -> Vec<f64> {
        let (schedule, states) = (self.schedule, &self.schedule.model.states);
        let count = (0..schedule.queries.len()).take_while(|&it| schedule.lead(it) > 0.0).count();
        let (mut state, mut loadings) = (vec![0.0; first.len()], vec![0.0; first.len()]);
        let (mut interval, mut lead, mut path) =
            (Interval::new(first.len()), 0.0, vec![0.0; count]);
        for (query, z) in path.iter_mut().enumerate().rev() {
            interval.set(states, schedule.lead(query) - lead);
            lead = schedule.lead(query);
            evolve(states, &self.variances, &interval, &mut state, shocks);
            schedule.load(Event::Query(query), &mut loadings);
            *z = dot(&state, &loadings) + self.variances.noise.sqrt() * shocks();
            mirror(states, &self.variances, lead, &mut loadings);
            *z += dot(first, &loadings);
        }
        path
    }
}

/// One random transition.
fn evolve(
    states: &States,
    StateVariances { rates, .. }: &StateVariances,
    interval: &Interval,
    state: &mut [f64],
    shocks: &mut Shocks,
) {
    multiply(state, &interval.decay);
    // The level's variance, less what the walks' shocks account for.
    let mut left = rates[0] * interval.spread[0];
    for j in 1..state.len() {
        let deviation = (rates[j] * interval.spread[j]).sqrt();
        if deviation > 0.0 {
            let shock = shocks();
            state[j] += deviation * shock;
            if states.walks.contains(&j) {
                let shared = rates[j] * interval.carry[j] / deviation;
                state[0] += shared * shock;
                left -= shared * shared;
            }
        }
    }
    state[0] += left.max(0.0).sqrt() * shocks();
}
