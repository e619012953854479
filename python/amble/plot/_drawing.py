"""The marks that the plots share."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.arguments import number
from .._runtime.extras import require
from .._typing import Array
from ._columns import Column
from ._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.collections import PolyCollection

# More markers than this make a vector file slow, and hide a surface.
MANY_POINTS = 2000
# Cells along each axis, about the size of the smallest marker.
_CELLS = 300


def axes(ax: Axes | None) -> Axes:
    """Called after all checks and predictions, so that an error leaves no empty figure."""
    if ax is None:
        created: Axes = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        return created
    axes_type: type[Axes] = require("matplotlib.axes", "plot").Axes
    if not isinstance(ax, axes_type):
        raise TypeError(f"ax must be one matplotlib Axes or None; got {type(ax).__name__}")
    return ax


def panels(ax: Any, count: int) -> Any:
    """One Axes for one panel; for several, an array of them, by default in a new figure."""
    if count == 1:
        return axes(ax)
    if ax is None:
        down = 2 if count == 4 else -(-count // 4)
        across = -(-count // down)
        options = {"layout": "constrained", "figsize": (3.2 * across + 0.6, 2.6 * down)}
        figure = require("matplotlib.pyplot", "plot").figure(**options)
        return np.array([figure.add_subplot(down, across, i + 1) for i in range(count)])
    given = np.ravel(ax)
    if len(given) != count:
        raise ValueError(f"ax must hold {count} Axes, one per panel; got {len(given)}")
    return np.array([axes(panel) for panel in given])


def literal(text: str) -> dict[str, Any]:
    """The text properties under which ``text`` is shown as it is."""
    # They outlast the text, so they are set only if needed: the user may relabel with mathtext.
    properties = {"parse_math": False} if "$" in text else {}
    return properties | ({"usetex": False} if set(text) & set("$_^%&#\\{}~") else {})


def label(axis: Axis, column: Column) -> None:
    axis.set_label_text(column.name, **literal(column.name))
    if column.is_date:
        dates = require("matplotlib.dates", "plot")
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def frame(ax: Axes, scene: Scene) -> None:
    """Limits and labels for curves over one input."""
    ax.set_xlim(*scene.columns[0].shown(scene.limits[0]))
    label(ax.xaxis, scene.columns[0])
    label(ax.yaxis, Column(scene.target_name))


def legend(ax: Axes) -> None:
    for text in ax.legend(loc="best", fontsize="small").get_texts():
        text.set(**literal(text.get_text()))


def once(ax: Axes, name: str) -> str:
    """A label that keeps repeated marks out of the legend when plots share their axes."""
    return f"_{name}" if name in ax.get_legend_handles_labels()[1] else name


def half_width(level: float) -> float:
    """Of the central interval that holds ``level`` of a standard normal."""
    if not 0 < number("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level}")
    return -NormalDist().inv_cdf((1 - level) / 2)


def curve(ax: Axes, x: NDArray[Any], mean: Array, reach: Array, name: str) -> PolyCollection:
    """A line in the next colour, over its band, which is returned.

    ``reach`` is the band's half width, or two rows: how far it goes below the line, and above.
    """
    below, above = np.broadcast_to(reach, (2, len(mean)))
    (line,) = ax.plot(x, mean, label=name, zorder=3)
    return ax.fill_between(
        x, mean - below, mean + above, color=line.get_color(), alpha=0.25, linewidth=0, zorder=2
    )


def observations(ax: Axes, scene: Scene) -> None:
    markers(ax, scene.x[:, 0], scene.y, scene.columns[0].shown(scene.x[:, 0]))


def markers(ax: Axes, x: Array, y: Array, shown: NDArray[Any]) -> None:
    """``shown`` is x as it goes on the axis."""
    if not len(x):
        return
    kept = thinned(x, y, _CELLS)
    many = len(x) > MANY_POINTS
    ax.plot(
        shown[kept],
        y[kept],
        linestyle="none",
        marker="o",
        markersize=float(np.clip(30 / np.sqrt(len(x)), 1.5, 5)),
        markeredgewidth=0,
        # A dense cloud goes pale and under the band, which it would otherwise hide.
        color="0.7" if many else require("matplotlib", "plot").rcParams["text.color"],
        zorder=1 if many else 4 if len(x) <= 100 else 2.5,
        rasterized=many,
        label=once(ax, "data"),
    )


def thinned(x: Array, y: Array, cells: int) -> NDArray[np.intp]:
    """The rows to draw: of many, one per cell of a grid. Unlike a stride, this keeps outliers."""
    rows = np.arange(len(x))
    if len(x) <= MANY_POINTS:
        return rows
    i, j = (((v - v.min()) / (np.ptp(v) or 1) * (cells - 1)).astype(np.intp) for v in (x, y))
    chosen = np.full((cells, cells), -1)
    chosen[i, j] = rows
    return np.sort(chosen[chosen >= 0])


def number_of_changes(ax: Axes, numbers: NDArray[Any], chances: Array, name: str) -> Axes:
    ax.bar(numbers, chances)
    ticks = require("matplotlib.ticker", "plot").MaxNLocator(integer=True, min_n_ticks=1)
    ax.xaxis.set_major_locator(ticks)
    label(ax.xaxis, Column(name))
    ax.set_ylabel("probability")
    return ax
