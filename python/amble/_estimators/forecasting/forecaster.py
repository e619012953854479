"""``Forecaster``."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from ... import _core
from ..._inputs.arguments import count, read_draws
from ..._inputs.frames import names_of, target_names_of
from ..._inputs.names import name_attributes, require_same_columns
from ..._inputs.steps import name_frequency, read_step
from ..._inputs.tables import read_quantiles
from ..._records import (
    Covariates,
    ForecastMember,
    ForecastSettings,
    ForecastTerm,
    Times,
    Volatility,
)
from ..._runtime.extras import require
from ..._typing import Array, Progress, RandomState, Table
from ..base import Estimator
from .history import History, read_values
from .settings import read_levels, read_settings

MOST_STEPS = 10**8


class Forecaster(RegressorMixin, Estimator):  # type: ignore[misc]
    """Forecasts one series, finding its trend, seasons and growth unasked.

    The model is a sum of walks and seasonal patterns. Its forecasts average over how large each
    term is, and over modelling y, its square root and its logarithm.

    Parameters
    ----------
    season : "auto", None, float or sequence of floats, default "auto"
        The length of each season in steps, which need not be whole. ``"auto"`` takes the day, week
        and year if the dates span them, and looks in the spectrum if the times are numbers.
    power : "auto" or float, default "auto"
        The power of y to model: from 0.01 to 1, or 0 for the logarithm. ``"auto"`` averages over
        those of 1, 1/2 and 0 that the values allow.
    freq : "auto", str or float, default "auto"
        The step: an alias such as ``"15min"``, ``"h"``, ``"D"``, ``"B"``, ``"W-FRI"`` or ``"MS"``,
        days such as ``"Mon Wed Fri"``, or a number if the times are numbers.
    outliers : "auto" or None, default "auto"
        Whether to treat a few stray spikes as gaps, and large jumps in the level as one-off events.
    random_state : int, optional
        Seeds the averaging over plausible models. ``None`` also gives one fixed forecast.
    n_jobs : int, optional
        Threads; by default all that the process may use.
    progress : "auto" or bool, default "auto"
        ``"auto"`` shows a bar after two seconds, in a terminal or notebook.

    Attributes
    ----------
    seasons_ : tuple of floats
        The seasons in the model, in steps. One that the data do not show has little weight.
    power_weights_ : dict
        The weight of each power.
    freq_ : str or float
        The step.
    outliers_ : ndarray of ints
        The positions of the rows that were treated as gaps.
    level_shifts_ : ndarray of ints
        The positions of the rows at which the level jumped.
    component_names_ : list of str
        The columns of ``predict_components``.

    Examples
    --------
    >>> import numpy as np
    >>> from amble import Forecaster
    >>> months = np.arange("2019-01", "2025-01", dtype="datetime64[M]")
    >>> sales = 100 + np.arange(72) + 20 * (np.arange(72) % 12 == 11)
    >>> model = Forecaster().fit(months, sales)
    >>> model.seasons_, model.freq_
    ((12,), 'MS')
    >>> model.forecast(12)["forecast"].round().tolist()[-3:]
    [181.0, 182.0, 203.0]
    """

    __module__ = "amble"
    _history: History
    _model: _core.FittedForecast
    outliers_: Any

    def __init__(
        self,
        season: Any = "auto",
        *,
        power: Any = "auto",
        freq: Any = "auto",
        outliers: str | None = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.season = season
        self.power = power
        self.freq = freq
        self.outliers = outliers
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def _settings(self) -> ForecastSettings:
        return read_settings(self.season, self.power, self.outliers, self.random_state)

    def fit(self, X: Table, y: Table) -> Self:
        """Learn from a series.

        Parameters
        ----------
        X : sequence of times, or a table
            Dates, periods or numbers, in any order. In a table the first column is the time, and
            the others are regressors whose future values will be known.
        y : array of shape (n,)
            NaN is a gap.
        """
        settings = self._settings()
        history = History.read(X, y, read_step(self.freq))
        names = name_attributes(history.names if history.reader.width else None)
        fitted = self._learned(history, settings)
        name = target_names_of(y)[0]
        columns = {"n_features_in_": 1 + history.reader.width, "_target": str(name or "y")}
        self._commit({**names, **columns, **fitted})
        return self

    def _learned(self, history: History, settings: ForecastSettings) -> dict[str, Any]:
        if (is_infinite := np.isinf(history.y)).any():
            raise ValueError(f"y contains infinity at row {is_infinite.argmax()}")
        covariates = history.covariates(history.times, history.regressors)
        with self._running("Fitting", "passes") as runner:
            fit = _core.FittedForecast.fit(
                runner, settings, history.calendar, covariates, history.y
            )
        return _described(history, fit.model) | {"outliers_": np.array(fit.spikes, dtype=np.intp)}

    def update(self, X: Table, y: Table) -> Self:
        """Take in more rows without learning anew. This is quick if they come after the others.

        The new rows are not searched for outliers. If the fitted powers cannot take their values,
        or the series had been constant, everything is learned again.
        """
        history, first = self._checked(X).extended(X, y), len(self._history.y)
        times = Times(history.times.values[first:], history.times.tick)
        covariates = history.covariates(times, history.regressors[first:])
        with self._running("Updating") as runner:
            model = self._model.updated(runner, covariates, history.y[first:])
        fitted = _described(history, model) if model else self._learned(history, self._settings())
        self.__dict__.update(fitted)
        return self

    def _checked(self, X: Table) -> History:
        check_is_fitted(self)
        if self._history.names and self._history.reader.width and (names := names_of(X)):
            require_same_columns(self, names, len(names))
        return self._history

    def _queries(self, X: Table) -> Covariates:
        history = self._checked(X)
        times, regressors = history.read_rows(X, "X")
        history.require_regressors(regressors, "X")
        return history.covariates(times, regressors)

    def forecast(self, horizon: int, levels: Any = (80, 95), future: Table = None) -> Any:
        """The median and central bands for the steps after the last row.

        Parameters
        ----------
        horizon : int
            How many steps.
        levels : sequence of floats, default (80, 95)
            The percentage of new values that each band should hold.
        future : table, optional
            The regressors, a row for each step. If it has the times too, as ``X`` did, the
            forecast is at the first ``horizon`` of them that follow the series.

        Returns
        -------
        frame
            With the columns ``ds``, ``forecast``, ``lo_80``, ``hi_80`` and so on. It is of polars
            if ``X`` was, and otherwise of pandas.
        """
        check_is_fitted(self)
        columns, history = read_levels(levels), self._history
        library = require(history.library, "data")
        times, values = self._ahead(horizon, future, list(columns.values()))
        dates = history.time_type.as_column(times, history.library)
        return library.DataFrame({"ds": dates, **dict(zip(columns, values.T, strict=True))})

    def _ahead(self, horizon: int, future: Table, quantiles: list[float]) -> tuple[Times, Array]:
        history = self._history
        times, regressors = history.read_future(count("horizon", horizon, 1, MOST_STEPS), future)
        with self._running("Forecasting") as runner:
            queries = history.covariates(times, regressors)
            return times, self._model.quantiles(runner, queries, quantiles, False).values

    def predict(self, X: Table, return_std: bool = False) -> Any:
        """The median of a new observation at each time, which may be in the past.

        Returns
        -------
        median : ndarray of shape (m,)
        std : ndarray of shape (m,)
            Only with ``return_std``.
            That of a new observation. Where its law has a very long tail, the top thousandth is
            capped. The law may be skewed, so take bands from ``predict_quantiles``.
        """
        queries = self._queries(X)
        with self._running("Predicting") as runner:
            found = self._model.quantiles(runner, queries, [0.5], bool(return_std))
        return (found.values[:, 0], found.deviations[:, 0]) if return_std else found.values[:, 0]

    def predict_quantiles(self, X: Table, quantiles: Any) -> Array:
        """Quantiles of a new observation, of shape ``(m, len(quantiles))``."""
        queries, probabilities = self._queries(X), read_quantiles(quantiles).tolist()
        with self._running("Predicting") as runner:
            return self._model.quantiles(runner, queries, probabilities, False).values

    def predict_components(self, X: Table, return_std: bool = False) -> Any:
        """The trend, each season, any regressors and the rest, which add up to ``predict``.

        Each is in the units of y, as what it adds to those before it. So a season that multiplies
        the trend grows with it.

        Returns
        -------
        components : ndarray of shape (m, len(component_names_))
        std : ndarray of the same shape
            Only with ``return_std``.
            Exact for the power 1, and to first order for the others.
        """
        queries = self._queries(X)
        with self._running("Predicting") as runner:
            found = self._model.components(runner, queries)
        return (found.values, found.deviations) if return_std else found.values

    def sample_y(self, X: Table, n_samples: int = 1, random_state: RandomState = 0) -> Array:
        """Joint paths of new observations, of shape ``(m, n_samples)``.

        Use them to find the likely range of a total, or of a peak over several steps.
        """
        queries = self._queries(X)
        draws = read_draws(n_samples, random_state, fingerprint=self._history.fingerprint)
        with self._running("Drawing") as runner:
            return self._model.paths(runner, queries, draws.count, draws.seed)

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """R², as in scikit-learn, over the rows where ``y`` is known."""
        predicted = self.predict(X)
        values = read_values(y, "y", len(predicted))
        known = ~np.isnan(values)
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(r2_score(values[known], predicted[known], sample_weight=weights))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        if "_model" in state:
            state["_history"] = self._history.save()
            state["_model"] = {
                "terms": [asdict(term) for term in self._model.terms],
                "volatility": asdict(self._model.volatility),
                "members": [asdict(member) for member in self._model.members],
            }
        return state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "seasons_" in state:
            state["_history"] = history = History.restore(state["_history"])
            y = history.y.copy()
            y[state["outliers_"]] = np.nan
            state["_model"] = _core.FittedForecast(
                [ForecastTerm(**term) for term in state["_model"]["terms"]],
                Volatility(**state["_model"]["volatility"]),
                history.covariates(history.times, history.regressors),
                y,
                [ForecastMember(**member) for member in state["_model"]["members"]],
            )
        return state


def _described(history: History, model: _core.FittedForecast) -> dict[str, Any]:
    periods = sorted({term.period for term in model.terms} - {0.0})
    weights: dict[float, float] = {}
    for member in model.members:
        weights[member.power] = weights.get(member.power, 0.0) + member.weight
    seasons = [f"season {period:.5g}" for period in periods]
    shifts = sorted(term.centre for term in model.terms if term.kind == "shift")
    steps = history.calendar.positions(history.times)[0] if shifts else np.empty(0)
    return {
        "level_shifts_": np.array([np.argmax(steps == time) for time in shifts], dtype=np.intp),
        "_history": history,
        "_model": model,
        "seasons_": tuple(int(period) if period.is_integer() else period for period in periods),
        "power_weights_": weights,
        "freq_": name_frequency(history.frequency),
        "component_names_": [
            "trend",
            *seasons,
            *["regressors"] * bool(history.reader.sources),
            "rest",
        ],
    }
