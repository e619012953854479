"""Pictures of models and kernels. Each function takes ``ax=None`` and returns the axes."""

from ._calibration import calibration
from ._components import components
from ._curves import posterior, samples
from ._kernel import kernel
from ._surface import surface

__all__ = ["calibration", "components", "kernel", "posterior", "samples", "surface"]
