"""Turning users' arrays and frames into finite float64 arrays, with dates counted in days."""

import datetime
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from ._dask.partitions import refuse_lazy
from ._typing import Array, Table

_EPOCH = np.datetime64(0, "D")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Inputs:
    values: Array
    # Column labels, if the table had any.
    labels: tuple[Any, ...] | None
    # The positions of the columns that held dates.
    dates: tuple[int, ...]


def read_inputs(X: Table, name: str = "X") -> Inputs:
    """An (n, d) table. A 1-D sequence of dates is one column."""
    values, labels, temporal = _read(X, name)
    if values.ndim == 1 and temporal:
        values = values[:, None]
    if values.ndim != 2 or values.size == 0:
        _explain_shape(values, name)
    _require_finite(values, name, labels, temporal)
    return Inputs(values, labels, tuple(j for j, kind in temporal.items() if kind == "M"))


def read_objects(X: Any, name: str = "X") -> Inputs:
    """Rows of any kind, for a kernel that does not need vectors."""
    if isinstance(X, str | bytes) or not hasattr(X, "__len__") or len(X) == 0:
        raise ValueError(f"{name} must be a non-empty sequence; got {X!r}")
    try:
        return Inputs(np.array(X), None, ())
    except ValueError:
        return Inputs(np.fromiter(X, dtype=object), None, ())


def read_targets(y: Table, rows: int | None, owner: str) -> Array:
    """An (n, t) array, of any length if ``rows`` is None."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None")
    values, labels, temporal = _read(y, "y")
    if temporal:
        raise TypeError("y must hold numbers, not dates or durations")
    if values.ndim not in (1, 2) or values.size == 0:
        size = rows or "n"
        raise ValueError(f"y must have shape ({size},) or ({size}, targets); got {values.shape}")
    if rows is not None:
        _require_rows(values, "y", rows)
    _require_finite(values, "y", labels, temporal)
    return values.reshape(len(values), -1)


def read_vector(data: Table, name: str, rows: int | None = None) -> Array:
    """A 1-D array, or a single column; dates become days."""
    values, labels, temporal = _read(data, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D sequence; got shape {values.shape}")
    if rows is not None:
        _require_rows(values, name, rows)
    _require_finite(values, name, labels, temporal)
    return values


def read_variances(data: Table, name: str, rows: int) -> Array | None:
    """One variance per row, or one for all of them."""
    if data is None:
        return None
    values = read_vector([data] * rows if np.isscalar(data) else data, name, rows)
    if values.min() < 0:
        row = int(np.argmax(values < 0))
        raise ValueError(f"{name} must not be negative; row {row} is {values[row]}")
    return values


def _require_rows(values: Array, name: str, rows: int) -> None:
    if len(values) != rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {rows} rows, {name} has {len(values)}"
        )


def _explain_shape(values: Array, name: str) -> None:
    """Raises scikit-learn's usual message."""
    try:
        check_array(values, ensure_all_finite=False, input_name=name)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    raise ValueError(f"{name} must have shape (rows, columns); got {values.shape}")


def _where(row: int, column: int | None, labels: tuple[Any, ...] | None) -> str:
    if column is None:
        return f"row {row}"
    return f"row {row}, column {labels[column] if labels else column!r}"


def _require_finite(
    values: Array, name: str, labels: tuple[Any, ...] | None, temporal: dict[int, str]
) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        row, *rest = (int(i) for i in np.unravel_index(np.argmin(finite), finite.shape))
        column = rest[0] if rest else None
        missing = "NaT" if (column or 0) in temporal else "NaN or a missing value"
        what = missing if np.isnan(values[(row, *rest)]) else "infinity"
        raise ValueError(f"{name} contains {what} at {_where(row, column, labels)}")


def _read(data: Table, name: str) -> tuple[Array, tuple[Any, ...] | None, dict[int, str]]:
    """Values with NaN for whatever is missing, labels, and the NumPy kind of temporal columns."""
    if type(data) is np.ndarray and data.dtype.kind in "fiub":
        return np.require(data, np.float64, "A"), None, {}
    refuse_lazy(data, name)
    if hasattr(data, "toarray") and hasattr(data, "nnz"):
        raise TypeError(f"{name} is sparse, but dense data is required; use {name}.toarray()")
    labels: tuple[Any, ...] | None = None
    if hasattr(data, "column_names"):
        labels, columns = tuple(data.column_names), [_unwrap(own) for own in data.columns]
    elif hasattr(data, "columns"):
        labels = tuple(data.columns)
        cells: Any = getattr(data, "iloc", data)
        columns = [_unwrap(cells[:, j]) for j in range(len(labels))]
    else:
        try:
            array = _unwrap(data)
        except ValueError:
            raise ValueError(f"{name} must be rectangular; its rows differ in length") from None
        if array.ndim == 0:
            raise ValueError(f"{name} must be an array or a frame; got {type(data).__name__}")
        if array.dtype.kind in "fiub" or array.size == 0:
            return np.require(array if array.size else array != array, np.float64, "A"), None, {}
        if array.ndim == 1:
            values, kind = _to_numbers(array, name, None, None)
            return values, None, {0: kind} if kind else {}
        if array.ndim > 2:
            raise ValueError(f"{name} must have at most two dimensions; got shape {array.shape}")
        columns = list(array.T)
    values = np.empty((len(columns[0]) if columns else len(data), len(columns)), order="F")
    temporal = {}
    for j, column in enumerate(columns):
        values[:, j], kind = _to_numbers(column, name, j, labels)
        if kind:
            temporal[j] = kind
    return values, labels, temporal


def _unwrap(data: Table) -> NDArray[Any]:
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
    array = np.asarray(data)
    # NumPy turns the numbers in a mixed list into text too, which would hide the real culprit.
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array


def _to_numbers(
    column: NDArray[Any], name: str, position: int | None, labels: tuple[Any, ...] | None
) -> tuple[Array, str]:
    if column.dtype.kind == "O":
        column = _from_objects(column, name, position, labels)
    kind = column.dtype.kind
    if kind == "M":
        if np.datetime_data(column.dtype)[0] in ("Y", "M"):
            column = column.astype("datetime64[D]")
        return (column - _EPOCH) / _DAY, kind
    if kind == "m":
        return column / _DAY, kind
    if kind == "c":
        row = int(np.argmax(column.imag != 0))
        raise ValueError(f"Complex data not supported: {name}, {_where(row, position, labels)}")
    if kind not in "fiub" or column.ndim != 1:
        raise TypeError(f"{name} must hold numbers or dates; got dtype {column.dtype}")
    return column.astype(np.float64, copy=False), ""


def _from_objects(
    column: NDArray[Any], name: str, position: int | None, labels: tuple[Any, ...] | None
) -> NDArray[Any]:
    pandas = sys.modules.get("pandas")
    missing = [None, np.ma.masked, *([pandas.NA, pandas.NaT] if pandas else [])]
    missing_ids = set(map(id, missing))
    first = next((item for item in column if id(item) not in missing_ids), None)
    is_date = isinstance(first, datetime.date | np.datetime64)
    is_duration = isinstance(first, datetime.timedelta | np.timedelta64)
    out = np.empty(len(column), "M8[us]" if is_date else "m8[us]" if is_duration else float)
    for row, item in enumerate(column):
        if isinstance(item, str | bytes):
            raise ValueError(
                f"{name} contains the text {item!r} at {_where(row, position, labels)}; "
                "convert it to a number or a date, or encode the column"
            )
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
        except (TypeError, ValueError, OverflowError) as error:
            raise TypeError(f"{name} at {_where(row, position, labels)}: {error}") from None
    return out
