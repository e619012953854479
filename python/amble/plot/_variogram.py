"""The data's semivariogram or covariance against a model's."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._columns import read_span
from ._drawing import MANY_POINTS, axes, legend, once
from ._model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def variogram(model: Any, *, xlim: Any = None, ax: Axes | None = None) -> Axes:
    """Draw half the mean squared difference of the data against the lag, and the model's.

    The model's includes the noise. If the kernel treats its columns differently, the bins are
    split by direction, and the model is a marker per bin.
    For ``GVM(domain="covariance")`` it draws the covariance that was matched instead.

    Parameters
    ----------
    model : GVM, GPRegressor, pipeline or search
        Fitted to any number of inputs and one target, with a stationary kernel or a walk.
    xlim : (low, high), optional
        The lags, in days for dates. By default up to half the extent of the data.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, amble
    >>> y = np.random.default_rng(0).normal(size=200).cumsum()
    >>> ax = amble.plot.variogram(amble.GVM().fit(np.arange(200)[:, None], y), xlim=(0, 30))
    """
    source = Model.of(model)
    found = source.comparison("temporal")
    is_covariance = getattr(source.estimator, "domain_", None) == "covariance"
    limits, kept = read_span(xlim, found.grid)
    lags = found.grid[kept]
    is_directional = bool((np.diff(found.grid) < 0).any())

    ax = axes(ax)
    ax.plot(
        lags,
        found.observed[kept],
        linestyle="none",
        marker="o",
        markersize=float(np.clip(40 / np.sqrt(len(lags)), 1.5, 5)),
        markeredgewidth=0,
        color="0.6",
        rasterized=len(lags) > MANY_POINTS,
        label=once(ax, "data"),
    )
    ax.plot(lags, found.matched[kept], "+" if is_directional else "-", label="model", zorder=3)
    if is_directional:
        ax.vlines(lags, found.observed[kept], found.matched[kept], color="0.8", linewidth=0.6)
    ax.update_datalim([(limits[0], 0)])
    ax.autoscale(axis="y")
    ax.set_xlim(*limits)
    unit = " (days)" if found.has_dates and not is_directional else ""
    ax.set(xlabel=f"lag{unit}", ylabel="covariance" if is_covariance else "semivariance")
    legend(ax)
    return ax
