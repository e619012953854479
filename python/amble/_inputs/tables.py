"""Turning users' arrays and frames into finite float64 arrays, with dates counted in days."""

import datetime
import sys
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from .._typing import Array, Table
from .dates import Origins, Ticks, origin_for
from .lazy import refuse_lazy


@dataclass(frozen=True)
class Inputs:
    # Dates are days since 1970 here, which is too coarse to compute with: see `since`.
    values: Array
    # Column labels, if the table had any.
    labels: tuple[Any, ...] | None
    # The positions of the columns that held dates.
    dates: tuple[int, ...]
    # The columns of dates and of durations, exactly.
    ticks: dict[int, Ticks] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Array, labels: tuple[Any, ...] | None, ticks: dict[int, Ticks]) -> Self:
        return cls(values, labels, tuple(j for j in ticks if ticks[j].is_date), ticks)

    @cached_property
    def origins(self) -> Origins:
        """Those that suit these rows."""
        return {j: origin_for(self.values[:, j]) for j in self.ticks}

    def measured(self) -> Array:
        """The values, measured from the origins that suit them."""
        return self.since(self.origins)

    def since(self, origins: Origins) -> Array:
        """The values, measured from ``origins``."""
        if not origins:
            return self.values
        x = self.values.copy(order="K")
        for j, origin in origins.items():
            x[:, j] = self.ticks[j].days_since(origin) if j in self.ticks else x[:, j] - origin
        return x

    def warn_of_merged_dates(self, x: Array, coarse_columns: Collection[int] = ()) -> None:
        """``x`` is from `since`. A user's function reads ``coarse_columns`` as days since 1970."""
        for j, ticks in self.ticks.items():
            if merged := ticks.count_merged((self.values if j in coarse_columns else x)[:, j]):
                cause = (
                    "a function or kernel written in Python gets them as days since 1970"
                    if j in coarse_columns
                    else "they are so close for so long a span"
                )
                warnings.warn(
                    f"{merged} distinct times in column {j} of X count as repeats of others, "
                    f"because {cause}, and a float has 16 digits",
                    stacklevel=4,
                )


def read_inputs(X: Table, name: str = "X") -> Inputs:
    """An (n, d) table. A 1-D sequence of dates is one column."""
    values, labels, temporal = _read(X, name)
    if values.ndim == 1 and temporal:
        values = values[:, None]
    if values.ndim != 2 or values.size == 0:
        _explain_shape(values, name)
    _require_finite(values, name, labels, temporal)
    return Inputs.of(values, labels, temporal)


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
    """A 1-D array, or a single column; dates become days since 1970."""
    return read_column(data, name, rows).values[:, 0]


def read_column(data: Table, name: str, rows: int | None = None) -> Inputs:
    """The same, as a table of one column."""
    values, labels, temporal = _read(data, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D sequence; got shape {values.shape}")
    if rows is not None:
        _require_rows(values, name, rows)
    _require_finite(values, name, labels, temporal)
    return Inputs.of(values[:, None], labels, temporal)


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
    values: Array, name: str, labels: tuple[Any, ...] | None, temporal: dict[int, Ticks]
) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        row, *rest = (int(i) for i in np.unravel_index(np.argmin(finite), finite.shape))
        column = rest[0] if rest else None
        missing = "NaT" if (column or 0) in temporal else "NaN or a missing value"
        what = missing if np.isnan(values[(row, *rest)]) else "infinity"
        raise ValueError(f"{name} contains {what} at {_where(row, column, labels)}")


def _read(data: Table, name: str) -> tuple[Array, tuple[Any, ...] | None, dict[int, Ticks]]:
    """Values with NaN for whatever is missing, labels, and the dates and durations by column."""
    if type(data) is np.ndarray and data.dtype.kind in "fiub":
        return np.require(data, np.float64, "A"), None, {}
    refuse_lazy(data, name)
    if hasattr(data, "toarray") and hasattr(data, "nnz"):
        raise TypeError(f"{name} is sparse, but dense data is required; use {name}.toarray()")
    labels: tuple[Any, ...] | None = None
    if hasattr(data, "column_names"):
        labels, columns = tuple(data.column_names), [_unwrap(column) for column in data.columns]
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
            values, ticks = _to_numbers(array, name, None, None)
            return values, None, {0: ticks} if ticks else {}
        if array.ndim > 2:
            raise ValueError(f"{name} must have at most two dimensions; got shape {array.shape}")
        columns = list(array.T)
    values = np.empty((len(columns[0]) if columns else len(data), len(columns)), order="F")
    temporal = {}
    for j, column in enumerate(columns):
        values[:, j], ticks = _to_numbers(column, name, j, labels)
        if ticks:
            temporal[j] = ticks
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
) -> tuple[Array, Ticks | None]:
    if column.dtype.kind == "O":
        column = _from_objects(column, name, position, labels)
    kind = column.dtype.kind
    if kind in "Mm":
        ticks = Ticks.of(column)
        return ticks.days_since(0.0), ticks
    if kind == "c":
        row = int(np.argmax(column.imag != 0))
        raise ValueError(f"Complex data not supported: {name}, {_where(row, position, labels)}")
    if kind not in "fiub" or column.ndim != 1:
        raise TypeError(f"{name} must hold numbers or dates; got dtype {column.dtype}")
    return column.astype(np.float64, copy=False), None


def _from_objects(
    column: NDArray[Any], name: str, position: int | None, labels: tuple[Any, ...] | None
) -> NDArray[Any]:
    pandas = sys.modules.get("pandas")
    missing = [None, np.ma.masked, *([pandas.NA, pandas.NaT] if pandas else [])]
    missing_ids = set(map(id, missing))
    first = next((item for item in column if id(item) not in missing_ids), None)
    is_date = isinstance(first, datetime.date | np.datetime64)
    is_duration = isinstance(first, datetime.timedelta | np.timedelta64)
    unit = _finest_unit(column) if is_date or is_duration else ""
    out = np.empty(len(column), f"M8[{unit}]" if is_date else f"m8[{unit}]" if unit else float)
    for row, item in enumerate(column):
        if isinstance(item, str | bytes):
            raise ValueError(
                f"{name} contains the text {item!r} at {_where(row, position, labels)}; "
                "convert it to a number or a date, or encode the column"
            )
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
            raise TypeError(f"{name} at {_where(row, position, labels)}: {error}") from None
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
