"""Types and checks for the arguments that loaders and generators share."""

import difflib
import math
import numbers
import os
from collections.abc import Collection
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import seed

Floats: TypeAlias = NDArray[np.float64]
DataHome: TypeAlias = str | os.PathLike[str] | None
Progress: TypeAlias = bool | Literal["auto"]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

_MOST_CHOICES_LISTED = 35


def check_choice(argument: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`; otherwise suggest the nearest ones."""
    if not isinstance(value, str):
        raise TypeError(f"{argument} must be a string, got {value!r}.")
    if value in choices:
        return str(value)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(value.lower(), by_lower_case, n=3)
    message = f"Unknown {argument} {value!r}."
    if nearest:
        message += f" Did you mean {' or '.join(repr(by_lower_case[key]) for key in nearest)}?"
    if not nearest or len(choices) <= _MOST_CHOICES_LISTED:
        message += f" Choose from: {', '.join(sorted(choices))}."
    raise ValueError(message)


def check_integer(argument: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int between `low` and `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{argument} must be an integer, got {value!r}.")
    number = int(value)
    if number < low or (high is not None and number > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{argument} must be {allowed}, got {number}.")
    return number


def check_magnitude(argument: str, value: object, *, allow_zero: bool = False) -> float:
    """Return `value` as a finite float that is positive, or zero where that is allowed."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a real number, got {value!r}.")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not allow_zero):
        allowed = "at least 0" if allow_zero else "positive"
        raise ValueError(f"{argument} must be finite and {allowed}, got {number}.")
    return number


def check_magnitudes(argument: str, values: ArrayLike, *, allow_zero: bool = False) -> Floats:
    """Return a number or a flat sequence as a 1-D array, checked by `check_magnitude`."""
    entries = np.atleast_1d(np.asarray(values, dtype=object))
    if entries.ndim != 1 or entries.size == 0:
        raise ValueError(f"{argument} must be a number or a flat, non-empty sequence of numbers.")
    return np.array([check_magnitude(argument, entry, allow_zero=allow_zero) for entry in entries])


def check_progress(progress: object) -> None:
    """Refuse anything but ``"auto"``, True and False."""
    if isinstance(progress, bool | np.bool_) or (isinstance(progress, str) and progress == "auto"):
        return
    raise ValueError(f"progress must be 'auto', True or False, got {progress!r}.")


def check_random_state(random_state: Seed) -> np.random.Generator:
    """Turn any of the usual ways to give a seed into a generator."""
    if random_state is None:
        return np.random.default_rng(seed(None))
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    if not isinstance(random_state, numbers.Integral):
        raise TypeError(
            "random_state must be an integer, a NumPy Generator or RandomState, or None, "
            f"got {random_state!r}."
        )
    return np.random.default_rng(check_integer("random_state", random_state, 0))
