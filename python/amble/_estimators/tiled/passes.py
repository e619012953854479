"""The passes that gather rows to learn from, and that then divide all the rows among tiles."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ... import _core
from ..._inputs.tables import Inputs
from ..._records import NeighborMetric, Observations
from ..._runtime.dask.cluster import exchanged, reduced
from ..._runtime.dask.internals import with_private_keys
from ..._runtime.dask.partitions import Part, on_each
from ..._runtime.extras import require
from ..._runtime.running import running
from ..._typing import Array, Table
from ...kernels._columns import Columns
from ..form import Form
from ..posterior import Posterior
from .survey import MOST_LEVELS, random_keys, rare_rows, read_target
from .tiles import Layout, Tiles, places

# Collections of up to so many rows are simply gathered. Larger ones give a sample of this size.
SURVEYED_ROWS = 200_000
# Random rows: to learn the long scales from, and to keep for the trend.
SCATTERED_ROWS, KEPT_ROWS = 50_000, 20_000
# Whole neighbourhoods, whose rows have the neighbours that they have among all the rows.
PATCHES, PATCH_ROWS = 400, 600
TILE_ROWS = 400_000
# A margin's rows as a share of a tile's, per column. At most they double it.
_MARGIN_PER_COLUMN = 0.12
# Each partition sends a piece to each tile, and each piece is a task.
_MOST_PIECES = 1_000_000


@dataclass(frozen=True)
class Reader:
    """Reads a partition as the sample was read."""

    form: Form
    sample: Inputs

    @classmethod
    def of(cls, form: Form, inputs: Inputs) -> "Reader":
        bare = Inputs(inputs.values[:0], inputs.labels, inputs.dates, day_first=inputs.day_first)
        return cls(form, bare)

    def __call__(self, X: Table, y: Table) -> Array:
        """The inputs, then y."""
        form, known = self.form, self.form.schema
        schema, inputs = known.read(X, form.width, self.sample.day_first, [], False)
        for j in (j for j in known.levels if len(schema.levels[j]) > len(known.levels[j])):
            raise ValueError(
                f"{self._name(j)} has too many categories for a Dask collection, where the limit "
                f"is {MOST_LEVELS:,}. Leave the column out"
            )
        for j in {*inputs.dates} - {*self.sample.dates} | {*inputs.numerals} & {*self.sample.dates}:
            raise ValueError(f"{self._name(j)} holds dates in some partitions, and not in others")
        x = inputs.since(form.origins)
        for j in {*np.flatnonzero(np.isnan(x).any(axis=0)).tolist()} - {*known.gaps}:
            raise ValueError(
                f"{self._name(j)} has a missing value that is written as text. Make it NaN"
            )
        return np.hstack([x, read_target(y, len(x))])

    def _name(self, column: int) -> str:
        return f"column {self.form.labels[column] if self.form.labels else column!r} of X"


def count_tiles(rows: int, partitions: int) -> int:
    tiles = math.ceil(rows / TILE_ROWS)
    if tiles * partitions > _MOST_PIECES or 20 * tiles > SURVEYED_ROWS:
        raise ValueError(
            f"{rows:,} rows in {partitions:,} partitions are too many to divide by place. The "
            f"limits are {SURVEYED_ROWS // 20 * TILE_ROWS:,} rows, and {_MOST_PIECES:,} for the "
            f"partitions times the tiles of {TILE_ROWS:,} rows. Use larger partitions, or a sample"
        )
    return tiles


def as_observations(rows: Array) -> Observations:
    return Observations(rows[:, :-1], rows[:, -1:])


def rows_to_learn_from(
    parts: list[Part], read: Reader, centres: Array, total: int, pilot: Posterior
) -> tuple[Observations, Observations]:
    """Those near the centres with a random few of the rest, and the fewer that a model keeps."""
    columns = pilot.plan.columns
    choose = partial(
        _chosen,
        pilot.core.neighbor_metric,
        columns,
        places(columns, centres),
        (PATCH_ROWS, SCATTERED_ROWS / total),
    )
    keyed = reduced(on_each(parts, partial(_keyed, read, choose)), choose, 4)
    rows, few = keyed[:, :-1], np.argsort(keyed[:, -1])[:KEPT_ROWS]
    kept = np.union1d(few, rare_rows(rows[:, :-1], few))
    return as_observations(rows), as_observations(rows[kept])


def _keyed(read: Reader, choose: Any, number: int, X: Table, y: Table) -> Any:
    return choose([np.column_stack([read(X, y), random_keys(number, len(X))])])


def _chosen(
    metric: NeighborMetric,
    columns: Columns,
    centres: Array,
    shares: tuple[int, float],
    parts: list[Array],
) -> Array:
    (per_centre, of_the_rest), keyed = shares, np.concatenate(parts)
    with running() as runner:
        x = places(columns, keyed[:, :-2])
        is_near = _core.near_centres(runner, metric, x, centres, per_centre)
    return np.asarray(keyed[is_near | (keyed[:, -1] < of_the_rest)])


def distribute(
    parts: list[Part], read: Reader, posterior: Posterior, sample: Array, count: int
) -> Tiles:
    """Returns once the workers hold every tile. Dask keeps the recipe, to replace any it loses."""
    dask, columns = require("dask", "dask"), posterior.plan.columns
    metric, warp = posterior.core.neighbor_metric, posterior.core.state.warps[0]
    margin = min(1.0, _MARGIN_PER_COLUMN * len(metric.columns)) * len(sample) / count
    with running() as runner:
        tiling = _core.tiling(runner, metric, places(columns, sample), count, round(margin))
    layout = Layout(metric, tiling)
    empty = [np.empty((0, columns.width + 1))] * count
    split = on_each(with_private_keys(parts), partial(_split, read, layout, columns, warp), empty)
    rows = dask.persist(*map(dask.delayed(np.concatenate), exchanged(split, count)))
    return Tiles(layout, list(rows), list(dask.compute(*map(dask.delayed(len), rows))))


def _split(
    read: Reader, layout: Layout, columns: Columns, warp: Any, number: int, X: Table, y: Table
) -> list[Array]:
    rows = read(X, y)
    if warp and warp.range is None:
        # A logarithm refuses some values, and should now rather than at a prediction.
        _core.apply_warp(warp, rows[:, -1], False)
    return [rows[each] for each in layout.positions(columns, rows[:, :-1], margins=True)]
