//! The zero-mean posterior of every column at any times.

use std::ops::Range;
use std::sync::Arc;

use super::interpolate::{Readings, Side, interpolate};
use super::lookahead::{Lookahead, Replay};
use super::series::{FilterTotals, LazySeries, STRETCH, Series, TAPES};
use super::sinusoids::Sinusoids;
use crate::markov::{self, Dynamics, FilterState, Filtered, Span, Steps};
use crate::numeric::vector::dot;
use crate::numeric::{Matrix, blocks};
use crate::runtime::{Result, Task, lanes_for};
use crate::solver::Marginals;

/// A problem with its kernel as a linear system.
pub struct System {
    pub rows: LazySeries,
    pub dynamics: Arc<Dynamics>,
}

pub struct Smoother {
    pub series: Arc<Series>,
    pub dynamics: Arc<Dynamics>,
    jitter: f64,
    /// The state before each stretch, and the adjoint after it.
    states: Vec<FilterState>,
    adjoints: Vec<FilterState>,
    pub totals: FilterTotals,
}

impl Smoother {
    /// `series` is the system's rows, or others on which to run its filter.
    pub fn new(task: &Task, system: &System, series: Arc<Series>) -> Result<Self> {
        let (problem, dynamics) = (&system.rows.problem, system.dynamics.clone());
        let (jitter, basis) = (problem.jitter, problem.basis.size());
        let mut totals = FilterTotals::new(&dynamics, series.columns.cols() - basis, basis)?;
        let states =
            series.forward(task, (&dynamics, &Sinusoids::default()), jitter, &mut totals)?;
        let mut adjoint = FilterState::zeros(dynamics.states, series.columns.cols());
        let mut smoother = Self { series, dynamics, jitter, states, adjoints: Vec::new(), totals };
        let group = if smoother.dynamics.states <= 8 { 16 } else { 2 };
        let groups: Vec<_> = blocks(0..smoother.states.len(), group).collect();
        for numbers in groups.into_iter().rev() {
            for (steps, filtered) in task.map(numbers.rev(), |number| smoother.refilter(number))? {
                smoother.adjoints.push(adjoint.clone());
                markov::smooth(&smoother.dynamics, &steps, &filtered, &mut adjoint);
            }
        }
        smoother.adjoints.reverse();
        Ok(smoother)
    }

    fn refilter(&self, number: usize) -> Result<(Steps, Filtered)> {
        let rows = self.series.stretch(number);
        let data = self.series.data(rows.clone(), &Sinusoids::default())?;
        self.series.filter(
            &self.dynamics,
            self.jitter,
            (rows, data),
            &mut self.states[number].clone(),
            true,
        )
    }

    /// How many stretches there is memory to replay at once.
    pub fn lanes(&self) -> usize {
        let FilterState { vectors, matrix } = &self.totals.state;
        lanes_for((TAPES * STRETCH * (vectors.len() + matrix.len())) as f64)
    }

    pub fn replay(&self, number: usize) -> Result<Replay> {
        let (steps, filtered) = self.refilter(number)?;
        let smoothed =
            markov::smooth(&self.dynamics, &steps, &filtered, &mut self.adjoints[number].clone());
        Ok((steps, filtered, smoothed))
    }

    pub fn lookahead(&self, number: usize) -> Result<Lookahead<'_>> {
        Lookahead::new(&self.dynamics, (number..self.series.stretches()).map(|k| self.replay(k)))
    }

    /// The state at the first row given all the rows: P r and P - P N P, with P its prior.
    fn first_state(&self) -> Result<FilterState> {
        let (lookahead, n) = (self.lookahead(0)?, self.dynamics.states);
        let (steps, _, smoothed) = &lookahead.replays[0];
        let prior = self.dynamics.full(&steps.q, steps.count, 0);
        let times_prior = |vectors: &[f64]| -> Vec<f64> {
            vectors
                .chunks_exact(n)
                .flat_map(|vector| prior.chunks_exact(n).map(|row| dot(row, vector)))
                .collect()
        };
        let half: Vec<f64> =
            prior.chunks_exact(n).flat_map(|column| lookahead.times_n(0, column)).collect();
        let matrix = prior
            .iter()
            .zip(times_prior(&half))
            .map(|(prior, explained)| prior - explained)
            .collect();
        Ok(FilterState {
            vectors: times_prior(&smoothed.tape.vectors[..n * self.series.columns.cols()]),
            matrix,
        })
    }

    /// Its reading times the state at each of the ascending `times`.
    pub fn read(&self, task: &Task, readings: Readings, times: &[f64]) -> Result<Marginals> {
        let rows = &self.series.times;
        let (start, end) = (rows[0], rows[rows.len() - 1]);
        let (early, late) =
            (times.partition_point(|&t| t < start), times.partition_point(|&t| t < end));
        let mut pieces = Vec::new();
        if early > 0 {
            pieces.push(extrapolate(
                task,
                &self.dynamics,
                &self.first_state()?,
                start,
                readings.part(0..early),
                &times[..early],
            )?);
        }
        // Each point belongs to the stretch that holds the first row after it.
        let (mut groups, mut first) = (Vec::new(), early);
        while first < late {
            let number = rows.partition_point(|&row| row <= times[first]) / STRETCH;
            let last_row = rows[self.series.stretch(number).end - 1];
            let count = times[first..late].partition_point(|&t| t < last_row).min(16 * STRETCH);
            groups.push((number, first..first + count));
            first += count;
        }
        pieces.extend(task.map_in_lanes(self.lanes(), groups, |(number, points)| {
            self.read_inside(task, number, readings.part(points.clone()), &times[points])
        })?);
        if late < times.len() {
            pieces.push(extrapolate(
                task,
                &self.dynamics,
                &self.totals.state,
                end,
                readings.part(late..times.len()),
                &times[late..],
            )?);
        }
        Marginals::stack(&pieces)
    }

    fn read_inside(
        &self,
        task: &Task,
        number: usize,
        readings: Readings,
        times: &[f64],
    ) -> Result<Marginals> {
        let (lookahead, first) = (self.lookahead(number)?, number * STRETCH);
        let (_, filtered, smoothed) = &lookahead.replays[0];
        let (rows, mut next) = (&self.series.times, 0);
        let piece = |points: Range<usize>| {
            task.check()?;
            let (to, readings) = (&times[points.clone()], readings.part(points));
            let locate = |t: &f64| {
                next += rows[first + next..].iter().take_while(|row| *row <= t).count();
                next
            };
            let indices: Vec<usize> = to.iter().map(locate).collect();
            let beside = |back: usize| {
                indices.iter().map(|index| rows[first + index - back]).collect::<Vec<_>>()
            };
            let steps = |from, to| {
                self.dynamics.steps(&Span { from, to, starts: false, with_changes: false })
            };
            let (earlier, later) = (beside(1), beside(0));
            let before =
                Side { tape: &filtered.tape, indices: &indices, steps: &steps(&earlier, to) };
            let after = Side { tape: &smoothed.tape, indices: &indices, steps: &steps(to, &later) };
            let mut mean = Matrix::zeros(to.len(), self.series.columns.cols())?;
            let variance =
                interpolate(&self.dynamics, readings, before, Some((after, &lookahead)), &mut mean);
            task.advance(to.len());
            Ok(Marginals { mean, variance })
        };
        Marginals::stack(&blocks(0..times.len(), STRETCH).map(piece).collect::<Result<Vec<_>>>()?)
    }
}

/// From a state at time `from` to times with no observation on their far side.
pub fn extrapolate(
    task: &Task,
    dynamics: &Dynamics,
    state: &FilterState,
    from: f64,
    readings: Readings,
    times: &[f64],
) -> Result<Marginals> {
    Marginals::stack(&task.map(blocks(0..times.len(), STRETCH), |points| {
        let (to, readings) = (&times[points.clone()], readings.part(points));
        let steps = dynamics.steps(&Span {
            from: &vec![from; to.len()],
            to,
            starts: false,
            with_changes: false,
        });
        let before = Side { tape: state, indices: &vec![0; to.len()], steps: &steps };
        let mut mean = Matrix::zeros(to.len(), state.vectors.len() / dynamics.states)?;
        let variance = interpolate(dynamics, readings, before, None, &mut mean);
        task.advance(to.len());
        Ok(Marginals { mean, variance })
    })?)
}
