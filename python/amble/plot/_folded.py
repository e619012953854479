"""A series against its phase."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs.arguments import positive
from .._inputs.tables import read_column, read_targets, read_variances
from .._typing import Array, Table
from ..kernels import Cosine, LocallyPeriodic, Periodic, SpectralMixture
from ..kernels._tree import parts_of
from ..spectral import find_periods
from ._columns import Column
from ._drawing import MANY_POINTS, axes, curve, half_width, label, legend, markers
from ._model import Model, single_target
from ._scene import name_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_POINTS = 200


def folded(
    source: Any,
    y: Table = None,
    *,
    period: float | None = None,
    noise_variance: Table = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a series against its phase, over two cycles. At the right period they form one curve.

    Parameters
    ----------
    source : times of shape (n,), or an estimator
        An estimator, fitted to one input, gives its training data. Its mean and 95% band are drawn
        too, over the cycle at the middle row.
    y : array of shape (n,), optional
        The values at those times. NaN is a gap.
    period : float, optional
        In days for dates. By default that of the estimator's kernel, or else the best of
        ``amble.spectral.find_periods``.
    noise_variance : array of shape (n,), optional
        Draws error bars.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import amble, numpy as np
    >>> t = np.random.default_rng(0).uniform(0, 100, 50)
    >>> amble.plot.folded(t, np.sin(2 * np.pi * t / 0.8)).get_xlabel()
    'phase, at a period of 0.8'
    """
    model = Model.of(source) if hasattr(source, "fit") else None
    if model is None:
        times = read_column(source, "source").measured()[:, 0]
        values = single_target(read_targets(y, len(times), "folded", allows_any_gaps=True))
    else:
        times, values = _training_series(model, y)
    variances = read_variances(noise_variance, "noise_variance", len(times))
    if period is None:
        period = _period_of(model.estimator) if model else None
        period = period or float(find_periods(times, values, noise_variance=variances)[0][0])
    length, known = positive("period", period), ~np.isnan(values)
    origin = np.sort(times)[len(times) // 2] - length / 2
    phases = np.mod((times[known] - origin) / length, 1)
    x, twice = np.r_[phases, phases + 1], np.tile(values[known], 2)
    grid = np.linspace(0, 1, _GRID_POINTS)
    fit = model and model.call("predict", origin + length * grid[:, None], return_std=True)

    ax = axes(ax)
    if variances is not None and len(x) <= MANY_POINTS:
        errors = np.tile(np.sqrt(variances[known]), 2)
        ax.vlines(x, twice - errors, twice + errors, color="0.6", linewidth=0.8)
    markers(ax, x, twice, x)
    if fit:
        mean, std = (np.tile(single_target(part), 2) for part in fit)
        curve(ax, np.r_[grid, grid + 1], mean, half_width(0.95) * std, "mean, with a 95% band")
        legend(ax)
    ax.set(xlim=(0, 2), xlabel=f"phase, at a period of {length:.6g}")
    label(ax.yaxis, Column(name_of(y)))
    return ax


def _training_series(model: Model, y: Table) -> tuple[Array, Array]:
    training = None if model.steps else model.training_data()
    if y is not None or training is None or training[0].values.shape[1] != 1:
        raise ValueError(
            "source must be times, with y; or else, with no y, an estimator that was fitted to one "
            "input and has no pipeline steps before it"
        )
    return training[0].values[:, 0], single_target(training[1])


def _period_of(estimator: Any) -> float | None:
    """That of the first periodic part of its kernel, or of a mixture's strongest peak."""
    part: Any
    for part in parts_of(estimator.kernel_) if hasattr(estimator, "kernel_") else ():
        if isinstance(part, Periodic | LocallyPeriodic):
            return float(np.ravel(part.get_params()["period"])[0])
        if isinstance(part, Cosine | SpectralMixture):
            values = part.get_params()
            frequencies = np.ravel(
                values["frequency" if isinstance(part, Cosine) else "frequencies"]
            )
            if frequency := abs(frequencies[np.argmax(values.get("weights", 1))]):
                return float(1 / frequency)
    return None
