"""The one place that looks inside models: their wrappers, and the data they were fitted to."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import NUMBERS_FOR_DATES
from .._estimators.change_point_detector import ChangePointDetector
from .._estimators.forecasting.forecaster import Forecaster
from .._estimators.forecasting.history import History
from .._estimators.gvm import GVM
from .._estimators.posterior import Posterior
from .._inputs.dates import since_1970
from .._inputs.tables import Inputs
from .._records import Times
from .._typing import Array, Table

_NANOSECONDS_PER_DAY = 86_400e9


@dataclass(frozen=True)
class Comparison:
    """A periodogram or variogram, and the model's counterpart on the same grid, noise included."""

    grid: Array
    observed: Array
    matched: Array
    # The spectrum is that of the increments.
    differenced: bool
    # Frequencies and lags are in days.
    has_dates: bool


@dataclass(frozen=True)
class Model:
    """An estimator, and the steps of any pipeline that come before it."""

    estimator: Any
    steps: tuple[Any, ...]

    @classmethod
    def of(cls, model: Any, method: str = "predict", *, fitted: bool = True) -> "Model":
        steps = []
        while isinstance(model, Pipeline) or hasattr(model, "best_estimator_"):
            if isinstance(model, Pipeline):
                steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
                model = model[-1]
            else:
                model = model.best_estimator_
        if not callable(getattr(model, method, None)):
            raise TypeError(f"model must have a {method} method; {type(model).__name__} has none")
        if method == "predict" and is_classifier(model):
            raise TypeError(
                "this plot is of a regressor. For a classifier, amble.plot.relevance shows which "
                "columns matter, and scikit-learn's CalibrationDisplay checks the probabilities. "
                "amble.plot.components draws a string GP"
            )
        if fitted:
            check_is_fitted(model)
        return cls(model, tuple(steps))

    def transform(self, X: Table) -> Table:
        for step in self.steps:
            X = step.transform(X)
        return X

    def call(self, method: str, X: Table, **options: Any) -> Any:
        X = self.transform(X)
        if isinstance(self.estimator, Forecaster):
            # Its bands always include the noise.
            options.pop("include_noise", None)
        if isinstance(self.estimator, Forecaster | ChangePointDetector) and not self.steps:
            X = _as_times(self.estimator._history, X)
        with warnings.catch_warnings():
            # Our grids are plain arrays, with the columns in the fit's order and dates as days.
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            warnings.filterwarnings("ignore", NUMBERS_FOR_DATES)
            return getattr(self.estimator, method)(X, **options)

    def training_data(self) -> tuple[Inputs, Array] | None:
        """The rows as the estimator saw them, after any pipeline; None if it keeps none."""
        if isinstance(self.estimator, Forecaster | ChangePointDetector):
            return _series_of(self.estimator._history)
        if (rows := self._measured_rows()) is None:
            return None
        values = since_1970(rows[0].values, self.estimator._origins)
        return replace(rows[0], values=values), rows[1]

    def _measured_rows(self) -> tuple[Inputs, Array] | None:
        """The same, with dates measured from the estimator's origins."""
        estimator = self.estimator
        if isinstance(estimator, GVM) and hasattr(estimator, "_fitted"):
            x, y = estimator._fitted["x"], estimator._fitted["y"]
        elif hasattr(estimator, "_posterior"):
            x, y = _complete_rows(estimator._posterior)
        elif hasattr(estimator, "_run") and (rows := estimator._run.series()) is not None:
            x, y = rows
        else:
            return None
        names = getattr(estimator, "feature_names_in_", None)
        labels = None if names is None else tuple(names)
        return Inputs(x[:, : estimator.n_features_in_], labels, estimator._date_columns), y

    def comparison(self, domain: Literal["spectral", "temporal"]) -> Comparison:
        """What a GVM matched in this domain; otherwise the same for the fitted hyperparameters."""
        training = self._measured_rows()
        if training is None or not hasattr(self.estimator, "kernel_"):
            raise TypeError(
                f"model must be a GVM or a GPRegressor; got {type(self.estimator).__name__}"
            )
        if hasattr(self.estimator, "_posterior") and self.estimator._posterior.form.likelihood:
            raise ValueError(
                "a spectrum or variogram can be compared only under likelihood='gaussian'; "
                "amble.plot.calibration checks a regressor with any other"
            )
        inputs, y = training[0], single_target(training[1])
        if np.isnan(y).any():
            raise ValueError("a spectrum or variogram needs y in every row, not just its gradient")
        match = self.estimator
        if getattr(match, "warp_", None):
            y = match.warp_.transform(y)
        if not isinstance(match, GVM) or _domain_of(match) != domain:
            match = self._held_match(inputs.values, y, domain)
        if match is None or _domain_of(match) != domain:
            raise ValueError(
                "a spectrum needs one input with at least four distinct values, evenly spaced "
                "(gaps are fine) if the kernel is a walk; use amble.plot.variogram"
            )
        grid, observed = match.empirical_[:2]
        fitted = match._fitted
        has_dates = len(inputs.dates) == inputs.values.shape[1]
        return Comparison(grid, observed, fitted["matched"], fitted["differenced"], has_dates)

    def _held_match(self, x: Array, y: Array, domain: str) -> GVM | None:
        """A GVM with nothing left to learn; None if a spectrum is wanted of several inputs."""
        estimator = self.estimator
        if hasattr(estimator, "_posterior") and estimator._posterior.form.schema.gaps:
            raise ValueError(
                "a gap in X has no lag from other rows; fit a model to the complete rows to "
                "compare it by lag or frequency"
            )
        if not estimator.kernel_.is_stationary():
            raise ValueError(
                f"the kernel must be stationary or a walk to be compared by lag or frequency; got "
                f"{estimator.kernel_}. amble.plot.calibration checks any model"
            )
        if domain == "spectral" and x.shape[1] > 1:
            return None
        if isinstance(estimator, GVM):
            noise, labels = estimator._fitted["noise"], estimator._fitted["labels"]
        else:
            form, known = estimator._posterior.form, estimator._posterior.data().noise
            noise = 0.0 if form.noise is None else form.noise.variance
            noise += 0.0 if known is None else float(known.mean())
            labels = form.labels
            if form.trend not in ("constant", "zero"):
                basis = x if form.trend == "linear" else _features(estimator._posterior, x)
                centred = basis - basis.mean(axis=0)
                y = y - centred @ np.linalg.lstsq(centred, y - y.mean(), rcond=None)[0]
        held = GVM(
            _held(estimator.kernel_, labels),
            domain="auto" if domain == "spectral" else "temporal",
            noise=noise,
            n_jobs=estimator.n_jobs,
            progress=False,
        )
        return held.fit(x, y)


def _series_of(past: History) -> tuple[Inputs, Array]:
    """Its rows that have a value, with dates in days."""
    if past.reader.width:
        raise ValueError("this plot cannot draw regressors; amble.plot.forecast and components can")
    known, tick = ~np.isnan(single_target(past.y)), past.times.tick
    x = past.times.values[known, None] * (tick / _NANOSECONDS_PER_DAY if tick else 1.0)
    dates = (0,) if past.time_type.description.startswith("dates") else ()
    return Inputs(x, past.names, dates), past.y[known]


def _as_times(past: History, days: Array) -> Table:
    """A series takes no number for a date."""
    if not past.times.tick:
        return days
    times = Times(np.rint(days[:, 0] * (_NANOSECONDS_PER_DAY / 1000)).astype(np.int64), 1000)
    if past.time_type.zone is None:
        return past.time_type.as_array(times)
    return past.time_type.as_column(times, past.library)


def _complete_rows(posterior: Posterior) -> tuple[Array, Array]:
    """Those with no gap in their inputs. The rest have no place on an axis, and nor do labels."""
    schema = posterior.form.schema
    if labelled := [*schema.levels, *schema.ranks]:
        raise ValueError(
            f"{posterior.plan.columns.name_of(labelled[0])} holds categories, which this plot "
            "cannot draw; amble.plot.effects, relevance and calibration can"
        )
    data = posterior.data() if schema.gaps or posterior.given else posterior.core.data()
    is_complete = ~np.isnan(data.x).any(axis=1)
    # The curve is of the rate.
    y = data.y if data.exposure is None else data.y / data.exposure[:, None]
    return data.x[is_complete], y[is_complete]


def _features(posterior: Posterior, x: Array) -> Array:
    """The columns that a trend function gives."""
    return posterior.plan.expand(x)[:, posterior.plan.columns.features]


def _domain_of(match: GVM) -> str:
    return "spectral" if len(match.empirical_) == 2 else "temporal"


def _held(kernel: Any, labels: tuple[Any, ...] | None) -> Any:
    """A copy with every hyperparameter fixed, which reads its columns by position."""
    changes: dict[str, Any] = {}
    for name, value in kernel.get_params().items():
        if name.endswith("_bounds"):
            changes[name] = "fixed"
        elif name.endswith("active_dims") and labels and value is not None:
            columns = [value] if np.ndim(value) == 0 else value
            changes[name] = [
                labels.index(column) if isinstance(column, str) else column for column in columns
            ]
    return clone(kernel).set_params(**changes)


def single_target(values: Array) -> Array:
    """A vector from an (n,) or (n, 1) array."""
    if values.ndim > 1 and values.shape[1] != 1:
        raise ValueError(
            f"a plot shows one target, but there are {values.shape[1]}; "
            "fit a model to the column of y that you want to see"
        )
    return np.ravel(values)
