"""Inputs as axes: their names and limits, and the way back from numbers to the user's types."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.tables import Inputs, read_inputs
from .._typing import Array, Table

_MICROSECONDS_PER_DAY = 86_400e6


@dataclass(frozen=True)
class Column:
    name: str
    is_date: bool = False

    def shown(self, values: Array) -> NDArray[Any]:
        """Numbers as they are; days since 1970 as dates."""
        if not self.is_date:
            return values
        return np.rint(values * _MICROSECONDS_PER_DAY).astype(np.int64).astype("datetime64[us]")


def columns_of(inputs: Inputs) -> list[Column]:
    width = inputs.values.shape[1]
    columns = []
    for j in range(width):
        is_date = j in inputs.dates
        unnamed = "date" if is_date else "x" if width == 1 else f"x{j}"
        columns.append(Column(str(inputs.labels[j]) if inputs.labels else unnamed, is_date))
    return columns


def read_limits(limits: Any, name: str, is_date: bool | None) -> Inputs:
    """A (low, high) pair as two rows of one column. ``is_date=None`` accepts either kind."""
    if isinstance(limits, str) or not hasattr(limits, "__len__") or len(limits) != 2:
        raise ValueError(f"{name} must be a pair (low, high); got {limits!r}")
    try:
        ends = [[np.datetime64(end) if is_date and isinstance(end, str) else end] for end in limits]
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    pair = read_inputs(ends, name)
    if is_date is not None and bool(pair.dates) != is_date:
        kind = "dates" if is_date else "numbers"
        raise TypeError(f"{name} must hold {kind}, as its axis does; got {limits!r}")
    if not pair.values[0, 0] < pair.values[1, 0]:
        raise ValueError(f"{name} must be increasing; got {limits!r}")
    return pair


def read_span(xlim: Any, grid: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The limits of an axis of lags or frequencies, and which of ``grid`` lie within them."""
    if not len(grid):
        raise ValueError("there are too few distinct training rows to compare with the model")
    if xlim is None:
        return np.array([0, grid.max() or 1]), np.ones(len(grid), dtype=bool)
    limits = read_limits(xlim, "xlim", is_date=False).values[:, 0]
    inside = (limits[0] <= grid) & (grid <= limits[1])
    if not inside.any():
        raise ValueError(
            f"xlim holds none of the data, which lie from {grid.min():g} to {grid.max():g}"
        )
    return limits, inside


def table_like(X: Table, grid: Array, columns: list[Column]) -> Table:
    """``grid`` in the kind of container that ``X`` is, because a pipeline may depend on it."""
    cells = [column.shown(values) for column, values in zip(columns, grid.T, strict=True)]
    if (pandas := sys.modules.get("pandas")) and isinstance(
        X, pandas.DataFrame | pandas.Series | pandas.Index
    ):
        return _pandas_like(pandas, X, cells)
    named = {column.name: values for column, values in zip(columns, cells, strict=True)}
    if (polars := sys.modules.get("polars")) and isinstance(X, polars.DataFrame | polars.Series):
        return _polars_like(polars, X, named)
    if (arrow := sys.modules.get("pyarrow")) and isinstance(X, arrow.Table):
        return arrow.table(named)
    if np.ndim(X) == 1:
        return cells[0]
    if len({column.is_date for column in columns}) > 1:
        cells = [values.astype(object) for values in cells]
    return np.column_stack(cells)


def _pandas_like(pandas: Any, X: Table, cells: list[Any]) -> Table:
    is_frame = X.ndim == 2
    for j, dtype in enumerate(X.dtypes if is_frame else [X.dtype]):
        if isinstance(dtype, pandas.DatetimeTZDtype):
            cells[j] = pandas.DatetimeIndex(cells[j], tz="UTC").tz_convert(dtype.tz)
    if is_frame:
        return pandas.DataFrame(dict(zip(X.columns, cells, strict=True)))
    return (pandas.Index if isinstance(X, pandas.Index) else pandas.Series)(cells[0], name=X.name)


def _polars_like(polars: Any, X: Table, named: dict[str, Any]) -> Table:
    is_frame = isinstance(X, polars.DataFrame)
    frame = polars.DataFrame(named)
    for name, dtype in zip(named, X.dtypes if is_frame else [X.dtype], strict=True):
        if zone := getattr(dtype, "time_zone", None):
            frame = frame.with_columns(polars.col(name).dt.convert_time_zone(zone))
    return frame if is_frame else frame.to_series().alias(X.name)
