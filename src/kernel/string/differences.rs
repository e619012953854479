//! The links' derivatives in the hyperparameters. The links already involve the kernels'
//! derivatives in x, so these are taken by fourth-order differences.

use std::ops::Range;

use super::junctions::{Junctions, TileSide};
use super::sequence::Sequence;
use crate::kernel::Role;
use crate::kernel::slopes::DIFFERENCE_STEP as STEP;
use crate::numeric::{Matrix, STENCIL};
use crate::runtime::Result;

const SHORT_STEP: f64 = 0.1 * STEP;

/// The stencil's weights, with the values and the junctions at each of its points.
type Points = Vec<(f64, Vec<f64>, Junctions)>;

/// Small changes in one hyperparameter.
pub(super) struct FiniteDifference {
    /// The strings whose covariances with their boundaries change.
    affected: Range<usize>,
    points: Points,
    /// For a boundary: the times that `points` sweep, and shorter steps for a tile with a row among
    /// them, since a Matern kernel has a kink there.
    cautious: Option<(Range<f64>, Points)>,
}

impl FiniteDifference {
    /// One for each hyperparameter but the noises.
    pub fn all(strings: &Sequence, junctions: &Junctions, values: &[f64]) -> Result<Vec<Self>> {
        let boundaries = &values[strings.boundary_range()];
        let points = |index: usize, role: Role, step: f64| -> Result<Points> {
            let point = |&(offset, weight): &(f64, f64)| {
                let mut moved = values.to_vec();
                moved[index] = role.moved(values[index], offset * step);
                Junctions::new(strings, &moved).map(|junctions| (weight / step, moved, junctions))
            };
            STENCIL.iter().map(point).collect()
        };
        let mut all = Vec::new();
        for (k, (kernel, range)) in strings.strings.terms().iter().enumerate() {
            // Suggestions over the string's neighbourhood say what a sizeable change is.
            let centre = boundaries.get(k.saturating_sub(1)).copied().unwrap_or(0.0);
            let reach =
                (boundaries.get(k).unwrap_or(&centre) - centre).max(30.0 * junctions.lengths[k]);
            let x = Matrix::from_fn(2, strings.column + 1, |i, _| centre + i as f64 * reach)?;
            let given: Vec<_> = values[range.clone()].iter().copied().map(Some).collect();
            for (index, suggested) in range.clone().zip(kernel.suggest(&x, 1.0, &given)?) {
                let points = points(index, suggested.role, STEP * suggested.step)?;
                all.push(Self { affected: k..k + 1, points, cautious: None });
            }
        }
        for (k, index) in strings.boundary_range().enumerate() {
            let (place, length) =
                (values[index], junctions.lengths[k].min(junctions.lengths[k + 1]));
            let [step, short] = [STEP, SHORT_STEP]
                .map(|share| (place + (share * length).max(1e-13 * place.abs())) - place);
            let cautious =
                (place - 2.0 * step..place + 2.0 * step, points(index, Role::Signed, short)?);
            all.push(Self {
                affected: k..k + 2,
                points: points(index, Role::Signed, step)?,
                cautious: Some(cautious),
            });
        }
        Ok(all)
    }

    /// Calls `add` at each point of the stencil, with its weight, its values and junctions, and the
    /// sides as they are there. No row changes string.
    pub fn visit<const N: usize>(
        &self,
        strings: &Sequence,
        sides: &[TileSide; N],
        mut add: impl FnMut(f64, &[f64], &Junctions, &[TileSide; N]) -> Result<()>,
    ) -> Result<()> {
        let points = match &self.cautious {
            Some((swept, short))
                if sides.iter().flat_map(|side| &side.times).any(|time| swept.contains(time)) =>
            {
                short
            }
            _ => &self.points,
        };
        let mut moved = sides.clone();
        for (weight, values, junctions) in points {
            moved
                .iter_mut()
                .try_for_each(|side| side.measure(strings, values, self.affected.clone()))?;
            add(*weight, values, junctions, &moved)?;
        }
        Ok(())
    }
}
