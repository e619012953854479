"""How often the bands hold what they claim to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Array, Table
from ._drawing import axes, half_width, legend, once
from ._model import Model, single_target
from ._scene import read_observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def calibration(model: Any, X: Table = None, y: Table = None, *, ax: Axes | None = None) -> Axes:
    """Draw the share of observations inside each central band against its probability.

    The bands include the noise. A curve below the diagonal means that they are too narrow.

    Parameters
    ----------
    model : estimator, pipeline or search
        Fitted to any number of inputs and one target.
    X : array or frame of shape (n, d), optional
    y : array of shape (n,), optional
        Held-out data. By default each training row is predicted from all the others.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if (X is None) != (y is None):
        raise ValueError("pass both X and y, or neither to leave out one training row at a time")
    errors, std = _left_out(Model.of(model)) if X is None else _held_out(Model.of(model), X, y)
    levels = np.arange(1, 100) / 100
    shares = [np.mean(errors <= half_width(level) * std) for level in levels]

    ax = axes(ax)
    ax.plot([0, 1], [0, 1], color="0.5", linestyle="--", linewidth=1, label=once(ax, "ideal"))
    ax.plot(levels, shares, label="leave-one-out" if X is None else "held out", clip_on=False)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set(xlabel="probability of the band", ylabel="share of observations inside")
    legend(ax)
    return ax


def _held_out(model: Model, X: Table, y: Table) -> tuple[Array, Array]:
    predicted = model.estimator.predict(model.transform(X), return_std=True, include_noise=True)
    mean, std = map(single_target, predicted)
    return abs(read_observed(y, len(mean)) - mean), std


def _left_out(model: Model) -> tuple[Array, Array]:
    training = model.training_data()
    if training is None or not hasattr(model.estimator, "loo_predict"):
        raise ValueError("this model has no leave-one-out predictions: pass held-out X and y")
    observed = single_target(training[1])
    mean, std = map(single_target, model.estimator.loo_predict())
    # An infinite band holds its row whatever the model is worth.
    informative = np.isfinite(std)
    if not informative.any():
        raise ValueError("there are too few training rows to leave one out: pass held-out X and y")
    return abs(observed - mean)[informative], std[informative]
