"""Checks of scalar arguments, each naming the one at fault."""

import difflib
import inspect
import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._records import Draws
from .._typing import RandomState

_MOST_CHOICES_LISTED = 35


def choice(name: str, value: Any, options: Collection[str | None]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}")
    return value


def known_name(name: str, value: object, choices: Collection[str]) -> str:
    """As ``choice``, for a catalogue that may be long: a miss gets the nearest entries."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, got {value!r}.")
    if value in choices:
        return str(value)
    by_lower_case = {entry.lower(): entry for entry in choices}
    nearest = difflib.get_close_matches(value.lower(), by_lower_case, n=3)
    message = f"Unknown {name} {value!r}."
    if nearest:
        message += f" Did you mean {' or '.join(repr(by_lower_case[key]) for key in nearest)}?"
    if not nearest or len(choices) <= _MOST_CHOICES_LISTED:
        message += f" Choose from: {', '.join(sorted(choices))}."
    raise ValueError(message)


def progress_setting(progress: Any) -> None:
    if progress not in ("auto", True, False):
        raise ValueError(f"progress must be 'auto', True or False; got {progress!r}")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def count(name: str, value: Any, least: int = 0, most: float = 2**40) -> int:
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


def positive(name: str, value: Any) -> float:
    return number(name, value, 0, strict=True)


def seed(random_state: RandomState) -> int:
    """A seed for the core. ``None`` draws on NumPy's global state, as in scikit-learn."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        source: Any = np.random if random_state is None else random_state
        return int(source.randint(2**63 - 1, dtype=np.int64))
    return count("random_state", random_state, most=2**64 - 1)


def read_draws(
    n_samples: Any, random_state: RandomState, include_noise: Any = False, fingerprint: int = 0
) -> Draws:
    """The ``fingerprint`` of a model's data gives it a stream of its own."""
    draws = count("n_samples", n_samples, least=1)
    return Draws(bool(include_noise), draws, seed(random_state) ^ fingerprint)


def generator(random_state: RandomState) -> np.random.Generator:
    """As ``seed``, for draws made by NumPy."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    if random_state is None:
        return np.random.default_rng(seed(None))
    return np.random.default_rng(count("random_state", random_state, most=math.inf))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """At the line that called amble."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("amble."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
