"""Descriptions that amble's kernels share with scikit-learn's."""

from typing import Any

import numpy as np

from .._inputs.arguments import positive
from ._parameters import Parameter
from ._scope import Description, Scope


def describe_product(kernel: Any, scope: Scope) -> Description:
    return {
        "kind": "product",
        "left": scope.describe(kernel.k1),
        "right": scope.describe(kernel.k2),
    }


def describe_radial(scope: Scope, profile: str, per_column: bool, **options: Any) -> Description:
    metric = {"columns": scope.columns, "per_column": per_column, "rank": 0}
    return {"kind": "radial", "profile": profile, "walk": False, **metric, **options}


def matern_options(nu: Any, **options: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(nu, float) and nu == np.inf:
        return "gaussian", options
    if not 1e-3 <= positive("nu", nu) <= 1e6:
        raise ValueError(f"nu must be between 0.001 and 1e6, or inf; got {nu}")
    return "matern", {"nu": float(nu), **options}


def describe_periodic(scope: Scope, parameters: list[Parameter]) -> Description:
    scope.add(*parameters)
    per_column = [parameter.size > 1 for parameter in parameters[:2]]
    return {"kind": "periodic", "columns": scope.columns, "per_column": per_column}


def describe_polynomial(
    scope: Scope,
    degree: int = 1,
    *,
    bias: Parameter | None = None,
    offset: Parameter | None = None,
    variance: Parameter | None = None,
    bias_is_root: bool = False,
) -> Description:
    offset, origins = offset or Parameter.hidden(0.0), scope.origins
    if offset.size == len(origins):
        offset, origins = offset.measured_from(origins), 0 * origins
    scope.add(bias or Parameter.hidden(0.0), offset, variance or Parameter.hidden(1.0))
    options = {"degree": degree, "per_column": offset.size > 1, "bias_is_root": bias_is_root}
    return {"kind": "polynomial", "columns": scope.columns, "origins": origins.tolist(), **options}
