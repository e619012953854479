//! The stages of a search, as data: which problems it climbs, how far, and from which starts.
//!
//! Cheap problems come first, and each starts where the last one ended. The last is the real problem.

use std::sync::Arc;

use crate::kernel::Kernel;
use crate::kernel::space::Space;
use crate::regression::model::{Closeness, SearchOptions};
use crate::runtime::{Result, Task};
use crate::solver::{Solver, WarmUp, shuffled};

/// A climb stops once a step promises less log likelihood than its tolerance. This is the usual one.
pub const TOLERANCE: f64 = 1e-4;
/// A gain of 0.1 does not matter statistically, so costly or approximate problems stop there.
pub const ROUGH_TOLERANCE: f64 = 0.1;
/// For a climb that only serves to choose a model, or to show another the way.
pub const PRELIMINARY_TOLERANCE: f64 = 1.0;
/// Costly exact problems also stop once a step promises less than this for each row, since the log
/// density of a prediction would gain no more than that.
const TOLERANCE_PER_ROW: f64 = 5e-5;
/// The same for one member of a mixture, whose last digits the other members would hide.
pub const LOOSE_TOLERANCE_PER_ROW: f64 = 1e-4;
/// A later start takes the lead only if it ends this much higher. Less would be chance or rounding.
pub const CLEAR_LEAD: f64 = 1.0;

/// From this many columns on, a table is wide. Its rows are then far apart, so a subset or a few
/// neighbours show much the same as all of them, but can miss fine structure in a few columns.
pub const WIDE: usize = 4;
/// With sites, each random subset of a wide table is this many times the last, from the smallest on.
const GROWTH: usize = 3;
const SMALLEST_SUBSET: usize = 300;
/// With sites, an approximate solver's search of a wide table begins exactly, on so many rows.
const EXACT_ROWS: usize = 1200;
/// How often a stage may choose its neighbours anew.
const NEIGHBOUR_ROUNDS: usize = 2;

/// The problem that a stage climbs.
pub enum Scope {
    /// All the rows, under a cheaper solver than the fit's.
    Approximation,
    Subset(Vec<usize>),
    Whole,
}

pub struct Stage {
    pub scope: Scope,
    /// It holds all the rows, whatever the scope.
    pub solver: Arc<dyn Solver>,
    /// The climb stops once a step promises less log likelihood than this.
    pub tolerance: f64,
    /// Whether the solver may estimate its likelihood and gradient from a sample.
    pub may_estimate: bool,
    /// How many of the likelihood's starts it climbs from. The first is the most cautious.
    pub starts: usize,
    /// How often the climb may go on with new neighbours, if it has left those it began with behind.
    pub neighbour_rounds: usize,
}

impl Stage {
    fn new(scope: Scope, solver: &Arc<dyn Solver>, tolerance: f64) -> Self {
        let solver = solver.clone();
        Self { scope, solver, tolerance, may_estimate: false, starts: 1, neighbour_rounds: 0 }
    }

    /// `None` for all of them.
    pub fn rows(&self) -> Option<&[usize]> {
        if let Scope::Subset(rows) = &self.scope { Some(rows) } else { None }
    }
}

/// For a Gaussian climb on all the rows, which is never asked for a gain below `least_gain`.
pub fn final_tolerance(solver: &dyn Solver, warm_up: &WarmUp, least_gain: f64) -> f64 {
    least_gain.max(match (warm_up.ends_rough, solver.is_exact()) {
        (true, true) => ROUGH_TOLERANCE.max(TOLERANCE_PER_ROW * solver.problem().rows() as f64),
        (true, false) => ROUGH_TOLERANCE,
        (false, _) => TOLERANCE,
    })
}

/// Whether the stages before the last may end far from its optimum.
pub fn begins_roughly(solver: &dyn Solver, warm_up: &WarmUp) -> bool {
    warm_up.is_rough || solver.approximation().is_some()
}

/// Under Gaussian noise.
pub fn gaussian(
    solver: &Arc<dyn Solver>,
    warm_up: &WarmUp,
    space: &Space,
    options: SearchOptions,
    least_gain: f64,
) -> Vec<Stage> {
    let has_given_values = space.is_free != space.is_open;
    let mut stages = Vec::new();
    match solver.approximation() {
        // The values come from a preliminary search of much the same problem, so they are close.
        _ if has_given_values && options.closeness == Closeness::Preliminary => {}
        Some(_) if has_given_values => {}
        Some(cheaper) => stages.push(Stage {
            may_estimate: true,
            ..Stage::new(Scope::Approximation, &cheaper, PRELIMINARY_TOLERANCE)
        }),
        None => stages.extend(subset_stages(solver, warm_up, least_gain)),
    }
    let tolerance = final_tolerance(&**solver, warm_up, least_gain);
    stages.push(Stage {
        may_estimate: tolerance > TOLERANCE,
        ..Stage::new(Scope::Whole, solver, tolerance)
    });
    stages
}

fn subset_stages(solver: &Arc<dyn Solver>, warm_up: &WarmUp, least_gain: f64) -> Vec<Stage> {
    let least = match (warm_up.is_rough, warm_up.ends_rough) {
        (true, true) => PRELIMINARY_TOLERANCE,
        (true, false) => ROUGH_TOLERANCE,
        (false, _) => TOLERANCE,
    };
    let (least, per_row) = (
        least.max(least_gain.min(PRELIMINARY_TOLERANCE)),
        least_gain / solver.problem().rows() as f64,
    );
    let stage = |rows: &Vec<usize>| Stage {
        may_estimate: warm_up.is_rough,
        ..Stage::new(Scope::Subset(rows.clone()), solver, least.max(per_row * rows.len() as f64))
    };
    warm_up.subsets.iter().map(stage).collect()
}

/// What the schedule needs to know of a fit with sites.
pub struct SiteNeeds<'a> {
    /// The kernel as the user gave it.
    pub kernel: &'a dyn Kernel,
    /// How many starts the likelihood offers.
    pub starts: usize,
    /// Whether the kernel's own starts, such as a period, have to see every row.
    pub starts_on_all_rows: bool,
    /// Whether these rows say enough for a search, which rare classes and counts may not.
    pub is_informative: &'a dyn Fn(&[usize]) -> bool,
}

/// Under a likelihood with sites. Each climb raises its tolerance further, by the number of sites.
pub fn with_sites(task: &Task, solver: &Arc<dyn Solver>, needs: SiteNeeds) -> Result<Vec<Stage>> {
    let (rows, columns) = (solver.problem().rows(), needs.kernel.columns());
    let random_order = || shuffled(task, solver.problem().data()?, &columns);
    let (mut subsets, is_wide) = (solver.warm_up(task)?.subsets, columns.len() >= WIDE);
    if subsets.is_empty() && is_wide {
        let order = random_order()?;
        let smaller = |size: &usize| Some(size / GROWTH).filter(|&size| size >= SMALLEST_SUBSET);
        let sizes = std::iter::successors(smaller(&rows), smaller);
        subsets.extend(sizes.map(|size| order[..size].to_vec()));
        subsets.reverse();
    }
    subsets.retain(|subset| (needs.is_informative)(subset));
    let mut stages = Vec::new();
    // In a wide table, neighbours that were chosen by some columns can only confirm that those matter.
    if !solver.is_exact() && is_wide && rows > EXACT_ROWS && !needs.starts_on_all_rows {
        let first = random_order()?[..EXACT_ROWS].to_vec();
        if (needs.is_informative)(&first) {
            subsets.retain(|subset| subset.len() > EXACT_ROWS);
            let exact = solver.exact_counterpart();
            stages.push(Stage::new(Scope::Subset(first), &exact, ROUGH_TOLERANCE));
        }
    }
    let on = |subset| Stage::new(Scope::Subset(subset), solver, ROUGH_TOLERANCE);
    stages.extend(subsets.into_iter().map(on).chain([Stage::new(Scope::Whole, solver, 0.0)]));
    stages[0].starts = needs.starts;
    for stage in stages[1..].iter_mut().filter(|_| !solver.is_exact()) {
        stage.neighbour_rounds = NEIGHBOUR_ROUNDS;
    }
    Ok(stages)
}
