"""Kernels that are a function of the scaled distance r between two points."""

import inspect
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._inputs.arguments import count, flag
from .._records import Node
from ._algebra import Kernel
from ._describe import describe_radial
from ._parameters import Bounds, Parameter, Value, Values
from ._scope import Scope

_PARAMETERS = """
    Parameters
    ----------
    length_scale : float or array of shape (d,), optional
        One for all columns, or one per column, in the units of ``X``.{specific}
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
    # Its name in ``radial::named``.
    _profile: ClassVar[str]
    _is_walk_of_profile: ClassVar[bool] = False
    _extra_parameters: ClassVar[str] = ""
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
            specific = cls._extra_parameters and f"\n    {cls._extra_parameters}"
            shared = _PARAMETERS.format(specific=specific, variance=variance)
            summary, *examples = inspect.cleandoc(cls.__doc__).partition("\n\nExamples\n")
            cls.__doc__ = f"{summary}\n\n{inspect.cleandoc(shared)}{''.join(examples)}"

    def _parameters(self, scope: Scope | None = None) -> list[Parameter]:
        name = type(self).__name__
        width, fitting = (len(scope.columns), scope.fitting) if scope else (None, False)
        parameters = [*self._shape(), self._lengths(scope)]
        if rank := count("rank", self.rank, most=1000):
            if self.loadings is not None:
                rows = width or np.size(self.loadings) // rank
            elif fitting and width:
                rows = width
            elif self._n_lengths > 1:
                rows = self._n_lengths
            else:
                raise ValueError(
                    f"{name}(rank={rank}) cannot tell the number of columns unless it is "
                    "being fitted: give loadings, or one length scale per column"
                )
            parameters.append(Parameter.of(self, "loadings", (rows, rank), signed=True))
        elif self.loadings is not None:
            raise ValueError(f"{name} has loadings, so rank must be their number of columns")
        return [*parameters, Parameter.of(self, "variance")]

    @property
    def _n_lengths(self) -> int:
        return 1 if self.length_scale is None else np.size(self.length_scale)

    def _lengths(self, scope: Scope | None) -> Parameter:
        """One, or one per column and then one per column with gaps, which starts as that one's."""
        width, markers = (len(scope.columns), scope.markers) if scope else (0, [])
        gapped = [position for _, position, _ in markers]
        if gapped and self._n_lengths == width + len(gapped):
            return Parameter.of(self, "length_scale", (width + len(gapped),))
        if scope and self.ard and 0 < width < self._n_lengths <= 2 * width:
            raise ValueError(
                f"{type(self).__name__} has {self._n_lengths} values of length_scale, but sees "
                f"{width} column(s) of X, {len(gapped)} with gaps. Fitted to a table with gaps, "
                f"it has one more for each such column: keep the first {width}"
            )
        length = Parameter.per_column(self, "length_scale", scope)
        is_widened = flag("ard", self.ard) and scope is not None and scope.fitting
        if is_widened:
            length = Parameter.of(self, "length_scale", (width,))
        return (
            length.taken([*range(width), *gapped])
            if gapped and (is_widened or length.size > 1)
            else length
        )

    def _describe(self, scope: Scope) -> Node:
        parameters = self._parameters(scope)
        scope.add(*parameters)
        per_column = parameters[len(self._shape())].size > 1
        node = describe_radial(scope, self._profile, per_column, self._smoothness())
        node = replace(node, rank=int(self.rank), is_walk=self._is_walk_of_profile)
        if self.rank:
            return node
        columns = [*scope.columns, *(column for column, _, _ in scope.markers)]
        categories = self._categories(scope)
        return replace(
            node, columns=columns, categories=categories, markers=scope.markers, takes_gaps=True
        )

    def _categories(self, scope: Scope) -> list[int]:
        return scope.categories

    @property
    def _takes_gaps(self) -> bool:
        return not self.rank

    def _shape(self) -> list[Parameter]:
        """The profile's specific hyperparameter, if it has one."""
        return []

    def _smoothness(self) -> float | None:
        return None


class BrownianWalk(Radial):
    """Brownian motion with no starting point: ``-variance * r``.

    A single length scale only repeats the variance, so ``fit`` holds it at its start.

    Examples
    --------
    Its forecast is the last value:

    >>> import amble
    >>> gp = amble.GPRegressor(amble.kernels.BrownianWalk(), noise=0)
    >>> gp.fit([[0], [1], [2]], [5, 9, 8]).predict([[100]]).round(2).tolist()
    [8.0]
    """

    _profile = "brownian_walk"
    _proper = False


class SmoothWalk(Radial):
    """An infinitely smooth walk: ``-variance * r * tanh(r)``.

    Examples
    --------
    >>> from amble.kernels import SmoothWalk
    >>> SmoothWalk(1.0)([[0]], [[1], [10]]).round(2).tolist()
    [[-0.76, -10.0]]
    """

    _profile = "smooth_walk"
    _proper = False


class GaussianWalk(Radial):
    """The walk whose slope has the RBF kernel.

    ``-variance * (r * erf(r / sqrt(2)) + sqrt(2 / pi) * (exp(-r^2 / 2) - 1))``

    Examples
    --------
    It falls by 1 per length scale, once far from 0:

    >>> from amble.kernels import GaussianWalk
    >>> GaussianWalk(1.0)([[0]], [[10], [11]]).round(2).tolist()
    [[-9.2, -10.2]]
    """

    _profile = "gaussian"
    _is_walk_of_profile = True
    _proper = False


class MaternWalk(Radial):
    """The walk whose slope has the Matern kernel; ``-variance * (r + exp(-r) - 1)`` by default.

    Examples
    --------
    A forecast follows the last slope for about a length scale, and then stays:

    >>> import amble
    >>> gp = amble.GPRegressor(amble.kernels.MaternWalk(5.0), noise=0, optimize=False)
    >>> gp.fit([[0], [1], [2]], [10, 11, 12]).predict([[3], [50], [500]]).round().tolist()
    [13.0, 17.0, 17.0]
    """

    _profile = "matern"
    _is_walk_of_profile = True
    _proper = False
    _extra_parameters = "nu : float, default 0.5\n        The smoothness of the slope."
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

    def _smoothness(self) -> float:
        return self.nu


class RBF(Radial):
    """The squared exponential: ``variance * exp(-r^2 / 2)``.

    Examples
    --------
    >>> from amble.kernels import RBF
    >>> RBF(length_scale=2.0)([[0]], [[0], [2], [6]]).round(2).tolist()
    [[1.0, 0.61, 0.01]]
    """

    _profile = "gaussian"


class Categorical(RBF):
    """Levels that are all equally unlike: ``variance`` within one, and less between any two.

    Between two it is ``variance * exp(-1 / (2 * length_scale^2))``, and over several columns those
    factors multiply. Numbers count as labels too. Add it to a kernel on the other columns to give
    each level an offset, or multiply to give each its own related function.

    Parameters
    ----------
    length_scale : float or array of shape (d,), optional
        One for all columns, or one per column. The larger it is, the more alike the levels are.
    variance : float, optional
    ard : bool, default False
        Learn one length scale per column.
    active_dims : int, str or a list of them, optional

    Examples
    --------
    >>> from amble.kernels import Categorical
    >>> Categorical(1.0)([["oak"], ["ash"], ["oak"]])[0].round(2).tolist()
    [1.0, 0.61, 1.0]
    """

    _stationary = False
    _reads_labels = True
    rank = 0
    loadings = None

    def __init__(
        self,
        length_scale: Values = None,
        *,
        variance: Value = None,
        ard: bool = False,
        length_scale_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _categories(self, scope: Scope) -> list[int]:
        return list(scope.columns)


class Matern(Radial):
    """The Matern kernel; ``variance * (1 + sqrt(3) r) * exp(-sqrt(3) r)`` by default.

    Examples
    --------
    >>> from amble.kernels import Matern
    >>> Matern(length_scale=2.0, nu=2.5)([[0]], [[0], [2], [6]]).round(2).tolist()
    [[1.0, 0.52, 0.03]]
    """

    _profile = "matern"
    _extra_parameters = "nu : float, default 1.5\n        Any positive smoothness."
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

    def _smoothness(self) -> float:
        return self.nu


class OrnsteinUhlenbeck(Radial):
    """Mean-reverting Brownian motion: ``variance * exp(-r)``, which is ``Matern(nu=0.5)``.

    Examples
    --------
    >>> from amble.kernels import OrnsteinUhlenbeck
    >>> OrnsteinUhlenbeck(2.0)([[0]], [[0], [2], [4]]).round(2).tolist()
    [[1.0, 0.37, 0.14]]
    """

    _profile = "matern"

    def _smoothness(self) -> float:
        return 0.5


class RationalQuadratic(Radial):
    """RBFs of many length scales: ``variance * (1 + r^2 / (2 * alpha))^-alpha``.

    Examples
    --------
    >>> from amble.kernels import RationalQuadratic
    >>> RationalQuadratic(1.0, alpha=1.0)([[0]], [[0], [1], [4]]).round(2).tolist()
    [[1.0, 0.67, 0.11]]
    """

    _profile = "rational_quadratic"
    _extra_parameters = "alpha : float, optional\n        Large values approach RBF."

    def __init__(
        self,
        length_scale: Values = None,
        *,
        alpha: Value = None,
        variance: Value = None,
        ard: bool = False,
        rank: int = 0,
        loadings: Values = None,
        length_scale_bounds: Bounds = "auto",
        alpha_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        loadings_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _shape(self) -> list[Parameter]:
        return [Parameter.of(self, "alpha")]


class GammaExponential(Radial):
    """``variance * exp(-r^gamma)``. It is differentiable only at ``gamma=2``.

    Examples
    --------
    >>> from amble.kernels import GammaExponential
    >>> GammaExponential(1.0, gamma=0.5)([[0]], [[0], [1], [4]]).round(2).tolist()
    [[1.0, 0.37, 0.14]]
    """

    _profile = "gamma_exponential"
    _extra_parameters = "gamma : float, optional\n        Above 0 and at most 2."

    def __init__(
        self,
        length_scale: Values = None,
        *,
        gamma: Value = None,
        variance: Value = None,
        ard: bool = False,
        rank: int = 0,
        loadings: Values = None,
        length_scale_bounds: Bounds = "auto",
        gamma_bounds: Bounds = "auto",
        variance_bounds: Bounds = "auto",
        loadings_bounds: Bounds = "auto",
        active_dims: Any = None,
    ) -> None:
        self._store(locals())

    def _shape(self) -> list[Parameter]:
        return [Parameter.of(self, "gamma", ceiling=2)]
