"""Shared type aliases."""

import os
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
# An array, a nested list, or a pandas, polars or Arrow frame.
Table: TypeAlias = Any
Progress: TypeAlias = Literal["auto"] | bool
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None
DataHome: TypeAlias = str | os.PathLike[str] | None
