"""How often the bands hold what they claim to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._estimators.gp_regressor import GPRegressor
from .._runtime.running import running
from .._typing import Array, Table
from ._drawing import axes, half_width, legend, once
from ._model import Model, single_target
from ._scene import read_observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = np.arange(1, 100) / 100


def calibration(
    model: Any, X: Table = None, y: Table = None, *, exposure: Table = None, ax: Axes | None = None
) -> Axes:
    """Draw the share of observations inside each central band against its probability.

    The bands include the noise. A curve below the diagonal means that they are too narrow.

    Parameters
    ----------
    model : estimator, pipeline or search
        Fitted to any number of inputs and one target.
    X : array or frame of shape (n, d), optional
    y : array of shape (n,), optional
        Held-out data. By default each training row is predicted from all the others.
    exposure : array of shape (n,), optional
        That of held-out counts.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import amble
    >>> data = amble.datasets.make_disc(random_state=0)
    >>> ax = amble.plot.calibration(amble.GPRegressor().fit(data.data, data.target))
    """
    if (X is None) != (y is None):
        raise ValueError("pass both X and y, or neither to leave out one training row at a time")
    if X is None and exposure is not None:
        raise ValueError("exposure was given without X and y")
    shares = _left_out(Model.of(model)) if X is None else _held_out(Model.of(model), X, y, exposure)

    ax = axes(ax)
    ax.plot([0, 1], [0, 1], color="0.5", linestyle="--", linewidth=1, label=once(ax, "ideal"))
    ax.plot(_LEVELS, shares, label="leave-one-out" if X is None else "held out", clip_on=False)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set(xlabel="probability of the band", ylabel="share of observations inside")
    legend(ax)
    return ax


def _held_out(model: Model, X: Table, y: Table, exposure: Table) -> Array:
    estimator, X = model.estimator, model.transform(X)
    if isinstance(estimator, GPRegressor):
        estimator._warn_if_unexposed(exposure)
    elif exposure is not None:
        raise ValueError("exposure is for a GPRegressor of counts")
    if hasattr(estimator, "predict_quantiles"):
        given = {} if exposure is None else {"exposure": exposure}
        ends = estimator.predict_quantiles(X, np.r_[1 - _LEVELS, 1 + _LEVELS] / 2, **given)
        single_target(ends[:, 0])
        low, high = np.hsplit(ends, 2)
    else:
        mean, std = map(single_target, estimator.predict(X, return_std=True, include_noise=True))
        reach = np.outer(std, [half_width(level) for level in _LEVELS])
        low, high = mean[:, None] - reach, mean[:, None] + reach
    observed = read_observed(y, len(low))[:, None]
    return np.asarray(np.mean((low <= observed) & (observed <= high), axis=0))


def _left_out(model: Model) -> Array:
    if not isinstance(estimator := model.estimator, GPRegressor):
        raise ValueError("this model has no leave-one-out predictions: pass held-out X and y")
    estimator._posterior.require_rows("calibration without held-out X and y")
    with running(estimator.n_jobs) as runner:
        found = estimator._posterior.core.leave_one_out_probabilities(runner)
    below = single_target(estimator._posterior.by_given_row(found))
    # A row that the others say nothing of has an infinite band, whatever the model is worth.
    narrowest = np.sort(abs(2 * below[~np.isnan(below)] - 1))
    if not len(narrowest):
        raise ValueError("there are too few training rows to leave one out: pass held-out X and y")
    return np.searchsorted(narrowest, _LEVELS, side="right") / len(narrowest)
