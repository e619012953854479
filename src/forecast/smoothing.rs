//! One member's posterior at any times: the filter runs through them, and the smoother back.
//!
//! Before the first row the process is its own mirror image, so a query there is one of the states
//! at the first row, with other loadings and some more variance.

use super::filter::{BackwardPass, Filter, Innovation};
use super::fitted::{FittedForecast, ForecastMember};
use super::likelihood::ROWS_PER_CHECK;
use super::series::Covariates;
use super::states::{Interval, Part, StateVariances, States};
use super::symmetric::lane_map;
use crate::runtime::{Result, Task, ensure_memory, zeros};
use crate::vectorized;

#[derive(Debug, Clone, Copy)]
pub enum Event {
    Observation(usize),
    Query(usize),
}

/// Queries in the order of time, among the rows that come after the first of them.
pub struct QuerySchedule<'a> {
    pub model: &'a FittedForecast,
    pub queries: &'a Covariates,
    /// How many rows come before all the queries.
    pub known: usize,
    pub events: Vec<Event>,
}

/// What the smoother needs of a pass of the filter.
pub struct FilterTrace {
    /// A gain for each observation, and for each query its covariance with the states. Empty if
    /// no observation comes after a query.
    pub vectors: Vec<f64>,
    pub innovations: Vec<Innovation>,
    /// The mean and variance of each query, part by part.
    pub moments: Vec<(f64, f64)>,
}

impl<'a> QuerySchedule<'a> {
    /// There must be a query.
    pub fn new(model: &'a FittedForecast, queries: &'a Covariates) -> Self {
        let times = model.series.times();
        let known = times.partition_point(|&time| time <= queries.times[0]).max(1);
        let (mut rows, mut events) = ((known..times.len()).peekable(), Vec::new());
        for (query, &time) in queries.times.iter().enumerate() {
            while let Some(row) = rows.next_if(|&row| times[row] <= time) {
                events.push(Event::Observation(row));
            }
            events.push(Event::Query(query));
        }
        events.extend(rows.map(Event::Observation));
        Self { model, queries, known, events }
    }

    pub fn looks_back(&self) -> bool {
        self.known < self.model.series.len()
    }

    /// How long before the first row a query is, or 0.
    pub fn lead(&self, query: usize) -> f64 {
        (self.model.series.times()[0] - self.queries.times[query]).max(0.0)
    }

    pub fn time(&self, event: Event) -> f64 {
        match event {
            Event::Observation(row) => self.model.series.times()[row],
            Event::Query(query) => self.queries.times[query].max(self.model.series.times()[0]),
        }
    }

    pub fn load(&self, event: Event, out: &mut [f64]) {
        match event {
            Event::Observation(row) => {
                self.model.states.load(&self.model.series.covariates, row, out)
            }
            Event::Query(query) => self.model.states.load(self.queries, query, out),
        }
    }

    /// `None` among the parts stands for their sum.
    pub fn filter(
        &self,
        task: &Task,
        member: &ForecastMember,
        mut filter: Filter,
        parts: &[Option<Part>],
    ) -> Result<FilterTrace> {
        let (states, width) = (&self.model.states, self.model.states.width());
        let count = self.events.len() + self.queries.len() * (parts.len() - 1);
        let size = if self.looks_back() { count * width } else { 0 };
        ensure_memory((size * task.threads().min(self.model.members.len())) as f64, || {
            ("smoothing so far back in the series".into(), "Ask for fewer or later times.")
        })?;
        let (mut vectors, variances) = (zeros(size)?, states.variances(&member.variances));
        let mut slots = vectors.chunks_exact_mut(width);
        let (mut innovations, mut moments) = (Vec::new(), Vec::new());
        let (mut whole, mut loadings) = (vec![0.0; width], vec![0.0; width]);
        vectorized! {
            for (index, &event) in self.events.iter().enumerate() {
                if index % ROWS_PER_CHECK == 0 {
                    task.check()?;
                }
                let time = self.time(event);
                self.load(event, &mut whole);
                let mut record = |cross: &[f64], factor: f64| {
                    if let Some(slot) = slots.next() {
                        lane_map(slot, cross, cross, |_, cross, _| cross * factor);
                    }
                };
                match event {
                    Event::Observation(row) => {
                        let z = member.scale.standardised(self.model.series.values[row]);
                        let innovation = filter.observe(states, &variances, time, &whole, z)?;
                        record(&filter.cross, innovation.precision);
                        innovations.push(innovation);
                    }
                    Event::Query(query) => for part in parts {
                        loadings.copy_from_slice(&whole);
                        part.iter().for_each(|part| restrict(states, *part, &mut loadings));
                        let more = mirror(states, &variances, self.lead(query), &mut loadings);
                        let (mean, variance) = filter.advance(states, &variances, time, &loadings);
                        record(&filter.cross, 1.0);
                        moments.push((mean, variance + more));
                    },
                }
            }
            Result::<()>::Ok(())
        }?;
        Ok(FilterTrace { vectors, innovations, moments })
    }

    /// The mean and variance of each query and part, given all the rows, without the noise.
    pub fn moments(
        &self,
        task: &Task,
        member: &ForecastMember,
        parts: &[Option<Part>],
    ) -> Result<Vec<(f64, f64)>> {
        let start = self.model.filtered(task, member, self.known)?;
        let FilterTrace { vectors, mut innovations, mut moments } =
            self.filter(task, member, start, parts)?;
        if !self.looks_back() {
            return Ok(moments);
        }
        let (states, width) = (&self.model.states, self.model.states.width());
        let mut pass = BackwardPass::new(width, self.time(self.events[self.events.len() - 1]));
        let (mut vectors, mut loadings) = (vectors.chunks_exact(width).rev(), vec![0.0; width]);
        let mut found = moments.iter_mut().rev();
        vectorized! {
            for (index, &event) in self.events.iter().enumerate().rev() {
                if index % ROWS_PER_CHECK == 0 {
                    task.check()?;
                }
                let time = self.time(event);
                if let Event::Query(_) = event {
                    for (cross, (mean, variance)) in (&mut vectors).take(parts.len()).zip(&mut found) {
                        let (shift, explained) = pass.retreat(states, time, cross);
                        (*mean, *variance) = (*mean + shift, *variance - explained);
                    }
                } else if let Some((gain, innovation)) = vectors.next().zip(innovations.pop()) {
                    self.load(event, &mut loadings);
                    pass.observe(states, time, (&loadings, gain), innovation);
                }
            }
            Result::<()>::Ok(())
        }?;
        Ok(moments)
    }
}

fn restrict(states: &States, part: Part, loadings: &mut [f64]) {
    for (loading, _) in loadings.iter_mut().zip(&states.parts).filter(|(_, of)| **of != part) {
        *loading = 0.0;
    }
}

/// Turns the loadings of a query, `lead` before the first row, into those of its mean given the
/// states at that row. Returns its variance given them. In the mirror each walk's slope is reversed.
pub fn mirror(states: &States, variances: &StateVariances, lead: f64, loadings: &mut [f64]) -> f64 {
    if lead == 0.0 {
        return 0.0;
    }
    let (mut interval, rates) = (Interval::new(states.width()), &variances.rates);
    interval.set(states, lead);
    let shared = states.walks.iter().map(|&j| loadings[j] * rates[j] * interval.carry[j]);
    let mut variance = 2.0 * loadings[0] * shared.sum::<f64>();
    for (j, loading) in loadings.iter_mut().enumerate() {
        variance += *loading * *loading * rates[j] * interval.spread[j];
        *loading *= interval.decay[j];
    }
    for &j in &states.walks {
        loadings[j] = -loadings[j] - 2.0 * loadings[0];
    }
    variance
}
