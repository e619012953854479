"""The columns that the core sees: the inputs, then any functions of them."""

import itertools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs.dates import Origins, since_1970
from .._inputs.tables import read_inputs
from .._typing import Array


class Columns:
    """For data like ``x``, measured from ``origins``. Rows may be any ``objects``."""

    def __init__(self, x: Any, origins: Origins, objects: bool) -> None:
        self.objects = Objects() if objects else None
        self.width = 1 if objects else x.shape[1]
        self.origins = origins
        # Each function of the inputs, with the columns it reads and how many it gives.
        self.derived: list[tuple[Callable[[Array], Array], tuple[int, ...], int]] = []
        # The columns that a user's function reads, and so gets as days since 1970.
        self.exposed: set[int] = set()
        self._sample: Array = np.zeros((1, 1)) if objects else x[:2]

    @property
    def total(self) -> int:
        return int(self._sample.shape[1])

    def derive(
        self, function: Callable[[Array], Array], columns: tuple[int, ...]
    ) -> tuple[int, ...]:
        outputs = _apply(function, since_1970(self._sample, self.origins), columns)
        self.exposed.update(columns)
        self.derived.append((function, columns, outputs.shape[1]))
        first, self._sample = self._sample.shape[1], np.hstack([self._sample, outputs])
        return tuple(range(first, self._sample.shape[1]))

    def expand(self, x: Any) -> Array:
        if self.objects:
            return self.objects.encode(x)
        for function, columns, count in self.derived:
            outputs = _apply(function, since_1970(x, self.origins), columns)
            if outputs.shape[1] != count:
                raise ValueError("function must always return the same number of columns")
            x = np.hstack([x, outputs])
        return np.asarray(x)


def _apply(function: Callable[[Array], Array], x: Array, columns: tuple[int, ...]) -> Array:
    outputs = function(x[:, columns])
    table = np.reshape(outputs, (-1, 1)) if np.ndim(outputs) == 1 else outputs
    values = read_inputs(table, "the output of function").values
    if len(values) != len(x):
        raise ValueError(
            f"function must return one row per row of X; got {len(values)} of {len(x)}"
        )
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
