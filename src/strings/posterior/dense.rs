//! Predictions from the dense sampler: a Gaussian posterior per kept state.

use super::moments::{CHUNK, RunningMoments};
use super::query::Query;
use crate::numeric::Matrix;
use crate::numeric::vector::scale;
use crate::runtime::{Result, Task};
use crate::solver::Quantity;
use crate::strings::dense::DenseSampler;
use crate::strings::model::ChainState;

pub fn moments(
    task: &Task,
    dense: &DenseSampler,
    states: &[&ChainState],
    x: &Matrix,
    query: Query,
    with_variance: bool,
) -> Result<Vec<RunningMoments>> {
    let inputs = dense.model.inputs.iter();
    let quantities: Vec<(usize, Quantity)> = match query {
        Query::Gradient => {
            inputs.map(|input| (input.column, Quantity::Slope(input.column))).collect()
        }
        Query::Components => {
            let terms = inputs.enumerate().map(|(j, input)| (input.column, Quantity::Term(j)));
            terms.chain([(dense.model.width(), Quantity::Trend)]).collect()
        }
        _ => vec![(0, Quantity::Latent)],
    };
    let mut moments = vec![RunningMoments::default(); query.outputs(dense.model)];
    let together = (CHUNK * 32 / (x.rows() * quantities.len()).max(1)).max(1);
    for states in states.chunks(together) {
        let found = task.map(states, |state| {
            let posterior = dense.posterior(task, state, query == Query::Components)?;
            let each =
                quantities.iter().map(|output| posterior.predict(task, x, output.1, with_variance));
            each.collect::<Result<Vec<_>>>()
        })?;
        for (mut marginals, (output, _)) in
            found.into_iter().flatten().zip(quantities.iter().cycle())
        {
            scale(marginals.mean.col_mut(0), dense.unit.recip());
            moments[*output].add(marginals.mean.col(0));
            moments[*output].add_variances(dense.unit.powi(-2), &marginals.variance);
        }
    }
    Ok(moments)
}
