"""What the samplers need to know of each kind of likelihood."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs.arguments import choice, number
from ..._inputs.tables import read_vector
from ..._typing import Array, Table
from ...finance import PortfolioLikelihood

NAMES = ("gaussian", "student_t", "bernoulli", "poisson")
_PARAMETERS = {"gaussian": ["noise"], "student_t": ["squared_scale", "degrees_of_freedom"]}
# The prior standard deviation of a level on a log or logit scale.
_LEVEL_SPREAD = 10.0


def read_likelihood(given: Any, latents: int) -> Any:
    if isinstance(given, str):
        choice("likelihood", given, NAMES)
    elif not isinstance(given, PortfolioLikelihood):
        if isinstance(given, type) or not callable(getattr(given, "log_likelihood", None)):
            raise TypeError(
                f"likelihood must be one of {NAMES}, a PortfolioLikelihood, or an object with a "
                f"method log_likelihood(f, y, params); got {given!r}"
            )
        if len(_start(given)) and not callable(getattr(given, "log_prior", None)):
            raise TypeError("a likelihood with initial_params needs a method log_prior(params)")
        parameter_names(given)
        if Written(given, None).log_prior(_start(given)) == -math.inf:
            raise ValueError("log_prior is -inf at initial_params; start them where it is finite")
        return given
    if latents != 1:
        raise ValueError(f"n_latent must be 1 for the likelihood {given!r}; got {latents}")
    return given


def is_conditionally_gaussian(likelihood: Any) -> bool:
    return isinstance(likelihood, str) and likelihood != "poisson"


def has_noise(likelihood: Any) -> bool:
    return isinstance(likelihood, str) and likelihood in _PARAMETERS


def factorises(likelihood: Any) -> bool:
    return isinstance(likelihood, str) or getattr(likelihood, "factorizes", False) is True


def parameter_names(likelihood: Any) -> list[str]:
    if isinstance(likelihood, str):
        return _PARAMETERS.get(likelihood, [])
    size = len(_start(likelihood))
    names = list(map(str, getattr(likelihood, "param_names", (f"param{i}" for i in range(size)))))
    if len(names) != size or len(set(names)) != size:
        raise ValueError(f"param_names must give each of the {size} initial_params its own name")
    if taken := {"f", "log_likelihood", "n_change_points"}.intersection(names):
        raise ValueError(f"param_names must not hold {sorted(taken)}, which name other quantities")
    return names


def read_observed(likelihood: Any, y: Table, rows: int) -> Any:
    """Numbers for a named likelihood. A user's gets a copy of an array, or the object itself."""
    if not isinstance(likelihood, str):
        if not (isinstance(y, list) or hasattr(y, "__array__")):
            return y
        # A column would broadcast against f, to n x n.
        given = np.array(y)
        return given[:, 0] if given.shape == (rows, 1) else given
    if y is None:
        raise ValueError(f"{likelihood} requires y to be passed, but the target y is None")
    values = read_vector(y, "y", rows)
    if likelihood == "bernoulli":
        _require(values, (values == 0) | (values == 1), "0 or 1")
    if likelihood == "poisson":
        _require(values, (values >= 0) & (values == np.floor(values)), "counts")
    return values


def _require(values: Array, valid: Any, what: str) -> None:
    if not valid.all():
        row = int(np.argmin(valid))
        raise ValueError(f"y must hold {what} for this likelihood; row {row} is {values[row]}")


def scales(likelihood: Any, mean: float, variance: float) -> dict[str, tuple[float, float]]:
    """From the moments of y: the centre and unit of f, and the mean and spread of its level."""
    if has_noise(likelihood):
        if not (variance == 0 or 1e-200 < variance < 1e200):
            raise ValueError("the spread of y must be between 1e-100 and 1e100; rescale it")
        return {"scale": (mean, math.sqrt(variance) or 1.0), "level": (0.0, math.inf)}
    level = 0.0, _LEVEL_SPREAD
    if isinstance(likelihood, PortfolioLikelihood):
        level = 0.0, 0.0
    elif not isinstance(likelihood, str):
        centre, spread = getattr(likelihood, "level_prior", level)
        level = number("level_prior's mean", centre), number("level_prior's std", spread, least=0)
    elif likelihood == "poisson":
        level = math.log(max(mean, 1e-3)), _LEVEL_SPREAD
    return {"scale": (0.0, 1.0), "level": level}


def _start(likelihood: Any) -> Array:
    given = getattr(likelihood, "initial_params", ())
    return read_vector(given, "initial_params") if np.size(given) else np.empty(0)


@dataclass(frozen=True)
class Written:
    """A user's likelihood with its observations, checked at each call."""

    likelihood: Any
    y: Any

    def log_density(self, f: Array, params: Array) -> float:
        found = self.likelihood.log_likelihood(f[:, 0] if f.shape[1] == 1 else f, self.y, params)
        return _checked("log_likelihood", found, params)

    def log_prior(self, params: Array) -> float:
        return (
            _checked("log_prior", self.likelihood.log_prior(params), params) if len(params) else 0
        )


def _checked(method: str, found: Any, params: Array) -> float:
    try:
        value = float(np.sum(found))
    except (TypeError, ValueError):
        raise TypeError(f"{method} must return a number; got {found!r}") from None
    if not value < math.inf:
        raise ValueError(
            f"{method} returned {'NaN' if math.isnan(value) else 'infinity'} at params="
            f"{params.tolist()}; return -inf for what is impossible"
        )
    return value


def lowered(likelihood: Any, y: Any) -> Any:
    """As the core reads it."""
    if isinstance(likelihood, str):
        return likelihood
    if isinstance(likelihood, PortfolioLikelihood):
        return likelihood._lowered()
    written = Written(likelihood, y)
    functions = {"log_density": written.log_density, "log_prior": written.log_prior}
    return {"start": _start(likelihood).tolist(), **functions}
