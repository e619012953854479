"""Kernels that are a function of the scaled distance r between two points."""

import inspect
from typing import Any, ClassVar

import numpy as np

from .._arguments import count, flag, number
from ._base import Kernel
from ._parameters import Bounds, Parameter, Value, Values
from ._plan import Description, Scope

_PARAMETERS = """
    Parameters
    ----------
    length_scale : float or array of shape (d,), optional
        One for all columns, or one per column, in the units of ``X``.{own}
    variance : float, optional
        {variance}
    ard : bool, default False
        Learn one length scale per column.
    rank : int, default 0
        Learn a metric with this many factors: ``r^2 = lag' S^-1 lag``, where
        ``S = loadings @ loadings.T + diag(length_scale^2)``.
    loadings : array of shape (d, rank), optional
        The factors, in the units of ``X``.
    active_dims : int, str or a list of them, optional
        The columns to use, by position or name; all by default.
"""


class Radial(Kernel):
    _profile: ClassVar[str]
    # The name of the profile's own hyperparameter, if it has one.
    _shape: ClassVar[str | None] = None
    _own_documentation: ClassVar[str] = ""
    length_scale: Values
    loadings: Values
    ard: bool
    rank: int

    def __init__(
        self,
        length_scale: Values = None,
        *,
        variance: Value = None,
        ard: bool = False,
        rank: int = 0,
        loadings: Values = None,
        length_scale_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        loadings_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def __init_subclass__(cls) -> None:
        if cls.__doc__ and "_profile" in vars(cls):
            walk = "The growth of the semivariogram per length scale, at long range."
            variance = "The variance of the function." if cls._proper else walk
            own = cls._own_documentation and f"\n    {cls._own_documentation}"
            shared = _PARAMETERS.format(own=own, variance=variance)
            cls.__doc__ = f"{inspect.cleandoc(cls.__doc__)}\n\n{inspect.cleandoc(shared)}"

    def _parameters(self, width: int | None = None, fitting: bool = False) -> list[Parameter]:
        name = type(self).__name__
        given = 1 if self.length_scale is None else np.size(self.length_scale)
        if width is not None and given not in (1, width):
            raise ValueError(f"{name} has {given} length scales, but sees {width} column(s) of X")
        lengths = width if flag("ard", self.ard) and fitting and width else given
        is_array = lengths > 1 or (self.ard and fitting) or np.ndim(self.length_scale) > 0  # type: ignore[arg-type]
        parameters = [Parameter.of(self, self._shape)] if self._shape else []
        parameters.append(Parameter.of(self, "length_scale", (lengths,) if is_array else ()))
        if rank := count("rank", self.rank, most=1000):
            if self.loadings is not None:
                rows = width or np.size(self.loadings) // rank
            elif fitting and width:
                rows = width
            elif given > 1:
                rows = given
            else:
                raise ValueError(
                    f"{name}(rank={rank}) cannot tell the number of columns outside amble's "
                    "estimators: give loadings, or one length scale per column"
                )
            parameters.append(Parameter.of(self, "loadings", (rows, rank), signed=True))
        elif self.loadings is not None:
            raise ValueError(f"{name} has loadings, so rank must be their number of columns")
        return [*parameters, Parameter.of(self, "variance")]

    def _describe(self, scope: Scope) -> Description:
        parameters = self._parameters(len(scope.columns), scope.plan.fitting)
        scope.add(*parameters)
        per_column = parameters[bool(self._shape)].size > 1
        return describe_radial(scope, self._profile, per_column, int(self.rank), self._options())

    def _options(self) -> dict[str, float]:
        return {}


def describe_radial(
    scope: Scope, profile: str, per_column: bool, rank: int, options: dict[str, float]
) -> Description:
    metric = {"columns": scope.columns, "per_column": per_column, "rank": rank}
    return {"kind": "radial", "profile": profile, **metric, **options}


class BrownianWalk(Radial):
    """Brownian motion with no starting point: ``-variance * r``.

    A single length scale only repeats the variance, so ``fit`` holds it at its start.
    """

    _profile = "brownian_walk"
    _proper = False


class SmoothWalk(Radial):
    """An infinitely smooth walk: ``-variance * r * tanh(r)``."""

    _profile = "smooth_walk"
    _proper = False


class GaussianWalk(Radial):
    """The walk whose slope has the RBF kernel.

    ``-variance * (r * erf(r / sqrt(2)) + sqrt(2 / pi) * (exp(-r^2 / 2) - 1))``
    """

    _profile = "gaussian_walk"
    _proper = False


class MaternWalk(Radial):
    """The walk whose slope has the Matern kernel; ``-variance * (r + exp(-r) - 1)`` by default."""

    _profile = "matern_walk"
    _proper = False
    _own_documentation = (
        "nu : float, default 0.5\n        The slope's smoothness: 0.5, 1.5, 2.5, ..."
    )
    nu: float

    def __init__(
        self,
        length_scale: Values = None,
        *,
        nu: float = 0.5,
        variance: Value = None,
        ard: bool = False,
        rank: int = 0,
        loadings: Values = None,
        length_scale_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        loadings_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _options(self) -> dict[str, float]:
        return {"nu": number("nu", self.nu, 0, strict=True)}


class RBF(Radial):
    """The squared exponential: ``variance * exp(-r^2 / 2)``."""

    _profile = "gaussian"


class Matern(Radial):
    """The Matern kernel; ``variance * (1 + sqrt(3) r) * exp(-sqrt(3) r)`` by default."""

    _profile = "matern"
    _own_documentation = "nu : float, default 1.5\n        Any positive smoothness."
    nu: float

    def __init__(
        self,
        length_scale: Values = None,
        *,
        nu: float = 1.5,
        variance: Value = None,
        ard: bool = False,
        rank: int = 0,
        loadings: Values = None,
        length_scale_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        loadings_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _options(self) -> dict[str, float]:
        return {"nu": number("nu", self.nu, 0, strict=True)}
