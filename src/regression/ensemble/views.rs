//! Choosing the views of each column from its training values.

use crate::kernel::views::{RankCurve, Table, UNIFORM_RANGE, View, ViewMap};
use crate::numeric::Matrix;
use crate::numeric::robust::{self, range_without_strays, strays_drawn_in};
use crate::numeric::vector::{mean, mean_square};
use crate::regression::input_column::{InputColumn, WEEK};
use crate::runtime::Result;

/// The quantiles that stand for a column when its views are chosen.
const QUANTILES: usize = 512;
/// About the most knots of a rank. More would follow the chance spacing of the rows.
const KNOTS: f64 = 32.0;
/// Between closer knots, the slope of a rank would overflow.
const LEAST_WIDTH: f64 = 1e-150;

/// The kinds of view. A member reads all the views of some kinds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ViewKind {
    Raw,
    Smooth,
    Rank,
    Cycle,
    Step,
    Label,
}

pub fn views_of(input: &InputColumn, x: &Matrix) -> Result<Vec<(ViewKind, View)>> {
    let InputColumn { column: source, marker, .. } = *input;
    let mut values: Vec<f64> =
        input.known_rows(x).into_iter().map(|row| x[(row, source)]).collect();
    values.sort_unstable_by(f64::total_cmp);
    let distinct = values.chunk_by(|a, b| a == b).count();
    let view = |map| View { source, marker, map };
    let gaps =
        marker.map(|source| (ViewKind::Label, View { source, marker: None, map: ViewMap::Flag }));
    let mut all = Vec::from_iter(gaps);
    if distinct > 1 && input.has_levels {
        all.push((ViewKind::Label, view(ViewMap::Level)));
    } else if distinct > 1 {
        let count = values.len().min(QUANTILES);
        let spaced = |k: usize| values[k * (values.len() - 1) / (count - 1)];
        let quantiles: Vec<f64> = (0..count).map(spaced).collect();
        let (centre, deviation) = (quantiles[count / 2], usual_deviation(&values));
        all.push((ViewKind::Raw, view(ViewMap::Linear { centre, deviation })));
        all.push((ViewKind::Smooth, view(soft_log(&quantiles, deviation))));
        if distinct > 2 {
            all.push((ViewKind::Rank, view(ViewMap::Rank(ranks(&values)?))));
        }
        for period in input.cycles(x) {
            all.push((ViewKind::Cycle, view(ViewMap::Cycle(period))));
            // A week is made of steps, but a day and a year are often much like a sine.
            let shifts = [0.0, 0.25].into_iter().filter(|_| period != WEEK);
            all.extend(
                shifts.map(|shift| (ViewKind::Smooth, view(ViewMap::Wave { period, shift }))),
            );
        }
    }
    Ok(all)
}

/// With any strays drawn in.
fn usual_deviation(values: &[f64]) -> f64 {
    let column = Matrix::from_column(values.to_vec());
    let usual = strays_drawn_in(&column);
    mean_square(usual.col(0), mean(usual.col(0))).sqrt()
}

pub fn skew(values: &[f64]) -> f64 {
    let centre = mean(values);
    let third =
        values.iter().map(|value| (value - centre).powi(3)).sum::<f64>() / values.len() as f64;
    third / mean_square(values, centre).powf(1.5)
}

/// The straightest soft logarithm that leaves these ascending values about as little skew as any.
fn soft_log(quantiles: &[f64], deviation: f64) -> ViewMap {
    let (last, median) = (quantiles.len() - 1, quantiles[quantiles.len() / 2]);
    let (low, high) = range_without_strays(quantiles).unwrap_or((quantiles[0], quantiles[last]));
    let usual: Vec<f64> = quantiles.iter().copied().filter(|x| (low..=high).contains(x)).collect();
    let seen = |(origin, offset): (f64, f64)| -> Vec<f64> {
        usual.iter().map(|x| ((x - origin) / offset).asinh()).collect()
    };
    let mut chosen = (median, 10.0 * deviation);
    let first = skew(&seen(chosen));
    if usual.chunk_by(|a, b| a == b).count() > 2 {
        // The logarithm starts at the end that has no tail, and bends ever nearer to it.
        let (end, away) = if first > 0.0 { (low, -1.0) } else { (high, 1.0) };
        let reach = usual.iter().map(|x| (x - end).abs()).filter(|&gap| gap > 0.0).collect();
        let least = 0.02 * robust::median(reach);
        let offsets = std::iter::successors(Some(10.0 * deviation), |offset| Some(offset / 1.5));
        let bent = offsets
            .take_while(|&offset| offset > least)
            .take(80)
            .map(|offset| (end + away * offset, offset));
        let all: Vec<_> =
            [chosen].into_iter().chain(bent).map(|it| (it, skew(&seen(it)).abs())).collect();
        let least = all.iter().map(|(_, skew)| *skew).fold(f64::INFINITY, f64::min);
        // By chance, the skew of so many normal values has this standard deviation.
        let chance = (6.0 / usual.len() as f64).sqrt();
        chosen = all.iter().find(|(_, skew)| *skew <= least + chance).map_or(chosen, |(it, _)| *it);
    }
    let ((origin, offset), values) = (chosen, seen(chosen));
    let spread = mean_square(&values, mean(&values)).sqrt();
    let deviation = if spread > 0.0 { spread } else { deviation / offset };
    ViewMap::SoftLog { origin, offset, centre: ((median - origin) / offset).asinh(), deviation }
}

/// Through the middle ranks of some of these ascending values, in standard deviations of a uniform law.
fn ranks(values: &[f64]) -> Result<RankCurve> {
    let (rows, mut before) = (values.len() as f64, 0.0);
    let (mut knots, mut ranks) = (Vec::<f64>::new(), Vec::<f64>::new());
    let least_gap = UNIFORM_RANGE / KNOTS;
    for equal in values.chunk_by(|a, b| a == b) {
        let rank = ((before + 0.5 * equal.len() as f64) / rows - 0.5) * UNIFORM_RANGE;
        before += equal.len() as f64;
        let is_due = before == rows || ranks.last().is_none_or(|last| rank - last >= least_gap);
        if is_due && knots.last().is_none_or(|last| equal[0] - last > LEAST_WIDTH) {
            knots.push(equal[0]);
            ranks.push(rank);
        }
    }
    RankCurve::new(Table::new(knots, ranks)?, true)
}
