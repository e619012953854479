"""Inputs as axes: their names and limits, and the way back from numbers to the user's types."""

from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas, is_pandas_index
from numpy.typing import NDArray

from .._inputs.columns import column_of
from .._inputs.frames import Series, frame_of, series_of
from .._inputs.tables import Inputs, read_inputs
from .._inputs.zones import shown_in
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
    if (frame := frame_of(X)) is not None:
        # nw.from_dict would drop the time zone of a pandas column.
        filled = [_like(frame.column(j), values).to_frame() for j, values in enumerate(cells)]
        return replace(frame, table=nw.concat(filled, how="horizontal")).to_native()
    if (series := series_of(X)) is not None:
        like = _like(series, cells[0]).to_native()
        return get_pandas().Index(like) if is_pandas_index(X) else like
    if np.ndim(X) == 1:
        return cells[0]
    if len({column.is_date for column in columns}) > 1:
        cells = [values.astype(object) for values in cells]
    return np.column_stack(cells)


def _like(series: Series, values: NDArray[Any]) -> Series:
    """With its name, its library and any time zone."""
    zone, backend = column_of(series).zone, series.implementation
    shown = values if zone is None else shown_in(zone, values, backend.value)
    return nw.new_series(series.name, shown, backend=backend)
