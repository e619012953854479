"""Kernels made from another kernel or from a function."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sklearn.gaussian_process import kernels as sklearn_kernels

from .._records import Node
from .._typing import Array
from ._algebra import Kernel
from ._describe import describe_polynomial
from ._nodes import (
    IntegralNode,
    LeafNode,
    ProductNode,
    RadialNode,
    SumNode,
)
from ._parameters import Bounds, Parameter, Value
from ._scope import Scope
from ._tree import is_proper


class Walk(Kernel):
    """The improper kernel whose slope has a given stationary kernel.

    For a radial kernel ``variance * k(r)`` it is ``-variance * psi(r)``, where ``psi'' = k`` over
    the integral of ``k``: ``Walk(Matern(nu=1.5))`` is ``MaternWalk(nu=1.5)``. Sums and multiples
    give sums and multiples of walks. Any other kernel has no one length scale to measure by, so
    the slope's covariance is that kernel itself, and it must see a single column.

    Parameters
    ----------
    kernel : kernel
        Proper, stationary and without ``White`` terms.
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> import numpy as np
    >>> from amble.kernels import RBF, GaussianWalk, Walk
    >>> X = [[0], [1], [5]]
    >>> np.allclose(Walk(RBF(2.0))(X), GaussianWalk(2.0)(X))
    True
    """

    _proper = False
    _takes_gaps = True
    kernel: Any

    def __init__(self, kernel: Any, *, active_dims: Any = None) -> None:
        self._store(locals())

    def _children(self) -> dict[str, Any]:
        return {"kernel": self.kernel}

    def _describe(self, scope: Scope) -> Node:
        slope = scope.describe(self.kernel)
        if not (is_proper(self.kernel) and self.kernel.is_stationary()):
            raise ValueError(f"Walk needs a proper stationary kernel; got {self.kernel!r}")
        for part in [self.kernel, *self.kernel.get_params().values()]:
            is_rational = type(part).__name__ == "RationalQuadratic"
            if (
                is_rational
                and isinstance(part, sklearn_kernels.Kernel)
                and (part.alpha or 1) <= 0.5
            ):
                raise ValueError("Walk needs a kernel with a finite integral: alpha above 0.5")
        return _walk_of(slope)


def _walk_of(slope: Node) -> Node:
    if isinstance(slope, RadialNode) and slope.profile != "euclidean_sine":
        return replace(slope, is_walk=True)
    if slope == LeafNode("white"):
        raise ValueError("Walk's kernel must not hold White: add the noise outside the walk")
    if isinstance(slope, SumNode):
        return SumNode(children=[_walk_of(term) for term in slope.children])
    if isinstance(slope, ProductNode):
        left, right = slope.children
        if left == LeafNode("constant"):
            return ProductNode(children=[left, _walk_of(right)])
        if right == LeafNode("constant"):
            return ProductNode(children=[_walk_of(left), right])
    columns = _columns_in(slope)
    if len(columns) != 1:
        raise ValueError(
            "Walk needs radial kernels, sums or multiples of them, or else a kernel that varies in "
            f"exactly one column; part of this one varies in {len(columns)}"
        )
    return IntegralNode(children=[slope], columns=list(columns))


def _columns_in(node: Node) -> set[int]:
    return set(node.columns).union(*map(_columns_in, node.children))


class Warped(Kernel):
    """A kernel on transformed inputs: ``kernel(function(x), function(x'))``.

    Parameters
    ----------
    kernel : kernel
        Proper or improper.
    function : callable
        Maps an (n, d) array to an (n, k) or (n,) array, each row on its own. It must be picklable
        for the model to be. Its derivative is unknown, so ``predict_gradient`` is refused.
    active_dims : int, str or a list of them, optional

    Examples
    --------
    On a logarithmic scale, 1 is as near to 2 as 100 is to 200:

    >>> import numpy as np
    >>> from amble.kernels import RBF, Warped
    >>> Warped(RBF(1.0), np.log)([[1], [100]], [[2], [200]]).round(2).tolist()
    [[0.79, 0.0], [0.0, 0.79]]
    """

    _stationary = False
    kernel: Any
    function: Callable[[Array], Array]

    def __init__(
        self, kernel: Any, function: Callable[[Array], Array], *, active_dims: Any = None
    ) -> None:
        self._store(locals())

    def _children(self) -> dict[str, Any]:
        return {"kernel": self.kernel}

    def _describe(self, scope: Scope) -> Node:
        return scope.mapped(self.function).describe(self.kernel)


class FeatureMap(Kernel):
    """A linear model in given features: ``variance * function(x) . function(x')``.

    Parameters
    ----------
    function : callable
        As for ``Warped``.
    variance : float, optional
        The variance of each feature's weight.
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> import numpy as np
    >>> from amble.kernels import FeatureMap
    >>> FeatureMap(np.sqrt)([[4], [9]]).tolist()
    [[4.0, 6.0], [6.0, 9.0]]
    """

    _stationary = False
    function: Callable[[Array], Array]

    def __init__(
        self,
        function: Callable[[Array], Array],
        *,
        variance: Value = None,
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return [Parameter.of(self, "variance")]

    def _describe(self, scope: Scope) -> Node:
        return describe_polynomial(scope.mapped(self.function), variance=self._parameters()[0])
