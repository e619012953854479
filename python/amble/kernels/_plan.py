"""Lowering a kernel to the core's tree and one flat vector of hyperparameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._inputs.dates import Origins
from .._inputs.schema import Schema
from .._records import Hyperparameter
from .._typing import Array
from ._columns import Columns
from ._derivatives import ObservedGradients
from ._foreign import describe_foreign
from ._means import has_means
from ._nodes import SumNode
from ._scope import Lowering, Scope

MAX_PARAMETERS = 5000


class Plan:
    """The sum of ``terms`` on data like ``x``, whose rows are any ``objects`` if that is set.

    ``fitting`` lets hyperparameters that are one per column take their size from the data. With
    ``per_column``, each term sees only the column of its own position. The rows that a plan takes,
    and the values that it gives the core, are measured from ``origins``. A caller that would leave
    out the means of strings, where they matter, passes ``takes_means=False``.
    ``string_noise`` is by the position of the term that it belongs to.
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
        string_noise: Mapping[int, Any] | None = None,
        per_column: bool = False,
        schema: Schema | None = None,
        trend: Callable[[Array], Array] | None = None,
        takes_means: bool = True,
        gradients: ObservedGradients | None = None,
        has_linear_trend: bool = False,
    ) -> None:
        self.columns = Columns(x, origins or {}, objects, schema or Schema(), labels)
        tree = Lowering(self.columns, x, fitting, describe_foreign)
        scope = Scope(tree, tuple(range(self.columns.width)), labels)
        nodes = []
        for j, term in enumerate(terms):
            own = replace(scope, string_noise=(string_noise or {}).get(j))
            nodes.append((own.column(j) if per_column else own).describe(term))
        if has_means(SumNode(children=nodes)) and (per_column or not takes_means):
            raise ValueError(
                "a StringKernel's means are for amble.GPRegressor, with likelihood='gaussian', "
                "independent targets and no warp, and not for a part of another string. Leave "
                "them out here"
            )
        if trend is not None:
            self.columns.add_trend(trend, x)
        if gradients is not None:
            nodes = gradients.extend(scope, nodes, has_linear_trend or trend is not None)
        self.parameters = tree.parameters
        sizes = [parameter.size for parameter in self.parameters]
        if sum(sizes) > MAX_PARAMETERS:
            raise ValueError(
                f"the kernel has {sum(sizes)} hyperparameters; the limit is {MAX_PARAMETERS}. Use "
                "fewer components, or one length scale for all columns (ard=False)"
            )
        self.core = _core.Kernel(nodes, self.columns.total)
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
        self._theta_origins = np.concatenate([[], *shifts])[self.free] if origins else 0.0

    def expand(self, x: Any, after: int | None = None) -> Array:
        return self.columns.expand(x, after=after)

    def standalone_values(self) -> list[float]:
        return [float(value) for parameter in self.parameters for value in parameter.standalone]

    def hyperparameters(self) -> list[Hyperparameter]:
        return [entry for k, each in enumerate(self.parameters) for entry in each.entries(k)]

    def refuse_priors(self, estimator: str) -> None:
        """For an estimator that would otherwise ignore them."""
        if names := [parameter.name for parameter in self.parameters if parameter.prior]:
            raise ValueError(
                f"{estimator} cannot use the prior on {names[0]}. Use GPRegressor, or take it away "
                f"by with_prior({names[0]}=None)"
            )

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
