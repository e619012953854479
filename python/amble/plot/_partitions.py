"""What a change point detector has found."""

from typing import Any

import numpy as np

from .._estimators.change_point_detector import ChangePointDetector, steps_of
from .._inputs.arguments import choice, count
from ._columns import Column
from ._drawing import axes, curve, half_width, label, legend, markers, number_of_changes, once
from ._forecast import on_axis, time_column

_MOST_POINTS = 3000


def partitions(detector: ChangePointDetector, column: Any, by_place: bool, ax: Any) -> Any:
    """One target with its fit, and under it on a second scale the probability of a change."""
    if not by_place:
        chances = detector.n_change_points_probability_
        numbers = np.flatnonzero(chances > 1e-3 * chances.max())
        return number_of_changes(axes(ax), numbers, chances[numbers], "change points")
    past, names = detector._history, detector._targets
    if isinstance(column, str):
        column = names.index(choice("column", column, names))
    target = count("column", 0 if column is None else column, most=len(names) - 1)
    order = np.argsort(past.times.values, kind="stable")
    x, y = on_axis(past, past.times)[order], past.y[order, target]
    # Of a long series, a stride, and both sides of every change.
    starts, changes = np.arange(0, len(x), -(-len(x) // _MOST_POINTS)), detector.change_indices_
    rows = np.unique(np.r_[starts, changes - 1, changes, len(x) - 1])
    with detector._running("Predicting") as runner:
        steps = steps_of(past, past.times)[order[rows]]
        found = detector._partitions.moments(runner, steps)

    ax = axes(ax)
    known = ~np.isnan(y)
    markers(ax, past.times.values[order][known].astype(float), y[known], x[known])
    if len(spikes := detector.outliers_):
        ax.plot(x[spikes], y[spikes], "x", color="tab:red", label=once(ax, "set aside"))
    reach = half_width(0.95) * np.sqrt(found.variance[:, target])
    curve(ax, x[rows], found.mean[:, target], reach, "fit, with a 95% band")
    lines: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": "tab:orange"}
    ax.vlines(x[changes], 0, 1, linewidth=0.7, linestyle=":", label=once(ax, "change"), **lines)
    chances = np.add.reduceat(detector.probability_, starts).clip(max=1)
    seen = chances > 1e-3
    # The bars fill the lowest quarter of the axes, which is left free for them.
    ax.vlines(x[starts[seen]], 0, chances[seen] / 4, linewidth=2, **lines)
    low, high = ax.get_ylim()
    ax.set_ylim(low - (high - low) / 3, high)
    beside: dict[str, Any] = {"transform": ax.transAxes, "color": "tab:orange", "va": "center"}
    ax.text(1.01, 0, "0", **beside)
    ax.text(1.01, 0.25, "1", **beside)
    ax.text(1.04, 0.125, "probability", rotation=90, fontsize="small", **beside)
    label(ax.xaxis, time_column(past))
    label(ax.yaxis, Column(names[target]))
    legend(ax)
    return ax
