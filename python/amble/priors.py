"""Priors on hyperparameters. A kernel takes them by ``with_prior``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs.arguments import number, positive

__all__ = ["LogNormal", "Normal", "Pooled"]


def _numbers(name: str, given: Any, check: Any) -> float | tuple[float, ...]:
    """Plain values, so that priors compare and print simply."""
    if np.ndim(given) == 0:
        return float(check(name, np.asarray(given).item()))
    return tuple(check(name, entry) for entry in np.ravel(given).tolist())


@dataclass(frozen=True)
class LogNormal:
    """For a positive hyperparameter: its logarithm is normal.

    Parameters
    ----------
    median : float or array
        In the hyperparameter's units. An array has one entry for each of its values.
    spread : float or array
        The standard deviation of the logarithm. At 0.35, 95% of the prior lies within a factor of
        2 of the median; at 1.2, within a factor of 10.

    Examples
    --------
    >>> from amble.kernels import RBF
    >>> from amble.priors import LogNormal
    >>> RBF().with_prior(length_scale=LogNormal(30, 0.35))
    RBF().with_prior(length_scale=LogNormal(median=30.0, spread=0.35))
    """

    median: ArrayLike
    spread: ArrayLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "median", _numbers("median", self.median, positive))
        object.__setattr__(self, "spread", _numbers("spread", self.spread, positive))


@dataclass(frozen=True)
class Normal:
    """For a hyperparameter that may have either sign, such as a frequency or a boundary.

    Parameters
    ----------
    mean, spread : float or array
        The mean and the standard deviation, in the hyperparameter's units. A place among dates is
        in days since 1970.

    Examples
    --------
    >>> from amble.kernels import Cosine
    >>> from amble.priors import Normal
    >>> Cosine().with_prior(frequency=Normal(0.25, 0.01))
    Cosine().with_prior(frequency=Normal(mean=0.25, spread=0.01))
    """

    mean: ArrayLike
    spread: ArrayLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", _numbers("mean", self.mean, number))
        object.__setattr__(self, "spread", _numbers("spread", self.spread, positive))


@dataclass(frozen=True)
class Pooled:
    """For a positive hyperparameter with several values: it holds them together, at any level.

    Each value is divided by the start that the data suggest, which for a length scale follows its
    column's standard deviation. The logarithms of those ratios are normal about their own mean.

    Parameters
    ----------
    spread : float
        Their standard deviation.

    Examples
    --------
    The default of ``GPRegressor``:

    >>> from amble.kernels import MaternWalk
    >>> from amble.priors import Pooled
    >>> MaternWalk(ard=True).with_prior(length_scale=Pooled(1.5))
    MaternWalk(nu=0.5, ard=True).with_prior(length_scale=Pooled(spread=1.5))
    """

    spread: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "spread", positive("spread", self.spread))
