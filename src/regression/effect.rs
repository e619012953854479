//! The effect of one input: a small Gaussian process that any number of rows can share.
//!
//! A number's effect is a random walk over some knots, straight between them. The effects of levels are
//! independent. Either way the posterior's precision is tridiagonal, so the variance with the most
//! evidence is found by trying them all. Several effects are fitted in turn, each to what the others leave.

use super::input_column::InputColumn;
use crate::kernel::views::{Table, View, ViewMap};
use crate::numeric::Matrix;
use crate::numeric::normal::log_sum;
use crate::runtime::Result;

/// With fewer rows to a level, their own noise would pass for much of its effect.
const ROWS_PER_LEVEL: usize = 20;

/// What an effect is fitted to: a value for each row, whose variance is `dispersion` over its weight.
#[derive(Clone, Copy)]
pub struct WeightedValues<'a> {
    pub values: &'a [f64],
    pub weights: &'a [f64],
    pub dispersion: f64,
}

/// What an effect may be.
#[derive(Clone, Copy)]
pub struct EffectRule {
    /// The least precision of a step of the walk, or of a level's effect, as the weight of so many rows.
    pub least_penalty: f64,
    /// With a smaller gain in log evidence, there is no effect.
    pub least_gain: f64,
}

pub struct Effect {
    input: InputColumn,
    table: Table,
    /// Each row that has no gap, the knot at or below its value, and how far it is towards the next.
    places: Vec<(usize, usize, f64)>,
    /// The posterior variance at each knot and its covariance with the next, over the dispersion.
    covariances: Vec<(f64, f64)>,
    /// The part of those that belongs to a walk's free level.
    of_level: f64,
    /// In log evidence, over having no effect.
    pub gain: f64,
}

/// At one knot: the weighted sums of the values, of the squared shares, and of their products with the
/// next knot's.
#[derive(Clone, Copy, Default)]
struct KnotSums {
    value: f64,
    square: f64,
    product: f64,
}

/// One row of the posterior precision's L D L', with the values that L has been taken out of.
#[derive(Clone, Copy, Default)]
struct Pivot {
    size: f64,
    multiplier: f64,
    value: f64,
}

impl Effect {
    /// With at most so many knots at the quantiles, and none nearer than `least_gap`. `None` if the input
    /// can have no effect.
    pub fn new(
        input: &InputColumn,
        x: &Matrix,
        most_knots: usize,
        least_gap: f64,
    ) -> Result<Option<Self>> {
        let (values, rows) = (x.col(input.column), input.known_rows(x));
        let mut sorted: Vec<f64> = rows.iter().map(|&row| values[row]).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let mut knots = sorted.clone();
        knots.dedup();
        if knots.len() > most_knots && !input.has_levels {
            knots =
                (0..most_knots).map(|k| sorted[k * (rows.len() - 1) / (most_knots - 1)]).collect();
        }
        knots.dedup_by(|next, last| *next - *last <= least_gap);
        if knots.len() < 2 || (input.has_levels && knots.len() * ROWS_PER_LEVEL > rows.len()) {
            return Ok(None);
        }
        let table = Table::new(knots.clone(), vec![0.0; knots.len()])?;
        let place = |row: usize| {
            let (knot, share) = table.place(values[row]);
            (row, knot, share)
        };
        let (places, covariances) =
            (rows.into_iter().map(place).collect(), vec![(0.0, 0.0); knots.len()]);
        Ok(Some(Self {
            input: input.clone(),
            table,
            places,
            covariances,
            of_level: 0.0,
            gain: 0.0,
        }))
    }

    pub fn add_to(&self, values: &mut [f64], sign: f64) {
        for &(row, knot, share) in &self.places {
            values[row] += sign * self.table.between(knot, share);
        }
    }

    /// Adds the share that each row has in its own fitted value.
    pub fn add_leverages(&self, weights: &[f64], leverages: &mut [f64]) {
        for &(row, knot, share) in &self.places {
            let ((below, link), (above, _)) = (self.covariances[knot], self.covariances[knot + 1]);
            let variance = (1.0 - share) * ((1.0 - share) * below + 2.0 * share * link)
                + share * share * above;
            leverages[row] += weights[row] * (variance - self.of_level);
        }
    }

    /// To residuals that lack it.
    pub fn fit(&mut self, residuals: WeightedValues, rule: EffectRule) {
        let (count, WeightedValues { values, weights, dispersion }) =
            (self.table.knots.len(), residuals);
        let mut sums = vec![KnotSums::default(); count];
        for &(row, knot, share) in &self.places {
            for (knot, share) in [(knot, 1.0 - share), (knot + 1, share)] {
                sums[knot].value += weights[row] * share * values[row];
                sums[knot].square += weights[row] * share * share;
            }
            sums[knot].product += weights[row] * share * (1.0 - share);
        }
        let weight: f64 = sums.iter().map(|it| it.square + 2.0 * it.product).sum();
        let total: f64 = sums.iter().map(|it| it.value).sum();
        // A walk's level is free, so it is compared with a constant, and not with zero.
        let without = match self.input.has_levels {
            true => 0.0,
            false => 0.5 * (total * total / (weight * dispersion) - weight.ln()),
        };
        let (mut pivots, mut best) = (vec![Pivot::default(); count], None);
        let mut penalty = rule.least_penalty;
        while penalty < weight * count as f64 {
            let gain = self.factorise(&sums, penalty, dispersion, &mut pivots) - without;
            if gain > best.map_or(rule.least_gain, |(_, gain)| gain) {
                best = Some((penalty, gain));
            }
            penalty *= 2.0;
        }
        self.clear();
        let Some((penalty, gain)) = best else { return };
        self.factorise(&sums, penalty, dispersion, &mut pivots);
        (self.gain, self.of_level) = (gain, f64::from(!self.input.has_levels) / weight);
        let (mut next, mut next_variance) = (0.0, 0.0);
        for (k, Pivot { size, multiplier, value }) in pivots.into_iter().enumerate().rev() {
            let link = -multiplier * next_variance;
            (next, next_variance) =
                (value / size - multiplier * next, size.recip() - multiplier * link);
            (self.table.values[k], self.covariances[k]) = (next, (next_variance, link));
        }
    }

    pub fn clear(&mut self) {
        self.table.values.fill(0.0);
        self.covariances.fill((0.0, 0.0));
        (self.gain, self.of_level) = (0.0, 0.0);
    }

    /// Returns the log evidence, up to a constant.
    fn factorise(
        &self,
        sums: &[KnotSums],
        penalty: f64,
        dispersion: f64,
        pivots: &mut [Pivot],
    ) -> f64 {
        let (count, is_walk) = (sums.len(), !self.input.has_levels);
        let (mut last, mut evidence) =
            (Pivot::default(), 0.5 * (count - usize::from(is_walk)) as f64 * penalty.ln());
        for (k, (sums, pivot)) in sums.iter().zip(pivots).enumerate() {
            let steps = if is_walk { f64::from(k > 0) + f64::from(k + 1 < count) } else { 1.0 };
            let size = sums.square + penalty * steps - last.multiplier.powi(2) * last.size;
            let multiplier = (sums.product - f64::from(is_walk) * penalty) / size;
            last = Pivot { size, multiplier, value: sums.value - last.multiplier * last.value };
            evidence += 0.5 * (last.value * last.value / (size * dispersion) - size.ln());
            *pivot = last;
        }
        evidence
    }

    /// For the logarithm of a variance. Past an end at which a walk is low, it rises to the logarithm of its
    /// mean exponential, within a quarter of its span. A quiet spell is not known to last.
    pub fn rising_beyond_ends(mut self) -> Self {
        let Table { knots, values } = &mut self.table;
        let (last, typical) = (knots.len() - 1, log_sum(values) - (values.len() as f64).ln());
        let reach = 0.25 * (knots[last] - knots[0]);
        let (before, after) = (knots[0] - reach, knots[last] + reach);
        if !self.input.has_levels && before < knots[0] && knots[last] < after {
            *knots = [&[before], &knots[..], &[after]].concat();
            *values =
                [&[values[0].max(typical)], &values[..], &[values[last].max(typical)]].concat();
        }
        self
    }

    pub fn view(self) -> View {
        let InputColumn { column: source, marker, has_levels, .. } = self.input;
        let map =
            if has_levels { ViewMap::ByLevel(self.table) } else { ViewMap::Curve(self.table) };
        View { source, marker, map }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::cholesky;
    use crate::numeric::vector::dot;
    use crate::runtime::Task;

    #[test]
    fn the_fit_and_its_leverages_are_those_of_the_dense_system() {
        let x = Matrix::from_fn(40, 1, |i, _| (i as f64).powf(1.3)).unwrap();
        let input = InputColumn { column: 0, has_levels: false, is_time: false, marker: None };
        let mut effect = Effect::new(&input, &x, 7, 0.0).unwrap().unwrap();
        let values: Vec<f64> = (0..40).map(|i| (0.3 * f64::from(i)).sin()).collect();
        let weights: Vec<f64> = (0..40).map(|i| f64::from(1 + i % 3)).collect();
        // With so little noise, the least penalty has the most evidence.
        let residuals = WeightedValues { values: &values, weights: &weights, dispersion: 1e-6 };
        effect.fit(residuals, EffectRule { least_penalty: 2.0, least_gain: 0.0 });
        let hat = |i: usize, k: usize| {
            let (_, knot, share) = effect.places[i];
            f64::from(k == knot) * (1.0 - share) + f64::from(k == knot + 1) * share
        };
        let steps = |j: usize, k: usize| {
            (0..6)
                .map(move |s| [j, k].map(|at| f64::from(at == s) - f64::from(at == s + 1)))
                .map(|[a, b]| a * b)
                .sum::<f64>()
        };
        let precision = |j, k| {
            (0..40).map(|i| weights[i] * hat(i, j) * hat(i, k)).sum::<f64>() + 2.0 * steps(j, k)
        };
        let (task, mut factor) = (&Task::sequential(), Matrix::from_fn(7, 7, precision).unwrap());
        let mut solved = Matrix::from_fn(7, 40, |k, i| weights[i] * hat(i, k)).unwrap();
        cholesky::factor(task, factor.view_mut()).unwrap();
        cholesky::solve(task, factor.view(), solved.view_mut()).unwrap();
        let (mut fitted, mut leverages) = (vec![0.0; 40], vec![0.0; 40]);
        effect.add_to(&mut fitted, 1.0);
        effect.add_leverages(&weights, &mut leverages);
        for i in 0..40 {
            let shares: Vec<f64> =
                (0..40).map(|j| (0..7).map(|k| hat(i, k) * solved[(k, j)]).sum()).collect();
            assert!((fitted[i] - dot(&shares, &values)).abs() < 1e-12);
            assert!((leverages[i] + weights[i] / 79.0 - shares[i]).abs() < 1e-12);
        }
    }
}
