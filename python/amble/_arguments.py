"""Checks of scalar arguments, each naming the one at fault."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._typing import RandomState


def choice(name: str, value: Any, options: Collection[str | None]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def count(name: str, value: Any, least: int = 0, most: int = 2**40) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer; got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}; got {value}")
    return int(value)


def number(name: str, value: Any, least: float = -math.inf, *, strict: bool = False) -> float:
    """A finite number that is at least ``least``, or above it if ``strict``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    found = float(value)
    if not math.isfinite(found):
        raise ValueError(f"{name} must be finite; got {value}")
    if found < least or (strict and found == least):
        raise ValueError(f"{name} must be {'above' if strict else 'at least'} {least}; got {value}")
    return found


def seed(random_state: RandomState) -> int:
    """A seed for the core. ``None`` draws on NumPy's global state, as in scikit-learn."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        source: Any = np.random if random_state is None else random_state
        return int(source.randint(2**63 - 1, dtype=np.int64))
    return count("random_state", random_state, most=2**64 - 1)
