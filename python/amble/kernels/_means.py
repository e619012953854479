"""The mean functions of strings."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._inputs.arguments import number
from .._inputs.tables import read_vector
from .._records import Node
from .._typing import Array
from ._nodes import CellNoiseNode, StringsNode, SumNode

# As a share of the span of the times.
_DIFFERENCE_STEP = 1e-6


class StringMeans:
    """One per string, for times that are measured from ``origin`` and cover about ``span``."""

    def __init__(self, means: Any, strings: int, origin: float, span: float) -> None:
        if not isinstance(means, list | tuple) or len(means) != strings:
            raise ValueError(f"means must be a list of {strings}, one per string")
        self._origin, self._step = origin, _DIFFERENCE_STEP * (span or 1.0)
        self._pairs = [self._with_slope(mean) for mean in means]

    def _with_slope(self, mean: Any) -> tuple[Callable[[Array], Any], ...]:
        if mean is None or isinstance(mean, Real):
            level = number("means", mean or 0)
            return (lambda _: level), (lambda _: 0.0)
        if callable(mean):
            return mean, lambda times: self._difference(mean, times)
        if isinstance(mean, list | tuple) and len(mean) == 2 and all(map(callable, mean)):
            return tuple(mean)
        raise TypeError(f"means must hold numbers, functions or pairs of functions; got {mean!r}")

    def _difference(self, mean: Callable[[Array], Any], times: Array) -> Array:
        step = np.maximum(self._step, 1e-12 * np.abs(times))
        after, before = times + step, times - step
        return (_values(mean, after) - _values(mean, before)) / (after - before)

    def __call__(self, strings: Any, times: Array, is_slope: bool) -> Array:
        """The mean of each string at the time that goes with it, or the derivative."""
        found, order = np.empty(len(times)), np.argsort(strings, kind="stable")
        for inside in (
            np.split(order, np.flatnonzero(np.diff(strings[order])) + 1) if len(order) else ()
        ):
            function = self._pairs[int(strings[inside[0]])][is_slope]
            found[inside] = _values(function, times[inside] + self._origin)
        return found


def _values(function: Callable[[Array], Any], times: Array) -> Array:
    found = function(times.copy())
    found = np.full(len(times), found) if np.ndim(found) == 0 else found
    if np.size(found) != len(times):
        raise ValueError(
            f"a function in means must return one value per time; got {np.size(found)} for "
            f"{len(times)}"
        )
    if np.asarray(found).dtype.kind == "f" and not (is_finite := np.isfinite(found)).all():
        raise ValueError(
            f"a function in means is not finite at {times[np.argmin(is_finite)]:g}. It must be "
            "defined wherever its string may reach; boundaries_bounds can limit that"
        )
    return read_vector(found, "the output of a function in means")


def has_means(node: Node) -> bool:
    """Refuses any that are not simply added to the rest of the process."""
    inner = [has_means(child) for child in node.children]
    if any(inner) and not isinstance(node, SumNode | CellNoiseNode):
        raise ValueError(
            "a StringKernel with means must be a term of a sum, or of a MembraneKernel with "
            "link='sum'. In a product, a power or another string its mean would be undefined"
        )
    return any(inner) or (isinstance(node, StringsNode) and node.means is not None)
