"""Any array or frame, column by column, as numbers, dates or labels."""

import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Array, Table
from .dates import Ticks
from .labels import Labels, Place, tidied
from .lazy import refuse_lazy
from .objects import as_text, from_objects, holds_text, to_labels
from .text_dates import read_dates
from .text_numbers import first_word, problem_with_numbers, read_numbers

_SEPARATORS = (";", "\t", "|", ",")


@dataclass(frozen=True)
class Reading:
    """What the caller knows of a table."""

    # The columns, by position or name, whose text is labels whatever it looks like.
    labelled: Collection[Any] = ()
    # Whether other columns may turn out to be labels. If not, a reason for the message.
    finds_labels: bool = False
    refusal: str = ""
    # By column, the order of day and month that earlier rows showed.
    day_first: Mapping[int, bool] = field(default_factory=dict)


@dataclass
class Cells:
    # NaN for whatever is missing, and 0 in a column of labels. Dates are days since 1970.
    values: Array
    names: tuple[Any, ...] | None = None
    # These are by column: the dates and durations exactly, and the labels.
    ticks: dict[int, Ticks] = field(default_factory=dict)
    labels: dict[int, Labels] = field(default_factory=dict)
    day_first: dict[int, bool] = field(default_factory=dict)
    # The columns that the reading listed, and those whose type is categorical and has no order.
    listed: Collection[int] = ()
    unordered: set[int] = field(default_factory=set)
    # Those whose numbers came as text.
    numerals: set[int] = field(default_factory=set)

    def place(self, name: str, column: int) -> Place:
        return Place(
            name, self.names[column] if self.names else column if self.values.ndim > 1 else None
        )


def names_of(data: Table) -> tuple[Any, ...] | None:
    """The column labels of a frame. Arrow's ``columns`` are the columns themselves."""
    return tuple(getattr(data, "column_names", data.columns)) if hasattr(data, "columns") else None


def read_cells(data: Table, name: str, reading: Reading) -> Cells:
    if type(data) is np.ndarray and data.dtype.kind in "fiub" and not reading.labelled:
        return Cells(np.require(data, np.float64, "A"))
    refuse_lazy(data, name)
    if hasattr(data, "toarray") and hasattr(data, "nnz"):
        raise TypeError(f"{name} is sparse, but dense data is required; use {name}.toarray()")
    names = names_of(data)
    if hasattr(data, "column_names"):
        columns = list(data.columns)
    elif names is not None:
        by_position: Any = getattr(data, "iloc", data)
        columns = [by_position[:, j] for j in range(len(names))]
    else:
        try:
            array = unwrap(data)
        except ValueError:
            raise ValueError(f"{name} must be rectangular; its rows differ in length") from None
        if array.ndim == 0:
            raise ValueError(f"{name} must be an array or a frame; got {type(data).__name__}")
        if (array.dtype.kind in "fiub" and not reading.labelled) or array.size == 0:
            return Cells(np.require(array if array.size else array != array, np.float64, "A"))
        if array.ndim > 2:
            raise ValueError(f"{name} must have at most two dimensions; got shape {array.shape}")
        if array.ndim == 1:
            cells = Cells(np.empty(len(array)))
            cells.values[:] = _read_column(array, cells, name, 0, reading)
            return cells
        columns = list(array.T)
    values = np.empty((len(columns[0]) if columns else len(data), len(columns)), order="F")
    cells = Cells(
        values, names, listed={_position(item, names, len(columns)) for item in reading.labelled}
    )
    for j, column in enumerate(columns):
        values[:, j] = _read_column(column, cells, name, j, reading)
    return cells


def _position(item: Any, names: tuple[Any, ...] | None, width: int) -> int:
    if isinstance(item, str) and names and item in names:
        return names.index(item)
    if isinstance(item, Integral) and not isinstance(item, bool) and -width <= int(item) < width:
        return int(item) % width
    known = f"the columns {list(names)}" if names else f"{width} column(s) with no names"
    raise ValueError(f"categorical lists {item!r}, but X has {known}")


def _read_column(given: Table, cells: Cells, name: str, j: int, reading: Reading) -> Array | float:
    """Its numbers. Whatever else it holds goes into ``cells``."""
    column, place, (is_categorical, order) = unwrap(given), cells.place(name, j), _levels_of(given)
    if is_categorical and order is None:
        cells.unordered.add(j)
    if column.dtype.kind == "O" and (
        holds_text(column) or (is_categorical and _holds_intervals(column))
    ):
        labels = replace(to_labels(column), order=order)
        is_labelled = j in cells.listed or (is_categorical and reading.finds_labels)
        found = None if is_labelled else _read_text(labels, cells, place, j, reading)
        if found is None:
            cells.labels[j] = labels
            return 0.0
        column = found
    elif column.dtype.kind == "O":
        column = from_objects(column, place)
    kind = column.dtype.kind
    if kind in "Mm":
        cells.ticks[j] = Ticks.of(column)
        return cells.ticks[j].days_since(0.0)
    if kind == "c":
        raise ValueError(
            f"Complex data not supported: {name}, {place.at(int(np.argmax(column.imag != 0)))}"
        )
    if kind not in "fiub" or column.ndim != 1:
        raise TypeError(f"{name} must hold numbers or dates; got dtype {column.dtype}")
    return column.astype(np.float64, copy=False)


def _read_text(
    labels: Labels, cells: Cells, place: Place, j: int, reading: Reading
) -> NDArray[Any] | None:
    """Numbers or dates, or ``None`` for labels."""
    if (numbers := read_numbers(labels)) is not None:
        cells.numerals.update([j] if labels.texts else [])
        return numbers
    dates = read_dates(labels, place, reading.day_first.get(j))
    if dates is not None and not isinstance(dates, str):
        if dates.day_first is not None:
            cells.day_first[j] = dates.day_first
        return dates.values
    problem = _unsplit(labels, place) or dates or problem_with_numbers(labels, place)
    if reading.finds_labels:
        if problem:
            raise ValueError(
                f"{problem}. If the column holds labels, pass categorical={[place.column]}"
            )
        return None
    cell = labels.cell(first_word(labels), place)
    raise ValueError(problem or f"{place.table} contains the text {cell}{reading.refusal}")


def _unsplit(labels: Labels, place: Place) -> str | None:
    for separator in _SEPARATORS:
        count = str(place.column).count(separator)
        if count and all(text.count(separator) >= count for text in labels.texts):
            return f"{place} holds whole lines of a file. Pass sep={separator!r} to read_csv"
    return None


def _holds_intervals(column: NDArray[Any]) -> bool:
    """As ``pandas.cut`` gives."""
    return any(kind.__name__ == "Interval" for kind in set(map(type, column)))


def _levels_of(column: Table) -> tuple[bool, tuple[str, ...] | None]:
    """Whether its type is categorical, and its levels if they have an order."""
    dtype: Any = getattr(column, "dtype", None)
    if isinstance(dtype, np.dtype):
        return False, None
    dtype = getattr(
        dtype, "pyarrow_dtype", getattr(column, "type", dtype) if dtype is None else dtype
    )
    if type(dtype).__name__ not in ("CategoricalDtype", "Categorical", "Enum", "DictionaryType"):
        return False, None
    if not getattr(dtype, "ordered", False):
        return True, None
    if hasattr(dtype, "categories"):
        levels = list(dtype.categories)
    else:
        whole = sys.modules["pyarrow"].chunked_array(
            column if hasattr(column, "chunks") else column.array.__arrow_array__()
        )
        levels = whole.combine_chunks().dictionary.to_pylist()
    return True, tuple(dict.fromkeys(tidied(as_text(level)) for level in levels))


def unwrap(data: Table) -> NDArray[Any]:
    """A NumPy array in which dates are datetime64 in UTC wherever that can be done at once."""
    if isinstance(data, np.ma.MaskedArray):
        if not data.mask.any():
            return np.asarray(data.data)
        cells: NDArray[Any] = np.asarray(data.data).astype(object)
        cells[data.mask] = None
        return cells
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.Series | pandas.Index):
        if isinstance(data.dtype, pandas.PeriodDtype):
            data = pandas.PeriodIndex(data).to_timestamp()
        elif isinstance(data.dtype, pandas.DatetimeTZDtype):
            data = pandas.DatetimeIndex(data).tz_convert(None)
        elif getattr(data.dtype, "kind", "O") in "fiub":
            return np.asarray(data.to_numpy(dtype=float, na_value=np.nan))
    if (
        hasattr(data, "chunks")
        and hasattr(getattr(data, "type", None), "value_type")
        and hasattr(data.type, "ordered")
    ):
        # Arrow's dictionaries would give NumPy a level in place of each null.
        data = data.cast(data.type.value_type)
    array = np.asarray(data)
    # NumPy turns the numbers in a mixed list into text too, which would hide the real culprit.
    return np.asarray(data, dtype=object) if array.dtype.kind in "UST" else array
