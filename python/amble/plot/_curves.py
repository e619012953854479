"""The function over one input: its mean and band, or draws of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._estimators.forecasting.forecaster import Forecaster
from .._inputs.arguments import count, flag
from .._typing import RandomState, Table
from ._drawing import axes, curve, frame, half_width, legend, observations
from ._model import Model, single_target
from ._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Joint draws can cost the cube of this.
_SAMPLE_POINTS = 400


def posterior(
    model: Any,
    X: Table = None,
    y: Table = None,
    *,
    xlim: Any = None,
    level: float = 0.95,
    include_noise: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the posterior mean, a band around it and the data, over one input.

    Parameters
    ----------
    model : estimator, pipeline or search
        Fitted to one input and one target.
    X : array or frame, optional
        Inputs to cover, by default the training inputs. A pipeline needs them, untransformed.
    y : array of shape (n,), optional
        Observations at ``X``, drawn in place of the training data.
    xlim : (low, high), optional
        Numbers or dates. By default the range of the data, with a margin.
    level : float, default 0.95
        The probability that the band holds at each input.
    include_noise : bool, default False
        Draw the band of a new observation instead of that of the function. A ``Forecaster`` has
        no other.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import amble
    >>> gp = amble.GPRegressor().fit([[0], [1], [2], [4], [5]], [1.0, 2.1, 2.4, 1.9, 3.0])
    >>> ax = amble.plot.posterior(gp, xlim=(0, 10), include_noise=True)
    """
    width, noisy = half_width(level), flag("include_noise", include_noise)
    scene = Scene.of(Model.of(model), X, y, xlim=xlim)
    noisy |= isinstance(scene.model.estimator, Forecaster)
    grid = scene.line()
    predicted = scene.call("predict", grid[:, None], return_std=True, include_noise=noisy)
    mean, std = map(single_target, predicted)
    reach = width * std
    if hasattr(scene.model.estimator, "predict_quantiles"):
        ends = {"quantiles": [(1 - level) / 2, (1 + level) / 2], "include_noise": noisy}
        low, high = scene.call("predict_quantiles", grid[:, None], **ends).T
        reach = np.array([mean - low, high - mean])

    ax = axes(ax)
    band = curve(ax, scene.columns[0].shown(grid), mean, reach, "mean")
    band.set_label(f"{100 * level:g}% band" + (", with noise" if noisy else ""))
    observations(ax, scene)
    frame(ax, scene)
    legend(ax)
    return ax


def samples(
    model: Any,
    X: Table = None,
    y: Table = None,
    *,
    xlim: Any = None,
    n_samples: int = 5,
    random_state: RandomState = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw functions from the posterior or, before ``fit``, from the prior, over one input.

    Parameters
    ----------
    model : estimator, pipeline or search
        Of one input and one target. One that is not fitted needs ``X`` or ``xlim``.
    X : array or frame, optional
        Inputs to cover, by default the training inputs. A pipeline needs them, untransformed.
    y : array of shape (n,), optional
        Observations at ``X``, drawn in place of the training data.
    xlim : (low, high), optional
        Numbers or dates. By default the range of the data, with a margin.
    n_samples : int, default 5
        The number of functions.
    random_state : int, RandomState, Generator or None, default 0
        Seeds the draws.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    Before ``fit``, the draws show what a kernel expects:

    >>> import amble
    >>> ax = amble.plot.samples(amble.GPRegressor(amble.kernels.MaternWalk(1.0)), xlim=(0, 20))
    """
    n_samples = count("n_samples", n_samples, least=1)
    scene = Scene.of(Model.of(model, "sample_y", fitted=False), X, y, xlim=xlim)
    grid = np.linspace(scene.limits[0, 0], scene.limits[0, 1], _SAMPLE_POINTS)
    draws = scene.call("sample_y", grid[:, None], n_samples=n_samples, random_state=random_state)
    paths = np.column_stack([single_target(draws[..., i]) for i in range(n_samples)])

    ax = axes(ax)
    ax.plot(scene.columns[0].shown(grid), paths, linewidth=1, alpha=0.8)
    observations(ax, scene)
    frame(ax, scene)
    return ax
