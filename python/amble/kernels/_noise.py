"""White noise."""

from typing import Any

from .._records import Node
from ._algebra import Kernel
from ._nodes import (
    LeafNode,
)
from ._parameters import Bounds, Parameter, Value
from ._scope import Scope


class White(Kernel):
    """Independent noise: ``variance`` on the diagonal of ``k(X)``, and zero in ``k(X, Y)``.

    In ``GPRegressor`` it counts as noise, not as part of the latent function.

    Parameters
    ----------
    variance : float, optional

    Examples
    --------
    >>> from amble.kernels import White
    >>> White(0.5)([[0], [0]]).tolist()
    [[0.5, 0.0], [0.0, 0.5]]
    """

    _is_noise = True
    _takes_gaps = True

    def __init__(
        self, variance: Value = None, *, variance_bounds: Bounds = "auto", active_dims: Any = None
    ) -> None:
        self._store(locals())

    @property
    def requires_vector_input(self) -> bool:
        return False

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return [Parameter.of(self, "variance")]

    def _describe(self, scope: Scope) -> Node:
        scope.add(*self._parameters())
        return LeafNode("white")
