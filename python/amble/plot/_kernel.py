"""A stationary kernel as a function of the lag."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..kernels._tree import is_proper
from ._columns import read_limits
from ._drawing import axes, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The hyperparameters that are distances, in amble's kernels and scikit-learn's.
_DISTANCES = ("length_scale", "period", "periodicity", "decay")
_REACH = 4
# Odd, so that the default grid has a point at the peak.
_POINTS = 801


def kernel(kernel: Any, *, xlim: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a stationary kernel of one input against the lag.

    An improper kernel is defined up to a constant, and is drawn as it evaluates: a walk falls
    from 0 without bound.

    Parameters
    ----------
    kernel : kernel
        An amble or scikit-learn kernel, such as the ``kernel_`` of a fitted model.
    xlim : (low, high), optional
        The lags, in days for dates. By default four times the longest length scale or period,
        on either side of 0.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import amble
    >>> ax = amble.plot.kernel(amble.kernels.Matern(2.0), xlim=(0, 10))
    """
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must be a kernel, such as a model's kernel_; got {type(kernel).__name__}"
        )
    if not kernel.is_stationary():
        raise ValueError(f"kernel must be stationary to be a function of the lag; got {kernel}")
    if xlim is None:
        lags = _REACH * _longest_distance(kernel) * np.linspace(-1, 1, _POINTS)
    else:
        low, high = read_limits(xlim, "xlim", is_date=False).values[:, 0]
        lags = np.linspace(low, high, _POINTS)
    try:
        values = kernel(np.zeros((1, 1)), lags[:, None])[0]
    except ValueError as error:
        raise ValueError(f"kernel must work on one unnamed input to be drawn: {error}") from error

    ax = axes(ax)
    ax.plot(lags, values, label=repr(kernel).replace(" + ", "\n+ "))
    ax.margins(x=0)
    ax.set_xlabel("lag")
    ax.set_ylabel("covariance" if is_proper(kernel) else "covariance, up to a constant")
    legend(ax)
    return ax


def _longest_distance(kernel: Any) -> float:
    parameters = kernel.get_params().items()
    distances = [value for name, value in parameters if name.endswith(_DISTANCES)]
    # A kernel on its own reads None as 1.
    return max((1.0 if value is None else float(np.max(value)) for value in distances), default=1.0)
