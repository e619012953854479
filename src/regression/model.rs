//! What a fit is given, and what it reports.

use std::ops::Range;
use std::sync::Arc;

use super::check::structure::ResidualStructure;
use super::input_column::InputColumn;
use super::search::journal::Entry;
use crate::gvm::PeriodDoubt;
use crate::kernel::space::Hyperparameter;
use crate::kernel::{Node, Sum, White};
use crate::optimize::Stop;
use crate::runtime::{Result, Task};
use crate::solver::{Observations, Problem, SolverChoice, Trend};

/// The rows of a fit, under any likelihood.
#[derive(Clone)]
pub struct TrainingData {
    pub observations: Observations,
    /// For counts. `None` if it is 1 in every row.
    pub exposure: Option<Vec<f64>>,
    /// -1 where the truth is at most y, 1 where it is at least y, and else 0. `None` if it is 0 in every row.
    pub censored: Option<Vec<f64>>,
}

/// A model apart from its data.
#[derive(Clone)]
pub struct GpModel {
    /// The covariance of the observations, noise terms included.
    pub kernel: Sum,
    pub hyperparameters: Vec<Hyperparameter>,
    pub trend: Trend,
    pub solver: SolverChoice,
    /// Whether each target gets its own scale.
    pub scales_targets: bool,
    pub correlates_targets: bool,
    pub warping: Warping,
    pub averaging: AveragingRule,
    pub varying_noise: Option<NoiseRule>,
    /// Whether the rows' weights are the user's, who may not have meant them as precisions.
    pub doubts_weights: bool,
    /// Further data that share the hyperparameters: the other targets, if their rows differ.
    pub other_targets: Vec<Arc<Observations>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Warping {
    Never,
    Log,
    Logit,
    Learned,
    /// Learned, and kept only if it clearly predicts better.
    IfBetter,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct AveragingRule {
    /// Problems with more rows get the best hyperparameters alone.
    pub most_rows: usize,
    /// Whether the spread of pooled length scales is learned, in place of their prior's.
    pub learns_spread: bool,
}

/// How noise that varies is to be learned.
#[derive(Clone)]
pub struct NoiseRule {
    pub inputs: Vec<InputColumn>,
    /// Whether it is kept only if it clearly predicts better.
    pub is_optional: bool,
    /// Whether the hyperparameters are learned again, once the rows are weighted by it.
    pub searches_again: bool,
}

impl GpModel {
    /// A plain model: it does not scale, warp or correlate its targets, or average its hyperparameters.
    pub fn new(kernel: Sum, trend: Trend, solver: SolverChoice) -> Self {
        Self {
            kernel,
            hyperparameters: Vec::new(),
            trend,
            solver,
            scales_targets: false,
            correlates_targets: false,
            warping: Warping::Never,
            averaging: AveragingRule { most_rows: 0, learns_spread: false },
            varying_noise: None,
            doubts_weights: false,
            other_targets: Vec::new(),
        }
    }

    pub fn problem(&self, task: &Task, data: &Arc<Observations>) -> Result<Problem> {
        Problem::new(task, self.kernel.clone(), self.trend.clone(), data.clone())
    }

    pub fn with(&self, hyperparameters: Vec<Hyperparameter>) -> Self {
        Self { hyperparameters, ..self.clone() }
    }

    /// One part of the kernel, whose hyperparameters are in `range`, alone with white noise.
    pub fn part(
        &self,
        kernel: &Node,
        range: Range<usize>,
        noise: Hyperparameter,
        trend: Trend,
    ) -> Result<Self> {
        let kernel = Sum::new(vec![kernel.clone(), Arc::new(White)])?;
        let part = Self::new(kernel, trend, SolverChoice { method: None, ..self.solver });
        Ok(part.with([&self.hyperparameters[range], &[noise]].concat()))
    }

    /// This model with new starting values. `None` leaves a hyperparameter as it was.
    pub fn starting_at(&self, values: impl IntoIterator<Item = Option<f64>>) -> Self {
        self.with(
            self.hyperparameters
                .iter()
                .zip(values)
                .map(|(given, value)| given.starting_at(value))
                .collect(),
        )
    }
}

#[derive(Debug, Clone, Copy)]
pub struct SearchOptions {
    /// If false, the starting values are kept.
    pub optimize: bool,
    /// Whether every free value starts from GVM, rather than only unknown frequencies and periods.
    pub start_from_gvm: bool,
    /// The most iterations that one climb may take.
    pub iterations: usize,
    pub closeness: Closeness,
    /// Start 0 is from the data, and later ones are random.
    pub first_start: usize,
    pub last_start: usize,
    pub seed: u64,
}

/// How near the optimum a search must come.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Closeness {
    /// As near as the solver can afford.
    Full,
    /// Until the gain left is too small to matter statistically.
    Rough,
    /// Until the gain left is too small to matter for one member of a mixture.
    Loose,
    /// Enough to choose between models, under any cheaper approximation that the solver offers.
    Preliminary,
}

impl SearchOptions {
    pub const ONE_START: Self = Self {
        optimize: true,
        start_from_gvm: false,
        iterations: 300,
        closeness: Closeness::Full,
        first_start: 0,
        last_start: 0,
        seed: 0,
    };

    pub fn at(self, closeness: Closeness) -> Self {
        Self { closeness, ..self }
    }

    /// For a search that goes on from where another ended.
    pub fn once(self) -> Self {
        Self { start_from_gvm: false, first_start: 0, last_start: 0, ..self }
    }
}

/// What kept a fit from an optimum.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Obstacle {
    Search(Stop),
    /// Further gains lie where this solver cannot go, though another could.
    SolverLimit,
    /// Nothing nearby is better, because part of the model has dropped out.
    Collapsed,
    /// The Gaussian approximation of another likelihood did not settle.
    Unsettled,
}

impl Obstacle {
    /// Whether the likelihood goes on rising where it cannot be computed accurately.
    pub(crate) fn is_rounding(self) -> bool {
        matches!(self, Self::Search(Stop::Singular | Stop::Rounding))
    }
}

#[derive(Debug, Clone, Default)]
pub struct Report {
    pub obstacle: Option<Obstacle>,
    pub doubt: Option<PeriodDoubt>,
    /// Whether a preliminary search took an approximation, so that another must finish it.
    pub is_preliminary: bool,
    /// The iterations of the search that ended highest.
    pub iterations: usize,
    /// The evaluations of the likelihood on all the rows, over all searches and the final conditioning.
    pub evaluations: usize,
    /// What the best search reached: the log likelihood with any prior, and that prior alone.
    pub objective: f64,
    pub log_prior: f64,
    pub journal: Vec<Entry>,
    /// What is left in the residuals.
    pub structure: Option<ResidualStructure>,
}
