"""The labels of a classification."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._typing import Table
from .columns import column_of
from .frames import frame_of, series_of
from .labels import Place
from .objects import first_gap
from .schema import give, spelling_note
from .tables import read_targets


def read_classes(y: Table, owner: str) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The distinct labels in order, and each row's place among them."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None")
    frame = frame_of(y, "y")
    labels = column_or_1d(y, warn=True)
    # NumPy would give a level in place of each gap in an Arrow dictionary.
    series = series_of(y) if frame is None else frame.column(0)
    if series is not None and (column := column_of(series)).is_categorical:
        _refuse_gaps(column.cells)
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


def _refuse_gaps(labels: NDArray[Any]) -> None:
    if (row := first_gap(labels)) is not None:
        raise ValueError(f"y has a missing label at row {row}")


def _require_alike(labels: NDArray[Any]) -> None:
    _refuse_gaps(labels)
    for label in labels:
        if isinstance(label, str) != isinstance(labels[0], str):
            raise ValueError(f"y mixes text with other labels: {labels[0]!r} and {label!r}")
