"""Kernels on latitude and longitude."""

from functools import partial
from typing import Any

import numpy as np

from .._inputs.arguments import positive
from .._records import Node
from .._typing import Array
from ._algebra import Kernel
from ._scope import Scope
from ._tree import parts_of


class OnSphere(Kernel):
    """A kernel on latitude and longitude, in degrees and in that order.

    It measures the straight line between two places, through the sphere. That keeps every kernel
    valid, and is within 1% of the way along the surface up to 3000 km on the Earth.

    Parameters
    ----------
    kernel : kernel
        Proper or improper, with one length scale, in the units of ``radius``.
    radius : float, default 6371
        By default the Earth's, in kilometres.
    active_dims : list of two ints or strs, optional

    Examples
    --------
    >>> from amble.kernels import RBF, OnSphere
    >>> across_the_date_line = [[0.0, 179.5], [0.0, -179.5]]
    >>> OnSphere(RBF(111.0))(across_the_date_line)[0].round(2).tolist()
    [1.0, 0.61]
    """

    _stationary = False
    kernel: Any
    radius: float

    def __init__(self, kernel: Any, radius: float = 6371.0, *, active_dims: Any = None) -> None:
        self._store(locals())

    def _children(self) -> dict[str, Any]:
        return {"kernel": self.kernel}

    def _describe(self, scope: Scope) -> Node:
        if len(scope.columns) != 2:
            raise ValueError(
                f"OnSphere takes latitude and longitude, but sees {len(scope.columns)} column(s); "
                "choose two with active_dims"
            )
        for part in parts_of(self.kernel):
            has_axes = getattr(part, "ard", False) or np.size(getattr(part, "length_scale", 1)) > 1
            if has_axes or getattr(part, "active_dims", None) is not None:
                raise ValueError(
                    "a sphere has no axes, so OnSphere's kernel must have one length scale and no "
                    f"active_dims; got {part!r}"
                )
        return scope.mapped(partial(_in_space, positive("radius", self.radius))).describe(
            self.kernel
        )


def _in_space(radius: float, degrees: Array) -> Array:
    if (is_beyond := np.abs(degrees[:, 0]) > 90).any():
        row = np.argmax(is_beyond)
        raise ValueError(
            f"OnSphere takes latitude, from -90 to 90, and then longitude; row {row} has the "
            f"latitude {degrees[row, 0]}"
        )
    # Each pole, and each meridian, is then exactly one place however it is written.
    ring = np.sin(np.radians(90 - np.abs(degrees[:, 0])))
    latitude, longitude = np.radians(degrees[:, 0]), np.radians(degrees[:, 1] % 360)
    axes = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
    return np.column_stack([radius * axis for axis in axes])
