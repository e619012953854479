"""Turning users' arrays and frames into float64 arrays, with dates counted in days."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.utils import check_array

from .._typing import Array, Table
from .arguments import warn
from .cells import Cells, Reading, read_cells
from .dates import Origins, Ticks, origin_for

_NO_LABELS = (
    ", where a number or a date is needed. Only GPRegressor and GPClassifier take categories; "
    "otherwise encode the column"
)
_NO_GAPS = ". Only GPRegressor and GPClassifier take gaps; otherwise drop the row or fill it in"
_NUMBERS = Reading(refusal=", where a number is needed")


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
    # For dates that came as text like 03/04/2024, whether the day is first.
    day_first: dict[int, bool] = field(default_factory=dict)
    # The columns whose numbers came as text.
    numerals: Collection[int] = ()

    @classmethod
    def of(cls, cells: Cells) -> Self:
        dates = tuple(j for j, ticks in cells.ticks.items() if ticks.is_date)
        return cls(cells.values, cells.names, dates, cells.ticks, cells.day_first, cells.numerals)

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
                warn(
                    f"{merged} distinct times in column {j} of X count as repeats of others, "
                    f"because {cause}, and a float has 16 digits",
                )


def read_inputs(X: Table, name: str = "X", day_first: Mapping[int, bool] | None = None) -> Inputs:
    """An (n, d) table of numbers and dates. A 1-D sequence of dates is one column."""
    cells = read_table(X, name, Reading(refusal=_NO_LABELS, day_first=day_first or {}))
    _require_finite(cells, name, advice=_NO_GAPS if name == "X" else "")
    return Inputs.of(cells)


def read_table(X: Table, name: str, reading: Reading) -> Cells:
    """The same, with any gaps, and any labels that ``reading`` allows."""
    cells = read_cells(X, name, reading)
    if cells.values.ndim == 1 and cells.ticks:
        cells.values = cells.values[:, None]
    if cells.values.ndim != 2 or cells.values.size == 0:
        _explain_shape(cells.values, name)
    _require_finite(cells, name, allows_gaps=True)
    return cells


def read_objects(X: Any, name: str = "X") -> Inputs:
    """Rows of any kind, for a kernel that does not need vectors."""
    if isinstance(X, str | bytes) or not hasattr(X, "__len__") or len(X) == 0:
        raise ValueError(f"{name} must be a non-empty sequence; got {X!r}")
    try:
        return Inputs(np.array(X), None, ())
    except ValueError:
        return Inputs(np.fromiter(X, dtype=object), None, ())


def read_targets(
    y: Table,
    rows: int | None,
    owner: str,
    *,
    allows_gaps: bool = False,
    allows_any_gaps: bool = False,
) -> Array:
    """An (n, t) array, of any length if ``rows`` is None.

    ``allows_gaps`` is for several targets only, and ``allows_any_gaps`` for a lone one too.
    """
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None")
    cells = read_cells(y, "y", _NUMBERS)
    values = cells.values
    if cells.ticks:
        raise TypeError("y must hold numbers, not dates or durations")
    if values.ndim not in (1, 2) or values.size == 0:
        size = rows or "n"
        raise ValueError(f"y must have shape ({size},) or ({size}, targets); got {values.shape}")
    if rows is not None:
        require_rows(values, "y", rows)
    _require_finite(
        cells, "y", allows_gaps=allows_any_gaps or (allows_gaps and values.size > len(values))
    )
    return values.reshape(len(values), -1)


def read_gradients(data: Table, shape: tuple[int, ...], labels: tuple[Any, ...] | None) -> Array:
    """Shaped like X, with any gaps. For one column it may be 1-D."""
    cells = read_cells(data, "gradients", _NUMBERS)
    values, names = cells.values, cells.names
    if cells.ticks:
        raise TypeError("gradients must hold numbers, not dates or durations")
    if values.shape != shape and (*values.shape, 1) != shape:
        raise ValueError(
            f"gradients must have the shape of X, {shape}, with NaN where not observed; got "
            f"{values.shape}"
        )
    if names and labels and any(a != b and a in labels for a, b in zip(names, labels, strict=True)):
        raise ValueError(
            f"gradients has the columns {list(names)}, which must be in the order of X's, "
            f"{list(labels)}"
        )
    _require_finite(cells, "gradients", allows_gaps=True)
    return values.reshape(shape)


def read_vector(data: Table, name: str, rows: int | None = None) -> Array:
    """A 1-D array, or a single column; dates become days since 1970."""
    return read_column(data, name, rows).values[:, 0]


def read_column(data: Table, name: str, rows: int | None = None) -> Inputs:
    """The same, as a table of one column."""
    cells = read_cells(data, name, _NUMBERS)
    values = cells.values
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D sequence; got shape {values.shape}")
    if rows is not None:
        require_rows(values, name, rows)
    _require_finite(replace(cells, values=values), name)
    return Inputs.of(replace(cells, values=values[:, None]))


def read_quantiles(quantiles: Any) -> Array:
    levels = read_vector(np.atleast_1d(quantiles), "quantiles")
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"quantiles must lie between 0 and 1, such as 0.95; got {quantiles!r}")
    return levels


def read_variances(data: Table, name: str, rows: int) -> Array | None:
    """One variance per row, or one for all of them."""
    if data is None:
        return None
    values = read_vector([data] * rows if np.isscalar(data) else data, name, rows)
    if values.min() < 0:
        row = int(np.argmax(values < 0))
        raise ValueError(f"{name} must not be negative; row {row} is {values[row]}")
    return values


def read_exposure(data: Table, rows: int) -> Array | None:
    """One per row, or one for all of them. Durations count in days."""
    if data is None:
        return None
    inputs = read_column([data] * rows if np.ndim(data) == 0 else data, "exposure", rows)
    if inputs.dates:
        raise TypeError("exposure must hold numbers or durations, not dates")
    if (values := inputs.values[:, 0]).min() <= 0:
        row = int(np.argmax(values <= 0))
        raise ValueError(f"exposure must be positive; row {row} is {values[row]}")
    return values


def read_weights(data: Table, rows: int) -> Array:
    """One per row, or one for all of them. Those too small to matter beside the rest become 0."""
    inputs = read_column([data] * rows if np.isscalar(data) else data, "sample_weight", rows)
    if inputs.dates:
        raise TypeError("sample_weight must hold numbers, not dates")
    if (values := inputs.values[:, 0]).min() < 0:
        row = int(np.argmax(values < 0))
        raise ValueError(f"sample_weight must not be negative; row {row} is {values[row]}")
    if (largest := values.max()) and not 1e-50 <= largest <= 1e50:
        raise ValueError(f"the largest sample_weight must be from 1e-50 to 1e50; got {largest}")
    return np.where(values < 1e-16 * largest, 0.0, values)


def read_censoring(data: Table, rows: int) -> Array | None:
    """-1, 0 or 1 for each row. None if no row is censored."""
    if data is None:
        return None
    meaning = "censored must be 0, or -1 if the truth is at most y, or 1 if it is at least y"
    values = read_vector([data] * rows if np.isscalar(data) else data, "censored", rows)
    if values.any() and isinstance(np.asarray(data).flat[0], bool | np.bool_):
        raise TypeError(f"{meaning}. True and False do not say on which side it lies")
    if (is_other := ~np.isin(values, (-1, 0, 1))).any():
        row = int(np.argmax(is_other))
        raise ValueError(f"{meaning}; row {row} is {values[row]}")
    return values if values.any() else None


def require_rows(values: Any, name: str, rows: int) -> None:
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


def _require_finite(
    cells: Cells, name: str, *, allows_gaps: bool = False, advice: str = ""
) -> None:
    values = cells.values
    is_bad = np.isinf(values) if allows_gaps else ~np.isfinite(values)
    if is_bad.any():
        row, *rest = (int(i) for i in np.unravel_index(np.argmax(is_bad), is_bad.shape))
        column = rest[0] if rest else 0
        where = cells.place(name, column).at(row)
        if np.isinf(values[(row, *rest)]):
            raise ValueError(f"{name} contains infinity at {where}")
        missing = "NaT" if column in cells.ticks else "NaN or a missing value"
        raise ValueError(f"{name} contains {missing} at {where}{advice}")
