"""A series or an array as NumPy cells, with what its type says beyond them."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies as libraries
from numpy.typing import NDArray
from scipy.sparse import issparse

from .._typing import Table
from .frames import Series, frame_of, series_of
from .objects import exceed_floats, first_present


@dataclass(frozen=True)
class Column:
    # Dates are datetime64 in UTC, unless they came as text or as objects. Integers with a gap
    # among them are floats, or objects if floats would round them.
    cells: NDArray[Any]
    is_integer: bool = False
    is_categorical: bool = False
    # The levels of an ordered categorical, from lowest to highest.
    order: NDArray[Any] | None = None
    # What knows the time zone: a tzinfo, the name of one of polars' zones, or an Arrow type.
    zoned_by: Any = None
    # The alias of pandas periods, whose cells are their starts.
    period: str = ""

    @property
    def zone(self) -> datetime.tzinfo | str | None:
        """Looked up only if asked for, since Arrow holds names that Python does not know."""
        given = self.zoned_by
        if (arrow := libraries.get_pyarrow()) and isinstance(given, arrow.DataType):
            given = arrow.scalar(0, given).as_py().tzinfo
        zone: datetime.tzinfo | str | None = given
        return zone


def column_of(data: Table) -> Column:
    """An array keeps its shape, whatever that is."""
    column = _of_array(data) if (series := series_of(data)) is None else _of_series(series)
    pandas, cells = libraries.get_pandas(), column.cells
    is_objects = cells.dtype.kind == "O" and cells.ndim == 1
    if pandas and is_objects and isinstance(first_present(cells), pandas.Period):
        return _of_periods(pandas.PeriodIndex(cells))
    return column


def shape_of(data: Table) -> tuple[int, ...]:
    if (frame := frame_of(data)) is not None:
        return frame.shape
    if (series := series_of(data)) is not None:
        return series.shape
    return tuple(data.shape if issparse(data) else _of_array(data).cells.shape)


def _of_array(data: Table) -> Column:
    cells = np.asarray(data)
    is_integer = cells.dtype.kind in "iu"
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):
        cells = cells.astype(object)
        cells[data.mask] = None
    elif cells.dtype.kind in "UST":
        # NumPy turns the numbers in a mixed list into text too, which would hide the real culprit.
        cells = np.asarray(data, dtype=object)
    return Column(cells, is_integer)


def _of_series(series: Series) -> Column:
    native, dtype = series.to_native(), series.dtype
    if isinstance(dtype, nw.Categorical | nw.Enum):
        return replace(_of_categorical(series), is_categorical=True)
    if getattr(getattr(native, "type", None), "extension_name", None) == "pandas.period":
        return column_of(native.to_pandas())
    if libraries.is_pandas_series(native):
        pandas = libraries.get_pandas()
        # narwhals has no type for periods, and knows a zone only by its name.
        if isinstance(native.dtype, pandas.PeriodDtype):
            return _of_periods(pandas.PeriodIndex(native))
        if isinstance(native.dtype, pandas.DatetimeTZDtype):
            return Column(native.dt.tz_convert(None).to_numpy(), zoned_by=native.dtype.tz)
    if dtype.is_integer() and series.null_count():
        is_known = ~series.is_null().to_numpy()
        codes = np.where(is_known, np.cumsum(is_known) - 1, -1)
        return Column(_looked_up(series.drop_nulls().to_numpy(), codes), is_integer=True)
    zone = dtype.time_zone if isinstance(dtype, nw.Datetime) else None
    if zone and not series.implementation.is_polars():
        zone = libraries.get_pyarrow().timestamp("s", zone)
    return Column(_of_array(series.to_numpy()).cells, dtype.is_integer(), zoned_by=zone)


def _of_categorical(series: Series) -> Column:
    """narwhals would give its levels only as text, but they may be of any type."""
    if series.implementation.is_polars():
        return column_of(series.cast(nw.String))
    native = series.to_native()
    if series.implementation.is_pandas_like() and native.dtype == "category":
        given, codes, is_ordered = native.cat.categories, native.cat.codes, native.cat.ordered
    else:
        array = series.to_arrow() if series.implementation.is_pandas_like() else native
        if not array.type.ordered:
            return column_of(array.cast(array.type.value_type))
        if isinstance(array, libraries.get_pyarrow().ChunkedArray):
            array = array.combine_chunks()
        given, codes = array.dictionary, array.indices.cast("int64").fill_null(-1)
        is_ordered = True
    levels = column_of(given)
    cells = _looked_up(levels.cells, np.asarray(codes))
    return replace(levels, cells=cells, order=levels.cells if is_ordered else None)


def _looked_up(values: NDArray[Any], codes: NDArray[Any]) -> NDArray[Any]:
    """``values[codes]``, where the code -1 is a gap."""
    if (codes < 0).any():
        if values.dtype.kind in "Mm":
            values = np.append(values, np.array("NaT", values.dtype))
        elif values.dtype.kind in "fiub" and not exceed_floats(values):
            values = np.append(values.astype(float), np.nan)
        else:
            values = np.append(values.astype(object), np.array(None))
    return np.asarray(values[codes])


def _of_periods(periods: Any) -> Column:
    """Counted in microseconds if possible, since nanoseconds reach back only to 1677."""
    alias = periods.dtype.name[len("period[") : -1]
    unit = "ns" if isinstance(periods.freq, libraries.get_pandas().offsets.Nano) else "us"
    starts = periods.asfreq(unit, how="start").astype("int64")
    return Column(starts.to_numpy().view(f"M8[{unit}]"), period=alias)
