"""Lowering a kernel to the core's tree and one flat vector of hyperparameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from sklearn.gaussian_process import kernels as sklearn_kernels

from .. import _core
from .._dates import Origins, since_1970
from .._tables import read_inputs
from .._typing import Array
from ._parameters import Parameter

Description: TypeAlias = dict[str, Any]

MAX_DEPTH = 32
MAX_PARAMETERS = 5000


@dataclass(frozen=True)
class Scope:
    """The columns that one node of the tree sees."""

    plan: "Plan"
    columns: tuple[int, ...]
    labels: tuple[Any, ...] | None
    depth: int = 0

    def describe(self, kernel: Any) -> Description:
        """The description of a child, whose hyperparameters join the plan in ``theta`` order."""
        checked(kernel)
        if self.depth >= MAX_DEPTH:
            raise ValueError(f"kernels may be nested at most {MAX_DEPTH} deep; sums do not count")
        scope = replace(self, depth=self.depth + 1)
        if not _is_native(kernel):
            from ._foreign import describe

            return describe(kernel, scope)
        description: Description = kernel._describe(scope._narrowed(kernel))
        return description

    def add(self, *parameters: Parameter) -> None:
        self.plan.parameters.extend(parameters)

    def require_one_column(self, name: str) -> None:
        if len(self.columns) != 1:
            seen = len(self.columns)
            raise ValueError(
                f"{name} takes one column, but sees {seen}; choose it with active_dims"
            )

    def column(self, position: int) -> "Scope":
        labels = self.labels and (self.labels[position],)
        return replace(self, columns=(self.columns[position],), labels=labels)

    @property
    def origins(self) -> Array:
        """Where each column is measured from, in days since 1970; 0 if it holds no dates."""
        return np.array([self.plan.origins.get(column, 0.0) for column in self.columns])

    def extent(self) -> tuple[float, float]:
        """The range of the data in the first column, from its origin."""
        values = self.plan.expand(self.plan.inputs)[:, self.columns[0]]
        return float(values.min()), float(values.max())

    def mapped(self, function: Any) -> "Scope":
        """The scope of ``function``'s outputs, which become further columns of the data."""
        if not callable(function):
            raise TypeError(f"function must be callable; got {function!r}")
        return replace(self, columns=self.plan.derive(function, self.columns), labels=None)

    def _narrowed(self, kernel: Any) -> "Scope":
        chosen = getattr(kernel, "active_dims", None)
        if chosen is None:
            return self
        label = f"{type(kernel).__name__}'s active_dims"
        items = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
        positions = [self._position(label, item) for item in items]
        if not positions or len(set(positions)) < len(positions):
            raise ValueError(f"{label} must name at least one column, each once; got {chosen!r}")
        labels = self.labels and tuple(self.labels[j] for j in positions)
        return replace(self, columns=tuple(self.columns[j] for j in positions), labels=labels)

    def _position(self, label: str, item: Any) -> int:
        width = len(self.columns)
        if isinstance(item, str):
            if self.labels is None:
                raise ValueError(f"{label} names the column {item!r}, but X has no column names")
            if self.labels.count(item) != 1:
                raise ValueError(f"{label} names {item!r}, but X's columns are {list(self.labels)}")
            return self.labels.index(item)
        if isinstance(item, bool) or not isinstance(item, Integral):
            raise TypeError(f"{label} must hold column positions or names; got {item!r}")
        if not -width <= int(item) < width:
            raise ValueError(f"{label} asks for column {item}, but X has {width} column(s)")
        return int(item) % width


def _is_native(kernel: Any) -> bool:
    if not hasattr(kernel, "_describe"):
        return False
    if not type(kernel).__call__.__module__.startswith("amble."):
        raise TypeError(
            f"{type(kernel).__name__} overrides an amble kernel's __call__, which the core would "
            "ignore; subclass scikit-learn's Kernel instead"
        )
    return True


def takes_objects(kernel: Any) -> bool:
    """Whether the kernel has a part, written in Python, whose inputs need not be vectors."""
    if kernel.requires_vector_input:
        return False
    parts = [kernel, *kernel.get_params().values()]
    kernels = (part for part in parts if isinstance(part, sklearn_kernels.Kernel))
    return any(
        not type(part).__module__.startswith(("amble.", "sklearn.gaussian_process.kernels"))
        for part in kernels
    )


def checked(kernel: Any) -> Any:
    if not isinstance(kernel, sklearn_kernels.Kernel):
        raise TypeError(f"kernel must be an amble or scikit-learn kernel; got {kernel!r}")
    return kernel


def terms_of(kernel: Any) -> list[Any]:
    """The terms of a sum, left to right; any other kernel is its own one term."""
    terms, pending = [], [kernel]
    while pending:
        node = pending.pop()
        if type(node) is sklearn_kernels.Sum or (
            isinstance(node, sklearn_kernels.Sum) and hasattr(node, "_describe")
        ):
            pending += [node.k2, node.k1]
        else:
            terms.append(node)
    return terms


class Plan:
    """The sum of ``terms`` on data like ``x``, whose rows are any ``objects`` if that is set.

    ``fitting`` lets hyperparameters that are one per column take their size from the data. With
    ``per_column``, each term sees only the column of its own position. The rows that a plan takes,
    and the values that it gives the core, are measured from ``origins``.
    """

    def __init__(
        self,
        terms: Sequence[Any],
        x: Any,
        labels: tuple[Any, ...] | None = None,
        origins: Origins | None = None,
        *,
        fitting: bool = False,
        objects: bool = False,
        string_noise: Any = None,
        per_column: bool = False,
    ) -> None:
        from ._foreign import Objects

        self.objects = Objects() if objects else None
        self.width = width = 1 if objects else x.shape[1]
        # Each function of the inputs, with the columns it reads and how many it gives.
        self.derived: list[tuple[Callable[[Array], Array], tuple[int, ...], int]] = []
        self._sample: Array = np.zeros((1, 1)) if objects else x[:2]
        self.fitting, self.origins = fitting, origins or {}
        # The columns that a user's function reads, and so gets as days since 1970.
        self.exposed_columns: set[int] = set()
        # Holds the noise variances of the one StringKernel among the terms.
        self.string_noise = string_noise
        self.inputs = x
        self.parameters: list[Parameter] = []
        scope = Scope(self, tuple(range(width)), labels)
        descriptions = [
            (scope.column(j) if per_column else scope).describe(term)
            for j, term in enumerate(terms)
        ]
        self.inputs = None
        sizes = [parameter.size for parameter in self.parameters]
        if sum(sizes) > MAX_PARAMETERS:
            raise ValueError(
                f"the kernel has {sum(sizes)} hyperparameters; the limit is {MAX_PARAMETERS}. Use "
                "fewer components, or one length scale for all columns (ard=False)"
            )
        self.core = _core.Kernel({"terms": descriptions}, self._sample.shape[1])
        # The positions in the flat vector that make up theta.
        self.free = np.flatnonzero(
            np.repeat(np.array([not p.fixed for p in self.parameters], bool), sizes)
        )
        is_noise = np.repeat(np.array([p.is_noise for p in self.parameters], bool), sizes)
        self.free = self.free[np.argsort(is_noise[self.free], kind="stable")]
        self._signed = np.repeat(np.array([p.signed for p in self.parameters], bool), sizes)[
            self.free
        ]
        shifts = (np.broadcast_to(p.origin, p.size) for p in self.parameters)
        self._theta_origins = np.concatenate([[], *shifts])[self.free] if self.origins else 0.0

    def derive(
        self, function: Callable[[Array], Array], columns: tuple[int, ...]
    ) -> tuple[int, ...]:
        outputs = _apply(function, since_1970(self._sample, self.origins), columns)
        self.exposed_columns.update(columns)
        self.derived.append((function, columns, outputs.shape[1]))
        first, self._sample = self._sample.shape[1], np.hstack([self._sample, outputs])
        return tuple(range(first, self._sample.shape[1]))

    def expand(self, x: Any) -> Array:
        """The columns that the core sees: the inputs, then each function of them."""
        if self.objects:
            return self.objects.encode(x)
        for function, columns, count in self.derived:
            outputs = _apply(function, since_1970(x, self.origins), columns)
            if outputs.shape[1] != count:
                raise ValueError("function must always return the same number of columns")
            x = np.hstack([x, outputs])
        return np.asarray(x)

    def standalone_values(self) -> list[float]:
        return [float(value) for parameter in self.parameters for value in parameter.standalone]

    def settings(self) -> list[tuple[float | None, tuple[float, float] | None, bool]]:
        return [
            (
                None if parameter.values is None else parameter.values[i],
                None
                if parameter.limits is None
                else (parameter.limits[i, 0], parameter.limits[i, 1]),
                parameter.fixed,
            )
            for parameter in self.parameters
            for i in range(parameter.size)
        ]

    def assign(self, values: Sequence[float]) -> None:
        """Writes values into the kernels that the plan was made from."""
        first = 0
        for parameter in self.parameters:
            parameter.assign(np.asarray(values[first : first + parameter.size]))
            first += parameter.size

    def theta(self, values: Sequence[float]) -> Array:
        theta: Array = np.asarray(values, dtype=float)[self.free]
        np.log(theta, out=theta, where=~self._signed)
        return theta + self._theta_origins

    def with_theta(self, values: Sequence[float], theta: Any) -> list[float]:
        theta = np.array(theta, dtype=float)
        if theta.shape != self.free.shape or not np.isfinite(theta).all():
            raise ValueError(f"theta must hold {len(self.free)} finite values; got {theta!r}")
        # An entry that is unchanged keeps the digits that theta cannot hold.
        updated, moved = np.array(values), theta != self.theta(values)
        theta -= self._theta_origins
        with np.errstate(over="ignore"):
            updated[self.free[moved]] = np.exp(theta, out=theta, where=~self._signed)[moved]
        return list(updated.tolist())


def _apply(function: Callable[[Array], Array], x: Array, columns: tuple[int, ...]) -> Array:
    outputs = function(x[:, columns])
    table = np.reshape(outputs, (-1, 1)) if np.ndim(outputs) == 1 else outputs
    values = read_inputs(table, "the output of function").values
    if len(values) != len(x):
        raise ValueError(
            f"function must return one row per row of X; got {len(values)} of {len(x)}"
        )
    return values
