"""Running work on a Dask cluster."""

import functools
import operator
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import joblib

from ..extras import require


def warn_from_task(message: str) -> None:
    """From a worker, only a warning that goes through the client reaches the user."""
    (require("distributed", "dask") if in_worker() else warnings).warn(message, stacklevel=2)


def in_worker() -> bool:
    """Whether this thread is running a Dask worker's task."""
    distributed = sys.modules.get("distributed")
    try:
        return distributed is not None and distributed.get_worker() is not None
    except ValueError:
        return False


def uses_cluster() -> bool:
    """Whether joblib's Dask backend is in force, and this is not already one of its tasks."""
    if "distributed" not in sys.modules or in_worker():
        return False
    return type(joblib.parallel.get_active_backend()[0]).__name__ == "DaskDistributedBackend"


def on_cluster(function: Callable[..., Any], items: Iterable[Any], *shared: Any) -> list[Any]:
    calls = (joblib.delayed(function)(item, *shared) for item in items)
    return list(joblib.Parallel(n_jobs=-1, batch_size=1)(calls))


def _merge_present(merge: Callable[[list[Any]], Any], *parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return merge(present) if present else None


def reduced(parts: list[Any], merge: Callable[[list[Any]], Any], fan: int) -> Any:
    """Computes a tree of merges, leaving out ``None``. Its shape fixes its rounding."""
    step = require("dask", "dask").delayed(functools.partial(_merge_present, merge), pure=False)
    while len(parts) > 1:
        parts = [step(*parts[first : first + fan]) for first in range(0, len(parts), fan)]
    return parts[0].compute()


def exchanged(parts: list[Any], count: int) -> list[Any]:
    """From delayed lists of ``count`` pieces: the delayed list of all the first, and so on.

    The tasks are written as one layer, since a delayed call for each would copy the whole graph.
    """
    graphs, name = require("dask.highlevelgraph", "dask"), f"exchange-{uuid.uuid4().hex}"
    layer: dict[Any, Any] = {}
    for k in range(count):
        pieces = {
            (f"piece-{name}", k, j): (operator.getitem, part.key, k) for j, part in enumerate(parts)
        }
        layer.update(pieces)
        layer[name, k] = (list, list(pieces))
    graph = graphs.HighLevelGraph.from_collections(name, layer, parts)
    delayed = require("dask.delayed", "dask").Delayed
    return [delayed((name, k), graph, layer=name) for k in range(count)]
