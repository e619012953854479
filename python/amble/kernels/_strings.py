"""Kernels with local patterns: strings along one column, and membranes over several."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from sklearn.base import clone

from .. import _core
from .._inputs.arguments import choice, count, read_draws
from .._inputs.tables import read_column, read_vector
from .._records import Node, StringSetting
from .._typing import Array, RandomState, Table
from ._algebra import Kernel
from ._means import StringMeans
from ._nodes import (
    CellNoiseNode,
    MembraneNode,
    ProductNode,
    StringsNode,
    SumNode,
)
from ._parameters import Bounds, Parameter, Values
from ._plan import Plan
from ._priors import priors_of
from ._scope import Scope

MAX_STRINGS = 200
_MOST_CELLS = 1000


def _numbered(kernels: Any) -> dict[str, Any]:
    return {f"kernels__{k}": kernel for k, kernel in enumerate(kernels)}


def _is_list(kernels: Any) -> bool:
    return isinstance(kernels, list | tuple)


def _add_noise(scope: Scope, shape: tuple[int, ...]) -> None:
    if (cells := math.prod(shape)) > _MOST_CELLS:
        raise ValueError(
            f"noise='per_string' takes at most {_MOST_CELLS} cells, and the membrane has {cells}. "
            "Use fewer strings, or noise='learn'"
        )
    scope.add(replace(Parameter.of(scope.string_noise, "variance", shape), is_noise=True))


def _holds_strings(node: Node) -> bool:
    return isinstance(node, StringsNode) or any(map(_holds_strings, node.children))


class StringKernel(Kernel):
    """A different kernel between each pair of boundaries, joined with a continuous derivative.

    In ``fit`` each string gets hyperparameters of its own. The first and last strings run on
    beyond the outer boundaries.

    Parameters
    ----------
    kernels : kernel or list of kernels
        Proper, differentiable kernels of one column: one per string, or one for all.
    boundaries : array of shape (K + 1,), optional
        Increasing times or dates. By default they span the data in ``fit``, and divide [0, 1]
        evenly when the kernel is evaluated on its own. The inner ones enter ``theta`` as they are.
    n_strings : int, optional
        K, if neither of the above gives it.
    discontinuities : list of int, optional
        Positions in ``boundaries`` at which the two strings are independent.
    boundaries_bounds : "auto", "fixed" or one (low, high) per inner boundary
    active_dims : int or str, optional
    means : list, optional
        Each string's own mean: None, a number, a function of an array of times (dates come as
        days since 1970), or a pair (function, derivative). A lone function is differentiated
        numerically. A string starts where the last one ended, and moves towards its own mean.
        ``GPRegressor`` adds its ``trend`` to them. They do not change the covariance.

    Examples
    --------
    >>> import numpy as np
    >>> from amble import GPRegressor
    >>> from amble.kernels import Matern, StringKernel
    >>> kernel = StringKernel(Matern(0.1), [0, 5, 10], means=[1.0, np.sqrt])
    >>> gp = GPRegressor(kernel, trend="zero", noise=0.01, optimize=False)
    >>> gp.fit([[4], [6]], [1.1, 2.4]).predict([[1], [9]]).round(2).tolist()
    [1.0, 3.0]
    """

    _stationary = False
    # For kernels that were pickled before they could have any.
    means: Any = None
    kernels: Any
    boundaries: Any
    n_strings: int | None
    discontinuities: Sequence[int] | None
    boundaries_bounds: Bounds

    def __init__(
        self,
        kernels: Any,
        boundaries: Values = None,
        n_strings: int | None = None,
        *,
        discontinuities: Sequence[int] | None = None,
        boundaries_bounds: Bounds = "auto",
        active_dims: Any = None,
        means: Any = None,
    ) -> None:
        self._store(locals())

    def _count(self) -> int:
        counts = {len(self.kernels)} if _is_list(self.kernels) else set()
        if self.boundaries is not None:
            counts.add(len(read_vector(self.boundaries, "boundaries")) - 1)
        if self.n_strings is not None:
            counts.add(count("n_strings", self.n_strings, least=1))
        if len(counts) != 1 or 0 in counts:
            raise ValueError(
                "StringKernel needs a list of K kernels, K + 1 boundaries or n_strings=K, and they "
                f"must agree; got K = {sorted(counts) or None}"
            )
        return counts.pop()

    def _times(self, origin: float = 0.0) -> Array:
        if self.boundaries is None:
            return np.linspace(0, 1, self._count() + 1) - origin
        times = read_column(self.boundaries, "boundaries").since({0: origin})[:, 0]
        if (np.diff(times) < 0).any():
            raise ValueError(f"boundaries must be increasing; got {self.boundaries!r}")
        return times

    def _joined(self) -> list[bool]:
        strings = self._count()
        given = () if self.discontinuities is None else self.discontinuities
        breaks = {count("discontinuities", k, least=1, most=strings - 1) for k in given}
        return [k not in breaks for k in range(strings)]

    def _children(self) -> dict[str, Any]:
        return _numbered(self.kernels) if _is_list(self.kernels) else {"kernels": self.kernels}

    def _parts(self, separate: bool = False) -> list[tuple[str, Any]]:
        if _is_list(self.kernels):
            return super()._parts()
        if self._count() > MAX_STRINGS:
            raise ValueError(
                f"a StringKernel can be evaluated or fitted with at most {MAX_STRINGS} strings; "
                "its sample method takes any number"
            )
        if separate:
            self.kernels = [clone(self.kernels) for _ in range(self._count())]
            return super()._parts()
        return [("kernels", self.kernels)] * self._count()

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        if self._count() == 1:
            return []
        origin = 0.0 if scope is None else float(scope.origins[0])
        fitting = scope is not None and scope.fitting
        inner = _Inner(self, np.add(scope.extent(), origin) if scope and fitting else None)
        parameter = Parameter.of(inner, "boundaries", (self._count() - 1,), signed=True)
        # Boundaries given as dates are read again, with all their digits.
        values = None if parameter.values is None else self._times(origin)[1:-1]
        parameter = replace(parameter.measured_from(origin), values=values)
        # Each may go nearly halfway to the next, so that any optimiser keeps them in order.
        times, gaps = self._times(origin)[1:-1], 0.49 * np.diff(self._times())
        return [replace(parameter, default=np.c_[times - gaps[:-1], times + gaps[1:]])]

    def _describe(self, scope: Scope) -> Node:
        scope.require_one_column("StringKernel")
        strings = [scope.describe(kernel) for _, kernel in self._parts(scope.fitting)]
        scope.add(*self._parameters(scope))
        if scope.has_string_noise:
            _add_noise(scope, (len(strings),))
        means = None
        if self.means is not None:
            span = float(np.ptp(scope.extent()))
            means = StringMeans(self.means, len(strings), float(scope.origins[0]), span)
        return StringsNode(
            self._joined(), scope.has_string_noise, means, children=strings, columns=scope.columns
        )

    def sample(
        self, t: Table, n_samples: int = 1, means: Any = None, random_state: RandomState = 0
    ) -> tuple[Array, Array]:
        """Draws of the process and its derivative.

        The cost is cubic in the points of one string and linear in the strings, so it is linear
        if every point is a boundary.

        Parameters
        ----------
        t : array of shape (m,) or (m, 1)
        n_samples : int, default 1
        means : list, optional
            In place of the kernel's own ``means``.
        random_state : int, RandomState or Generator, default 0

        Returns
        -------
        values, derivatives : ndarray of shape (m, n_samples)
        """
        inputs, joined = read_column(t, "t"), self._joined()
        times, origin = inputs.measured()[:, 0], inputs.origins.get(0, 0.0)
        boundaries = self._times(origin)
        at_points, at_ends = np.zeros((len(times), 2)), np.zeros((2, len(joined), 2))
        if (means := self.means if means is None else means) is not None:
            own, each = (
                StringMeans(means, len(joined), origin, np.ptp(boundaries)),
                range(len(joined)),
            )
            strings = np.r_[np.searchsorted(boundaries[1:-1], times), each, each]
            places = np.r_[times, boundaries[:-1], boundaries[1:]]
            both = np.column_stack([own(strings, places, is_slope) for is_slope in (False, True)])
            at_points, at_ends = both[: len(times)], both[len(times) :].reshape(2, -1, 2)
        parts = list(self._children().values())
        plan = Plan(parts, times[:, None], origins=inputs.origins, takes_means=False)
        setting = StringSetting(boundaries.tolist(), joined, times, at_points, *at_ends)
        draws = read_draws(n_samples, random_state)
        found = plan.core.sample_strings(_core.Runner(), plan.standalone_values(), setting, draws)
        return found.values, found.slopes


class _Inner:
    """The inner boundaries of a string kernel, as the attribute that a Parameter reads and sets."""

    def __init__(self, kernel: StringKernel, extent: Array | None) -> None:
        self._kernel = kernel
        # The range of the data, when there is a fit to give the boundaries.
        self._extent = extent
        self.boundaries_bounds = kernel.boundaries_bounds
        self._priors = priors_of(kernel)

    @property
    def boundaries(self) -> Array | None:
        from_data = self._kernel.boundaries is None and self._extent is not None
        return None if from_data else self._kernel._times()[1:-1]

    @boundaries.setter
    def boundaries(self, inner: Array) -> None:
        given = self._kernel._times()[[0, -1]]
        is_given = self._extent is None or self._kernel.boundaries is not None
        low, high = np.asarray(given if is_given else self._extent)
        self._kernel.boundaries = np.r_[min(low, inner[0]), inner, max(high, inner[-1])]


_Inner.__name__ = "StringKernel"


class MembraneKernel(Kernel):
    """One kernel per column, linked by a sum, a product or an elementary symmetric polynomial.

    The boundaries of those that are a ``StringKernel`` divide the inputs into cells. With
    ``noise="per_string"``, ``GPRegressor`` learns a noise variance for each cell.

    Parameters
    ----------
    kernels : list of kernels
        Each sees one column, in order.
    link : "sum", "product", "full" or int, default "sum"
        An order k sums the products of every k of the kernels: 1 is the sum, and d the product.
        ``"full"`` sums all orders, each with a weight.
    weights : array of shape (d,), optional
        For ``"full"``: the weight of each order.
    active_dims : list of int or str, optional

    Examples
    --------
    >>> from amble.kernels import RBF, MembraneKernel
    >>> both = [RBF(1.0, variance=2.0), RBF(1.0, variance=3.0)]
    >>> [MembraneKernel(both, link).diag([[0, 0]]).item() for link in ("sum", "product")]
    [5.0, 6.0]
    """

    kernels: Any
    link: str | int

    def __init__(
        self,
        kernels: Any,
        link: str | int = "sum",
        *,
        weights: Values = None,
        weights_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _children(self) -> dict[str, Any]:
        if not _is_list(self.kernels) or not self.kernels:
            raise TypeError(f"MembraneKernel needs a list of kernels; got {self.kernels!r}")
        return _numbered(self.kernels)

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return [Parameter.of(self, "weights", (len(self.kernels),))] if self.link == "full" else []

    def _describe(self, scope: Scope) -> Node:
        width, link = len(self._children()), self.link
        if width != len(scope.columns):
            raise ValueError(
                f"MembraneKernel has {width} kernels, but sees {len(scope.columns)} column(s) of X"
            )
        if isinstance(link, str):
            order = {"sum": 1, "product": width}.get(
                choice("link", link, ("sum", "product", "full"))
            )
        else:
            order = count("link", link, least=1, most=width)
        parts = [scope.column(j).describe(kernel) for j, kernel in enumerate(self.kernels)]
        node = self._linked(scope, parts, order)
        if not scope.has_string_noise:
            return node
        axes = [part for part in parts if _holds_strings(part)]
        if not all(isinstance(axis, StringsNode) for axis in axes):
            raise ValueError(
                "with noise='per_string', each StringKernel in a MembraneKernel must be the whole "
                "kernel of its column, and not part of a sum or product"
            )
        _add_noise(scope, tuple(len(axis.children) for axis in axes))
        return CellNoiseNode(children=[node])

    def _linked(self, scope: Scope, parts: list[Node], order: int | None) -> Node:
        width = len(parts)
        if order == 1:
            return SumNode(children=parts)
        if not self.is_proper:
            raise ValueError("improper (walk) kernels can be linked only by 'sum'")
        if order == width <= 8:
            return reduce(lambda left, right: ProductNode(children=[left, right]), parts)
        scope.add(*(self._parameters() or [Parameter.hidden(1.0)]))
        orders = [order] if order else list(range(1, width + 1))
        return MembraneNode(orders, children=parts)
