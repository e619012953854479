"""The terms of an additive model, over one input."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._estimators.forecasting.forecaster import Forecaster
from .._estimators.sampling.base import StringEstimator
from .._typing import Array, Table
from ..kernels._tree import terms_of
from ._chains import strands
from ._drawing import axes, curve, frame, half_width, legend
from ._forecast import parts
from ._model import Model, single_target
from ._scene import Scene


def components(
    model: Any,
    X: Table = None,
    *,
    column: int | str | None = None,
    xlim: Any = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Draw a curve and a band for each column of ``predict_components``, over one input.

    A trend so far from zero that it would flatten the other curves is drawn less a constant,
    which the legend states. A string GP gets a panel for each input's function instead, and a
    ``Forecaster`` one for each component, at the rows of ``X`` or the last 2000 of its series.

    Parameters
    ----------
    model : estimator, pipeline or search
        Fitted to one target and, unless it is a string GP or a ``Forecaster``, one input.
    X : array or frame, optional
        Inputs to cover, by default the training inputs. A pipeline needs them, untransformed.
    column : int or str, optional
        For a string GP, the one input to draw.
    xlim : (low, high), optional
        Numbers or dates. By default the range of the data, with a margin.
    level : float, default 0.95
        The probability that each band holds at each input.
    ax : matplotlib.axes.Axes, optional
        One per panel. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import numpy as np, amble
    >>> from amble.kernels import MaternWalk, Periodic
    >>> t = np.arange(60.0)
    >>> y = np.sqrt(t) + np.sin(2 * np.pi * t / 7) + np.random.default_rng(0).normal(0, 0.2, 60)
    >>> gp = amble.GPRegressor(MaternWalk() + Periodic(period=7)).fit(t[:, None], y)
    >>> ax = amble.plot.components(gp)
    """
    width, model = half_width(level), Model.of(model, "predict_components")
    if isinstance(model.estimator, StringEstimator):
        return strands(model, X, column, xlim, width, ax)
    if column is not None:
        raise ValueError("column chooses an input of a string GP; other models must have one input")
    if isinstance(model.estimator, Forecaster):
        return parts(model.estimator, model.transform(X), xlim, width, ax)
    scene = Scene.of(model, X, None, xlim=xlim)
    grid = scene.line()
    predicted = scene.call("predict_components", grid[:, None], return_std=True)
    means, stds = ([single_target(term) for term in part.swapaxes(0, 1)] for part in predicted)
    names = [*_term_names(scene.model.estimator, len(means) - 1), "trend"]
    if offset := _offset(means, stds):
        means[-1] = means[-1] - offset
        names[-1] += f" {'-' if offset > 0 else '+'} {abs(offset):.15g}"

    ax = axes(ax)
    for mean, std, name in zip(means, stds, names, strict=True):
        curve(ax, scene.columns[0].shown(grid), mean, width * std, name)
    frame(ax, scene)
    ax.set_ylabel("contribution to y")
    legend(ax)
    return ax


def _term_names(estimator: Any, size: int) -> list[str]:
    terms = terms_of(estimator.kernel_) if hasattr(estimator, "kernel_") else []
    names = [type(term).__name__ for term in terms] if len(terms) == size else ["term"] * size
    return [f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]


def _offset(means: list[Array], stds: list[Array]) -> float:
    """A round number near the trend if that dwarfs all the variation, else 0."""
    spread = max(np.ptp(means, axis=1).max(), np.max(stds))
    level = float(means[-1].mean())
    if not 0 < 3 * spread < abs(level):
        return 0.0
    return round(level, 1 - int(np.floor(np.log10(spread))))
