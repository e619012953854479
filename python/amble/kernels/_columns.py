"""The columns that the core sees: the inputs, then any functions of them."""

import itertools
import weakref
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.dates import Origins, since_1970
from .._inputs.schema import MISSING_LEVEL, Schema
from .._inputs.tables import read_inputs
from .._typing import Array

# In standard deviations of the column.
_DIFFERENCE_STEP = 1e-6


class Columns:
    """For data like ``x``, measured from ``origins``. Rows may be any ``objects``.

    After the inputs come a marker for each that has gaps, any kernels' functions, and then the
    trend's features with room for their derivatives. If derivatives are observed, two more columns
    end the row: 0 and 0 for a value, or 1 + the derivative's column and then its step.
    """

    def __init__(
        self,
        x: Any,
        origins: Origins,
        objects: bool,
        schema: Schema,
        labels: tuple[Any, ...] | None,
    ) -> None:
        self.objects = Objects() if objects else None
        self.width: int = 1 if objects else x.shape[1]
        self.origins, self.schema, self._labels = origins, schema, labels
        self.markers = schema.markers(self.width)
        # Each function of the inputs, with the columns it reads and how many it gives.
        self.derived: list[tuple[Callable[[Array], Array], tuple[int, ...], int]] = []
        # The columns that a user's function reads, and so gets as days since 1970.
        self.exposed: set[int] = set()
        # By column, the name of a kernel that reads it and cannot take a gap there.
        self.needed_by: dict[int, str] = {}
        self.features: list[int] = []
        self.marks_derivatives = False
        self._trend: Callable[[Array], Array] | None = None
        self._sample: Array = np.zeros((1, 1)) if objects else self._filled(x[:2])

    @property
    def total(self) -> int:
        return int(self._sample.shape[1]) + 2 * len(self.features) + 2 * self.marks_derivatives

    def name_of(self, column: int) -> str:
        return f"column {self._labels[column] if self._labels else column!r} of X"

    def names_of(self, columns: Iterable[int]) -> str:
        """The inputs behind some of the core's columns, for a message."""
        behind: list[tuple[int, ...]] = [(j,) for j in (*range(self.width), *self.markers)]
        behind += [read for _, read, count in self.derived for _ in range(count)]
        inputs = set(columns)
        # One function may read the output of another.
        while later := {j for j in inputs if j >= self.width}:
            inputs = (inputs - later).union(*(behind[j] for j in later))
        names = [repr(self._labels[j] if self._labels else j) for j in sorted(inputs)]
        return f"column{'s' * (len(names) > 1)} {' and '.join(names)}" if names else ""

    def require_numbers(
        self, columns: Iterable[int], reader: str, *, takes_labels: bool = False
    ) -> None:
        """For a kernel with no rule for gaps nor, unless it ``takes_labels``, for categories."""
        for column in (column for column in columns if column < self.width):
            self.needed_by.setdefault(column, reader)
            has_labels = column in self.schema.text_columns and not takes_labels
            if has_labels or column in self.schema.gaps:
                what = "categories" if has_labels else "gaps (NaN)"
                raise ValueError(
                    f"{reader} cannot take the {what} in {self.name_of(column)}. Leave that column "
                    "out with active_dims, or use amble's MaternWalk, Matern or RBF"
                )

    def derive(
        self, function: Callable[[Array], Array], columns: tuple[int, ...]
    ) -> tuple[int, ...]:
        outputs = _apply(function, since_1970(self._sample, self.origins), columns)
        self.exposed.update(columns)
        self.derived.append((function, columns, outputs.shape[1]))
        first, self._sample = self._sample.shape[1], np.hstack([self._sample, outputs])
        return tuple(range(first, self._sample.shape[1]))

    def add_trend(self, function: Callable[[Array], Array], x: Array) -> None:
        """Comes after the kernels' functions."""
        self._trend = function
        self._steps = _DIFFERENCE_STEP * self._filled(x)[:, : self.width].std(axis=0)
        self.exposed.update(range(self.width))
        self.features = list(range(self.total, self.total + self._features(x).shape[1]))

    def _features(self, x: Array) -> Array:
        assert self._trend is not None
        found = _apply(self._trend, since_1970(x, self.origins), tuple(range(self.width)), "trend")
        if self.features and found.shape[1] != len(self.features):
            raise ValueError("trend must always return the same number of columns")
        return found

    def _feature_slopes(self, x: Array, column: int) -> Array:
        """By central differences. Categories and missing values have none."""
        if column in self.schema.levels or column in self.schema.ignored:
            return np.zeros((len(x), len(self.features)))
        size = np.nan_to_num(np.abs(x[:, column] + self.origins.get(column, 0.0)))
        step = np.maximum(self._steps[column] or _DIFFERENCE_STEP, 1e-11 * size)[:, None]
        shift = step * (np.arange(self.width) == column)
        return np.asarray((self._features(x + shift) - self._features(x - shift)) / (2 * step))

    def _filled(self, x: Array, after: int | None = None) -> Array:
        if not self.markers:
            return x
        columns, fills = list(self.markers), [fill for fill, _ in self.schema.gaps.values()]
        is_missing, rows = np.isnan(x[:, columns]), np.arange(1, len(x) + 1)[:, None]
        x = np.hstack([x, is_missing * (-rows if after is None else after + rows)])
        x[:, columns] = np.where(is_missing, fills, x[:, columns])
        return x

    def expand(self, inputs: Any, slope_in: int | None = None, after: int | None = None) -> Array:
        """``slope_in`` is the column of any derivative that will be predicted.

        A marker must tell each row from all others. So training rows, which come ``after`` so many,
        count up, and new points count down.
        """
        if self.objects:
            return self.objects.encode(inputs)
        for column in self.needed_by.keys() & self.schema.levels.keys():
            self.refuse_gap(inputs[:, column] == MISSING_LEVEL, column)
        x = self._filled(inputs, after)
        for function, columns, count in self.derived:
            outputs = _apply(function, since_1970(x, self.origins), columns)
            if outputs.shape[1] != count:
                raise ValueError("function must always return the same number of columns")
            x = np.hstack([x, outputs])
        if self.features:
            features = self._features(inputs)
            slopes = 0 * features if slope_in is None else self._feature_slopes(inputs, slope_in)
            x = np.hstack([x, features, slopes])
        return np.hstack([x, np.zeros((len(x), 2))]) if self.marks_derivatives else np.asarray(x)

    def expand_derivatives(self, inputs: Array, column: int, step: float) -> Array:
        """Rows that observe the derivative in a column, times ``step``."""
        x = self.expand(inputs, slope_in=column)
        x[:, -2:] = column + 1, step
        return x

    def are_values(self, expanded: Array) -> NDArray[np.bool_]:
        """Which rows do not observe a derivative."""
        return expanded[:, -2] == 0 if self.marks_derivatives else np.ones(len(expanded), bool)

    def refuse_gap(self, is_missing: NDArray[np.bool_], column: int) -> None:
        """Unless every kernel that reads the column can take one."""
        if column in self.needed_by and is_missing.any():
            raise ValueError(
                f"{self.name_of(column)} contains NaN or a missing value at row "
                f"{np.argmax(is_missing)}, which {self.needed_by[column]} cannot take"
            )

    def inputs_of(self, expanded: Array) -> Any:
        """The inverse of ``expand``."""
        if self.objects:
            return self.objects.decode(expanded)
        x = expanded[:, : self.width].copy(order="K") if self.markers else expanded[:, : self.width]
        for column, marker in self.markers.items():
            x[expanded[:, marker] != 0, column] = np.nan
        return x


def _apply(
    function: Callable[[Array], Array], x: Array, columns: tuple[int, ...], name: str = "function"
) -> Array:
    outputs = function(x[:, columns])
    table = np.reshape(outputs, (-1, 1)) if np.ndim(outputs) == 1 else outputs
    values = read_inputs(table, f"the output of {name}").values
    if len(values) != len(x):
        raise ValueError(f"{name} must return one row per row of X; got {len(values)} of {len(x)}")
    return values


class Objects:
    """Stands numbers in for inputs that are not vectors, for as long as those numbers are held."""

    _BATCH = 2**26

    def __init__(self) -> None:
        self._batches: dict[int, Any] = {}
        self._keys = itertools.count()

    def encode(self, items: Any) -> Array:
        key = next(self._keys) % self._BATCH
        self._batches[key] = items
        codes = (key * self._BATCH + np.arange(len(items), dtype=float))[:, None]
        weakref.finalize(codes, self._batches.pop, key, None)
        return codes

    def decode(self, codes: Array) -> Any:
        keys, rows = np.divmod(codes[:, 0].astype(np.int64), self._BATCH)
        runs = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(keys)) + 1)
        return np.concatenate([self._batches[keys[run[0]]][rows[run]] for run in runs])
