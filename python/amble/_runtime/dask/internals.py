"""All that amble needs from Dask beyond its public interface.

Dask has no public way to say whether a frame's rows keep their order, to optimise two collections
as one, or to copy tasks. Each use of a private name is tried on a tiny frame before it is trusted,
so a Dask that has changed one stops with an error. ``pyproject.toml`` bounds the versions too.
"""

import re
import sys
import uuid
from functools import cache
from typing import Any, NamedTuple

from ..._typing import Table
from ..extras import require

# The tasks of a frame's shuffle. Those of an array's keep a fixed order, and have other names.
_IS_SHUFFLE = re.compile(r"(disk|task|simple|p2p)shuffle|hashjoinp2p").search
# These tasks find each other by name.
_IS_EXCHANGE = re.compile("shuffle|p2p").search


class Lineage(NamedTuple):
    """The names of the sources, and of the shuffles, that some partitions still have to run."""

    sources: frozenset[str]
    shuffles: frozenset[str]


def require_known_dask() -> None:
    """Only a kind of shuffle whose package is loaded can be in a graph, so only those are tried."""
    if "dask.dataframe" in sys.modules:
        for method in ("tasks", "disk", *["p2p"] * ("distributed" in sys.modules)):
            _try_private_names(method)


@cache
def _try_private_names(method: str) -> None:
    """It builds graphs, and computes nothing."""
    table = require("pandas", "dask").DataFrame({"key": range(4), "other": 0})
    frame = require("dask.dataframe", "dask").from_pandas(table, 2)
    shuffled = (
        frame.shuffle("key", shuffle_method=method),
        frame.merge(frame, on="key", broadcast=False, shuffle_method=method),
    )
    try:
        kept, *others = (lineage(delayed_partitions(each)) for each in (frame, *shuffled))
        pruned = pruned_together([frame[["key"]], frame["other"]])
        if kept.shuffles or not all(each.shuffles for each in others):
            raise LookupError(f"a shuffle by {method!r} is not recognised")
        if [each.ndim for each in pruned] != [2, 1]:
            raise LookupError("frames that are optimised together come back changed")
    except (AttributeError, ImportError, LookupError, TypeError, ValueError) as error:
        raise _unsupported(error) from error


def _unsupported(cause: Exception) -> RuntimeError:
    return RuntimeError(
        f"amble cannot keep rows together under Dask {require('dask', 'dask').__version__}: "
        f"{cause}. Upgrade amble, install a Dask that its dask extra allows, or call compute() "
        "and work in memory"
    )


def pruned_together(frames: list[Table]) -> list[Table]:
    """The same frames, reading only the columns that one of them uses.

    Dask's other optimisations are left out, since they merge partitions.
    """
    options = {"meta": (None, object), "align_dataframes": False, "enforce_metadata": False}
    joint = require("dask.dataframe", "dask").map_partitions(zip, *frames, **options)
    pruned = zip(frames, joint.simplify().expr.dependencies(), strict=True)
    return [type(frame)(expression) for frame, expression in pruned]


def delayed_partitions(frame: Table) -> list[Any]:
    """With no optimisation. ``loc`` leaves aliases under a wrong key, which break later fusion."""
    parts = list(frame.to_delayed(optimize_graph=False))
    graph, node_type = dict(parts[0].dask), require("dask.task_spec", "dask").GraphNode
    mended = {
        key: next(iter(node.dependencies))
        for key, node in graph.items()
        if isinstance(node, node_type) and node.key != key and node.dependencies == {node.key}
    }
    return _in_graph(graph | mended, [part.key for part in parts]) if mended else parts


def _in_graph(graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
    layer = uuid.uuid4().hex
    shared = require("dask.highlevelgraph", "dask").HighLevelGraph.from_collections(layer, graph)
    return [require("dask.delayed", "dask").Delayed(key, shared, layer=layer) for key in keys]


def lineage(parts: list[Any]) -> Lineage:
    graph, dependencies_of = dict(parts[0].dask), require("dask.core", "dask").get_dependencies

    def needed_by(key: Any) -> set[Any]:
        return set(dependencies_of(graph, key) - {key} if key in graph else ())

    pending = [part.key for part in parts]
    seen, sources, shuffles = set(pending), set(), set()
    while pending:
        key = pending.pop()
        name, needed = str(key[0] if isinstance(key, tuple) else key), needed_by(key)
        # A persisted shuffle keeps its name, but is only an alias of data.
        if _IS_SHUFFLE(name) and any(map(needed_by, needed)):
            shuffles.add(name)
        elif needed:
            pending += needed - seen
            seen |= needed
        else:
            sources.add(name)
    return Lineage(frozenset(sources), frozenset(shuffles))


def with_private_keys(parts: list[tuple[int, Any, Any]]) -> list[tuple[int, Any, Any]]:
    """Numbered partitions of X and y, with their tasks copied under keys that nothing else has.

    The scheduler remembers the tasks behind a persisted result. Dask may fuse the same keys
    differently in the user's later work, and the scheduler then warns, or fails with a KeyError.
    Tasks that exchange rows, or that have annotations, are left as they are.
    """
    graphs = [each.dask for each in parts[0][1:]]
    layers = [layer for graph in graphs for layer in getattr(graph, "layers", {}).values()]
    given = {**graphs[0], **graphs[1]}
    if any(layer.annotations for layer in layers) or any(map(_IS_EXCHANGE, map(str, given))):
        return parts
    try:
        graph, names = _copied(given)
    except (AttributeError, ImportError) as error:
        raise _unsupported(error) from error
    keys = [names.get(each.key, each.key) for part in parts for each in part[1:]]
    copies = _in_graph(graph, keys)
    return [(part[0], copies[2 * k], copies[2 * k + 1]) for k, part in enumerate(parts)]


def _copied(given: dict[Any, Any]) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """The new graph, and each task's new key."""
    specs, token = require("dask._task_spec", "dask"), uuid.uuid4().hex
    nodes = specs.convert_legacy_graph(given)
    # Data and futures are the same in every graph, so they keep their keys.
    tasks = [key for key, node in nodes.items() if isinstance(node, specs.Task | specs.Alias)]
    names = {key: (f"copy-{token}", number) for number, key in enumerate(tasks)}
    graph = {key: value for key, value in given.items() if key not in names}
    for key, name in names.items():
        renamed = {other: names[other] for other in nodes[key].dependencies if other in names}
        graph[name] = nodes[key].substitute(renamed, key=name)
    return graph, names
