"""What goes into the core and what comes back. ``src/python`` reads and fills these by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._typing import Array

_Core = TypeVar("_Core")

# Kernels


@dataclass(frozen=True, kw_only=True)
class Node:
    """One node of a kernel tree. The kinds are in ``kernels._nodes``."""

    children: Sequence["Node"] = ()
    columns: Sequence[int] = ()


@dataclass(frozen=True)
class Prior:
    family: Literal["log_normal", "normal", "pooled"]
    spread: float
    # The median or the mean. Pooled values have none, and share a group instead.
    centre: float = 0.0
    group: int = 0


@dataclass(frozen=True)
class Hyperparameter:
    """``None`` leaves the value, or the range, to the data."""

    value: float | None
    low: float | None
    high: float | None
    fixed: bool
    prior: Prior | None


@dataclass(frozen=True)
class Draws:
    with_noise: bool
    count: int
    seed: int


@dataclass(frozen=True)
class Eigenpairs:
    values: Array
    functions: Array


@dataclass(frozen=True)
class StringSetting:
    boundaries: list[float]
    # Whether each string continues the last.
    joined: list[bool]
    times: Array
    # Two columns, the mean and its derivative: at the times, and at each string's ends.
    at_times: Array
    at_left: Array
    at_right: Array


@dataclass(frozen=True)
class StringDraws:
    values: Array
    slopes: Array


# Regression


@dataclass(frozen=True)
class Observations:
    x: Array
    # NaN where a target is not observed.
    y: Array
    # Each row's known variance.
    noise: Array | None = None
    # The factor on each row's rate, or its number of trials.
    exposure: Array | None = None
    # Shaped like x, and NaN where not observed. The core takes these as further rows.
    gradients: Array | None = None
    # How many rows each counts as. Any known variance has been divided by it.
    weights: Array | None = None
    # -1 where the truth is at most y, 1 where it is at least y, and else 0.
    censored: Array | None = None

    @property
    def has_error_bars(self) -> bool:
        return self.noise is not None and bool(self.noise.any())

    @property
    def typical_weight(self) -> float:
        """That of the rows which carry the weight."""
        return 1.0 if self.weights is None else float(np.average(self.weights, 0, self.weights))

    @property
    def mean_weight(self) -> float:
        return 1.0 if self.weights is None else float(self.weights.mean())

    def select(self, rows: NDArray[np.intp]) -> "Observations":
        parts = {name: part for name, part in vars(self).items() if part is not None}
        return Observations(**{name: part[rows] for name, part in parts.items()})


@dataclass(frozen=True)
class Points:
    x: Array
    # The rows with unknown inputs, and equally likely versions of just those rows.
    uncertain: Sequence[int] = ()
    fills: Sequence[Array] = ()
    exposure: Array | None = None
    # The known variance of a new observation at each.
    noise: Array | None = None


@dataclass(frozen=True)
class NeighborMetric:
    """Each column adds ``weight * (x - centre)``'s lag to a distance, up to its cap."""

    columns: Sequence[int]
    centres: Sequence[float]
    weights: Sequence[float]
    caps: Sequence[float]


@dataclass(frozen=True)
class Tiling:
    # By node of a k-d tree, in a metric's columns and units.
    columns: Sequence[int]
    cuts: Sequence[float]
    # By tile, as squared distances.
    margins: Sequence[float]


@dataclass(frozen=True)
class Trend:
    name: str
    # Those that a linear trend slopes in, or that hold the features of a function.
    columns: Sequence[int] = ()


@dataclass(frozen=True)
class SiteLikelihood:
    """Any but the Gaussian one."""

    name: str
    classes: int = 0
    # The square of the Student-t scale, or the variance beside censored rows, if it is known.
    noise: float | None = None


@dataclass(frozen=True, kw_only=True)
class GpDesign:
    trend: Trend
    solver: str
    # Per row, under the Vecchia approximation. Zero forbids it.
    neighbors: int
    counts_strays: bool
    scales_targets: bool
    correlates_targets: bool
    likelihood: SiteLikelihood | None


@dataclass(frozen=True)
class SearchOptions:
    optimize: bool
    start_from_gvm: bool
    # Start 0 is from the data, and later ones are random.
    first_start: int
    last_start: int
    seed: int


@dataclass(frozen=True)
class InputColumn:
    column: int
    has_levels: bool
    # Whether it holds dates or durations, in days.
    is_time: bool
    # The column that marks its gaps.
    marker: int | None


@dataclass(frozen=True)
class NoiseRule:
    """How noise that varies is to be learned."""

    inputs: list[InputColumn]
    # Whether it is kept only if it clearly predicts better.
    is_optional: bool
    # Whether the hyperparameters are learned again, once the rows are weighted by it.
    searches_again: bool


@dataclass(frozen=True)
class FitOptions:
    search: SearchOptions
    warp: str = "none"
    # With more rows, the best hyperparameters stand alone.
    most_rows_to_average: int = 0
    # Whether averaging learns the spread of pooled length scales.
    learns_spread: bool = False
    # Whether, with sites, the size of the function has a weak prior.
    has_signal_prior: bool = False
    # The columns that the experts of an ensemble are to view. None for no ensemble.
    ensemble: list[InputColumn] | None = None
    varying_noise: NoiseRule | None = None


@dataclass(frozen=True)
class WarpShape:
    centre: float
    curvature: float
    # Where straight lines take over. The plain logarithm has none.
    range: tuple[float, float] | None
    # The most that their slope, in y per unit of the process, may be.
    steepest: float
    # What is added to the process before taking the mean of y.
    smearing: float = 0.0
    # For shares, in place of all that: how far beyond 0 and 1 the logit's poles lie.
    margin: float | None = None


@dataclass(frozen=True)
class TargetCovariance:
    # A multiple of the shared kernel, and each target's noise variance.
    signal: Array
    noise: Array


@dataclass(frozen=True)
class PeriodDoubt:
    # The period that a fit started from or, with no rival, the shortest that was searched.
    period: float
    rival: float | None


@dataclass(frozen=True)
class StageGain:
    kind: str
    rows: int
    # In log likelihood with any prior, on those rows. None if its result was not kept.
    gain: float | None
    # For a start from the residuals, the columns in which they had structure.
    columns: list[int]


@dataclass(frozen=True)
class ResidualStructure:
    """What the leave-one-out errors of rows have in common, if they are near in these columns."""

    columns: list[int]
    # Of the errors' variance.
    share: float
    # By chance it passes e with a probability below about exp(-e).
    evidence: float

    @property
    def is_clear(self) -> bool:
        """Chance gives so much evidence in well under one fit of a hundred."""
        return self.evidence > 5


@dataclass(frozen=True)
class Fit(Generic[_Core]):
    fitted: _Core
    # What stopped the search short of an optimum.
    obstacle: str | None
    iterations: int
    evaluations: int
    # The log likelihood that it reached, with any prior.
    objective: float
    doubt: PeriodDoubt | None
    stages: list[StageGain]
    structure: ResidualStructure | None


@dataclass(frozen=True)
class FitState:
    # Each member's hyperparameters, the best first, and its weight.
    values: list[list[float]]
    weights: list[float]
    scales: list[float]
    warps: list[WarpShape | None]
    jitter: float
    solver: str
    # Whether a negative mean is raised to zero.
    has_floor: bool = False
    # Under the log link, what is added to the function before taking its moments.
    rate_shift: float = 0.0
    varying_noise: "VaryingNoise | None" = None


@dataclass(frozen=True)
class SiteState:
    # The likelihood's.
    parameters: list[float]
    # The Gaussian that stands for each row's likelihood, for each latent function in turn.
    means: Array
    variances: Array
    log_evidence: float


@dataclass(frozen=True)
class View:
    """A function of one input, which an expert reads in its place."""

    source: int
    marker: int | None
    kind: str
    numbers: list[float]


@dataclass(frozen=True)
class VaryingNoise:
    """The log of a factor on the noise: a constant, and effects of the inputs and the mean."""

    constant: float
    effects: list[View]
    of_mean: list[View]
    range: tuple[float, float]
    # What the training rows' weights were divided by, if anything.
    row_factors: Array | None


@dataclass(frozen=True)
class ViewTerm:
    profile: str
    views: list[int]


@dataclass(frozen=True)
class ExpertState:
    name: str
    weight: float
    terms: list[ViewTerm]
    # Their sum is taken from y before the process sees it.
    effects: list[View]
    # Their effective parameters per row.
    leverage: float
    state: FitState
    sites: SiteState | None


@dataclass(frozen=True)
class EnsembleState:
    """The models that are mixed with the first, which has the weight that they leave."""

    views: list[View]
    # For each of the core's columns, the range to which a new point's value is held.
    limits: list[tuple[float, float]]
    experts: list[ExpertState]


@dataclass(frozen=True)
class LogisticLaplace:
    log_evidence: float
    gradient: Array
    mode: Array


@dataclass(frozen=True)
class Quantity:
    name: Literal["latent", "observed", "trend", "slope", "term"]
    # The slope's column, or the term's number.
    index: int = 0


@dataclass(frozen=True)
class Moments:
    """A column per output. ``variance`` has no rows unless it was asked for."""

    mean: Array
    variance: Array


@dataclass(frozen=True)
class LogLikelihood:
    value: float
    gradient: Array


@dataclass(frozen=True)
class TargetSpreads:
    # Each target's standard deviation over their geometric mean, and the largest over the smallest.
    relative: Array
    ratio: float


# Spectra and GVM


@dataclass(frozen=True)
class SpectrumEstimator:
    method: str
    window: str
    segment_length: int | None
    frequencies: Array | None


@dataclass(frozen=True)
class Periodogram:
    frequencies: Array
    density: Array


@dataclass(frozen=True)
class Binning:
    bins: int | None
    longest: float | None
    most_pairs: int
    seed: int


@dataclass(frozen=True)
class PairTable:
    lags: Array
    values: Array
    counts: Array


@dataclass(frozen=True)
class ConvexFunction:
    function: Callable[[Array], Array]
    derivative: Callable[[Array], Array]


@dataclass(frozen=True)
class GvmOptions:
    metric: str | ConvexFunction
    domain: str
    estimator: SpectrumEstimator
    seed: int


@dataclass(frozen=True)
class GvmFit:
    values: list[float]
    loss: float
    # Frequencies or lags, with what the data and the fitted kernel give there, and any pair counts.
    grid: Array
    observed: Array
    matched: Array
    counts: Array | None
    # Whether the spectrum is that of the increments.
    differenced: bool
    doubt: PeriodDoubt | None
    # The core's copy of the data.
    x: Array
    y: Array


@dataclass(frozen=True)
class FoundPeriods:
    periods: Array
    log_evidences: Array
    # The shortest period searched, if the budget stopped short of two usual gaps.
    cut_at: float | None


# Change points


@dataclass(frozen=True)
class Changes:
    level: bool
    slope: bool
    noise: bool


@dataclass(frozen=True)
class ChangeSettings:
    changes: Changes
    # None learns it.
    expected: float | None
    min_size: int
    finds_spikes: bool


@dataclass(frozen=True)
class TargetPrior:
    centre: float
    unit: float
    correlation: float
    noise: float
    floor: float


@dataclass(frozen=True)
class PartitionPrior:
    changes: Changes
    min_size: int
    odds: float
    weight: float
    step: float
    targets: list[TargetPrior]


@dataclass(frozen=True)
class ChangeFit(Generic[_Core]):
    posterior: _Core
    change_points: list[int]
    # The rows of each target that were treated as gaps.
    spikes: list[list[int]]


@dataclass(frozen=True)
class LineMoments:
    mean: Array
    variance: Array
    noise: Array


# String GPs


@dataclass(frozen=True)
class Portfolio:
    # Period after period.
    returns: Array
    assets: int
    periods_per_year: float
    # The yearly growth to exceed; None asks for the Sharpe ratio.
    benchmark: float | None
    mean: float
    std: float


@dataclass(frozen=True)
class Sketch:
    """Some of a column's distinct values, and whether they are all."""

    values: Array
    is_complete: bool


@dataclass(frozen=True)
class SamplerDesign:
    # A name, an order, or an object with ``value`` and ``gradient``.
    link: object
    latents: int
    sampler: str
    # By column, as are the mean number of change points (0 allows none) and its Gamma shape.
    knots: list[Array]
    expected_counts: list[float]
    count_shapes: list[float]
    # The rows at which the chains are monitored.
    probes: Array
    # A latent value f stands for centre + unit * f.
    centre: float
    unit: float
    level_mean: float
    level_spread: float
    # Whether the strands of a sum share a scale.
    pooled: bool
    # Knots with less than this share of the mean number of rows may be noisier.
    sparse_share: float
    chains: int
    warmup: int
    thin: int
    seed: int
    # Whether stray knots move the priors, as they do in models saved in formats up to 7.
    counts_strays: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class KnotValues:
    """A latent function: its level, and each strand's values at its knots."""

    level: float
    strands: list[Array]


@dataclass(frozen=True)
class CodedRows:
    # For each input that varies, each row's knot.
    codes: NDArray[np.uint32]
    y: Array
    # In place of y, whatever a user's likelihood takes.
    observed: Any


@dataclass(frozen=True)
class PointRows:
    x: Array
    y: Array


@dataclass(frozen=True)
class SummedRows:
    statistics: Array


@dataclass(frozen=True)
class RemoteRows:
    log_likelihood: Callable[[list[KnotValues], Array], float]


SamplerData: TypeAlias = CodedRows | PointRows | SummedRows | RemoteRows


@dataclass(frozen=True)
class Advance(Generic[_Core]):
    """Chains that have run as far as they could, and whatever stopped them."""

    chains: _Core
    error: BaseException | None


@dataclass(frozen=True)
class ChainHistory:
    """A row per draw."""

    log_likelihood: Array
    parameters: Array
    # Each strand's number of change points, and all their places.
    counts: Array
    points: Array
    # Each latent function at the probes.
    probes: Array
    # By kind of move.
    accepted: list[float]
    proposed: list[float]


@dataclass(frozen=True)
class Mixing:
    r_hat: float
    effective_size: float


# Forecasts


@dataclass(frozen=True)
class Times:
    """Numbers if ``tick`` is 0. Otherwise dates, as counts of that many nanoseconds since 1970."""

    values: NDArray[Any]
    tick: int


@dataclass(frozen=True)
class Frequency:
    unit: Literal["number", "nanoseconds", "clock", "days", "weekdays", "months"]
    # For weekdays, a bit for each that counts, from Monday.
    length: float
    # For months: the day, where 31 is the last, and whether it moves off a weekend.
    day: int = 1
    is_business: bool = False


@dataclass(frozen=True)
class StepHints:
    """``src/forecast/frequency.rs`` describes them."""

    frequency: Frequency | None = None
    names_day: bool = False
    anchor: tuple[int, int] | None = None
    if_alone: Frequency | None = None


@dataclass(frozen=True)
class ZoneRules:
    """In seconds: when a time zone's offset changes, and the offsets before and after each time."""

    changes: NDArray[np.int64]
    offsets: NDArray[np.int64]


@dataclass(frozen=True)
class ForecastTerm:
    """``src/forecast/terms.rs`` describes the kinds."""

    kind: str
    scale: float = 1.0
    period: float = 0.0
    harmonics: int = 0
    falloff: float = 0.0
    column: int = 0
    centre: float = 0.0


@dataclass(frozen=True)
class Volatility:
    discount: float
    prior_rows: float
    spread: float


@dataclass(frozen=True)
class ForecastFamily:
    days_per_step: float
    lag: float
    terms: list[ForecastTerm]
    mean: Array
    covariance: Array
    volatility: Volatility
    is_for_smooth: bool = False


@dataclass(frozen=True)
class ForecastSettings:
    families: list[ForecastFamily]
    # None leaves these two to the data.
    periods: list[float] | None
    power: float | None
    finds_spikes: bool
    pairs: int
    seed: int


@dataclass(frozen=True)
class Covariates:
    """The times are in steps: elapsed, and on the wall clock."""

    times: Array
    clock: Array
    regressors: Array


@dataclass(frozen=True)
class ForecastMember:
    power: float
    centre: float
    unit: float
    weight: float
    variances: list[float]


@dataclass(frozen=True)
class ForecastFit(Generic[_Core]):
    model: _Core
    spikes: list[int]
    # The terms' places in their family, and the posterior of their log variances.
    sources: list[int]
    mode: Array
    covariance: Array


@dataclass(frozen=True)
class Forecasts:
    values: Array
    deviations: Array


@dataclass(frozen=True)
class LongTable:
    series: NDArray[np.uint32]
    times: Times
    regressors: Array


@dataclass(frozen=True)
class Panel:
    table: LongTable
    y: Array
    count: int
    zone: ZoneRules
    hints: StepHints
    horizon: int
    future: LongTable | None
    # 0 unless it is a backtest.
    windows: int
    step: int


@dataclass(frozen=True)
class PanelForecast:
    series: NDArray[np.uint32]
    times: Times
    cutoffs: Times
    truth: Array
    quantiles: Array
    # The number of a series, and why it has rows of NaN.
    failures: list[tuple[int, str]]
