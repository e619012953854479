//! The law of a number of changes.

use crate::numeric::vector::inline::add_scaled;
use crate::vectorized;

/// Chances below this are left out.
const NEGLIGIBLE: f64 = 1e-16;

#[derive(Debug, Clone, Default)]
pub struct ChangeCount {
    least: usize,
    chances: Vec<f64>,
}

impl ChangeCount {
    pub fn none() -> Self {
        Self { least: 0, chances: vec![1.0] }
    }

    /// The mixture with these weights, plus `more` changes. Empty laws give an empty one.
    pub fn mixed<'a>(parts: impl Iterator<Item = (f64, &'a Self)> + Clone, more: usize) -> Self {
        let parts = parts.filter(|(weight, _)| *weight > NEGLIGIBLE);
        let (least, end) = parts.clone().fold((usize::MAX, 0), |(least, end), (_, law)| {
            (least.min(law.least), end.max(law.least + law.chances.len()))
        });
        let mut chances = vec![0.0; end.saturating_sub(least)];
        vectorized! {
            for (weight, law) in parts {
                add_scaled(&mut chances[law.least - least..], weight, &law.chances);
            }
        }
        let matters = |chance: &f64| *chance > NEGLIGIBLE;
        let Some(first) = chances.iter().position(matters) else { return Self::default() };
        chances.truncate(chances.iter().rposition(matters).unwrap_or(first) + 1);
        chances.drain(..first);
        Self { least: least + first + more, chances }
    }

    /// The chance of each number from 0.
    pub fn chances(&self) -> Vec<f64> {
        [&vec![0.0; self.least][..], &self.chances].concat()
    }
}
