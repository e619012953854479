"""The partitions of Dask collections, taken so that each row of X stays with its target.

Dask optimises each collection on its own. Two columns of one frame can then be read in different
batches, or shuffled twice, and a shuffle does not fix the order of the rows within a partition.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from narwhals import dependencies as libraries

from ..._inputs.lazy import is_lazy, is_lazy_frame
from ..._typing import Table
from ..extras import require
from .cluster import warn_from_task
from .internals import delayed_partitions, lineage, pruned_together, require_known_dask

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


def blank_of(frame: Table) -> Table:
    """A Dask frame or series as one of pandas, with no rows."""
    return require("dask.dataframe.utils", "dask").make_meta(frame)


def as_series_if_index(data: Table) -> Table:
    """The partitions of an index have no index of their own, to line other rows up with."""
    frames = libraries.get_dask_dataframe()
    return data.to_series() if frames and isinstance(data, frames.Index) else data


def _rows_of(data: Table) -> float:
    """NaN if that is not known without computing."""
    return np.nan if is_lazy_frame(data) else float(data.shape[0])


def is_shuffled(parts: list[Any]) -> bool:
    """Whether two computations of these partitions may give their rows in different orders."""
    return bool(lineage(parts).shuffles)


def partitions_of(**named: Table) -> list[list[Any]]:
    """For each collection, delayed partitions that share their reads and shuffles with the others'.

    Data in memory counts as one partition, and ``None`` as none.
    """
    require_known_dask()
    given = list(map(as_series_if_index, named.values()))
    parts = [_delayed(data) for data in _pruned_together(given)]
    lineages = [lineage(each) for each in parts if each]
    if len(set(lineages)) > 1:
        # Pruning may have split a step that they had in common.
        parts = [_delayed(data) for data in given]
        shuffles = {
            name: lineage(each).shuffles for name, each in zip(named, parts, strict=True) if each
        }
        if len(set(shuffles.values())) > 1:
            raise ValueError(
                f"the rows of {' and '.join(shuffles)} cannot be paired: they do not come from the "
                "same merge, shuffle, set_index or sort_values, after which the order of the rows "
                f"is not fixed. {_HOW_TO_PAIR}"
            )
    return parts


def paired_partitions(X: Table, y: Table) -> list[Part]:
    if y is not None and np.isfinite(rows := _rows_of(X)):
        y = y if is_lazy(y) else require("dask.array", "dask").asarray(y)
        if np.isfinite(_rows_of(y)):
            if len(y) != rows:
                raise ValueError(f"X has {len(X)} rows, but y has {len(y)}")
            y = y.rechunk({0: X.chunks[0]})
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


def require_same_order(X: Table, y: Table, name: str = "y") -> None:
    """Of a partition of each. It rests on the rows' own labels, whatever Dask did to them."""
    if not (_is_pandas(X) and _is_pandas(y)) or X.index.equals(y.index):
        return
    if len(X) != len(y):
        raise ValueError(f"X has {len(X)} rows, but {name} has {len(y)}. {_HOW_TO_PAIR}")
    if X.index.isin(y.index).all():
        raise ValueError(f"X and {name} hold the same rows in different orders. {_HOW_TO_PAIR}")
    # Other labels may be meant, as for a target that lies a day ahead, so they are not refused.
    if X.index.dtype == y.index.dtype and not (_is_renumbered(X) or _is_renumbered(y)):
        warn_from_task(
            f"X and {name} have different labels in their indexes, and are paired by position. If "
            f"that is meant, call reset_index(drop=True) on {name}. {_HOW_TO_PAIR}"
        )


def _is_renumbered(block: Table) -> bool:
    return bool(block.index.equals(libraries.get_pandas().RangeIndex(len(block))))


def order_checks(inputs: list[Any], **others: list[Any]) -> list[Any]:
    """Delayed, for each other collection that has as many partitions as X."""
    check = require("dask", "dask").delayed(_check_partition)
    return [
        check(number, *pair, name)
        for name, parts in others.items()
        if len(parts) == len(inputs)
        for number, pair in enumerate(zip(inputs, parts, strict=True))
    ]


def _check_partition(number: int, X: Table, y: Table, name: str) -> None:
    with naming_partition(number):
        require_same_order(X, y, name)


def _is_pandas(block: Table) -> bool:
    return libraries.is_pandas_dataframe(block) or libraries.is_pandas_series(block)


def computed_together(X: Table, y: Table) -> list[Table]:
    """Both in memory, from one computation."""
    if not (is_lazy(X) or is_lazy(y)):
        return [X, y]
    inputs, targets = partitions_of(X=X, y=y)
    computed = require("dask", "dask").compute(inputs, targets, order_checks(inputs, y=targets))
    return list(map(joined, computed[:2]))


def joined(blocks: list[Table]) -> Table:
    """Computed partitions, end to end, with their masks and their categorical types."""
    if len(blocks) <= 1:
        return blocks[0] if blocks else None
    if _is_pandas(blocks[0]):
        return require("dask.dataframe.dispatch", "dask").concat(_with_one_order(blocks))
    arrays: ModuleType = np.ma if any(map(np.ma.isMaskedArray, blocks)) else np
    return arrays.concatenate(blocks)


def _with_one_order(blocks: list[Table]) -> list[Table]:
    """Partitions that each ordered their own levels share no order, so those become values."""
    if blocks[0].ndim == 1:
        return blocks
    unlike = {
        name: dtype.categories.dtype if dtype.categories.dtype.kind not in "iu" else float
        for j, (name, dtype) in enumerate(blocks[0].dtypes.items())
        if getattr(dtype, "ordered", False)
        and any(block.dtypes.iloc[j] != dtype for block in blocks)
    }
    return [block.astype(unlike) for block in blocks] if unlike else blocks


def _pruned_together(collections: list[Table]) -> list[Table]:
    frames = {k: data for k, data in enumerate(collections) if is_lazy_frame(data)}
    if len({frame.npartitions for frame in frames.values()}) != 1:
        return collections
    pruned = dict(zip(frames, pruned_together(list(frames.values())), strict=True))
    return [pruned.get(k, data) for k, data in enumerate(collections)]


def _delayed(data: Table) -> list[Any]:
    if not is_lazy(data):
        delayed = require("dask", "dask").delayed
        return [] if data is None else [delayed(data, traverse=False)]
    if is_lazy_frame(data):
        return delayed_partitions(data)
    whole_rows = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
    # Unfused, so that inputs and targets with a common source share its tasks.
    return list(whole_rows.to_delayed(optimize_graph=False).ravel())
