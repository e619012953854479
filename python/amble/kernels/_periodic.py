"""Periodic and spectral kernels."""

from typing import Any

from .._inputs.arguments import choice, count
from .._records import Node
from ._algebra import Kernel
from ._describe import describe_periodic, describe_radial
from ._nodes import (
    MixtureNode,
    ProductNode,
)
from ._parameters import Bounds, Parameter, Value, Values
from ._scope import Scope

MAX_COMPONENTS = 500
SHAPES = ("gaussian", "rectangular", "student", "cauchy", "dirac")


class Periodic(Kernel):
    """``variance * exp(-2 * sum(sin(pi * lag / period)^2 / length_scale^2))``, over the columns.

    Parameters
    ----------
    length_scale : float or array of shape (d,), optional
        Without units: below 1, each period has finer detail.
    period : float or array of shape (d,), optional
        In the units of ``X``; days for dates.
    variance : float, optional
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> from amble.kernels import Periodic
    >>> Periodic(1.0, period=7.0)([[0]], [[3.5], [7], [700]]).round(2).tolist()
    [[0.14, 1.0, 1.0]]
    """

    def __init__(
        self,
        length_scale: Values = None,
        *,
        period: Values = None,
        variance: Value = None,
        length_scale_bounds: Bounds = "auto",
        period_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        return _periodic_parameters(self, scope)

    def _describe(self, scope: Scope) -> Node:
        return describe_periodic(scope, self._parameters(scope))


def _periodic_parameters(kernel: Kernel, scope: Scope | None) -> list[Parameter]:
    return [
        Parameter.per_column(kernel, "length_scale", scope),
        Parameter.per_column(kernel, "period", scope, widen=True),
        Parameter.of(kernel, "variance"),
    ]


class LocallyPeriodic(Kernel):
    """A cycle whose shape drifts: ``Periodic`` times ``exp(-|lag|^2 / (2 * decay^2))``.

    Parameters
    ----------
    length_scale, period, variance, active_dims
        As for ``Periodic``.
    decay : float or array of shape (d,), optional
        The distance over which the shape changes, in the units of ``X``.

    Examples
    --------
    Points a week apart are alike, and points ten weeks apart are not:

    >>> from amble.kernels import LocallyPeriodic
    >>> LocallyPeriodic(1.0, period=7.0, decay=28.0)([[0]], [[7], [70]]).round(2).tolist()
    [[0.97, 0.04]]
    """

    def __init__(
        self,
        length_scale: Values = None,
        *,
        period: Values = None,
        decay: Values = None,
        variance: Value = None,
        length_scale_bounds: Bounds = "auto",
        period_bounds: Bounds = "auto",
        decay_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        decay = Parameter.per_column(self, "decay", scope, widen=True)
        return [decay, *_periodic_parameters(self, scope)]

    def _describe(self, scope: Scope) -> Node:
        decay, *periodic = self._parameters(scope)
        scope.add(decay, Parameter.hidden(1.0))
        drift = describe_radial(scope, "gaussian", decay.size > 1)
        return ProductNode(children=[drift, describe_periodic(scope, periodic)])


class Cosine(Kernel):
    """A pure sinusoid: ``variance * cos(2 * pi * frequency . lag)``.

    Parameters
    ----------
    frequency : float or array of shape (d,), optional
        In cycles per unit of ``X``. It enters ``theta`` as it is, not as a logarithm.
    variance : float, optional
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> from amble.kernels import Cosine
    >>> Cosine(frequency=0.25)([[0]], [[2], [4]]).round(2).tolist()
    [[-1.0, 1.0]]
    """

    def __init__(
        self,
        *,
        frequency: Values = None,
        variance: Value = None,
        frequency_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        frequency = Parameter.per_column(self, "frequency", scope, widen=True, signed=True)
        return [frequency, Parameter.of(self, "variance")]

    def _describe(self, scope: Scope) -> Node:
        return _describe_mixture(scope, self._parameters(scope), "dirac", 1)


class SpectralMixture(Kernel):
    """A sum of spectral peaks: ``sum(weight * g(scale * lag) * cos(2 * pi * frequency . lag))``.

    Parameters
    ----------
    n_components : int
    weights : array of shape (q,), optional
        The variance of each component.
    frequencies : array of shape (q,) or (q, d), optional
        In cycles per unit of ``X``. They enter ``theta`` as they are, not as logarithms.
    scales : array of shape (q,) or (q, d), optional
        The width of each peak, in the same units.
    shape : {"gaussian", "rectangular", "student", "cauchy", "dirac"}, default "gaussian"
        ``g(u)`` is, per column, ``exp(-2 pi^2 u^2)`` (the scale is a standard deviation);
        ``sinc(u)`` (a full width); ``(1 + 2 pi |u|) exp(-2 pi |u|)``; ``exp(-2 pi |u|)``; or 1.
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> import numpy as np, amble
    >>> t = np.arange(200.0)
    >>> y = np.sin(2 * np.pi * 0.07 * t) + np.random.default_rng(0).normal(0, 0.3, 200)
    >>> gp = amble.GPRegressor(amble.kernels.SpectralMixture(1)).fit(t[:, None], y)
    >>> np.round(gp.kernel_.frequencies, 2).item()
    0.07
    """

    n_components: int
    shape: str

    def __init__(
        self,
        n_components: int,
        *,
        weights: Values = None,
        frequencies: Values = None,
        scales: Values = None,
        shape: str = "gaussian",
        weights_bounds: Bounds = "auto",
        frequencies_bounds: Bounds = "auto",
        scales_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        rows = count("n_components", self.n_components, least=1, most=MAX_COMPONENTS)
        has_scales = choice("shape", self.shape, SHAPES) != "dirac"
        return [
            Parameter.per_column(self, "frequencies", scope, rows=rows, widen=True, signed=True),
            *[Parameter.per_column(self, "scales", scope, rows=rows, widen=True)] * has_scales,
            Parameter.of(self, "weights", (rows,)),
        ]

    def _describe(self, scope: Scope) -> Node:
        return _describe_mixture(scope, self._parameters(scope), self.shape, int(self.n_components))


def _describe_mixture(
    scope: Scope, parameters: list[Parameter], shape: str, components: int
) -> Node:
    scope.add(*parameters)
    frequency, scale = (parameter.size > components for parameter in parameters[:2])
    return MixtureNode(shape, components, frequency, scale, columns=scope.columns)
