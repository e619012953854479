"""Training rows divided by place. A tile holds the rows in a box, and in a margin around it."""

import operator
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._records import NeighborMetric, Tiling
from ..._runtime.dask.cluster import exchanged
from ..._runtime.dask.partitions import naming_partition
from ..._runtime.extras import require
from ..._runtime.running import running
from ..._typing import Array, Table
from ...kernels._columns import Columns

Positions = NDArray[np.uintp]
# Takes a tile's rows and some points, and gives each of a method's outputs there. Points with no
# place get no rows, and so use the model's own sample.
Predict = Callable[[Array | None, Array], list[Any]]


def places(columns: Columns, x: Array) -> Array:
    """The core's columns, the same for a point as for a training row wherever it is read."""
    expanded = columns.expand(x)
    if markers := list(columns.markers.values()):
        expanded[:, markers] = expanded[:, markers] != 0
    return expanded


@dataclass(frozen=True)
class Layout:
    metric: NeighborMetric
    tiling: Tiling

    def positions(self, columns: Columns, x: Array, *, margins: bool) -> list[Positions]:
        """Of the rows in each tile."""
        with running() as runner:
            return _core.rows_by_tile(runner, self.metric, self.tiling, places(columns, x), margins)

    def destinations(self, columns: Columns, x: Array) -> list[Positions]:
        """The points in each tile, then those with no place: they lack what no training row did."""
        is_lost = np.delete(np.isnan(x), list(columns.markers), axis=1).any(axis=1)
        placed, lost = (np.flatnonzero(each).astype(np.uintp) for each in (~is_lost, is_lost))
        if not len(placed):
            return [placed] * len(self.tiling.margins) + [lost]
        return [placed[rows] for rows in self.positions(columns, x[placed], margins=False)] + [lost]


@dataclass(frozen=True, eq=False)
class Tiles:
    layout: Layout
    # For each, the inputs and then y: an array, or a delayed one that the workers hold.
    rows: list[Any]
    sizes: list[int]

    @property
    def is_held_here(self) -> bool:
        return isinstance(self.rows[0], np.ndarray)

    def predict(self, predict: Predict, columns: Columns, points: Array) -> list[Any]:
        """At points in memory. Their first columns are the inputs."""
        positions = self.layout.destinations(columns, points[:, : columns.width])
        used, tiles = [k for k, rows in enumerate(positions) if len(rows)], [*self.rows, None]
        if self.is_held_here:
            found = [predict(tiles[k], points[positions[k]]) for k in used]
        else:
            dask = require("dask", "dask")
            call, node = dask.delayed(operator.call), dask.delayed(partial(predict), traverse=False)
            found = dask.compute(*(call(node, tiles[k], points[positions[k]]) for k in used))
        return _in_order([], [positions[k] for k in used], list(found))

    def predict_lazily(
        self,
        predict: Predict,
        read: Callable[[Table], Array],
        columns: Columns,
        parts: list[Any],
        blanks: list[Any],
    ) -> list[Any]:
        """Each partition's points go to their tiles, and the outputs come back."""
        delayed = require("dask", "dask").delayed
        call = delayed(operator.call)
        route = delayed(partial(_route, self.layout, read, columns), traverse=False)
        on_tile = delayed(partial(_on_tile, predict), traverse=False)
        routed = [call(route, *numbered) for numbered in enumerate(parts)]
        arrived = exchanged(routed, len(self.rows) + 1)
        found = [call(on_tile, *each) for each in zip([*self.rows, None], arrived, strict=True)]
        return [delayed(_returned)(blanks, pieces) for pieces in exchanged(found, len(parts))]

    def save(self) -> dict[str, Any]:
        rows = self.rows
        if not self.is_held_here:
            width = rows[0].shape[1].compute()
            # Once as arrays, and once more as bytes.
            _core.ensure_room_to_gather(2.0 * sum(self.sizes) * width)
            rows = [tile.compute() for tile in rows]
        return {**asdict(self.layout), "rows": rows, "sizes": self.sizes}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        layout = Layout(NeighborMetric(**saved["metric"]), Tiling(**saved["tiling"]))
        sizes = [len(tile) for tile in saved["rows"]]
        if sizes != saved["sizes"] or len(sizes) != len(layout.tiling.margins):
            raise ValueError("some of the tiles' rows are missing")
        return cls(layout, saved["rows"], sizes)


def _route(
    layout: Layout, read: Callable[[Table], Array], columns: Columns, number: int, X: Table
) -> list[tuple[Positions, Array]]:
    with naming_partition(number):
        x = read(X) if len(X) else np.empty((0, columns.width))
        return [(rows, x[rows]) for rows in layout.destinations(columns, x)]


def _on_tile(
    predict: Predict, rows: Array | None, pieces: list[tuple[Positions, Array]]
) -> list[tuple[Positions, list[Any]]]:
    """All the partitions' points at once, so that the tile is prepared once."""
    positions, points = zip(*pieces, strict=True)
    ends = np.cumsum([len(each) for each in positions])
    outputs = predict(rows, np.concatenate(points)) if ends[-1] else []
    return [
        (each, [output[end - len(each) : end] for output in outputs])
        for each, end in zip(positions, ends, strict=True)
    ]


def _returned(blanks: list[Any], pieces: list[tuple[Positions, list[Any]]]) -> list[Any]:
    used = [piece for piece in pieces if len(piece[0])]
    return _in_order(blanks, [piece[0] for piece in used], [piece[1] for piece in used])


def _in_order(blanks: list[Any], positions: list[Positions], found: list[list[Any]]) -> list[Any]:
    if not positions:
        return blanks
    order = np.argsort(np.concatenate(positions))
    return [np.concatenate(pieces)[order] for pieces in zip(*found, strict=True)]
