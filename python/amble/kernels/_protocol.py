"""The scikit-learn kernel protocol, written once for every amble kernel."""

import inspect
from abc import abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sklearn_kernels

from .. import _core
from .._inputs.schema import Schema
from .._inputs.tables import Inputs, read_inputs, read_objects
from .._records import Node
from .._typing import Array, Table
from ._parameters import Parameter
from ._plan import Plan
from ._priors import priors_of, set_prior
from ._scope import Scope
from ._tree import is_proper, parts_of


class KernelProtocol(sklearn_kernels.Kernel):  # type: ignore[misc]
    """Everything but the operators, which need the kernels that they make."""

    _proper = True
    _stationary = True
    _is_noise = False

    @abstractmethod
    def _describe(self, scope: Scope) -> Node:
        """What the core needs to build this node. Adds the hyperparameters to ``scope``."""

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        """This node's own hyperparameters, which follow its children's in ``theta``."""
        return []

    def _children(self) -> dict[str, Any]:
        return {}

    def _parts(self, separate: bool = False) -> list[tuple[str, Any]]:
        """The children in ``theta`` order. One may repeat, unless ``separate`` asks for copies."""
        return list(self._children().items())

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keeps a constructor's ``locals()`` unchanged, as ``sklearn.clone`` requires."""
        self.__dict__.update((name, arguments[name]) for name in arguments if name != "self")

    @property
    def is_proper(self) -> bool:
        """Whether it is positive semi-definite, rather than only on vectors that sum to zero."""
        return self._proper and all(map(is_proper, self._children().values()))

    def is_stationary(self) -> bool:
        """Whether it depends on ``x - x'`` alone."""
        return self._stationary and all(k.is_stationary() for k in self._children().values())

    @property
    def requires_vector_input(self) -> bool:
        children = self._children().values()
        return not children or any(child.requires_vector_input for child in children)

    def __call__(
        self, X: Table, Y: Table = None, eval_gradient: bool = False
    ) -> Array | tuple[Array, Array]:
        """The matrix ``k(X, Y)`` and, if asked, the (n, n, len(theta)) gradient of ``k(X)``."""
        if eval_gradient and Y is not None:
            raise ValueError("Gradient can only be evaluated when Y is None.")
        plan, x, y = self._lower(X, Y)
        runner, values = _core.Runner(), plan.standalone_values()
        if not eval_gradient:
            return plan.core.matrix(runner, values, x, y)
        # The larger first, so that a request for too much is refused at once.
        gradient = plan.core.jacobian(runner, values, x, plan.free.tolist())
        gradient = gradient.reshape(len(plan.free), len(x), len(x)).T
        return plan.core.matrix(runner, values, x, y), gradient

    def diag(self, X: Table) -> Array:
        """The diagonal of ``k(X)``."""
        plan, x, _ = self._lower(X)
        return plan.core.diagonal(_core.Runner(), plan.standalone_values(), x)

    def spectral_density(self, frequencies: Table) -> Array:
        """The two-sided spectral density of a stationary kernel.

        Parameters
        ----------
        frequencies : array of shape (m,) or (m, d)
            In cycles per unit of ``X``.

        Returns
        -------
        ndarray of shape (m,)
            Its integral over all frequencies is the variance. A spectral line (``Constant``,
            ``Cosine``, ``Periodic``, a Dirac mixture) gives ``inf`` at its frequency and 0
            elsewhere, as does a walk at frequency 0. ``White`` gives 0.
        """
        if not self.is_stationary():
            raise ValueError(f"{self!r} is not stationary, so it has no spectral density")
        table = np.reshape(frequencies, (-1, 1)) if np.ndim(frequencies) < 2 else frequencies
        inputs = read_inputs(table, "frequencies")
        plan = Plan([self], inputs.values, inputs.labels)
        return plan.core.spectral_density(_core.Runner(), plan.standalone_values(), inputs.values)

    def _lower(self, X: Table, Y: Table = None) -> tuple[Plan, Array, Array | None]:
        if any(getattr(part, "_reads_labels", False) for part in parts_of(self)):
            return self._lower_labels(X, Y)
        read = read_inputs if self.requires_vector_input else read_objects
        inputs = read(X, "X")
        x = inputs.measured()
        plan = Plan([self], x, inputs.labels, inputs.origins, objects=read is read_objects)
        if Y is None:
            return plan, plan.expand(x), None
        other = read(Y, "Y")
        if read is read_inputs:
            _require_same_columns(inputs, other)
        return plan, plan.expand(x), plan.expand(other.since(inputs.origins))

    def _lower_labels(self, X: Table, Y: Table) -> tuple[Plan, Array, Array | None]:
        schema, inputs = Schema.learn(X, "auto", [], ignores_identifiers=False)
        x = inputs.measured()
        plan = Plan([self], x, inputs.labels, inputs.origins, schema=schema)
        if Y is None:
            return plan, plan.expand(x), None
        other = schema.read(Y, x.shape[1], inputs.day_first, [], False)[1]
        _require_same_columns(inputs, other)
        y = other.since(inputs.origins)
        if np.isnan(y := plan.expand(y, after=0)).any():
            raise ValueError("Y has a gap in a column where X has none")
        return plan, plan.expand(x), y

    def with_prior(self, **priors: Any) -> Self:
        """A copy whose hyperparameters have these priors.

        Parameters
        ----------
        **priors
            One from ``amble.priors`` for each hyperparameter, named as in ``set_params``. ``None``
            takes a prior away.
        """
        kernel: Self = clone(self)
        for path, prior in priors.items():
            set_prior(kernel, path, prior)
        return kernel

    def __sklearn_clone__(self) -> Self:
        arguments = self.get_params(deep=False).items()
        kernel = type(self)(**{name: clone(value, safe=False) for name, value in arguments})
        if priors := priors_of(self):
            kernel._priors = priors
        return kernel

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        params: dict[str, Any] = super().get_params(deep=False)
        for prefix, child in self._children().items() if deep else ():
            params.update((f"{prefix}__{key}", value) for key, value in child.get_params().items())
        return params

    def set_params(self, **params: Any) -> Self:
        direct = self.get_params(deep=False)
        self.__dict__.update((key, value) for key, value in params.items() if key in direct)
        children = self._children()
        for key in params.keys() - direct.keys():
            prefix = next((prefix for prefix in children if key.startswith(f"{prefix}__")), None)
            if prefix is None:
                raise ValueError(
                    f"Invalid parameter {key!r} for kernel {type(self).__name__}. "
                    f"Valid parameters are {sorted(self.get_params())}"
                )
            children[prefix].set_params(**{key.removeprefix(f"{prefix}__"): params[key]})
        return self

    @property
    def hyperparameters(self) -> list[sklearn_kernels.Hyperparameter]:
        nested = [
            inner._replace(name=f"{prefix}__{inner.name}")
            for prefix, child in self._parts()
            for inner in child.hyperparameters
        ]
        return nested + [
            sklearn_kernels.Hyperparameter(
                parameter.name,
                "numeric",
                "fixed" if parameter.fixed else parameter.standalone_limits,
                parameter.size,
            )
            for parameter in self._parameters()
        ]

    def _free(self) -> list[Parameter]:
        return [parameter for parameter in self._parameters() if not parameter.fixed]

    @property
    def theta(self) -> Array:
        """The free hyperparameters: logarithms, except for those that may have either sign."""
        nested = [child.theta for _, child in self._parts()]
        return np.concatenate(
            [[], *nested, *(parameter.to_theta(parameter.standalone) for parameter in self._free())]
        )

    @theta.setter
    def theta(self, theta: Array) -> None:
        theta = np.asarray(theta, dtype=float)
        if theta.shape != self.theta.shape:
            raise ValueError(f"theta must have {len(self.theta)} entries; got shape {theta.shape}")
        for _, child in self._parts(separate=True):
            child.theta, theta = np.split(theta, [child.n_dims])
        for parameter in self._free():
            values, theta = np.split(theta, [parameter.size])
            parameter.assign(values if parameter.signed else np.exp(values))

    @property
    def bounds(self) -> Array:
        """One (low, high) row per entry of ``theta``, on the same scale."""
        nested = [child.bounds.reshape(-1, 2) for _, child in self._parts()]
        direct = [direct.to_theta(direct.standalone_limits) for direct in self._free()]
        return np.concatenate([np.empty((0, 2)), *nested, *direct])

    def __eq__(self, other: object) -> bool:
        if type(self) is not type(other) or not isinstance(other, KernelProtocol):
            return False
        if priors_of(self) != priors_of(other):
            return False
        theirs = other.get_params(deep=False)
        return all(_same(value, theirs[key]) for key, value in self.get_params(deep=False).items())

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self).__init__).parameters
        shown = (
            f"{name}={_format(value)}"
            for name, value in self.get_params(deep=False).items()
            if not _same(value, defaults[name].default) or name == "nu"
        )
        priors = ", ".join(f"{name}={prior!r}" for name, prior in priors_of(self).items())
        return f"{type(self).__name__}({', '.join(shown)})" + (priors and f".with_prior({priors})")


def _require_same_columns(x: Inputs, y: Inputs) -> None:
    if y.values.shape[1] != x.values.shape[1]:
        raise ValueError(f"X has {x.values.shape[1]} columns, but Y has {y.values.shape[1]}")
    if x.labels and y.labels and x.labels != y.labels:
        raise ValueError("X and Y must have the same columns, in the same order")


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return bool(np.array_equal(a, b))
    return bool(a == b)


def _format(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return _format(value.item())
    if isinstance(value, np.ndarray | list | tuple):
        items = ", ".join(map(_format, value.tolist() if isinstance(value, np.ndarray) else value))
        return f"({items})" if isinstance(value, tuple) and len(value) > 1 else f"[{items}]"
    return getattr(value, "__name__", None) or repr(value)
