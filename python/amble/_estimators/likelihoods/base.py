"""What every likelihood provides."""

from abc import ABC, abstractmethod
from typing import Any

from ... import _core
from ..._typing import Table

# The prior standard deviation of a level on a log or logit scale.
LEVEL_SPREAD = 10.0


class Likelihood(ABC):
    # Whether y is a vector of numbers that the core holds.
    is_numeric = True
    # Whether it is a sum over the rows, which may then be on several machines.
    factorises = True
    # Whether it says so little of any one segment that the strands share a scale.
    pools_strands = False
    # In the order of the core's parameters.
    parameter_names: tuple[str, ...] = ()

    @abstractmethod
    def in_core(self, observed: Any = None) -> _core.Likelihood:
        """``observed`` is what ``read`` gave, if that is not numeric."""

    @abstractmethod
    def read(self, y: Table, rows: int) -> Any:
        """The observations, checked."""

    def level_prior(self, mean: float) -> tuple[float, float]:
        """The mean and standard deviation of f's level, given the mean of y.

        A likelihood that adds noise to f has a flat prior instead.
        """
        return 0.0, LEVEL_SPREAD
