"""The kernels that ``+``, ``*`` and ``**`` make."""

from typing import Any

from sklearn.gaussian_process import kernels as sklearn_kernels

from .._arguments import number
from ._base import Kernel, is_proper
from ._constant import Constant
from ._plan import Description, Scope, terms_of


class _Pair(Kernel):
    def __init__(self, k1: Any, k2: Any) -> None:
        self.k1 = k1
        self.k2 = k2

    def _children(self) -> dict[str, Any]:
        return {"k1": self.k1, "k2": self.k2}


class Sum(_Pair, sklearn_kernels.Sum):  # type: ignore[misc]
    """``k1 + k2``: the sum of two independent functions."""

    def _describe(self, scope: Scope) -> Description:
        return {"kind": "sum", "terms": [scope.describe(term) for term in terms_of(self)]}

    def __repr__(self) -> str:
        return " + ".join(map(repr, terms_of(self)))


class Product(_Pair, sklearn_kernels.Product):  # type: ignore[misc]
    """``k1 * k2``. An improper kernel can be multiplied only by a constant."""

    def __init__(self, k1: Any, k2: Any) -> None:
        for kernel, factor in ((k1, k2), (k2, k1)):
            if not is_proper(kernel) and not _is_constant(factor):
                raise ValueError(
                    f"{kernel!r} is improper, so it can be multiplied only by a positive constant: "
                    f"it is defined up to an added constant, which {factor!r} would turn into part "
                    "of the covariance. Add the kernels instead, or use a proper one such as Matern"
                )
        super().__init__(k1, k2)

    def _describe(self, scope: Scope) -> Description:
        return describe_product(self, scope)

    def __repr__(self) -> str:
        return f"{bracketed(self.k1)} * {bracketed(self.k2)}"


class Power(Kernel, sklearn_kernels.Exponentiation):  # type: ignore[misc]
    """``kernel ** exponent``, for a proper kernel.

    A whole exponent is always valid. A fractional one is valid for some kernels only (RBF,
    ``RationalQuadratic``, ``GammaExponential``, ``Periodic``): see ``check_kernel``.
    """

    def __init__(self, kernel: Any, exponent: float) -> None:
        if number("exponent", exponent, 0, strict=True) != 1 and not is_proper(kernel):
            raise ValueError(
                f"{kernel!r} is improper, so it cannot be raised to a power: it is defined up to "
                "an added constant, which the power would turn into part of the covariance"
            )
        self.kernel = kernel
        self.exponent = exponent

    def _children(self) -> dict[str, Any]:
        return {"kernel": self.kernel}

    def _describe(self, scope: Scope) -> Description:
        exponent = number("exponent", self.exponent, 0, strict=True)
        return {"kind": "power", "base": scope.describe(self.kernel), "exponent": exponent}

    def __repr__(self) -> str:
        is_compound = isinstance(self.kernel, sklearn_kernels.KernelOperator | Power)
        return f"{f'({self.kernel!r})' if is_compound else repr(self.kernel)} ** {self.exponent}"


def describe_product(kernel: Any, scope: Scope) -> Description:
    return {
        "kind": "product",
        "left": scope.describe(kernel.k1),
        "right": scope.describe(kernel.k2),
    }


def bracketed(kernel: Any) -> str:
    return f"({kernel!r})" if isinstance(kernel, sklearn_kernels.Sum) else repr(kernel)


def _is_constant(kernel: Any) -> bool:
    if isinstance(kernel, sklearn_kernels.KernelOperator):
        return _is_constant(kernel.k1) and _is_constant(kernel.k2)
    return isinstance(kernel, Constant | sklearn_kernels.ConstantKernel)
