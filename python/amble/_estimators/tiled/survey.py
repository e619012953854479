"""The first pass over a Dask collection: its size, and a sample from which to learn its columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._inputs.tables import read_targets
from ..._runtime.dask.cluster import reduced
from ..._runtime.dask.partitions import Part, joined, on_each
from ..._runtime.extras import require
from ..._typing import Array, Table

# Of a column that may hold categories. Dates, numerals and identifiers may have more values.
MOST_LEVELS = 50_000
_FEW = 10


@dataclass(frozen=True)
class Survey:
    """Some rows as they came, in their order."""

    X: Table
    y: Array
    # Uniform and independent, so that the lowest are a random sample.
    keys: Array
    # How many rows they were drawn from.
    total: int

    def rows(self, chosen: NDArray[np.bool_]) -> "Survey":
        return Survey(self.X[chosen], self.y[chosen], self.keys[chosen], self.total)


def random_keys(partition: int, rows: int) -> Array:
    """From a stream that the data themselves are not likely to have come from."""
    return np.random.default_rng([partition, *b"amble"]).random(rows)


def lowest(keys: Array, count: int) -> NDArray[np.bool_]:
    return keys <= (np.partition(keys, count - 1)[count - 1] if count < len(keys) else 1)


def rare_rows(x: Array, sample: NDArray[np.intp]) -> NDArray[np.intp]:
    """Some rows that differ in a column that is all but constant on the sample."""
    usual, found = x[sample[0]], []
    for column, value in zip(x.T, usual, strict=True):
        differs = ~np.isnan(column) if np.isnan(value) else column != value
        if differs[sample].sum() < _FEW:
            found.append(np.flatnonzero(differs)[:_FEW])
    return np.unique(np.concatenate([sample[:0], *found]))


def survey(parts: list[Part], size: int, categorical: Any) -> Survey:
    """``size`` random rows, and one for each level, gap or extreme that those might miss."""
    is_listed = np.iterable(categorical) and not isinstance(categorical, str | bytes)
    merge = partial(_merged, size, list(categorical) if is_listed else [])
    found: Survey | None = reduced(on_each(parts, partial(_of_partition, merge)), merge, 8)
    if found is None:
        raise ValueError("X has no rows")
    return found


def read_target(y: Table, rows: int) -> Array:
    if np.ndim(y) == 2 and y.shape[1] > 1:
        raise ValueError(f"on a Dask collection y must be one target; got {y.shape[1]}")
    return read_targets(y, rows, "GPRegressor")


def _of_partition(merge: Any, number: int, X: Table, y: Table) -> Any:
    rows = len(X)
    return merge([Survey(X, read_target(y, rows), random_keys(number, rows), rows)])


def _merged(size: int, listed: Sequence[Any], parts: list[Survey]) -> Survey:
    whole = Survey(
        joined([part.X for part in parts]),
        joined([part.y for part in parts]),
        joined([part.keys for part in parts]),
        sum(part.total for part in parts),
    )
    if len(whole.keys) <= size:
        return whole
    return whole.rows(lowest(whole.keys, size) | _show_something_new(whole.X, listed))


def _show_something_new(X: Table, listed: Sequence[Any]) -> NDArray[np.bool_]:
    table = require("pandas", "dask").DataFrame(X, copy=False)
    is_first, width = np.zeros(len(table), bool), table.shape[1]
    for j, (name, column) in enumerate(table.items()):
        is_missing = column.isna().to_numpy()
        is_first[[is_missing.argmax(), is_missing.argmin()]] = True
        if column.dtype.kind in "fiubMm" and not is_missing.all():
            is_first[[column.argmin(), column.argmax()]] = True
        if column.dtype.kind not in "fiubMm" or {name, j, j - width} & set(listed):
            is_first[np.flatnonzero(~column.duplicated().to_numpy())[:MOST_LEVELS]] = True
    return is_first
