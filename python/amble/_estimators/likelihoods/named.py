"""The likelihoods that are chosen by name."""

import math
from typing import Any

import numpy as np

from ... import _core
from ..._inputs.tables import read_vector
from ..._typing import Array, Table
from .base import LEVEL_SPREAD, Likelihood


class NamedLikelihood(Likelihood):
    # As in ``likelihood::named``.
    name: str
    # What y must hold, in words.
    support = "numbers"

    def allows(self, y: Array) -> Any:
        """Whether each value is possible."""
        return True

    def in_core(self, observed: Any = None) -> _core.Likelihood:
        return _core.Likelihood.named(self.name)

    def read(self, y: Table, rows: int) -> Array:
        if y is None:
            raise ValueError(f"{self.name} requires y to be passed, but the target y is None")
        values = read_vector(y, "y", rows)
        if not np.all(valid := self.allows(values)):
            row = int(np.argmin(valid))
            raise ValueError(
                f"y must hold {self.support} for this likelihood; row {row} is {values[row]}"
            )
        return values


class Gaussian(NamedLikelihood):
    name = "gaussian"
    parameter_names = ("noise",)


class StudentT(NamedLikelihood):
    name = "student_t"
    parameter_names = ("squared_scale", "degrees_of_freedom")


class Bernoulli(NamedLikelihood):
    name = "bernoulli"
    pools_strands = True
    support = "0 or 1"

    def allows(self, y: Array) -> Any:
        return (y == 0) | (y == 1)


class Softmax(NamedLikelihood):
    name = "softmax"
    pools_strands = True


class Poisson(NamedLikelihood):
    name = "poisson"
    support = "counts"

    def allows(self, y: Array) -> Any:
        return (y >= 0) & (y == np.floor(y))

    def level_prior(self, mean: float) -> tuple[float, float]:
        return math.log(max(mean, 1e-3)), LEVEL_SPREAD


FAMILIES: dict[str, type[NamedLikelihood]] = {
    family.name: family for family in NamedLikelihood.__subclasses__()
}
# Only the classifier, which numbers the classes, asks for the softmax.
NAMES = tuple(name for name in FAMILIES if name != Softmax.name)
