"""The weights of rows: dropping those that have none, and counting copies as weights."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import _safe_indexing

from .._inputs.arguments import warn
from .._inputs.tables import read_weights, require_rows
from .._records import Observations
from .._typing import Array, Table

# A smaller share of copies does little harm. A row that comes more often shows that y is exact.
_LEAST_SHARE, _MOST_COPIES = 0.25, 8
# If less than this share of the rows with equal inputs are copies, those are coincidences.
_AGREEMENT = 0.95


@dataclass(frozen=True)
class Weighting:
    """The rows that the user gave a weight above 0."""

    is_kept: NDArray[np.bool_]
    # Of those rows. None if each is 1.
    weights: Array | None

    @classmethod
    def read(cls, sample_weight: Table, rows: int, *, may_be_zero: bool = False) -> Self:
        if sample_weight is None:
            return cls(np.ones(rows, bool), None)
        weights = read_weights(sample_weight, rows)
        if not (weights.any() or may_be_zero):
            raise ValueError("every sample_weight is zero, so no row is left to fit")
        kept = weights[weights > 0]
        return cls(weights > 0, kept if (kept != 1).any() else None)

    @property
    def drops_rows(self) -> bool:
        return not self.is_kept.all()

    def kept(self, table: Table, name: str) -> Any:
        """Of any argument that has an entry for each row, or one for all."""
        if table is None or np.isscalar(table) or not self.drops_rows:
            return table
        require_rows(table, name, len(self.is_kept))
        return _safe_indexing(table, np.flatnonzero(self.is_kept))

    def of(self, data: Observations) -> Observations:
        """A weight divides a known noise too."""
        if self.weights is None:
            return data
        noise = None if data.noise is None else data.noise / self.weights
        return replace(data, weights=self.weights, noise=noise)

    def places(self, among: NDArray[np.intp] | None = None) -> NDArray[np.intp] | None:
        """For each row as given, its place in the model, or -1. None if nothing has moved."""
        if not self.drops_rows:
            return among
        places = np.full(len(self.is_kept), -1)
        places[self.is_kept] = np.arange(self.is_kept.sum()) if among is None else among
        return places


def warn_of_scale(data: Observations) -> None:
    """Under a likelihood with no free noise, weights that are only relative mislead the fit."""
    if data.weights is not None and (data.weights % 1).any() and not 0.2 < data.typical_weight < 5:
        warn(
            f"sample_weight is typically {data.typical_weight:.3g}, so these {len(data.y)} rows "
            f"count as {data.weights.sum():.3g}. If the weights are only relative, divide them by "
            "the first of those numbers"
        )


def merged(data: Observations) -> tuple[Observations, NDArray[np.intp] | None]:
    """With one row for each set of copies, and the place of each row among those that are left.

    Copies agree exactly, so a search would take them for proof that there is no noise.
    """
    rows, x = len(data.x), data.x
    if data.gradients is not None or data.has_error_bars or x.dtype == object or x.ndim != 2:
        return data, None
    # Equal rows have equal sums, and one sort of those clears nearly every table.
    with np.errstate(all="ignore"):
        sums = sum(np.sqrt(2 + j) * column for j, column in enumerate((*x.T, *data.y.T)))
    if len(np.unique(sums)) > (1 - _LEAST_SHARE) * rows:
        return data, None
    parts = [part for part in (x, data.exposure, data.censored, data.y) if part is not None]
    keys = number_rows(np.column_stack(parts))
    count = keys.max() + 1
    if rows - count < _LEAST_SHARE * rows or np.bincount(keys).max() > _MOST_COPIES:
        return data, None
    if rows - count < _AGREEMENT * (rows - number_rows(x).max() - 1):
        return data, None
    once = data.select(np.unique(keys, return_index=True)[1])
    return replace(once, weights=np.bincount(keys, data.weights).astype(float)), keys


def number_rows(table: Array) -> NDArray[np.intp]:
    """Equal rows get one number, from 0 up. Two gaps are equal."""
    cells = np.ascontiguousarray(np.nan_to_num(table, nan=np.inf) + 0.0)
    whole_rows = cells.view(np.dtype((np.void, cells.strides[0])))[:, 0]
    return np.unique(whole_rows, return_inverse=True)[1]
