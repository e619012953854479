"""The posterior over two inputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._inputs.arguments import choice
from .._typing import Table
from ._drawing import axes, label, literal, thinned
from ._model import Model, single_target
from ._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_SIDE = 100
# Few enough cells that the surface shows between the markers.
_MARKER_CELLS = 40


def surface(
    model: Any,
    X: Table = None,
    y: Table = None,
    *,
    xlim: Any = None,
    ylim: Any = None,
    quantity: Literal["mean", "std"] = "mean",
    ax: Axes | None = None,
) -> Axes:
    """Draw the posterior over two inputs as a colour map, with the data on top.

    Parameters
    ----------
    model : estimator, pipeline or search
        Fitted to two inputs and one target.
    X : array or frame, optional
        Inputs to cover, by default the training inputs. A pipeline needs them, untransformed.
    y : array of shape (n,), optional
        Observations at ``X``, drawn in place of the training data.
    xlim, ylim : (low, high), optional
        For the first and the second input. By default the range of the data, with a margin.
    quantity : {"mean", "std"}, default "mean"
        The function's mean, on whose scale the data are coloured too, or its standard deviation.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import amble
    >>> data = amble.datasets.make_disc(30, random_state=0)
    >>> ax = amble.plot.surface(amble.GPRegressor().fit(data.data, data.target))
    """
    is_mean = choice("quantity", quantity, ("mean", "std")) == "mean"
    scene = Scene.of(Model.of(model), X, y, xlim=xlim, ylim=ylim)
    across, up = (np.linspace(low, high, _GRID_SIDE) for low, high in scene.limits)
    grid = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
    predicted = scene.call("predict", grid, return_std=not is_mean)
    values = single_target(predicted if is_mean else predicted[1]).reshape(_GRID_SIDE, -1)

    ax = axes(ax)
    first, second = scene.columns
    mesh = ax.pcolormesh(
        first.shown(across), second.shown(up), values, shading="nearest", rasterized=True
    )
    kept = thinned(scene.x[:, 0], scene.x[:, 1], _MARKER_CELLS)
    if len(kept):
        fill: dict[str, Any] = {"c": scene.y[kept], "norm": mesh.norm, "cmap": mesh.cmap}
        ax.scatter(
            first.shown(scene.x[kept, 0]),
            second.shown(scene.x[kept, 1]),
            s=float(np.clip(2000 / len(kept), 4, 20)),
            edgecolors="white",
            linewidths=0.5,
            label="data",
            **(fill if is_mean else {"color": "black"}),
        )
    title = f"{'mean' if is_mean else 'standard deviation'} of {scene.target_name}"
    ax.figure.colorbar(mesh, ax=ax).set_label(title, **literal(title))
    ax.set_xlim(*first.shown(scene.limits[0]))
    ax.set_ylim(*second.shown(scene.limits[1]))
    label(ax.xaxis, first)
    label(ax.yaxis, second)
    return ax
