"""The fitted warp of a target, as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._records import WarpShape
from .._typing import Array


@dataclass(frozen=True, repr=False)
class TargetWarp:
    """``m + log(1 + c (y - m)) / c``, for the median m. A positive c shortens an upper tail.

    For shares it is the logit, with its poles a little beyond 0 and 1.
    """

    _shape: WarpShape

    def transform(self, y: Any) -> Array:
        """From the target's units to those of ``predict_latent``."""
        return self._apply(y, is_inverse=False)

    def inverse_transform(self, z: Any) -> Array:
        """From the units of ``predict_latent`` to the target's."""
        return self._apply(z, is_inverse=True)

    def _apply(self, given: Any, is_inverse: bool) -> Array:
        values = np.asarray(given, dtype=float)
        return _core.apply_warp(self._shape, values.ravel(), is_inverse).reshape(values.shape)

    def __repr__(self) -> str:
        shape = self._shape
        if shape.margin is not None:
            return f"Warp(log((y + {shape.margin:.3g}) / (1 + {shape.margin:.3g} - y)))"
        if shape.range is None:
            return "Warp(log(y))"
        pole = shape.centre - 1 / shape.curvature
        if shape.curvature < 0:
            return f"Warp(-log({pole:.6g} - y))"
        return f"Warp(log(y {'-' if pole >= 0 else '+'} {abs(pole):.6g}))"
