"""Saved models: plain values and arrays, with a format version."""

from collections.abc import Callable
from typing import Any

from .. import _core
from .migrations import STEPS, State

FORMAT_VERSION = len(STEPS) + 1


def versioned(state: State) -> State:
    return {**state, "_format_version": FORMAT_VERSION}


def opened(estimator: Any, state: State, restore: Callable[[State], State]) -> State:
    """A saved state, brought up to date, checked and restored."""
    name = type(estimator).__name__
    version = state.get("_format_version") if isinstance(state, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError(f"this saved {name} is damaged: it has no format version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this {name} was saved in format {version} by a newer amble; version "
            f"{_core.__version__} reads up to format {FORMAT_VERSION}. Upgrade amble"
        )
    state = {key: value for key, value in state.items() if key != "_format_version"}
    try:
        for step in STEPS[version - 1 :]:
            state = step(state, {base.__name__ for base in type(estimator).__mro__})
        needed = [
            *estimator._get_param_names(),
            *["_origins", "_day_first"] * ("_date_columns" in state),
        ]
        if missing := set(needed) - set(state):
            raise KeyError(*sorted(missing))
        return restore(state)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"this saved {name} is damaged: {error!r}") from error
