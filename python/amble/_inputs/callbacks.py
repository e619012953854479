"""What users' functions take and return."""

import inspect
from typing import Any

import numpy as np

from .._typing import Array


def takes_arguments(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass  # A compiled function may have no signature.
    return True


def returned_array(found: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Real numbers of exactly this shape, which need not be finite."""
    values = np.asarray(found)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"{name} must return an array of real numbers; got {type(found).__name__}")
    if values.shape != shape:
        raise ValueError(f"{name} must return an array of shape {shape}; got {values.shape}")
    return values.astype(float)
