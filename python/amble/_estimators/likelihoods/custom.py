"""Likelihoods that are objects, and hold their own observations."""

import math
from functools import partial
from typing import Any

import numpy as np

from ... import _core
from ..._inputs.arguments import number, warn
from ..._inputs.callbacks import returned_array, takes_arguments
from ..._inputs.tables import read_vector
from ..._typing import Array, Table
from .base import Likelihood


class CustomLikelihood(Likelihood):
    """A user's object, whose results are checked at each call."""

    is_numeric = False

    def __init__(self, given: Any) -> None:
        self._given = given
        self.factorises = getattr(given, "factorizes", False) is True
        self._has_gradient = takes_arguments(getattr(given, "gradient", None), 3)
        start = getattr(given, "initial_params", ())
        self._start = read_vector(start, "initial_params") if np.size(start) else np.empty(0)
        unnamed = (f"param{i}" for i in range(len(self._start)))
        self.parameter_names = tuple(map(str, getattr(given, "param_names", unnamed)))

    def check(self) -> None:
        size, names = len(self._start), self.parameter_names
        if size and not callable(getattr(self._given, "log_prior", None)):
            raise TypeError("a likelihood with initial_params needs a method log_prior(params)")
        if callable(getattr(self._given, "gradient", None)) and not self._has_gradient:
            warn("the likelihood's gradient is not used: it does not take (f, y, params)")
        if len(names) != size or len(set(names)) != size:
            raise ValueError(
                f"param_names must give each of the {size} initial_params its own name"
            )
        if taken := {"f", "log_likelihood", "n_change_points"}.intersection(names):
            raise ValueError(
                f"param_names must not hold {sorted(taken)}, which name other quantities"
            )
        if self._log_prior(self._start) == -math.inf:
            raise ValueError("log_prior is -inf at initial_params; start them where it is finite")

    def in_core(self, observed: Any = None) -> _core.Likelihood:
        density = partial(self._log_density, observed)
        gradient = partial(self._gradient, observed)
        return _core.Likelihood.custom(self._start.tolist(), self._log_prior, density, gradient)

    def read(self, y: Table, rows: int) -> Any:
        """A copy of an array, or any other object itself."""
        if not (isinstance(y, list) or hasattr(y, "__array__")):
            return y
        # A column would broadcast against f, to n x n.
        given = np.array(y)
        return given[:, 0] if given.shape == (rows, 1) else given

    def level_prior(self, mean: float) -> tuple[float, float]:
        centre, spread = getattr(self._given, "level_prior", super().level_prior(mean))
        return number("level_prior's mean", centre), number("level_prior's std", spread, least=0)

    def _log_density(self, y: Any, f: Array, params: Array) -> float:
        found = self._given.log_likelihood(f[:, 0] if f.shape[1] == 1 else f, y, params)
        return _checked("log_likelihood", found, params)

    def _gradient(self, y: Any, f: Array, params: Array) -> Array | None:
        """The user's, or else by differences if the log likelihood comes as a term per row."""
        given = f[:, 0] if f.shape[1] == 1 else f
        if self._has_gradient:
            found = self._given.gradient(given, y, params)
            return returned_array(found, "the likelihood's gradient", given.shape).reshape(f.shape)
        step, slopes = 1e-6 * (1 + np.abs(f)), np.empty(f.shape)
        for column, shift in enumerate(np.eye(f.shape[1])):
            below, above = (
                self._given.log_likelihood(
                    (f + sign * shift * step).reshape(given.shape), y, params
                )
                for sign in (-1, 1)
            )
            if not np.shape(below) == np.shape(above) == (len(f),):
                return None
            with np.errstate(invalid="ignore"):
                slopes[:, column] = np.subtract(above, below) / (2 * step[:, column])
        return slopes

    def _log_prior(self, params: Array) -> float:
        return _checked("log_prior", self._given.log_prior(params), params) if len(params) else 0


class PortfolioAdapter(CustomLikelihood):
    """A ``PortfolioLikelihood``, which the core evaluates."""

    pools_strands = True

    def in_core(self, observed: Any = None) -> _core.Likelihood:
        likelihood: _core.Likelihood = self._given._in_core()
        return likelihood

    def level_prior(self, mean: float) -> tuple[float, float]:
        """The weights do not depend on the level."""
        return 0.0, 0.0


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
