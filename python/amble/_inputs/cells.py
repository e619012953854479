"""Any array or frame, column by column, as numbers, dates or labels."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from .._typing import Array, Table
from .columns import Column, column_of
from .dates import Ticks
from .frames import frame_of
from .labels import Labels, Place
from .lazy import refuse_lazy
from .objects import exceed_floats, from_objects, holds_intervals, holds_text, to_labels
from .text_dates import read_dates
from .text_numbers import first_word, problem_with_numbers, read_numbers, word_among_codes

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
    # What the user should be warned of.
    notes: list[str] = field(default_factory=list)

    def place(self, name: str, column: int) -> Place:
        return Place(
            name, self.names[column] if self.names else column if self.values.ndim > 1 else None
        )


def read_cells(data: Table, name: str, reading: Reading) -> Cells:
    if type(data) is np.ndarray and data.dtype.kind in "fiub" and not reading.labelled:
        return Cells(np.require(data, np.float64, "A"))
    refuse_lazy(data, name)
    if issparse(data):
        raise TypeError(f"{name} is sparse, but dense data is required; use {name}.toarray()")
    if (frame := frame_of(data, name)) is not None:
        names, (rows, width) = frame.names, frame.shape
        columns = (column_of(frame.column(j)) for j in range(width))
    else:
        try:
            array = (whole := column_of(data)).cells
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
            cells.values[:] = _read_column(whole, cells, name, 0, reading)
            return cells
        names, (rows, width) = None, array.shape
        columns = (column_of(each) for each in array.T)
    values = np.empty((rows, width), order="F")
    cells = Cells(values, names, listed={_position(it, names, width) for it in reading.labelled})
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


def _read_column(given: Column, cells: Cells, name: str, j: int, reading: Reading) -> Array | float:
    """Its numbers. Whatever else it holds goes into ``cells``."""
    column, place, is_listed = given.cells, cells.place(name, j), j in cells.listed
    is_labelled = is_listed or (given.is_categorical and reading.finds_labels)
    if given.is_categorical and given.order is None:
        cells.unordered.add(j)
    is_text = column.dtype.kind == "O" and (
        holds_text(column) or (given.is_categorical and holds_intervals(column))
    )
    is_ranked = _overrules_numbers(given.order) and not is_listed
    if is_text or (is_labelled and (is_ranked or exceed_floats(column))):
        order = None if given.order is None else tuple(to_labels(given.order).texts)
        labels = replace(to_labels(column), order=order)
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


def _overrules_numbers(order: NDArray[Any] | None) -> bool:
    """Whether levels are numbers in an order of their own, as the months of a fiscal year are."""
    if order is None or order.dtype.kind not in "fiu":
        return False
    rises = order[1:] > order[:-1]
    return bool(rises.any() and not rises.all())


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
        if problem and (word := word_among_codes(labels, place)) is not None:
            cells.notes.append(
                f"{place} has the text {labels.cell(word, Place(place.table))} among a few whole "
                f"numbers, so it is read as categories. To accept that silently, pass "
                f"categorical={[place.column]}. If it marks a gap, pass "
                f"na_values={[labels.texts[word]]} to read_csv"
            )
        elif problem:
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
