"""Pictures of models and kernels. Each function takes ``ax=None`` and returns the axes."""

from ._calibration import calibration
from ._chains import change_points, trace
from ._components import components
from ._curves import posterior, samples
from ._effects import effects
from ._folded import folded
from ._forecast import forecast
from ._kernel import kernel
from ._relevance import relevance
from ._spectrum import spectrum
from ._surface import surface
from ._variogram import variogram

__all__ = [
    "calibration",
    "change_points",
    "components",
    "effects",
    "folded",
    "forecast",
    "kernel",
    "posterior",
    "relevance",
    "samples",
    "spectrum",
    "surface",
    "trace",
    "variogram",
]
