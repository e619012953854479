"""Kernels that depend on where the points are, not only on the lag between them."""

from typing import Any

from .._inputs.arguments import count
from .._inputs.tables import read_column
from .._records import Node
from .._typing import Array
from ._algebra import Kernel
from ._describe import describe_polynomial
from ._nodes import (
    BrownianNode,
    CoregionNode,
    LeafNode,
    SumNode,
)
from ._parameters import Bounds, Parameter, Value, Values
from ._scope import Scope


class Linear(Kernel):
    """Bayesian linear regression: ``bias + variance * (x - offset) . (x' - offset)``.

    Parameters
    ----------
    bias : float, optional
        The variance of the value at ``offset``. It may be 0 if it is fixed.
    offset : float or array of shape (d,), optional
        It enters ``theta`` as it is, not as a logarithm.
    variance : float, optional
        The variance of each slope.
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> from amble.kernels import Linear
    >>> Linear(bias=1.0, offset=0.0, variance=2.0)([[3]], [[1], [2]]).tolist()
    [[7.0, 13.0]]
    """

    _stationary = False

    def __init__(
        self,
        *,
        bias: Value = None,
        offset: Values = None,
        variance: Value = None,
        bias_bounds: Bounds = "auto",
        offset_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        offset = Parameter.per_column(self, "offset", scope, widen=True, signed=True)
        return [
            Parameter.of(self, "bias", may_be_zero=True),
            offset,
            Parameter.of(self, "variance"),
        ]

    def _describe(self, scope: Scope) -> Node:
        bias, offset, variance = self._parameters(scope)
        scope.add(bias)
        slopes = describe_polynomial(scope, offset=offset, variance=variance)
        return SumNode(children=[LeafNode("constant"), slopes])


class Polynomial(Kernel):
    """Polynomials up to a degree: ``variance * (bias + x . x')^degree``.

    Parameters
    ----------
    degree : int
    bias : float, optional
        It may be 0 if it is fixed.
    variance : float, optional
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> from amble.kernels import Polynomial
    >>> Polynomial(2, bias=1.0)([[2]], [[1], [3]]).tolist()
    [[9.0, 49.0]]
    """

    _stationary = False
    degree: int

    def __init__(
        self,
        degree: int,
        *,
        bias: Value = None,
        variance: Value = None,
        bias_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return [Parameter.of(self, "bias", may_be_zero=True), Parameter.of(self, "variance")]

    def _describe(self, scope: Scope) -> Node:
        bias, variance = self._parameters()
        degree = count("degree", self.degree, least=1, most=50)
        return describe_polynomial(scope, degree, bias=bias, variance=variance)


class Brownian(Kernel):
    """Brownian motion that is 0 at ``origin``: ``variance * min(t - origin, t' - origin)``.

    It runs independently on both sides of the origin. Over several columns it is the product of
    the minima, a Brownian sheet.

    Parameters
    ----------
    origin : float or date, default 0
    variance : float, optional
        The variance gained per unit of ``X``.
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> from amble.kernels import Brownian
    >>> Brownian()([[1], [3]]).tolist()
    [[1.0, 1.0], [1.0, 3.0]]
    """

    _stationary = False
    origin: Any

    def __init__(
        self,
        *,
        origin: Any = 0,
        variance: Value = None,
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return [Parameter.of(self, "variance")]

    def _describe(self, scope: Scope) -> Node:
        scope.add(*self._parameters())
        origin = read_column([self.origin], "origin", 1)
        origins = [float(origin.since({0: column})[0, 0]) for column in scope.origins]
        return BrownianNode(origins, columns=scope.columns)


class Coregion(Kernel):
    """A learned covariance ``loadings @ loadings.T + diag(variance)`` between categories.

    It reads one column holding 0, ..., ``n_levels - 1``. Multiply it by a kernel on the other
    columns to model related outputs.

    Parameters
    ----------
    n_levels : int
    rank : int, default 1
    loadings : array of shape (n_levels, rank), optional
        They enter ``theta`` as they are, not as logarithms.
    variance : float or array of shape (n_levels,), optional
        Each level's own variance.
    active_dims : int or str, optional

    Examples
    --------
    >>> from amble.kernels import Coregion
    >>> Coregion(2, loadings=[[1.0], [-2.0]], variance=[0.5, 0.5])([[0], [1]]).tolist()
    [[1.5, -2.0], [-2.0, 4.5]]
    """

    _stationary = False
    n_levels: int
    rank: int

    def __init__(
        self,
        n_levels: int,
        *,
        rank: int = 1,
        loadings: Values = None,
        variance: Values = None,
        loadings_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        levels = count("n_levels", self.n_levels, least=1, most=2000)
        rank = count("rank", self.rank, most=levels)
        loadings = [Parameter.of(self, "loadings", (levels, rank), signed=True)] if rank else []
        return [*loadings, Parameter.of(self, "variance", (levels,))]

    def _describe(self, scope: Scope) -> Node:
        scope.require_one_column("Coregion")
        scope.add(*self._parameters())
        # Durations can number the levels, but only as counted from zero.
        columns = scope.mapped(_unchanged).columns if scope.origins.any() else scope.columns
        return CoregionNode(int(self.n_levels), int(self.rank), columns=columns)


def _unchanged(x: Array) -> Array:
    return x
