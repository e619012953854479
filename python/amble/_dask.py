"""Dask collections and clusters. Nothing here imports Dask until it meets one of them."""

import functools
import inspect
import operator
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import joblib
import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from ._extras import require
from ._typing import Table

_Method = TypeVar("_Method", bound=Callable[..., Any])


def is_lazy(data: Table) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


def refuse_lazy(data: Table, name: str, alternative: str = "") -> None:
    if is_lazy(data):
        raise TypeError(
            f"{name} is a Dask collection, but this needs all its rows in memory; call "
            f"{name}.compute(){alternative}"
        )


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


@contextmanager
def naming_partition(number: int) -> Iterator[None]:
    """Rows in a message about bad input are counted within their partition."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"in partition {number}: {error}") from None


def _partitions(data: Table) -> list[Any]:
    if not hasattr(data, "chunks"):
        # Only the columns in use are read. Dask's other optimisations would merge partitions, and
        # differently for inputs and targets.
        return list(data.simplify().to_delayed(optimize_graph=False))
    whole_rows = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
    # Unfused, so that inputs and targets with a common source share its tasks.
    return list(whole_rows.to_delayed(optimize_graph=False).ravel())


def _lengths(data: Table) -> tuple[float, ...]:
    """Of each partition; NaN where unknown."""
    if hasattr(data, "chunks"):
        return tuple(data.chunks[0])
    return (np.nan,) * int(data.simplify().npartitions)


def aligned_partitions(X: Table, y: Table) -> list[tuple[int, Any, Any]]:
    """Each partition's number, and its delayed inputs and targets."""
    inputs, lengths = _partitions(X), _lengths(X)
    if y is not None and np.isfinite(lengths).all():
        y = y if is_lazy(y) else require("dask.array", "dask").asarray(y)
        if np.isfinite(rows := sum(_lengths(y))):
            if rows != sum(lengths):
                raise ValueError(f"X has {sum(lengths)} rows, but y has {rows}")
            y = y.rechunk({0: lengths})
    if y is not None and not (is_lazy(y) and len(_lengths(y)) == len(inputs)):
        raise ValueError(f"y must be a Dask collection with the same {len(inputs)} partitions as X")
    targets = [None] * len(inputs) if y is None else _partitions(y)
    return list(zip(range(len(inputs)), inputs, targets, strict=True))


def _merge_present(merge: Callable[[list[Any]], Any], *parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return merge(present) if present else None


def reduced(parts: list[Any], merge: Callable[[list[Any]], Any], fan: int) -> Any:
    """Computes a tree of merges, leaving out ``None``. Its shape fixes its rounding."""
    step = require("dask", "dask").delayed(functools.partial(_merge_present, merge), pure=False)
    while len(parts) > 1:
        parts = [step(*parts[first : first + fan]) for first in range(0, len(parts), fan)]
    return parts[0].compute()


def lazily(method: _Method) -> _Method:
    """Lets a method that works row by row take a Dask collection, and return Dask arrays."""

    @functools.wraps(method)
    def wrapper(self: Any, X: Table, *args: Any, **kwargs: Any) -> Any:
        if not is_lazy(X):
            return method(self, X, *args, **kwargs)
        options = inspect.signature(method).bind(self, X, *args, **kwargs).arguments
        del options["self"], options["X"]
        if options.get("return_cov"):
            refuse_lazy(X, "X", ", or ask for return_std")
        return _map_rows(self, method.__name__, X, options)

    return cast(_Method, wrapper)


def _map_rows(model: Any, name: str, X: Table, options: dict[str, Any]) -> Any:
    dask, arrays = require("dask", "dask"), require("dask.array", "dask")
    check_is_fitted(model)
    if X.ndim == 2:
        blank = np.zeros((1, X.shape[1])) if hasattr(X, "chunks") else X._meta
        validate_data(model, blank, reset=False, skip_check_array=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        example = getattr(model, name)(model._example(), **options)
    blanks = [np.asarray(own)[:0] for own in (example if isinstance(example, tuple) else [example])]
    # A later fit must not reach what is computed later.
    frozen = object.__new__(type(model))
    vars(frozen).update(vars(model), progress=False)
    call = functools.partial(_call_on_partition, frozen, name, options, blanks)
    # As an argument it is one node of the graph, which each worker opens once.
    shared = dask.delayed(call, traverse=False)
    results = [dask.delayed(operator.call)(shared, *part) for part in enumerate(_partitions(X))]
    outputs = []
    for index, blank in enumerate(blanks):
        blocks = (
            arrays.from_delayed(result[index], (rows, *blank.shape[1:]), meta=blank)
            for result, rows in zip(results, _lengths(X), strict=True)
        )
        outputs.append(arrays.concatenate(list(blocks)))
    return tuple(outputs) if isinstance(example, tuple) else outputs[0]


def _call_on_partition(
    model: Any, name: str, options: dict[str, Any], blanks: list[Any], number: int, X: Table
) -> list[Any]:
    with naming_partition(number):
        found = getattr(model, name)(X, **options) if len(X) else tuple(blanks)
    return list(map(np.asarray, found if isinstance(found, tuple) else [found]))
