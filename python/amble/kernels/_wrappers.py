"""Kernels made from another kernel or from a function."""

from collections.abc import Callable
from typing import Any

from sklearn.gaussian_process import kernels as sklearn_kernels

from .._typing import Array
from ._algebra import Kernel
from ._nodes import describe_polynomial
from ._parameters import Bounds, Parameter, Value
from ._scope import Description, Scope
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
    """

    _proper = False
    kernel: Any

    def __init__(self, kernel: Any, *, active_dims: Any = None) -> None:
        self._store(locals())

    def _children(self) -> dict[str, Any]:
        return {"kernel": self.kernel}

    def _describe(self, scope: Scope) -> Description:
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


def _walk_of(slope: Description) -> Description:
    if slope["kind"] == "radial" and slope["profile"] != "euclidean_sine":
        return {**slope, "walk": True}
    if slope["kind"] == "white":
        raise ValueError("Walk's kernel must not hold White: add the noise outside the walk")
    if slope["kind"] == "sum":
        return {"kind": "sum", "terms": [_walk_of(term) for term in slope["terms"]]}
    if slope["kind"] == "product":
        for factor, other in (("left", "right"), ("right", "left")):
            if slope[factor]["kind"] == "constant":
                return {**slope, other: _walk_of(slope[other])}
    columns = _columns_in(slope)
    if len(columns) != 1:
        raise ValueError(
            "Walk needs radial kernels, sums or multiples of them, or else a kernel that varies in "
            f"exactly one column; part of this one varies in {len(columns)}"
        )
    return {"kind": "integral", "slope": slope, "columns": list(columns)}


def _columns_in(part: Any) -> set[int]:
    if isinstance(part, dict):
        return set(part.get("columns", ())).union(*map(_columns_in, part.values()))
    return set().union(*map(_columns_in, part)) if isinstance(part, list) else set()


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

    def _describe(self, scope: Scope) -> Description:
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

    def _describe(self, scope: Scope) -> Description:
        return describe_polynomial(scope.mapped(self.function), variance=self._parameters()[0])
