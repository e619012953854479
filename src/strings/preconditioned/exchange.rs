//! Only the difference between two classes' functions parts those two, so either may hold the
//! strand that does it. This move passes it from one to the other.

use rand::Rng;

use super::target::Target;
use crate::runtime::{Result, Stream};
use crate::strings::model::ChainState;
use crate::strings::moves::metropolis;

/// Per input.
const TRIES: usize = 2;

/// Proposes that two classes' strands (a, b) become (-b, -a), which the prior likes
/// as well. The levels may rise so that nothing changes at one knot.
pub fn exchange_strands(
    target: Target,
    state: &mut ChainState,
    f: &mut Vec<Vec<f64>>,
    stream: &mut Stream,
) -> Result<()> {
    let (model, latents) = (target.model, &mut state.latents);
    let mut current = target.log_likelihood(f, &state.parameters)?;
    let inputs = target.codes.columns.iter().enumerate();
    for (input, codes) in inputs.cycle().take(TRIES * model.inputs.len()) {
        let first = stream.random_range(0..model.latents);
        let pair = [first, (first + stream.random_range(1..model.latents)) % model.latents];
        let [a, b] = pair.map(|class| &latents[class].strands[input].values);
        let pivot = stream.random_range(0..a.len());
        let rise =
            if stream.random() && !model.level.is_fixed() { a[pivot] + b[pivot] } else { 0.0 };
        let (mut trial, mut odds) = (f.clone(), 0.0);
        for class in pair {
            let each = trial[class].iter_mut().zip(codes);
            each.for_each(|(f, &code)| *f += rise - a[code as usize] - b[code as usize]);
            let level = latents[class].level;
            odds += model.level.log_density(level + rise) - model.level.log_density(level);
        }
        let value = target.log_likelihood(&trial, &state.parameters)?;
        if metropolis(stream, value - current + odds) {
            let strands = pair.map(|class| latents[class].strands[input].clone());
            for (class, mut strand) in pair.into_iter().rev().zip(strands) {
                let path = strand.values.iter_mut().chain(&mut strand.slopes);
                path.chain(strand.white.as_flattened_mut()).for_each(|entry| *entry = -*entry);
                latents[class].strands[input] = strand;
                latents[class].level += rise;
            }
            (*f, current) = (trial, value);
        }
    }
    Ok(())
}
