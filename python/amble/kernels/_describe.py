"""Descriptions that amble's kernels share with scikit-learn's."""

from typing import Any

import numpy as np

from .._inputs.arguments import positive
from .._records import Node
from ._nodes import PeriodicNode, PolynomialNode, ProductNode, RadialNode, SumNode
from ._parameters import Parameter
from ._scope import Scope
from ._tree import terms_of


def describe_sum(kernel: Any, scope: Scope) -> Node:
    return SumNode(children=[scope.describe(term) for term in terms_of(kernel)])


def describe_product(kernel: Any, scope: Scope) -> Node:
    return ProductNode(children=[scope.describe(kernel.k1), scope.describe(kernel.k2)])


def describe_radial(scope: Scope, profile: str, per_column: bool, nu: Any = None) -> RadialNode:
    """``nu`` is for the Matern profile, which becomes the Gaussian at infinity."""
    if profile != "matern":
        return RadialNode(profile, per_column, columns=scope.columns)
    if isinstance(nu, float) and nu == np.inf:
        return describe_radial(scope, "gaussian", per_column)
    if not 1e-3 <= positive("nu", nu) <= 1e6:
        raise ValueError(f"nu must be between 0.001 and 1e6, or inf; got {nu}")
    return RadialNode(profile, per_column, nu=float(nu), columns=scope.columns)


def describe_periodic(scope: Scope, parameters: list[Parameter]) -> Node:
    scope.add(*parameters)
    length, period, _ = parameters
    return PeriodicNode(length.size > 1, period.size > 1, columns=scope.columns)


def describe_polynomial(
    scope: Scope,
    degree: int = 1,
    *,
    bias: Parameter | None = None,
    offset: Parameter | None = None,
    variance: Parameter | None = None,
    bias_is_root: bool = False,
) -> Node:
    offset, origins = offset or Parameter.hidden(0.0), scope.origins
    if offset.size == len(origins):
        offset, origins = offset.measured_from(origins), 0 * origins
    scope.add(bias or Parameter.hidden(0.0), offset, variance or Parameter.hidden(1.0))
    return PolynomialNode(
        origins.tolist(), degree, offset.size > 1, bias_is_root, columns=scope.columns
    )
