//! A first stage for many rows: one effect for each input, which add up.
//!
//! A prediction from neighbours has only a few rows with which to learn a step, or the effect of a level,
//! that all the rows share. So those are learned first, and the process is left with the interactions.

use crate::kernel::views::View;
use crate::numeric::vector::dot;
use crate::regression::effect::{Effect, EffectRule, WeightedValues};
use crate::regression::input_column::InputColumn;
use crate::runtime::{Result, Task};
use crate::solver::Observations;

const MOST_KNOTS: usize = 64;
const SWEEPS: usize = 15;
const RULE: EffectRule = EffectRule { least_penalty: 1e-4, least_gain: 0.0 };

#[derive(Default)]
pub struct FirstStage {
    pub views: Vec<View>,
    /// The effective number of their parameters.
    pub freedom: f64,
}

impl FirstStage {
    /// To `y`, at the inputs and with the weights of the `rows`.
    pub fn fitted(
        task: &Task,
        inputs: &[InputColumn],
        rows: &Observations,
        y: &[f64],
    ) -> Result<Self> {
        let each = task.map(inputs, |input| Effect::new(input, &rows.x, MOST_KNOTS, 0.0))?;
        let mut effects: Vec<Effect> = each.into_iter().flatten().collect();
        let (count, mean_weight) = (y.len() as f64, rows.mean_weight());
        let weights = &Vec::from_iter((0..y.len()).map(|row| rows.weight(row) / mean_weight));
        let (mut values, mut freedom) = (y.to_vec(), 0.0);
        for _ in 0..SWEEPS {
            let level = dot(&values, weights) / count;
            values.iter_mut().for_each(|value| *value -= level);
            let squares: f64 =
                values.iter().zip(weights).map(|(value, weight)| weight * value * value).sum();
            let (dispersion, mut leverages) = (squares / (count - freedom), vec![0.0; y.len()]);
            for effect in &mut effects {
                task.check()?;
                effect.add_to(&mut values, 1.0);
                effect.fit(WeightedValues { values: &values, weights, dispersion }, RULE);
                effect.add_to(&mut values, -1.0);
                effect.add_leverages(weights, &mut leverages);
            }
            freedom = leverages.iter().sum::<f64>().clamp(0.0, 0.5 * count);
        }
        effects.retain(|effect| effect.gain > 0.0);
        Ok(Self { views: effects.into_iter().map(Effect::view).collect(), freedom })
    }
}
