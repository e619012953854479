//! The paper's section 5.4, for small problems: an ordinary GP whose kernel is a string kernel with
//! the change points as its only boundaries. The function is integrated out by a factorisation.

use std::sync::Arc;

use rand::Rng;

use super::link::Link;
use super::model::{ChainState, Sampler, StringModel};
use super::moves::{Evidence, Proposer, metropolis, random_step};
use super::segmentation::Segmentation;
use crate::kernel::string::Strings;
use crate::kernel::{Centred, Membrane, Node, Sum, White};
use crate::likelihood::gaussian;
use crate::numeric::Matrix;
use crate::regression::{self, Conditioned};
use crate::require;
use crate::runtime::{Error, Result, Stream, Task};
use crate::solver::{Draws, Method, Observations, Problem, SolverChoice, Trend};

/// Every move costs the cube of the rows.
const MOST_ROWS: usize = 2000;
/// A component is centred over at most this many of its input's knots.
const CENTRING_KNOTS: usize = 256;

pub struct DenseSampler<'a> {
    pub model: &'a StringModel,
    data: Arc<Observations>,
    /// The size of a standard unit of y in the kernel's units, which `data` is in.
    pub unit: f64,
}

impl<'a> DenseSampler<'a> {
    pub fn new(model: &'a StringModel, x: &Matrix, y: &[f64]) -> Result<Self> {
        require!(
            y.len() <= MOST_ROWS,
            "sampler='dense' takes at most {MOST_ROWS} rows, not {}; use sampler='collapsed'",
            y.len()
        );
        let unit = model.inputs.first().map_or(1.0, |input| input.unit);
        let y = Matrix::from_column(y.iter().map(|value| value * unit).collect());
        let data = Arc::new(Observations::new(x.clone(), y, None)?);
        Ok(Self { model, data, unit })
    }

    /// The covariance of the observations, and its hyperparameters. With `centred`, each term has
    /// mean zero over its knots, which the flat level makes the same model.
    pub fn kernel(&self, state: &ChainState, centred: bool) -> Result<(Sum, Vec<f64>)> {
        let (mut terms, mut values) = (Vec::<Node>::new(), Vec::new());
        for (input, strand) in self.model.inputs.iter().zip(&state.latents[0].strands) {
            let Segmentation { points, thetas, .. } = &strand.segmentation;
            let strings = vec![input.kernel.clone(); thetas.len()];
            let term =
                Arc::new(Strings::new(strings, input.column, vec![true; thetas.len()], false)?);
            let first = values.len();
            values.extend(thetas.iter().flat_map(|theta| input.values(theta)));
            values.extend(points);
            terms.push(if centred {
                let count = input.knots.len().min(CENTRING_KNOTS);
                let knot = |i: usize, _| input.knots[i * (input.knots.len() - 1) / (count - 1)];
                let knots = Matrix::from_fn(count, self.model.width(), knot)?;
                Arc::new(Centred::new(term, knots).fixed_at(&values[first..])?)
            } else {
                term
            });
        }
        let orders = match self.model.link {
            Link::Sum => Vec::new(),
            Link::Product => vec![terms.len()],
            Link::Order(order) => vec![order],
            Link::Full => (1..=terms.len()).collect(),
            Link::Custom(_) => return Err(Error::invalid("sampler='dense' needs a named link")),
        };
        if !orders.is_empty() {
            values.extend(orders.iter().map(|_| 1.0));
            terms = vec![Arc::new(Membrane::new(terms, orders)?)];
        }
        terms.push(Arc::new(White));
        values.push(gaussian::variance(state.parameters[0]) * self.unit * self.unit);
        Ok((Sum::new(terms)?, values))
    }

    fn log_likelihood(&self, task: &Task, state: &ChainState) -> Result<f64> {
        let (kernel, values) = self.kernel(state, false)?;
        let problem = Arc::new(Problem::new(task, kernel, Trend::Constant, self.data.clone())?);
        let found = SolverChoice::DENSE.solver(Method::Dense, &problem).evaluate(task, &values);
        match found.map(|found| found.evidence()) {
            Ok(evidence) if evidence.rounding(1.0) < regression::SEARCH_ROUNDING => {
                Ok(evidence.value(1.0) + evidence.freedom * self.unit.ln())
            }
            Ok(_) | Err(Error::BadPoint(_)) => Ok(f64::NEG_INFINITY),
            Err(error) => Err(error),
        }
    }

    /// One joint draw of the function, in standard units.
    pub fn draw(
        &self,
        task: &Task,
        state: &ChainState,
        x: &Matrix,
        stream: &mut Stream,
    ) -> Result<Vec<f64>> {
        let draw = self.posterior(task, state, false)?.sample(
            task,
            x,
            Draws { with_noise: false, count: 1, seed: stream.random() },
        )?;
        Ok(draw.col(0).iter().map(|value| value / self.unit).collect())
    }

    pub fn posterior(&self, task: &Task, state: &ChainState, centred: bool) -> Result<Conditioned> {
        let (kernel, values) = self.kernel(state, centred)?;
        let problem = Problem::new(task, kernel, Trend::Constant, self.data.clone())?;
        Conditioned::new(task, SolverChoice::DENSE, problem, &values, None)
    }
}

struct Marginal<'a> {
    task: &'a Task,
    sampler: &'a DenseSampler<'a>,
    /// The state, but for the strand in hand, which holds the last proposal.
    state: ChainState,
    input: usize,
    current: f64,
    proposed: f64,
}

impl Evidence for Marginal<'_> {
    fn gain(&mut self, proposal: &Segmentation, _: (f64, f64)) -> Result<f64> {
        self.state.latents[0].strands[self.input].segmentation.clone_from(proposal);
        self.proposed = self.sampler.log_likelihood(self.task, &self.state)?;
        Ok(self.proposed - self.current)
    }

    fn accept(&mut self) {
        self.current = self.proposed;
    }
}

impl Sampler for DenseSampler<'_> {
    fn step(
        &self,
        task: &Task,
        state: &mut ChainState,
        _: usize,
        stream: &mut Stream,
    ) -> Result<f64> {
        let mut current = self.log_likelihood(task, state)?;
        for (index, input) in self.model.inputs.iter().enumerate() {
            let mut evidence = Marginal {
                task,
                sampler: self,
                state: state.clone(),
                input: index,
                current,
                proposed: current,
            };
            let (segmentation, tally) =
                (&mut state.latents[0].strands[index].segmentation, &mut state.tally);
            Proposer { input, segmentation, evidence: &mut evidence, tally, stream }.sweep()?;
            current = evidence.current;
        }
        for _ in 0..2 {
            let old = state.parameters[0];
            let new = old + random_step(stream, 0.5 / (4.0 + self.data.rows() as f64).sqrt(), 1.0);
            state.parameters[0] = new;
            let proposed = self.log_likelihood(task, state)?;
            match metropolis(
                stream,
                proposed - current + gaussian::log_prior(new) - gaussian::log_prior(old),
            ) {
                true => current = proposed,
                false => state.parameters[0] = old,
            }
        }
        Ok(current)
    }

    fn probe(
        &self,
        task: &Task,
        model: &StringModel,
        state: &ChainState,
        stream: &mut Stream,
    ) -> Result<Vec<Vec<f64>>> {
        Ok(vec![self.draw(task, state, &model.probes.x, stream)?])
    }
}
