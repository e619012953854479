//! The ensemble for tables: beside the walk on the raw columns, a few experts that see each column in
//! other ways, all mixed by how well they predict each row from the others.

mod designs;
mod relevance;
mod repeats;
mod stage;
mod steps;
mod two_scales;
mod views;
mod weights;
mod zeros;

use super::fitted::experts::{Ensemble, Expert};
use super::input_column::InputColumn;
use super::search::journal::{Entry, SearchMove};
use super::{Fit, FittedGp, GpModel, Report, ResidualStructure, SearchOptions};
use crate::kernel::Kernel;
use crate::kernel::views::{View, ViewMap};
use crate::numeric::Matrix;
use crate::numeric::vector::{mean_square, varies};
use crate::runtime::{Result, Task, if_solvable};
use crate::solver::shuffled;
use designs::{
    ADDITIVE, Candidate, ExpertDesign, LINEAR, LOCAL_VIEWS, SMALL, SMOOTH, STAGED_VIEWS, Setting,
    VIEWS,
};
use repeats::Repeats;
use views::{ViewKind, skew, views_of};
use weights::{Merit, stacked};

/// Fewer rows cannot tell the experts apart.
const FEWEST_ROWS: usize = 20;
/// The experts of a wider table read only the inputs that matter most to the walk.
const MOST_INPUTS: usize = 30;
/// The smooth expert is tried if the walk's errors have less than this share of the variance of y.
const LITTLE_NOISE: f64 = 0.05;
/// The rows that show how much each input matters.
const SAMPLE: usize = 128;
/// The coordinates of a map have less skew than this.
const MOST_SKEW_OF_A_MAP: f64 = 2.0;
/// An input with more skew than this has a long tail.
const LONG_TAIL: f64 = 1.0;
/// The rows for which a rate with such an input gets experts, even if it has no other input.
const ROWS_WITHOUT_TABLE: std::ops::Range<usize> = 8..2000;

/// The `first` fit, which is `model`'s, mixed with experts if its rows are a table that can use them.
pub fn with_experts(
    task: &Task,
    (model, options): (&GpModel, SearchOptions),
    inputs: &[InputColumn],
    first: Fit,
) -> Result<Fit> {
    if model.correlates_targets {
        return two_scales::if_better(task, (model, options), inputs, first);
    }
    let Fit { fitted, mut report } = first;
    let (data, x) = (&fitted.parts[0], &fitted.parts[0].x);
    let varying = |input: &&InputColumn| varies(x.col(input.column));
    let inputs: &[InputColumn] = &Vec::from_iter(inputs.iter().filter(varying).cloned());
    let is_table = x.rows() >= FEWEST_ROWS && inputs.len() > 1 && !is_plain_map(inputs, x, &report);
    let overshoots = may_overshoot(&fitted, inputs);
    if !(is_table || (overshoots && ROWS_WITHOUT_TABLE.contains(&x.rows()))) {
        return Ok(Fit { fitted, report });
    }
    let order = shuffled(task, data, &model.kernel.columns())?;
    let sample = x.select_rows(&order[..SAMPLE.min(order.len())])?;
    let read = relevance::leading(task, fitted.best(), inputs, &sample, MOST_INPUTS)?;
    let mut views = task.map(&read, |input| views_of(input, x))?.concat();
    let repeats = Repeats::of(data, &views)?;
    // With gaps or error bars, each target has a posterior and rows of its own.
    let is_whole = fitted.sites.is_none() && fitted.members[0].posteriors.len() == 1;
    let distinct = repeats.distinct.as_deref().filter(|_| is_whole);
    let emphasis = &fitted.given_weights();
    let of_walk = Merit::of(task, &fitted, distinct)?;

    let fixed_noise = zeros::fixed_noise(&fitted, &of_walk)?;
    let designs = designs_for(&fitted, &of_walk);
    if fitted.output.scales.len() == 1 {
        let rows = distinct.map(|rows| x.select_rows(rows)).transpose()?;
        let steps = steps::steps(task, &read, rows.as_ref().unwrap_or(x), &of_walk.errors)?;
        views.extend(steps.into_iter().map(|view| (ViewKind::Step, view)));
    }
    views.retain(|(kind, _)| designs.iter().any(|design| design.reads(*kind)));
    let (kinds, mut views): (Vec<ViewKind>, Vec<View>) = views.into_iter().unzip();
    if repeats.has_equal_inputs && fitted.sites.is_none() && fixed_noise.is_none() {
        views.push(View { source: 0, marker: None, map: ViewMap::Fingerprint });
    }
    let setting = Setting {
        task,
        model,
        options,
        first: &fitted,
        inputs,
        views: views.into(),
        kinds,
        distinct,
        fixed_noise,
    };
    let lanes = if x.rows() <= SMALL { designs.len() } else { 1 };
    let found =
        task.map_in_lanes(lanes, &designs, |design| if_solvable(design.fitted(&setting)))?;
    let (mut merits, candidates): (Vec<_>, Vec<_>) = found.into_iter().flatten().unzip();
    // An expert also owes its choice of inputs to these rows.
    merits.iter_mut().for_each(|merit| merit.parameters += (inputs.len() - read.len()) as f64);
    // The widest member would rule the upper tail of a rate, however small its weight.
    let is_beaten = overshoots && merits.iter().any(|merit| merit.evidence > of_walk.evidence);
    merits.insert(0, Merit { is_misled: fixed_noise.is_some() || is_beaten, ..of_walk });
    // With no more experts than the walk has posteriors, the model is at most twice the size.
    let weights = stacked(&merits, emphasis, fitted.members.len())?;

    let (views, mut experts, mut heaviest) = (setting.views, Vec::new(), weights[0]);
    for (k, Candidate { name, expert, report: theirs }) in (1..).zip(candidates) {
        let (weight, kind) = (weights[k], SearchMove::Expert(name));
        let gain = (weight > 0.0).then_some(merits[k].evidence - merits[0].evidence);
        report.evaluations += theirs.evaluations;
        report.journal.push(Entry { kind, rows: x.rows(), gain });
        if weight > heaviest {
            heaviest = weight;
            report.structure = theirs.structure.map(|it| in_inputs(it, &views, x.cols()));
        }
        experts.extend((weight > 0.0).then_some(Expert { weight, ..expert }));
    }
    let precision =
        merits.iter().zip(&weights).map(|(merit, weight)| weight * merit.precision).sum();
    let ensemble = Ensemble { views, limits: relevance::unlimited(x.cols()).into(), experts };
    let fitted = fitted.with_ensemble(ensemble);
    let limits = relevance::limits(task, &fitted, inputs, &sample, precision)?;
    Ok(Fit { fitted: fitted.with_limits(limits), report })
}

fn designs_for(walk: &FittedGp, merit: &Merit) -> Vec<ExpertDesign> {
    let (best, is_gaussian) = (walk.best(), walk.sites.is_none());
    let is_small = walk.parts[0].rows() <= SMALL;
    let may_be_staged =
        is_gaussian && walk.output.scales.len() == 1 && walk.parts[0].constant_noise().is_some();
    let flexible = match is_small || best.solver().is_exact() {
        true => VIEWS,
        false if may_be_staged => STAGED_VIEWS,
        false => LOCAL_VIEWS,
    };
    let has_little_noise =
        is_gaussian && mean_square(&merit.errors, 0.0) < LITTLE_NOISE * best.problem().amplitude;
    let all =
        [(flexible, true), (ADDITIVE, is_small), (LINEAR, is_small), (SMOOTH, has_little_noise)];
    all.into_iter().filter_map(|(design, is_wanted)| is_wanted.then_some(design)).collect()
}

/// Whether the walk is the logarithm of a rate, and has an input with a long tail. It is then steep where
/// most rows lie, and takes that steepness into the gaps of the tail.
fn may_overshoot(walk: &FittedGp, inputs: &[InputColumn]) -> bool {
    let x = &walk.parts[0].x;
    // Twice what chance gives so many normal values.
    let least = LONG_TAIL.max(2.0 * (6.0 / x.rows() as f64).sqrt());
    let has_tail =
        |input: &InputColumn| !input.has_levels && skew(x.col(input.column)).abs() > least;
    walk.rate_limit.is_some() && inputs.iter().any(has_tail)
}

/// Two coordinates in which the walk has left nothing to find.
fn is_plain_map(inputs: &[InputColumn], x: &Matrix, report: &Report) -> bool {
    let is_coordinate = |input: &InputColumn| {
        !input.has_levels
            && input.cycles(x).is_empty()
            && input.marker.is_none()
            && skew(x.col(input.column)).abs() < MOST_SKEW_OF_A_MAP
    };
    inputs.len() == 2
        && inputs.iter().all(is_coordinate)
        && !report.structure.as_ref().is_some_and(ResidualStructure::is_promising)
}

/// With the inputs in place of their views, which follow so many `columns`.
fn in_inputs(
    mut structure: ResidualStructure,
    views: &[View],
    columns: usize,
) -> ResidualStructure {
    structure.columns.iter_mut().for_each(|(column, _)| *column = views[*column - columns].source);
    structure
}
