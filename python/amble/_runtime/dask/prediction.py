"""Predictions and scores on Dask collections."""

import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted

from ..._inputs.frames import names_of
from ..._inputs.lazy import is_lazy, is_lazy_frame, refuse_lazy
from ..._inputs.names import require_same_columns
from ..._typing import Table
from ..extras import require
from .partitions import (
    as_series_if_index,
    blank_of,
    is_shuffled,
    joined,
    naming_partition,
    order_checks,
    partitions_of,
)

_Method = TypeVar("_Method", bound=Callable[..., Any])


def lazily(method: _Method) -> _Method:
    """Lets a method that works row by row take a Dask collection, and return Dask collections."""

    @functools.wraps(method)
    def wrapper(self: Any, X: Table, *args: Any, **kwargs: Any) -> Any:
        if not (is_lazy(X) or _is_tiled(self)):
            return method(self, X, *args, **kwargs)
        options = inspect.signature(method).bind(self, X, *args, **kwargs).arguments
        del options["self"], options["X"]
        if options.get("return_cov") and _is_tiled(self):
            self._posterior.require_rows("return_cov")
        if not is_lazy(X):
            return _unpacked(self._on_tiles(method.__name__, X, options))
        if options.get("return_cov"):
            refuse_lazy(X, "X", ", or ask for return_std")
        if np.ndim(options.get("exposure", 1)):
            refuse_lazy(X, "X", ", or predict the rate and multiply it by the exposure")
        if np.ndim(options.get("noise_variance", 0)):
            refuse_lazy(X, "X", ", or give one noise_variance for all the rows")
        X = as_series_if_index(X)
        return _unpacked(_map_rows(_Predictor.of(self, method.__name__, X, options), X))

    return cast(_Method, wrapper)


def _is_tiled(model: Any) -> bool:
    """Whether its training rows are divided by place, so that points must go to them."""
    return bool(getattr(model, "_is_tiled", False))


def _unpacked(outputs: list[Any]) -> Any:
    return outputs[0] if len(outputs) == 1 else tuple(outputs)


class LazyScoreMixin:
    """Comes before scikit-learn's mixin, whose ``score`` would compute X and y separately."""

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """R² for a regressor, or accuracy for a classifier, as in scikit-learn."""
        if not any(map(is_lazy, (X, y, sample_weight))):
            return float(super().score(X, y, sample_weight))  # type: ignore[misc]
        predicted, truth, weight = gathered(self, X, y=y, sample_weight=sample_weight)
        metric = accuracy_score if is_classifier(self) else r2_score
        return float(metric(truth, predicted, sample_weight=weight))


def gathered(model: Any, X: Table, **by_row: Table) -> list[Table]:
    """The predictions at X and then each other argument, in memory and from one computation."""
    inputs, *others = partitions_of(X=X, **by_row)
    predicted = [result[0] for result in _Predictor.of(model, "predict", X, {}).on(inputs)]
    checks = order_checks(inputs, **dict(zip(by_row, others, strict=True)))
    return list(map(joined, require("dask", "dask").compute(predicted, *others, checks)[:-1]))


@dataclass(frozen=True, eq=False)
class _Predictor:
    """One method of a fitted model, to be called on each partition."""

    model: Any
    method: str
    options: dict[str, Any]
    # Each of its outputs, with no rows.
    blanks: list[Any]

    @classmethod
    def of(cls, model: Any, method: str, X: Table, options: dict[str, Any]) -> Self:
        check_is_fitted(model)
        if is_lazy(X) and X.ndim == 2:
            require_same_columns(model, names_of(X), X.shape[1])
        local = model._without_tiles() if _is_tiled(model) else model
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            example = as_list(getattr(local, method)(local._example(), **options))
        return cls(frozen(model), method, options, [output[:0] for output in example])

    def __call__(self, X: Table) -> list[Any]:
        if not len(X):
            return self.blanks
        return as_list(getattr(self.model, self.method)(X, **self.options))

    def as_node(self) -> Any:
        """As an argument it is one node of the graph, which each worker opens once."""
        return require("dask", "dask").delayed(functools.partial(self), traverse=False)

    def on(self, parts: list[Any]) -> list[Any]:
        if _is_tiled(self.model):
            return list(self.model._on_tiles_lazily(self.method, parts, self.options, self.blanks))
        call, node = require("dask", "dask").delayed(_call_numbered), self.as_node()
        return [call(node, *part) for part in enumerate(parts)]


def frozen(model: Any, **changes: Any) -> Any:
    """A copy to compute with later, which a later fit does not reach."""
    copy = object.__new__(type(model))
    vars(copy).update(vars(model), progress=False, **changes)
    return copy


def as_list(outputs: Any) -> list[Any]:
    return list(map(np.asarray, outputs if isinstance(outputs, tuple) else [outputs]))


def _call_numbered(predictor: Callable[[Table], list[Any]], number: int, X: Table) -> list[Any]:
    with naming_partition(number):
        return predictor(X)


def _map_rows(predictor: _Predictor, X: Table) -> list[Any]:
    (parts,), is_tiled = partitions_of(X=X), _is_tiled(predictor.model)
    fits_frame = is_lazy_frame(X) and all(blank.ndim <= 2 for blank in predictor.blanks)
    if is_lazy_frame(X) and is_shuffled(parts):
        # Positions mean nothing here, so only a series or frame can line up with X.
        if is_tiled or not fits_frame:
            cause = "comes from rows on a cluster" if is_tiled else "has three axes"
            raise ValueError(
                f"this result {cause}, so it cannot follow the rows of a frame whose order "
                "is not fixed (after merge, shuffle, set_index or sort_values); persist() the frame"
            )
        return _as_columns(predictor, _table_with(predictor, X))
    results = predictor.on(parts)
    lengths = (np.nan,) * len(parts) if is_lazy_frame(X) else X.chunks[0]
    arrays = _as_arrays(predictor, results, lengths)
    if not fits_frame:
        return arrays
    from .assignable import AssignableArray

    table = _table_of(predictor, X, parts, results) if is_tiled else _table_with(predictor, X)
    twins = zip(arrays, _as_columns(predictor, table), strict=True)
    source = require("dask.base", "dask").tokenize(X)
    return [AssignableArray.of(array, columns, source) for array, columns in twins]


def _as_arrays(predictor: _Predictor, results: list[Any], lengths: tuple[float, ...]) -> list[Any]:
    arrays = require("dask.array", "dask")
    return [
        arrays.concatenate(
            [
                arrays.from_delayed(result[k], (rows, *blank.shape[1:]), meta=blank)
                for result, rows in zip(results, lengths, strict=True)
            ]
        )
        for k, blank in enumerate(predictor.blanks)
    ]


def _table_with(predictor: _Predictor, X: Table) -> Table:
    """The outputs as a frame, which Dask computes along with the frame that X is from."""
    meta = _side_by_side(blank_of(X), predictor.blanks)
    # Before 2025.5, map_partitions does not compute a delayed argument.
    release = tuple(map(int, require("dask", "dask").__version__.split(".")[:2]))
    argument = predictor.as_node() if release >= (2025, 5) else predictor
    return X.map_partitions(_predicted, argument, meta=meta)


def _table_of(predictor: _Predictor, X: Table, parts: list[Any], results: list[Any]) -> Table:
    """The same frame, from each partition's delayed outputs."""
    tables = list(map(require("dask", "dask").delayed(_side_by_side), parts, results))
    divisions = X.divisions if X.known_divisions and X.npartitions == len(parts) else None
    meta = _side_by_side(blank_of(X), predictor.blanks)
    return require("dask.dataframe", "dask").from_delayed(
        tables, meta, divisions, verify_meta=False
    )


def _as_columns(predictor: _Predictor, table: Table) -> list[Any]:
    """Each output as a series or frame."""
    outputs = []
    for k, blank in enumerate(predictor.blanks):
        names = {name: j for j, name in enumerate(blank_of(table).filter(regex=f"^{k}:").columns)}
        is_series = blank.ndim == 1
        outputs.append(
            table[f"{k}:0"].rename(None) if is_series else table[list(names)].rename(columns=names)
        )
    return outputs


def _predicted(X: Table, predictor: Callable[[Table], list[Any]]) -> Table:
    return _side_by_side(X, predictor(X))


def _side_by_side(X: Table, outputs: list[Any]) -> Table:
    columns = {
        f"{k}:{j}": column
        for k, output in enumerate(outputs)
        for j, column in enumerate(np.atleast_2d(output.T))
    }
    return require("pandas", "dask").DataFrame(columns, index=X.index)
