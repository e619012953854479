"""The labels of a classification."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._typing import Table
from .labels import Place
from .schema import give, spelling_note
from .tables import read_targets


def read_classes(y: Table, owner: str) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The distinct labels in order, and each row's place among them."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None")
    labels = column_or_1d(y, warn=True)
    if np.ma.is_masked(y):
        raise ValueError(f"y has a missing label at row {np.argmax(np.ma.getmaskarray(y))}")
    if labels.dtype.kind == "O" or (labels.dtype.kind == "U" and isinstance(y, list | tuple)):
        # NumPy would make text of a NaN or a number among the text in a list.
        given = labels if labels.dtype.kind == "O" else np.array(y, dtype=object).ravel()
        _require_alike(given)
        if all(isinstance(label, Real | np.bool_) for label in given):
            labels = np.array(given.tolist())
    if labels.dtype.kind == "f":
        read_targets(labels, None, owner)
    # Other objects, such as the intervals of `pandas.cut`, need only have an order.
    if labels.dtype.kind != "O" or all(isinstance(label, str) for label in labels[:1]):
        check_classification_targets(labels)
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(f"y must hold at least 2 classes; got {len(classes)} class")
    if all(isinstance(label, str) for label in classes):
        give(spelling_note(classes.tolist(), Place("y")))
    return classes, codes


def _require_alike(labels: NDArray[Any]) -> None:
    for row, label in enumerate(labels):
        is_nan = isinstance(label, float) and np.isnan(label)
        if label is None or is_nan or type(label).__name__ in ("NAType", "NaTType"):
            raise ValueError(f"y has a missing label at row {row}")
        if isinstance(label, str) != isinstance(labels[0], str):
            raise ValueError(f"y mixes text with other labels: {labels[0]!r} and {label!r}")
