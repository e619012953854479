"""Copies of a collection's tasks, under keys that the user's later work cannot share.

The scheduler remembers the tasks behind a persisted result. Dask may fuse the same keys differently
in a later graph, and the scheduler then warns, or fails with a KeyError.
"""

import re
import uuid
from typing import Any

from ..extras import require
from .partitions import Part

# These tasks find each other by name.
_IS_EXCHANGE = re.compile("shuffle|p2p").search


def with_private_keys(parts: list[Part]) -> list[Part]:
    """Tasks that exchange rows, or that have annotations, are left as they are."""
    specs, token = require("dask._task_spec", "dask"), uuid.uuid4().hex
    graphs = [each.dask for each in parts[0][1:]]
    layers = [layer for graph in graphs for layer in getattr(graph, "layers", {}).values()]
    given = {**graphs[0], **graphs[1]}
    if any(layer.annotations for layer in layers) or any(map(_IS_EXCHANGE, map(str, given))):
        return parts
    nodes = specs.convert_legacy_graph(given)
    # Data and futures are the same in every graph, so they keep their keys.
    tasks = [key for key, node in nodes.items() if isinstance(node, specs.Task | specs.Alias)]
    names = {key: (f"copy-{token}", number) for number, key in enumerate(tasks)}
    graph = {key: value for key, value in given.items() if key not in names}
    for key, name in names.items():
        renamed = {other: names[other] for other in nodes[key].dependencies if other in names}
        graph[name] = nodes[key].substitute(renamed, key=name)
    shared = require("dask.highlevelgraph", "dask").HighLevelGraph.from_collections(token, graph)

    def copy_of(part: Any) -> Any:
        name = names.get(part.key, part.key)
        return require("dask.delayed", "dask").Delayed(name, shared, layer=token)

    return [(number, copy_of(X), copy_of(y)) for number, X, y in parts]
