"""A forecaster's fan of bands, and its components."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._estimators.forecasting.forecaster import Forecaster
from .._estimators.forecasting.history import History
from .._estimators.forecasting.settings import read_levels
from .._inputs.arguments import count
from .._records import Times
from .._runtime.extras import require
from .._typing import Table
from ._columns import Column, read_limits
from ._drawing import MANY_POINTS, axes, curve, label, legend, once, panels
from ._model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By default so many horizons of the past are shown, and no fewer rows than the second number.
_HORIZONS_SHOWN, _FEWEST_SHOWN = 6, 100


def forecast(
    model: Any,
    horizon: int | None = None,
    *,
    levels: Any = (50, 80, 95),
    future: Table = None,
    history: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the end of a series, then its forecast in a fan of bands.

    Parameters
    ----------
    model : Forecaster
    horizon : int, optional
        How many steps. By default the rows of ``future``, or else two of the shortest season, or
        a fifth of the series.
    levels : sequence of floats, default (50, 80, 95)
        The percentage of new values that each band should hold.
    future : table, optional
        As for ``amble.Forecaster.forecast``.
    history : int, optional
        How many of the latest rows to draw. By default six horizons, and at least 100.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import amble
    >>> model = amble.Forecaster().fit(range(2018, 2025), [3, 4, 4, 6, 7, 7, 9])
    >>> amble.plot.forecast(model, 3).get_ylabel()
    'y'
    """
    found = Model.of(model, "forecast")
    if found.steps or not isinstance(forecaster := found.estimator, Forecaster):
        raise TypeError("model must be a Forecaster, with no pipeline steps before it")
    past, columns = forecaster._history, read_levels(levels)
    if horizon is None:
        usual = 2 * round(forecaster.seasons_[0]) if forecaster.seasons_ else len(past.y) // 5 + 1
        horizon = usual if future is None else len(future)
    times, values = forecaster._ahead(horizon, future, list(columns.values()))
    default = max(_HORIZONS_SHOWN * horizon, _FEWEST_SHOWN)
    shown = count("history", default if history is None else history)
    rows = np.argsort(past.times.values, kind="stable")[max(len(past.y) - shown, 0) :]
    x, before = on_axis(past, times), on_axis(past, past.times)

    ax = axes(ax)
    ax.plot(
        before[rows],
        past.y[rows],
        ".-",
        color="0.4",
        linewidth=1,
        markersize=2,
        label=once(ax, "data"),
    )
    if len(spikes := np.intersect1d(rows, forecaster.outliers_)):
        ax.plot(before[spikes], past.y[spikes], "x", color="tab:red", label=once(ax, "set aside"))
    (line,) = ax.plot(
        x, values[:, 0], marker="o" if horizon == 1 else "", label="forecast", zorder=3
    )
    for j, name in list(enumerate(columns))[1::2]:
        # A band of one step would have no width.
        style: Any = {"alpha": 0.1 + 0.4 * columns[name], "linewidth": 8 if horizon == 1 else 0}
        text = f"{name.removeprefix('lo_')}% band"
        ax.fill_between(
            x, values[:, j], values[:, j + 1], color=line.get_color(), label=text, **style
        )
    label(ax.xaxis, time_column(past))
    label(ax.yaxis, Column(forecaster._target))
    legend(ax)
    return ax


def parts(forecaster: Forecaster, X: Table, xlim: Any, width: float, ax: Any) -> Any:
    """A panel for each component, at the rows of ``X`` or of the series, or all on one Axes."""
    past, names = forecaster._history, forecaster.component_names_
    times, regressors = (
        forecaster._checked(X).read_rows(X, "X") if X is not None else (past.times, past.regressors)
    )
    rows = np.argsort(times.values, kind="stable")
    rows, column = rows[~np.isnan(regressors[rows]).any(axis=1)], time_column(past)
    x = on_axis(past, times)
    if xlim is not None:
        low, high = column.shown(read_limits(xlim, "xlim", column.is_date).values[:, 0])
        rows = rows[(low <= x[rows]) & (x[rows] <= high)]
    elif X is None:
        # A stride would alias the seasons.
        rows = rows[-MANY_POINTS:]
    if not len(rows):
        raise ValueError("there are no rows to draw within xlim; pass the times as X")
    queries = past.covariates(Times(times.values[rows], times.tick), regressors[rows])
    with forecaster._running("Predicting") as runner:
        found = forecaster._model.components(runner, queries)

    if ax is None:
        options = {"sharex": True, "layout": "constrained", "figsize": (7, 1.5 * len(names) + 0.5)}
        ax = require("matplotlib.pyplot", "plot").subplots(len(names), **options)[1]
    is_shared = np.ndim(ax) == 0
    drawn = [axes(ax)] * len(names) if is_shared else panels(ax, len(names))
    for panel, name, mean, std in zip(
        drawn, names, found.values.T, found.deviations.T, strict=True
    ):
        curve(panel, x[rows], mean, width * std, name)
        panel.set_ylabel("contribution to y" if is_shared else name)
    label(drawn[-1].xaxis, column)
    if is_shared:
        legend(ax)
    return ax if is_shared else drawn


def time_column(past: History) -> Column:
    is_date = past.time_type.description.startswith("dates")
    unnamed = "date" if is_date else "days" if past.times.tick else "time"
    return Column(str(past.names[0]) if past.names else unnamed, is_date)


def on_axis(past: History, times: Times) -> NDArray[Any]:
    values = past.time_type.as_array(times)
    return np.asarray(values / np.timedelta64(1, "D")) if values.dtype.kind == "m" else values
