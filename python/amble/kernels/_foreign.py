"""scikit-learn's kernels: the built-in ones become nodes of the core, any other is called back."""

import copy
import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sk

from .._records import Node
from .._typing import Array
from ._columns import Objects
from ._describe import (
    describe_periodic,
    describe_polynomial,
    describe_product,
    describe_radial,
    describe_sum,
)
from ._nodes import (
    CallbackNode,
    LeafNode,
    PowerNode,
)
from ._parameters import Parameter
from ._scope import Scope


def describe_foreign(kernel: Any, scope: Scope) -> Node:
    """Exact types only: a subclass may compute anything."""
    kind = type(kernel)
    if kind is sk.Sum:
        return describe_sum(kernel, scope)
    if kind is sk.Product:
        return describe_product(kernel, scope)
    if kind is sk.Exponentiation:
        return PowerNode(float(kernel.exponent), children=[scope.describe(kernel.kernel)])
    if kind in (sk.ConstantKernel, sk.WhiteKernel):
        is_white = kind is sk.WhiteKernel
        name = "noise_level" if is_white else "constant_value"
        scope.add(Parameter.of(kernel, name, may_be_zero=True))
        return LeafNode("white" if is_white else "constant")
    if kind is sk.DotProduct:
        root = Parameter.of(kernel, "sigma_0", may_be_zero=True)
        return describe_polynomial(scope, bias=root, bias_is_root=True)
    unit = Parameter.hidden(1.0)
    if kind in (sk.RBF, sk.Matern):
        length = Parameter.per_column(kernel, "length_scale", scope)
        scope.add(length, unit)
        node = describe_radial(scope, "matern", length.size > 1, getattr(kernel, "nu", np.inf))
        return replace(node, categories=scope.categories)
    if kind is sk.RationalQuadratic:
        scope.add(Parameter.of(kernel, "alpha"), Parameter.of(kernel, "length_scale"), unit)
        node = describe_radial(scope, "rational_quadratic", per_column=False)
        return replace(node, categories=scope.categories)
    if kind is sk.ExpSineSquared:
        parameters = [
            Parameter.of(kernel, "length_scale"),
            Parameter.of(kernel, "periodicity"),
            unit,
        ]
        if len(scope.columns) == 1:
            return describe_periodic(scope, parameters)
        scope.add(*parameters)
        return describe_radial(scope, "euclidean_sine", per_column=False)
    if kind is sk.CompoundKernel:
        raise TypeError("CompoundKernel is a stack of kernels, not one covariance function")
    theta = np.asarray(kernel.theta, dtype=float)
    if theta.size:
        limits = np.asarray(kernel.bounds, dtype=float)
        scope.add(Parameter(kernel, "theta", theta.shape, theta, limits, fixed=False, signed=True))
    scope.tree.table.exposed.update(scope.columns)
    function = _Callback(kernel, scope.tree.table.objects, scope.origins)
    stationary = bool(kernel.is_stationary())
    return CallbackNode(function, kind.__name__, theta.size, stationary, columns=scope.columns)


class _Callback:
    # Pairs are taken from the diagonals of blocks of this size.
    _BLOCK = 32

    def __init__(self, kernel: Any, objects: Objects | None, origins: Array) -> None:
        self._origins = origins
        self._kernel = kernel
        self._objects = objects
        self._last: tuple[list[float] | None, Any] = None, None

    def _at(self, theta: list[float]) -> Any:
        last_theta, kernel = self._last
        if theta != last_theta:
            kernel = copy.deepcopy(self._kernel)
            if not np.array_equal(theta, kernel.theta):
                kernel.theta = np.array(theta)
            self._last = theta, kernel
        return kernel

    def __call__(
        self,
        theta: list[float],
        rows: Array,
        cols: Array,
        paired: bool,
        shared: int,
        with_gradient: bool,
    ) -> Array:
        kernel, rows, cols = self._at(theta), rows + self._origins, cols + self._origins
        if not paired:
            return self._block(kernel, rows, cols, shared > 0, with_gradient).ravel(order="F")
        edges = sorted({*range(0, len(rows), self._BLOCK), shared, len(rows)})
        blocks = (
            self._block(kernel, rows[a:b], cols[a:b], a < shared, with_gradient)
            for a, b in itertools.pairwise(edges)
        )
        return np.concatenate([np.diagonal(block) for block in blocks], axis=1).ravel()

    def _block(
        self, kernel: Any, rows: Array, cols: Array, same: bool, with_gradient: bool
    ) -> Array:
        """The matrix and its derivatives, stacked along a last axis."""
        decode = self._objects.decode if self._objects else np.ascontiguousarray
        if not (same or with_gradient):
            return np.asarray(kernel(decode(rows), decode(cols)), dtype=float)[..., None]
        # scikit-learn gives gradients, and noise, only for a set of points against itself.
        points = decode(rows if same else np.concatenate([rows, cols]))
        parts = kernel(points, eval_gradient=True) if with_gradient else [kernel(points)]
        whole = np.dstack(parts).astype(float, copy=False)
        return whole[:, : len(cols)] if same else whole[: len(rows), len(rows) :]
