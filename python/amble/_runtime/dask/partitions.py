"""The partitions of Dask collections, taken so that each row of X stays with its target.

Dask optimises each collection on its own. Two columns of one frame can then be read in different
batches, or shuffled twice, and a shuffle does not fix the order of the rows within a partition.
"""

import operator
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..._inputs.lazy import is_lazy, is_lazy_frame
from ..._typing import Table
from ..extras import require

# The tasks of a frame's shuffle. Those of an array's keep a fixed order, and have other names.
_IS_SHUFFLE = re.compile(r"(disk|task|simple|p2p)shuffle|hashjoinp2p").search
_HOW_TO_PAIR = (
    "Pass columns of one Dask frame, such as frame[columns] and frame['y'], or call "
    "frame = frame.persist() before you take them apart"
)
# A partition's number, and its delayed inputs and targets.
Part = tuple[int, Any, Any]


@contextmanager
def naming_partition(number: int) -> Iterator[None]:
    """Rows in a message about bad input are counted within their partition."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"in partition {number}: {error}") from None


def lengths_of(data: Table) -> tuple[float, ...]:
    """Of each partition; NaN where unknown."""
    if is_lazy_frame(data):
        return (np.nan,) * int(data.simplify().npartitions)
    return tuple(data.chunks[0])


def is_shuffled(parts: list[Any]) -> bool:
    """Whether two computations of these partitions may give their rows in different orders."""
    return bool(_lineage(parts)[1])


def partitions_of(**named: Table) -> list[list[Any]]:
    """For each collection, delayed partitions that share their reads and shuffles with the others'.

    Data in memory counts as one partition, and ``None`` as none.
    """
    given = list(named.values())
    parts = [_delayed(data) for data in _pruned_together(given)]
    lineages = [_lineage(each) for each in parts if each]
    if any(lineage != lineages[0] for lineage in lineages):
        # Pruning may have split a step that they had in common.
        parts = [_delayed(data) for data in given]
        shuffles = {
            name: _lineage(each)[1] for name, each in zip(named, parts, strict=True) if each
        }
        if len(set(shuffles.values())) > 1:
            raise ValueError(
                f"the rows of {' and '.join(shuffles)} cannot be paired: they do not come from the "
                "same merge, shuffle, set_index or sort_values, after which the order of the rows "
                f"is not fixed. {_HOW_TO_PAIR}"
            )
    return parts


def paired_partitions(X: Table, y: Table) -> list[Part]:
    lengths = lengths_of(X)
    if y is not None and np.isfinite(lengths).all():
        y = y if is_lazy(y) else require("dask.array", "dask").asarray(y)
        if np.isfinite(rows := sum(lengths_of(y))):
            if rows != sum(lengths):
                raise ValueError(f"X has {sum(lengths)} rows, but y has {rows}")
            y = y.rechunk({0: lengths})
    inputs, targets = partitions_of(X=X, y=y)
    if y is not None and not (is_lazy(y) and len(targets) == len(inputs)):
        raise ValueError(
            f"y must be a Dask collection with the same {len(inputs)} partitions as X. "
            + _HOW_TO_PAIR
        )
    return list(zip(range(len(inputs)), inputs, targets or [None] * len(inputs), strict=True))


def on_each(parts: list[Part], function: Callable[..., Any], if_empty: Any = None) -> list[Any]:
    """The delayed ``function(number, X, y)`` of each."""
    delayed = require("dask", "dask").delayed
    # One copy in the graph, however many partitions there are.
    shared = delayed(partial(_unless_empty, function, if_empty), traverse=False)
    return [delayed(operator.call)(shared, *part) for part in parts]


def _unless_empty(function: Any, if_empty: Any, number: int, X: Table, y: Table) -> Any:
    with naming_partition(number):
        if len(X) or (y is not None and len(y)):
            require_same_order(X, y)
            return function(number, X, y)
    return if_empty


def require_same_order(X: Table, y: Table) -> None:
    """Of a partition of each. Catches collections that were shuffled and persisted separately."""
    if hasattr(X, "iloc") and hasattr(y, "iloc") and not X.index.equals(y.index):
        is_permuted = len(X) == len(y) and X.index.isin(y.index).all()
        if is_permuted:
            raise ValueError(f"X and y hold the same rows in different orders. {_HOW_TO_PAIR}")


def computed_together(**named: Table) -> list[Table]:
    """Each collection in memory, from one computation."""
    if not any(map(is_lazy, named.values())):
        return list(named.values())
    return list(map(joined, require("dask", "dask").compute(*partitions_of(**named))))


def joined(blocks: list[Table]) -> Table:
    """Computed partitions, end to end."""
    if len(blocks) <= 1:
        return blocks[0] if blocks else None
    is_pandas = hasattr(blocks[0], "iloc")
    return require("pandas", "dask").concat(blocks) if is_pandas else np.concatenate(blocks)


def _pruned_together(collections: list[Table]) -> list[Table]:
    """The same, with frames reading only the columns that one of them uses.

    Dask's other optimisations are left out, since they merge partitions.
    """
    frames = {k: data for k, data in enumerate(collections) if is_lazy_frame(data)}
    if len({frame.npartitions for frame in frames.values()}) != 1:
        return collections
    options = {"meta": (None, object), "align_dataframes": False, "enforce_metadata": False}
    joint = require("dask.dataframe", "dask").map_partitions(zip, *frames.values(), **options)
    pruned = dict(zip(frames, joint.simplify().expr.dependencies(), strict=True))
    return [type(data)(pruned[k]) if k in pruned else data for k, data in enumerate(collections)]


def _delayed(data: Table) -> list[Any]:
    if not is_lazy(data):
        delayed = require("dask", "dask").delayed
        return [] if data is None else [delayed(data, traverse=False)]
    if is_lazy_frame(data):
        return list(data.to_delayed(optimize_graph=False))
    whole_rows = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
    # Unfused, so that inputs and targets with a common source share its tasks.
    return list(whole_rows.to_delayed(optimize_graph=False).ravel())


def _lineage(parts: list[Any]) -> tuple[frozenset[str], frozenset[str]]:
    """The names of the sources, and of the shuffles, that these partitions still have to run."""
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
    return frozenset(sources), frozenset(shuffles)
