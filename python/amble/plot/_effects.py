"""What each column does to the prediction."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._estimators.gp_classifier import GPClassifier
from .._inputs.arguments import count
from .._typing import Array, Table
from ._columns import Column
from ._drawing import curve, half_width, label, legend, literal, panels
from ._model import Model, single_target
from ._sweeps import Sweep, sweeps

_DRAWS, _LONGEST_NAME = 1000, 14


def effects(
    model: Any, X: Table = None, *, most: int = 8, level: float = 0.95, ax: Any = None
) -> Any:
    """Draw a panel per column: how the prediction changes with it, on average, with a band.

    The column takes each of its values in turn in 20 rows, while the other columns stay as they
    are. The curve is the mean over those rows, less its own average. It is in the units of ``y``.
    For a ``GPClassifier`` it is in those of ``predict_latent``, where higher means likelier.
    Dates get a further panel for their hour, weekday and month, if the model sees those.

    Parameters
    ----------
    model : estimator, pipeline or search
        A regressor with ``sample_y``, fitted to one target, or a ``GPClassifier``.
    X : array or frame of shape (n, d), optional
        The rows to vary. A ``GPRegressor`` or ``GPClassifier`` takes its training rows by default.
    most : int, default 8
        The number of panels to show, from the largest effect down.
    level : float, default 0.95
        The probability that the band holds at each value.
    ax : matplotlib.axes.Axes or an array of them, optional
        One per panel. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several panels

    Examples
    --------
    >>> import amble, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(50, 3))
    >>> panels = amble.plot.effects(amble.GPRegressor().fit(X, X[:, 2] ** 2 + X[:, 0] / 4), most=2)
    >>> [panel.get_xlabel() for panel in panels]
    ['x2', 'x0']
    """
    model, most = Model.of(model, "sample_y"), count("most", most, least=1)
    half_width(level)
    has_classes = is_classifier(model.estimator)
    if has_classes and not isinstance(model.estimator, GPClassifier):
        raise TypeError("amble.plot.components draws the effects in a StringGPClassifier")
    each = sweeps(model, X)

    def effect(sweep: Sweep, method: str, **options: Any) -> Array:
        """By value, and then as the method's own results are."""
        found = model.call(method, sweep.table, **options)
        by_value = found.reshape(len(sweep.places), -1, *found.shape[1:]).mean(axis=1)
        return np.asarray(by_value - by_value.mean(axis=0))

    means = [
        effect(it, "predict_latent") if has_classes else single_target(effect(it, "predict"))
        for it in each
    ]
    shown, bands = np.argsort([-mean.std() for mean in means], kind="stable")[:most], []
    options = {"n_samples": _DRAWS, "random_state": 0} | ({"latent": True} if has_classes else {})
    for k in shown:
        draws = effect(each[k], "sample_y", **options)
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)
        bands.append(np.abs(ends - draws.mean(axis=-1)))

    axes = panels(ax, len(shown))
    classes = [str(it) for it in getattr(model.estimator, "classes_", [])]
    for panel, k, band in zip(np.ravel(axes), shown, bands, strict=True):
        _draw(panel, each[k], means[k], band, classes)
        if panel is not (first := np.ravel(axes)[0]) and ax is None:
            panel.sharey(first)
    title = f"effect towards {classes[1]}" if len(classes) == 2 else "effect"
    label(first.yaxis, Column(title))
    if len(classes) > 2:
        legend(first)
    return axes


def _draw(ax: Any, sweep: Sweep, mean: Array, reach: Array, classes: list[str]) -> None:
    """``reach`` is how far the band goes below the mean, and above."""
    means, places = mean.reshape(len(mean), -1), sweep.places
    for k, each in enumerate(means.T):
        # The space keeps a name that starts with an underscore in the legend.
        name, band = (f" {classes[k]}", reach[..., k]) if mean.ndim > 1 else ("mean", reach)
        if sweep.names is None:
            curve(ax, sweep.column.shown(places), each, band, name)
        else:
            shift = 0.5 * ((k + 0.5) / means.shape[1] - 0.5)
            ax.errorbar(places + shift, each, band, fmt="o", markersize=4, label=name)
    if sweep.names is not None:
        names = [it[: _LONGEST_NAME - 1] + "…" if it[_LONGEST_NAME:] else it for it in sweep.names]
        ax.set_xticks(places, names, rotation=90 * (len("".join(names)) > 21))
        ax.set_xlim(-0.5, len(places) - 0.5)
        for text in ax.get_xticklabels():
            text.set(**literal(text.get_text()))
    label(ax.xaxis, sweep.column)
