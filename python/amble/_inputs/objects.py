"""Columns of Python objects."""

import datetime
from typing import Any

import numpy as np
from narwhals.dependencies import get_pandas
from numpy.typing import NDArray

from .labels import Labels, Place


def _missing_ids() -> set[int]:
    pandas = get_pandas()
    return set(map(id, [None, np.ma.masked, *([pandas.NA, pandas.NaT] if pandas else [])]))


def _is_missing(item: Any, missing_ids: set[int]) -> bool:
    return id(item) in missing_ids or (isinstance(item, float | np.floating) and item != item)


def first_present(column: NDArray[Any]) -> Any:
    """The first cell that is not a gap, or ``None``."""
    missing_ids = _missing_ids()
    return next((item for item in column if not _is_missing(item, missing_ids)), None)


def first_gap(column: NDArray[Any]) -> int | None:
    missing_ids = _missing_ids()
    return next((row for row, item in enumerate(column) if _is_missing(item, missing_ids)), None)


def exceed_floats(column: NDArray[Any]) -> bool:
    """Whether it holds an integer so large that a float may not tell it from the next."""
    if column.dtype.kind == "O":
        return any(isinstance(item, int | np.integer) and abs(int(item)) > 2**53 for item in column)
    if column.dtype.kind not in "iu" or not column.size:
        return False
    return max(-int(column.min()), int(column.max())) > 2**53


def holds_intervals(column: NDArray[Any]) -> bool:
    """As ``pandas.cut`` gives."""
    return (pandas := get_pandas()) is not None and isinstance(
        first_present(column), pandas.Interval
    )


def holds_text(column: NDArray[Any]) -> bool:
    return any(issubclass(kind, str | bytes) for kind in set(map(type, column)))


def to_labels(column: NDArray[Any]) -> Labels:
    missing_ids = _missing_ids()
    cells = column.tolist()
    return Labels.of(
        [
            cell if type(cell) is str else "" if _is_missing(cell, missing_ids) else as_text(cell)
            for cell in cells
        ]
    )


def as_text(item: Any) -> str:
    """A whole number reads the same whether or not gaps have made its column float."""
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    return str(
        int(item) if isinstance(item, float | np.floating) and float(item).is_integer() else item
    )


def from_objects(column: NDArray[Any], place: Place) -> NDArray[Any]:
    """As floats, dates or durations."""
    missing_ids, first = _missing_ids(), first_present(column)
    is_date = isinstance(first, datetime.date | np.datetime64)
    is_duration = isinstance(first, datetime.timedelta | np.timedelta64)
    unit = _finest_unit(column) if is_date or is_duration else ""
    out = np.empty(len(column), f"M8[{unit}]" if is_date else f"m8[{unit}]" if unit else float)
    for row, item in enumerate(column):
        if hasattr(item, "asm8") and id(item) not in missing_ids:
            # pandas' scalars, whose nanoseconds NumPy would drop.
            item = item.asm8
        if isinstance(item, datetime.datetime) and item.tzinfo is not None:
            item = item.astimezone(datetime.UTC).replace(tzinfo=None)
        try:
            if id(item) in missing_ids or item != item:
                out[row] = "NaT" if is_date or is_duration else np.nan
            elif is_date and not isinstance(item, datetime.date | np.datetime64):
                raise TypeError("the column mixes dates with other values")
            elif isinstance(item, complex):
                raise TypeError("Complex data not supported")
            else:
                out[row] = item if is_date or is_duration else float(item)
                if unit not in ("", "us"):
                    _require_in_range(out[row], item)
        except (TypeError, ValueError, OverflowError) as error:
            raise TypeError(f"{place.table} at {place.at(row)}: {error}") from None
    return out


def _finest_unit(column: NDArray[Any]) -> str:
    """Microseconds, which is all that Python's dates hold, unless an item needs more."""
    units = ["us", "ns", "ps", "fs", "as"]
    finest = 0
    for item in column:
        scalar = getattr(item, "asm8", item)
        if isinstance(scalar, np.datetime64 | np.timedelta64):
            unit, coarse = np.datetime_data(scalar.dtype)[0], f"{scalar.dtype.kind}8[us]"
            if (
                unit in units[finest + 1 :]
                and not np.isnat(scalar)
                and scalar.astype(coarse) != scalar
            ):
                finest = units.index(unit)
    return units[finest]


def _require_in_range(stored: Any, item: Any) -> None:
    coarse = f"{stored.dtype.kind}8[us]"
    if stored.astype(coarse) != np.array(item).astype(coarse):
        raise OverflowError(f"{item} is out of range for the finest unit in the column")
