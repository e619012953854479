"""The kinds of node that the core can build. ``src/python/describe.rs`` reads them by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._records import Node
from .._typing import Array


@dataclass(frozen=True)
class LeafNode(Node):
    """A kernel that needs nothing but its columns."""

    name: str


class SumNode(Node):
    pass


class ProductNode(Node):
    """Of two children."""


class IntegralNode(Node):
    """The walk whose slope along one column is its child."""


@dataclass(frozen=True)
class PowerNode(Node):
    exponent: float


@dataclass(frozen=True)
class RadialNode(Node):
    profile: str
    per_column: bool
    rank: int = 0
    # Only the Matern profile reads it.
    nu: float = 0.0
    is_walk: bool = False
    # Those of the columns that hold levels.
    categories: Sequence[int] = ()
    # For each with gaps: the column that marks them, its position, and its standard deviation.
    markers: Sequence[tuple[int, int, float]] = ()
    takes_gaps: bool = False


@dataclass(frozen=True)
class PeriodicNode(Node):
    length_per_column: bool
    period_per_column: bool


@dataclass(frozen=True)
class MixtureNode(Node):
    shape: str
    count: int
    frequency_per_column: bool
    scale_per_column: bool


@dataclass(frozen=True)
class PolynomialNode(Node):
    origins: list[float]
    degree: int
    per_column: bool
    bias_is_root: bool


@dataclass(frozen=True)
class BrownianNode(Node):
    origins: list[float]


@dataclass(frozen=True)
class CoregionNode(Node):
    levels: int
    rank: int


@dataclass(frozen=True)
class StringsNode(Node):
    joined: list[bool]
    with_noise: bool
    # (strings, times, is_slope) -> each string's own mean at its time, or the derivative.
    means: Callable[[Array, Array, bool], Array] | None = None


@dataclass(frozen=True)
class MembraneNode(Node):
    orders: list[int]


class CellNoiseNode(Node):
    """Its child, with a noise variance for each cell that the strings in that child draw."""


@dataclass(frozen=True)
class DifferentiatedNode(Node):
    """Its child, extended to rows that observe a derivative."""

    # The training inputs, which set the steps of any finite differences.
    points: Array


@dataclass(frozen=True)
class GradientNoiseNode(Node):
    """A noise variance for the derivatives in each of its columns."""

    steps: list[float]


@dataclass(frozen=True)
class CallbackNode(Node):
    function: Callable[..., Array]
    name: str
    n_parameters: int
    stationary: bool
