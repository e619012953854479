//! The points to predict at, and the walk over a mixture's components there.

use std::borrow::Cow;

use crate::numeric::{Matrix, blocks};
use crate::regression::FittedGp;
use crate::regression::fitted::member::Member;
use crate::require;
use crate::runtime::{Result, Task};

/// The values that all the components of a mixture may hold at once, per result.
const BUDGET: usize = 2_000_000;

pub struct Points {
    pub(super) x: Matrix,
    /// The rows with unknown inputs, ascending, and equally likely versions of just those rows.
    uncertain: Vec<usize>,
    fills: Vec<Matrix>,
    /// For counts. Empty if it is 1 in every row.
    exposure: Vec<f64>,
    /// The known noise of a new observation at each, in the targets' units. Empty if there is none.
    pub(super) noise: Vec<f64>,
}

impl From<Matrix> for Points {
    fn from(x: Matrix) -> Self {
        Self {
            x,
            uncertain: Vec::new(),
            fills: Vec::new(),
            exposure: Vec::new(),
            noise: Vec::new(),
        }
    }
}

impl Points {
    pub fn new(x: Matrix, uncertain: Vec<usize>, fills: Vec<Matrix>) -> Result<Self> {
        let fits = |fill: &Matrix| (fill.rows(), fill.cols()) == (uncertain.len(), x.cols());
        require!(
            fills.iter().all(fits)
                && fills.is_empty() == uncertain.is_empty()
                && uncertain.iter().all(|&row| row < x.rows()),
            "each fill must have a row for each uncertain point"
        );
        Ok(Self { uncertain, fills, ..x.into() })
    }

    pub fn exposed(self, exposure: Vec<f64>) -> Result<Self> {
        require!(
            exposure.is_empty() || exposure.len() == self.rows(),
            "each point needs an exposure"
        );
        Ok(Self { exposure, ..self })
    }

    pub fn with_noise(self, noise: Vec<f64>) -> Result<Self> {
        require!(
            (noise.is_empty() || noise.len() == self.rows())
                && noise.iter().all(|it| (0.0..f64::INFINITY).contains(it)),
            "each point needs a noise variance that is finite and not negative"
        );
        Ok(Self { noise, ..self })
    }

    pub(super) fn known_noise(&self, row: usize) -> f64 {
        self.noise.get(row).copied().unwrap_or(0.0)
    }

    pub fn exposure(&self, row: usize) -> f64 {
        self.exposure.get(row).copied().unwrap_or(1.0)
    }

    /// Multiplies each row of `results` by a power of its point's exposure.
    pub(super) fn expose(&self, results: &mut Matrix, power: i32) {
        for column in results.columns_mut() {
            let rows = column.iter_mut().zip(&self.exposure);
            rows.for_each(|(value, exposure)| *value *= exposure.powi(power));
        }
    }

    pub fn rows(&self) -> usize {
        self.x.rows()
    }

    /// The rows, with each counted once per fill.
    pub fn work(&self) -> usize {
        self.rows() + self.uncertain.len() * self.fills.len()
    }

    pub(super) fn versions(&self) -> usize {
        self.fills.len().max(1)
    }

    /// All the rows, under one fill.
    pub(super) fn version(&self, number: usize) -> Cow<'_, Matrix> {
        let mut x = Cow::Borrowed(&self.x);
        self.fills
            .get(number)
            .into_iter()
            .for_each(|fill| x.to_mut().set_rows(&self.uncertain, fill));
        x
    }
}

impl FittedGp {
    /// The members that have any weight.
    pub(in crate::regression) fn weighted_members(&self) -> impl Iterator<Item = &Member> + Clone {
        let members = if self.ensemble.is_some() { &self.mixture } else { &self.members };
        members.iter().filter(|member| member.weight > 0.0)
    }

    /// Matrices with a row per point. `part` looks at one component on some of the rows, and `mix`
    /// joins those, given with their weights, for the rows with these numbers.
    pub(in crate::regression) fn by_point<T: Send, const N: usize>(
        &self,
        task: &Task,
        points: &Points,
        part: impl Fn(&Member, &Matrix) -> Result<T> + Sync,
        mix: impl Fn(&dyn Fn(usize) -> usize, Vec<(f64, T)>) -> Result<[Matrix; N]>,
    ) -> Result<[Matrix; N]> {
        let components = |versions: &[&Matrix]| {
            let all = self
                .weighted_members()
                .flat_map(|member| versions.iter().map(move |x| (member, *x)));
            task.map(all, |(member, x)| {
                Ok((member.weight / versions.len() as f64, part(member, x)?))
            })
        };
        let members = self.weighted_members().count();
        task.set_passes(members * self.members[0].posteriors.len().max(self.members[0].stacked));
        let most =
            |versions: usize| (BUDGET / (members * versions * self.output.scales.len())).max(1);
        if points.uncertain.is_empty() && (members == 1 || points.rows() <= most(1)) {
            return mix(&|row| row, components(&[&points.x])?);
        }
        let mut all: [Matrix; N] = std::array::from_fn(|_| Matrix::default());
        let mut add = |rows: &[usize], versions: Vec<Matrix>| -> Result<()> {
            let parts = components(&versions.iter().collect::<Vec<_>>());
            let found = parts.and_then(|parts| mix(&|k| rows[k], parts));
            let found = found.map_err(|error| error.renumbered(|k| rows[k]))?;
            for (all, found) in all.iter_mut().zip(found) {
                if all.cols() == 0 {
                    *all = Matrix::zeros(
                        if found.rows() > 0 { points.rows() } else { 0 },
                        found.cols(),
                    )?;
                }
                all.set_rows(rows, &found);
            }
            Ok(())
        };
        let is_certain = |row: &usize| points.uncertain.binary_search(row).is_err();
        for rows in (0..points.rows()).filter(is_certain).collect::<Vec<_>>().chunks(most(1)) {
            add(rows, vec![points.x.select_rows(rows)?])?;
        }
        for block in blocks(0..points.uncertain.len(), most(points.versions())) {
            let part_of =
                |fill: &Matrix| Matrix::copy_of(fill.view().subrows(block.start, block.len()));
            add(
                &points.uncertain[block.clone()],
                points.fills.iter().map(part_of).collect::<Result<_>>()?,
            )?;
        }
        Ok(all)
    }
}
