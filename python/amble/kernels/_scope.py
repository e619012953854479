"""What each node sees while a kernel describes itself to the core."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from .._records import Node
from .._typing import Array
from ._columns import Columns
from ._nodes import CoregionNode, RadialNode
from ._parameters import Parameter
from ._tree import checked

MAX_DEPTH = 32


@dataclass(frozen=True)
class Lowering:
    """What the nodes of one tree share."""

    table: Columns
    x: Any
    fitting: bool
    describe_foreign: Callable[[Any, "Scope"], Node]
    parameters: list[Parameter] = field(default_factory=list)


@dataclass(frozen=True)
class Scope:
    """The columns that one node of the tree sees."""

    tree: Lowering
    columns: tuple[int, ...]
    labels: tuple[Any, ...] | None
    depth: int = 0
    # The name of the kernel, for messages.
    reader: str = ""
    # For the one term that has a noise variance per string or cell: what holds those.
    string_noise: Any = None

    def describe(self, kernel: Any) -> Node:
        """The description of a child, whose hyperparameters join the plan in ``theta`` order."""
        checked(kernel)
        if self.depth >= MAX_DEPTH:
            raise ValueError(f"kernels may be nested at most {MAX_DEPTH} deep; sums do not count")
        scope = replace(self, depth=self.depth + 1, reader=type(kernel).__name__)
        is_native = _is_native(kernel)
        node: Node = (
            kernel._describe(scope._narrowed(kernel))
            if is_native
            else self.tree.describe_foreign(kernel, scope)
        )
        scope._check_columns(node)
        return node

    def _check_columns(self, node: Node) -> None:
        if not (isinstance(node, RadialNode) and node.takes_gaps):
            takes_labels = isinstance(node, CoregionNode) or bool(getattr(node, "categories", ()))
            self.tree.table.require_numbers(node.columns, self.reader, takes_labels=takes_labels)
        for child in node.children:
            self._check_columns(child)

    @property
    def categories(self) -> list[int]:
        return [column for column in self.columns if column in self.tree.table.schema.levels]

    @property
    def markers(self) -> list[tuple[int, int, float]]:
        """As a ``RadialNode`` holds them."""
        table = self.tree.table
        return [
            (table.markers[column], position, table.schema.gaps[column][1])
            for position, column in enumerate(self.columns)
            if column in table.markers
        ]

    @property
    def fitting(self) -> bool:
        return self.tree.fitting

    @property
    def has_string_noise(self) -> bool:
        return self.string_noise is not None and self.depth == 1

    def add(self, *parameters: Parameter) -> None:
        self.tree.parameters.extend(parameters)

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
        return np.array([self.tree.table.origins.get(column, 0.0) for column in self.columns])

    def extent(self) -> tuple[float, float]:
        """The range of the data in the first column, from its origin."""
        values = self.tree.table.expand(self.tree.x)[:, self.columns[0]]
        return float(values.min()), float(values.max())

    def mapped(self, function: Any) -> "Scope":
        """The scope of ``function``'s outputs, which become further columns of the data."""
        if not callable(function):
            raise TypeError(f"function must be callable; got {function!r}")
        self.tree.table.require_numbers(self.columns, self.reader)
        return replace(self, columns=self.tree.table.derive(function, self.columns), labels=None)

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
