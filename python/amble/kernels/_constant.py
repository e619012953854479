"""Kernels that ignore the inputs."""

from typing import Any

from ._base import Kernel
from ._parameters import Bounds, Parameter, Value
from ._plan import Description, Scope


class _Blind(Kernel):
    @property
    def requires_vector_input(self) -> bool:
        return False


class Constant(_Blind):
    """``k = value``: a random level, or as a factor, a scale.

    Parameters
    ----------
    value : float, optional
        The variance of the level.
    """

    def __init__(
        self, value: Value = None, *, value_bounds: Bounds = "auto", active_dims: Any = None
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return [Parameter.of(self, "value")]

    def _describe(self, scope: Scope) -> Description:
        scope.add(*self._parameters())
        return {"kind": "constant"}


class White(_Blind):
    """Independent noise: ``variance`` on the diagonal of ``k(X)``, and zero in ``k(X, Y)``.

    In ``GPRegressor`` it counts as noise, not as part of the latent function.

    Parameters
    ----------
    variance : float, optional
    """

    def __init__(
        self, variance: Value = None, *, variance_bounds: Bounds = "auto", active_dims: Any = None
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return [Parameter.of(self, "variance")]

    def _describe(self, scope: Scope) -> Description:
        scope.add(*self._parameters())
        return {"kind": "white"}
