//! The links' derivatives in the hyperparameters. The links already involve the kernels'
//! derivatives in x, so these are taken by fourth-order differences.

use std::ops::Range;

use super::junctions::{Derivative, Junctions, TileSide};
use super::sequence::Sequence;
use crate::kernel::Tile;
use crate::numeric::{Matrix, STENCIL};
use crate::runtime::Result;

/// As a share of a sizeable change. A shorter step loses more to rounding.
const STEP: f64 = 5e-4;
const SHORT_STEP: f64 = 5e-5;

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
        let points = |index: usize, is_signed: bool, step: f64| -> Result<Points> {
            let point = |&(offset, weight): &(f64, f64)| {
                let mut moved = values.to_vec();
                moved[index] = if is_signed {
                    values[index] + offset * step
                } else {
                    values[index] * (offset * step).exp()
                };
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
                let points = points(index, suggested.role.is_signed(), STEP * suggested.step)?;
                all.push(Self { affected: k..k + 1, points, cautious: None });
            }
        }
        for (k, index) in strings.boundary_range().enumerate() {
            let (place, length) =
                (values[index], junctions.lengths[k].min(junctions.lengths[k + 1]));
            let [step, short] = [STEP, SHORT_STEP]
                .map(|share| (place + (share * length).max(1e-13 * place.abs())) - place);
            let cautious = (place - 2.0 * step..place + 2.0 * step, points(index, true, short)?);
            all.push(Self {
                affected: k..k + 2,
                points: points(index, true, step)?,
                cautious: Some(cautious),
            });
        }
        Ok(all)
    }

    pub fn add_derivative(
        &self,
        strings: &Sequence,
        tile: &Tile,
        sides: &[TileSide; 2],
        out: &mut [f64],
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
            junctions.add_covariance(tile, &moved, [Derivative::None; 2], *weight, out);
        }
        Ok(())
    }
}
