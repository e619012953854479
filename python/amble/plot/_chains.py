"""What the chains of a string GP have found, a panel per input or per monitored quantity."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._estimators.change_point_detector import ChangePointDetector
from .._inputs.arguments import choice, count
from .._inputs.dates import since_1970
from .._inputs.tables import Inputs, read_inputs
from .._typing import Table
from ._columns import Column, columns_of, read_limits
from ._drawing import curve, label, legend, literal, number_of_changes, panels
from ._model import Model
from ._partitions import partitions

_GRID_POINTS = 800
_BINS = 100
_MOST_PANELS = 40


def _inputs(estimator: Any, column: int | str | None) -> list[tuple[int, Column]]:
    """The one asked for, or all that vary."""
    form, names = estimator._run.form, getattr(estimator, "feature_names_in_", None)
    labels = None if names is None else tuple(names)
    columns = columns_of(Inputs(form.probes, labels, estimator._date_columns))
    if isinstance(column, str):
        chosen = [[each.name for each in columns].index(choice("column", column, labels or ()))]
    elif column is not None:
        chosen = [count("column", column, most=len(columns) - 1)]
    else:
        chosen = [j for j, knots in enumerate(form.knots) if len(knots) > 1] or [0]
    if len(chosen) > _MOST_PANELS:
        raise ValueError(f"{len(chosen)} inputs are too many for one figure; choose a column")
    return [(j, columns[j]) for j in chosen]


def strands(model: Model, X: Table, column: Any, xlim: Any, width: float, ax: Any) -> Any:
    """Each input's component, with a band of ``width`` standard deviations."""
    estimator = model.estimator
    inputs = _inputs(estimator, column)
    limits = np.array([knots[[0, -1]] for knots in estimator._run.form.knots]).T
    if X is not None:
        covered = np.r_[limits, estimator._read_new_inputs(model.transform(X))]
        limits = np.array([covered.min(axis=0), covered.max(axis=0)])
    limits = since_1970(limits, estimator._origins)
    for j, plotted in inputs if xlim is not None else ():
        limits[:, j] = read_limits(xlim, "xlim", plotted.is_date).values[:, 0]
    grid = read_inputs(np.linspace(limits[0], limits[1], _GRID_POINTS)).values
    predicted = Model(estimator, ()).call("predict_components", grid, return_std=True)
    means, stds = map(np.atleast_3d, predicted)
    names = getattr(estimator, "classes_", [f"f{k}" for k in range(means.shape[2])])

    found = panels(ax, len(inputs))
    for panel, (j, plotted) in zip(np.ravel(found), inputs, strict=True):
        for k in range(means.shape[2]):
            name = f" {names[k]}" if means.shape[2] > 1 else "mean"
            curve(panel, plotted.shown(grid[:, j]), means[:, j, k], width * stds[:, j, k], name)
        label(panel.xaxis, plotted)
        panel.set(ylabel="contribution", xmargin=0)
    if means.shape[2] > 1:
        legend(np.ravel(found)[0])
    return found


def change_points(
    model: Any,
    *,
    column: int | str | None = None,
    quantity: Literal["places", "counts"] = "places",
    ax: Any = None,
) -> Any:
    """Draw the posterior of the change points.

    A ``ChangePointDetector`` gets its series and fit, above the probability of a change at each
    row. A string GP gets a panel per input.

    Parameters
    ----------
    model : ChangePointDetector or string-GP estimator, or a pipeline or search
    column : int or str, optional
        The one input of a string GP to draw, or the target of a detector: by default its first.
    quantity : {"places", "counts"}, default "places"
        Where they are, or the probability of each number of them. For a string GP the places are
        the expected number in each hundredth of the input's range.
    ax : matplotlib.axes.Axes, optional
        One per panel. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import numpy as np, amble
    >>> y = np.repeat([0, 5], 40) + np.random.default_rng(0).normal(size=80)
    >>> ax = amble.plot.change_points(amble.ChangePointDetector().fit(range(80), y))
    """
    by_place = choice("quantity", quantity, ("places", "counts")) == "places"
    if isinstance(detector := Model.of(model, "fit", fitted=False).estimator, ChangePointDetector):
        return partitions(Model.of(detector).estimator, column, by_place, ax)
    estimator = Model.of(model, "resume").estimator
    inputs = _inputs(estimator, column)

    found = panels(ax, len(inputs))
    for panel, (j, plotted) in zip(np.ravel(found), inputs, strict=True):
        counts = estimator.n_change_points_[..., j].ravel()
        if by_place:
            ends = tuple(estimator._run.form.knots[j][[0, -1]] + estimator._origins.get(j, 0.0))
            heights, edges = np.histogram(estimator.change_points_[j], _BINS, ends)
            shares = np.r_[heights, 0] / len(counts)
            panel.fill_between(plotted.shown(edges), shares, step="post", linewidth=0)
            label(panel.xaxis, plotted)
            panel.set(ylabel="change points per bin", xmargin=0)
            # One scale at least, so that what is left of the prior does not look like a finding.
            panel.set_ylim(0, max(0.25, 1.05 * shares.max()))
        else:
            numbers, times = np.unique(counts, return_counts=True)
            number_of_changes(
                panel, numbers, times / len(counts), f"change points in {plotted.name}"
            )
    return found


def trace(model: Any, quantities: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
    """Draw monitored quantities against the number of the draw, a line per chain.

    Parameters
    ----------
    model : string-GP estimator, pipeline or search
    quantities : str or list of str, optional
        Names from ``model.summary()``, a panel each. By default the log likelihood and the three
        others with the worst R-hat.
    ax : matplotlib.axes.Axes, optional
        One per panel. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import numpy as np, amble
    >>> x = np.linspace(0, 6, 40)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.2, 40)
    >>> axes = amble.plot.trace(amble.StringGPRegressor(random_state=0).fit(x[:, None], y))
    """
    estimator = Model.of(model, "resume").estimator
    draws, figures = estimator._monitored(), estimator.summary().quantities
    if quantities is None:
        first, *others = draws
        quantities = [
            first,
            *sorted(others, key=lambda other: -np.nan_to_num(figures[other]["r_hat"]))[:3],
        ]
    names = [quantities] if isinstance(quantities, str) else list(quantities)
    for name in names or [None]:
        choice("each of quantities", name, list(draws))

    found = panels(ax, len(names))
    for panel, name in zip(np.ravel(found), names, strict=True):
        panel.plot(draws[name].T, linewidth=0.7, alpha=0.8)
        title = f"{name}, R-hat {figures[name]['r_hat']:.2f}"
        panel.set_title(title, fontsize="medium", **literal(title))
        panel.set(xlabel="draw", xmargin=0)
    return found
