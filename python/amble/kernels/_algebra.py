"""The base of amble's kernels, and those that its ``+``, ``*`` and ``**`` make."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sklearn_kernels

from .._inputs.arguments import positive
from .._records import Node
from ._describe import describe_product, describe_sum
from ._nodes import (
    LeafNode,
    PowerNode,
)
from ._parameters import Bounds, Parameter, Value
from ._protocol import KernelProtocol
from ._scope import Scope
from ._tree import is_proper, terms_of


class Kernel(KernelProtocol):
    """The base of amble's kernels. To write your own, subclass scikit-learn's ``Kernel``.

    Each hyperparameter ``p`` has ``p_bounds``: ``"auto"`` (from the scale of the data),
    ``(low, high)`` or ``"fixed"``. A value of ``None`` comes from the data in ``fit``, and is 1
    when the kernel is evaluated on its own.

    Examples
    --------
    >>> from amble.kernels import Kernel, MaternWalk, Periodic
    >>> kernel = MaternWalk() + Periodic(period=7.0, period_bounds="fixed")
    >>> isinstance(kernel, Kernel), kernel.is_proper, kernel.k2.period
    (True, False, 7.0)
    """

    def __add__(self, other: Any) -> "Kernel":
        return _combine(Sum, self, other)

    def __radd__(self, other: Any) -> "Kernel":
        # sum() starts from zero.
        return self if type(other) is int and other == 0 else _combine(Sum, other, self)

    def __mul__(self, other: Any) -> "Kernel":
        return _combine(Product, self, other)

    def __rmul__(self, other: Any) -> "Kernel":
        return _combine(Product, other, self)

    def __pow__(self, exponent: float) -> "Kernel":
        return Power(self, exponent)


class Constant(Kernel):
    """``k = value``: a random level, or as a factor, a scale.

    Parameters
    ----------
    value : float, optional
        The variance of the level.

    Examples
    --------
    >>> from amble.kernels import RBF, Constant
    >>> (Constant(4.0) * RBF(1.0)).diag([[0], [7]]).tolist()
    [4.0, 4.0]
    """

    _takes_gaps = True

    def __init__(
        self, value: Value = None, *, value_bounds: Bounds = "auto", active_dims: Any = None
    ) -> None:
        self._store(locals())

    @property
    def requires_vector_input(self) -> bool:
        return False

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return [Parameter.of(self, "value")]

    def _describe(self, scope: Scope) -> Node:
        scope.add(*self._parameters())
        return LeafNode("constant")


class _Pair(Kernel):
    def __init__(self, k1: Any, k2: Any) -> None:
        self.k1 = k1
        self.k2 = k2

    def _children(self) -> dict[str, Any]:
        return {"k1": self.k1, "k2": self.k2}


class Sum(_Pair, sklearn_kernels.Sum):  # type: ignore[misc]
    """``k1 + k2``: the sum of two independent functions.

    Examples
    --------
    >>> from amble.kernels import RBF, White
    >>> (RBF(1.0) + White(0.5))([[0], [1]]).round(2).tolist()
    [[1.5, 0.61], [0.61, 1.5]]
    """

    def _describe(self, scope: Scope) -> Node:
        return describe_sum(self, scope)

    def __repr__(self) -> str:
        return " + ".join(map(repr, terms_of(self)))


class Product(_Pair, sklearn_kernels.Product):  # type: ignore[misc]
    """``k1 * k2``. An improper kernel can be multiplied only by a constant.

    Examples
    --------
    >>> from amble.kernels import RBF, Periodic
    >>> fading = RBF(14.0) * Periodic(1.0, period=7.0)
    >>> fading([[0]], [[7], [14]]).round(2).tolist()
    [[0.88, 0.61]]
    """

    def __init__(self, k1: Any, k2: Any) -> None:
        for kernel, factor in ((k1, k2), (k2, k1)):
            if not is_proper(kernel) and not _is_constant(factor):
                raise ValueError(
                    f"{kernel!r} is improper, so it can be multiplied only by a positive constant: "
                    f"it is defined up to an added constant, which {factor!r} would turn into part "
                    "of the covariance. Add the kernels instead, or use a proper one such as Matern"
                )
        super().__init__(k1, k2)

    def _describe(self, scope: Scope) -> Node:
        return describe_product(self, scope)

    def __repr__(self) -> str:
        return f"{bracketed(self.k1)} * {bracketed(self.k2)}"


class Power(Kernel, sklearn_kernels.Exponentiation):  # type: ignore[misc]
    """``kernel ** exponent``, for a proper kernel.

    A whole exponent is always valid. A fractional one is valid for some kernels only (RBF,
    ``RationalQuadratic``, ``GammaExponential``, ``Periodic``): see ``check_kernel``.

    Examples
    --------
    >>> from amble.kernels import RBF
    >>> (RBF(1.0, variance=3.0) ** 2).diag([[0]]).round(2).tolist()
    [9.0]
    """

    def __init__(self, kernel: Any, exponent: float) -> None:
        if positive("exponent", exponent) != 1 and not is_proper(kernel):
            raise ValueError(
                f"{kernel!r} is improper, so it cannot be raised to a power: it is defined up to "
                "an added constant, which the power would turn into part of the covariance"
            )
        self.kernel = kernel
        self.exponent = exponent

    def _children(self) -> dict[str, Any]:
        return {"kernel": self.kernel}

    def _describe(self, scope: Scope) -> Node:
        exponent = positive("exponent", self.exponent)
        return PowerNode(exponent, children=[scope.describe(self.kernel)])

    def __repr__(self) -> str:
        is_compound = isinstance(self.kernel, sklearn_kernels.KernelOperator | Power)
        return f"{f'({self.kernel!r})' if is_compound else repr(self.kernel)} ** {self.exponent}"


def _combine(operation: type[_Pair], *operands: Any) -> Kernel:
    for operand in operands:
        if not isinstance(operand, sklearn_kernels.Kernel | Real):
            raise TypeError(f"a kernel combines with kernels and numbers; got {operand!r}")
        if isinstance(operand, Real) and not 0 < float(operand) < np.inf:
            raise ValueError(f"a kernel combines only with positive numbers; got {operand}")
    kernels = (Constant(float(k)) if isinstance(k, Real) else k for k in operands)
    return operation(*kernels)


def bracketed(kernel: Any) -> str:
    return f"({kernel!r})" if isinstance(kernel, sklearn_kernels.Sum) else repr(kernel)


def _is_constant(kernel: Any) -> bool:
    if isinstance(kernel, sklearn_kernels.KernelOperator):
        return _is_constant(kernel.k1) and _is_constant(kernel.k2)
    return isinstance(kernel, Constant | sklearn_kernels.ConstantKernel)
