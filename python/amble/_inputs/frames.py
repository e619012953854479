"""Frames and series of any library, through narwhals.

narwhals knows neither pandas' indexes nor Arrow's batches and arrays, and wants every name to be
different. So those are put into a form that it takes.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies as libraries
from numpy.typing import NDArray

from .._typing import Table
from .lazy import is_lazy

Series: TypeAlias = nw.Series[Any]
# Asking narwhals about these would only take time.
_PLAIN = (np.ndarray, list, tuple, range, type(None))


@dataclass(frozen=True)
class Frame:
    """Some or all of the columns of a frame in memory."""

    table: nw.DataFrame[Any]
    # Each column's name in ``table``, and the user's, which may be of any type and may repeat.
    keys: tuple[str, ...]
    names: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self.table)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.keys)

    def column(self, position: int) -> Series:
        return self.table.get_column(self.keys[position])

    def named(self, name: Any) -> Series:
        return self.column(self.names.index(name))

    def at(self, positions: Iterable[int]) -> Self:
        chosen = list(positions)
        keys, names = (tuple(each[j] for j in chosen) for each in (self.keys, self.names))
        return replace(self, keys=keys, names=names)

    def select(self, names: Iterable[Any]) -> Self:
        return self.at(map(self.names.index, names))

    def to_native(self) -> Table:
        """The whole table, as its own library's."""
        native = self.table.to_native()
        return native if self.keys == self.names else _renamed(native, self.names)


def frame_of(data: Table, name: str = "X") -> Frame | None:
    """``None`` for anything else, a Dask frame included."""
    if isinstance(data, Frame):
        return data
    if isinstance(data, _PLAIN) or is_lazy(data):
        return None
    if (arrow := libraries.get_pyarrow()) and isinstance(data, arrow.RecordBatch):
        data = arrow.Table.from_batches([data])
    names: tuple[Any, ...] = ()
    if libraries.is_pyarrow_table(data):
        names = tuple(data.column_names)
    elif libraries.is_pandas_like_dataframe(data):
        names = tuple(data.columns)
    if len({label for label in names if isinstance(label, str)}) < len(names):
        data = _renamed(data, tuple(map(str, range(len(names)))))
    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise TypeError(
            f"{name} is a {type(data).__name__}, whose rows are not in memory; collect it first, "
            f"as by {name}.collect()"
        )
    if not isinstance(table, nw.DataFrame):
        return None
    keys = tuple(table.columns)
    return Frame(table, keys, names or keys)


def as_frame(data: Table) -> Frame:
    """For what is known to be a frame in memory."""
    frame = frame_of(data)
    assert frame is not None
    return frame


def _renamed(native: Table, names: tuple[Any, ...]) -> Table:
    """A frame of Arrow or pandas, with none of its data copied."""
    if libraries.is_pyarrow_table(native):
        return native.rename_columns(list(names))
    renamed = native.copy(deep=False)
    renamed.columns = libraries.get_pandas().Index(names)
    return renamed


def series_of(data: Table) -> Series | None:
    """``None`` for anything but one column of a frame library's."""
    if isinstance(data, nw.Series):
        return data
    if isinstance(data, _PLAIN):
        return None
    pandas, arrow = libraries.get_pandas(), libraries.get_pyarrow()
    if pandas and isinstance(data, pandas.Index | pandas.api.extensions.ExtensionArray):
        data = pandas.Series(data, dtype=data.dtype, copy=False)
    elif arrow and isinstance(data, arrow.Array):
        data = arrow.chunked_array([data])
    series = nw.from_native(data, series_only=True, pass_through=True)
    return series if isinstance(series, nw.Series) else None


def names_of(data: Table, name: str = "X") -> tuple[Any, ...] | None:
    """The column labels of a frame, in memory or on Dask."""
    if libraries.is_dask_dataframe(data):
        return tuple(data.columns)
    return None if (frame := frame_of(data, name)) is None else frame.names


def target_names_of(y: Table) -> tuple[Any, ...]:
    """A frame's column labels, or else the one name of a series, or ``None`` in its place."""
    return names_of(y, "y") or (getattr(y, "name", None),)


def library_of(data: Table) -> str:
    """The one whose frames suit a user who gave this: polars for polars, and otherwise pandas."""
    held = series_of(data) if (frame := frame_of(data)) is None else frame.table
    return "polars" if held is not None and held.implementation.is_polars() else "pandas"


def numbered(series: Series) -> tuple[Any, NDArray[np.intp]]:
    """Its distinct values in order, and each row's place among them, or -1 for a gap.

    The values are a series of polars, or else an index of pandas.
    """
    if not series.implementation.is_polars():
        places, values = series.to_pandas().factorize(sort=True)
        return values, places
    distinct = series.drop_nulls().unique().sort().to_native()
    given, keys = series.to_native(), distinct
    if isinstance(series.dtype, nw.Categorical | nw.Enum):
        given, keys = given.cast(str), keys.cast(str)
    whole = libraries.get_polars().Int64
    places = given.replace_strict(keys, np.arange(len(keys)), default=-1, return_dtype=whole)
    return distinct, places.to_numpy()


def has_date_index(frame: Frame | None) -> bool:
    """Whether it is of pandas, with dates or periods as its index."""
    if frame is None or (index := nw.maybe_get_index(frame.table)) is None:
        return False
    pandas = libraries.get_pandas()
    return isinstance(index, pandas.DatetimeIndex | pandas.PeriodIndex)
