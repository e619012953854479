"""Which columns a model's predictions depend on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import is_classifier

from .._inputs.arguments import count
from .._typing import Array, Table
from ._drawing import axes, literal
from ._model import Model, single_target
from ._rows import given_rows, native, taken, training_rows, with_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAIRS = 1000


def relevance(model: Any, X: Table = None, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw a bar per column: how much the prediction varies with that column alone.

    Its length is the standard deviation of the prediction, in the units of ``y``, as the column
    takes other rows' values while the rest stay as they are. For a straight line that is the
    slope times the column's standard deviation. For a classifier it is that of the probabilities,
    averaged over the classes.

    Parameters
    ----------
    model : estimator, pipeline or search
        Fitted to any number of inputs and one target.
    X : array or frame of shape (n, d), optional
        The rows to vary. A ``GPRegressor`` or ``GPClassifier`` takes its training rows by default.
    most : int, default 20
        The number of columns to show, from the most relevant down.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import amble, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(50, 3))
    >>> ax = amble.plot.relevance(amble.GPRegressor().fit(X, 3 * X[:, 2] + X[:, 0]))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['x2', 'x0', 'x1']
    """
    method = "predict_proba" if is_classifier(model) else "predict"
    model, most = Model.of(model, method), count("most", most, least=1)
    table, names = training_rows(model) if X is None else given_rows(X)
    rng = np.random.default_rng(0)
    # Each row is used equally often, as far as the pairs go, and is paired at random.
    rows = np.resize(rng.permutation(len(table)), _PAIRS)
    base, other = taken(table, rows), taken(table, rng.permutation(rows))

    def predict(table: Table) -> Array:
        found = np.asarray(model.call(method, native(table)))
        return single_target(found) if method == "predict" else found

    mean = predict(base)
    changes = (predict(with_column(base, other, j)) - mean for j in range(len(names)))
    spreads = np.sqrt([np.mean(change**2) / 2 for change in changes])
    shown = np.argsort(-spreads, kind="stable")[:most]

    ax = axes(ax)
    ax.barh(range(len(shown)), spreads[shown])
    ax.set_yticks(range(len(shown)), [names[j] for j in shown])
    for text in ax.get_yticklabels():
        text.set(**literal(text.get_text()))
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.set_xlabel("standard deviation of the prediction as the column varies")
    return ax
