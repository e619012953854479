"""Rows of a table, in the user's own types, with one column varied."""

from dataclasses import replace

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .._estimators.table_estimator import TableEstimator
from .._inputs.dates import since_1970
from .._inputs.frames import Frame, frame_of
from .._inputs.lazy import refuse_lazy
from .._typing import Table
from ._model import Model


def training_rows(model: Model) -> tuple[Table, list[str]]:
    estimator = model.estimator
    if model.steps or not isinstance(estimator, TableEstimator):
        raise ValueError("only a GPRegressor or a GPClassifier keeps its raw inputs: pass X")
    posterior = estimator._posterior
    if posterior.plan.columns.objects:
        raise ValueError("this model's inputs are objects, which have no columns")
    table = posterior.form.schema.decoded(since_1970(posterior.data().x, estimator._origins))
    labels = posterior.form.labels
    return table, list(map(str, labels)) if labels else given_rows(table)[1]


def given_rows(X: Table) -> tuple[Table, list[str]]:
    refuse_lazy(X, "X")
    if (frame := frame_of(X)) is not None:
        return frame, list(map(str, frame.names))
    table = X if isinstance(X, np.ndarray) else np.asarray(X, dtype=object)
    if table.ndim != 2 or not table.size:
        raise ValueError(f"X must have shape (rows, columns); got {table.shape}")
    return table, [f"x{j}" for j in range(table.shape[1])]


def taken(table: Table, rows: NDArray[np.intp]) -> Table:
    if isinstance(table, Frame):
        return replace(table, table=nw.maybe_reset_index(table.table[rows]))
    return table[rows]


def with_column(table: Table, other: Table, j: int) -> Table:
    """A copy, with one column from ``other``."""
    if isinstance(table, Frame):
        return replace(table, table=table.table.with_columns(other.column(j)))
    changed = table.copy()
    changed[:, j] = other[:, j]
    return changed


def native(table: Table) -> Table:
    return table.to_native() if isinstance(table, Frame) else table
