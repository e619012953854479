"""The forecaster's arguments, checked and put in the core's form."""

import json
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from numbers import Real
from typing import Any

import numpy as np

from ..._inputs.arguments import choice, number, seed
from ..._records import ForecastFamily, ForecastSettings, ForecastTerm, Volatility

_PAIRS_OF_DRAWS = 10
_MOST_SEASONS = 4
_LEAST_POWER = 0.01


def family_of(described: dict[str, Any]) -> ForecastFamily:
    return ForecastFamily(
        described["days_per_step"],
        described["lag"],
        [ForecastTerm(**term) for term in described["terms"]],
        np.array(described["mean"]),
        np.array(described["covariance"]),
        Volatility(**described["volatility"]),
        described.get("is_for_smooth", False),
    )


@cache
def families() -> list[ForecastFamily]:
    """The terms and priors for each length of step. ``tools/forecast_priors.py`` learns them."""
    described = json.loads(files(__package__).joinpath("priors.json").read_text())
    return [family_of(family) for family in described.values()]


def read_settings(season: Any, power: Any, outliers: Any, random_state: Any) -> ForecastSettings:
    return ForecastSettings(
        families(),
        _read_seasons(season),
        _read_power(power),
        choice("outliers", outliers, ("auto", None)) == "auto",
        _PAIRS_OF_DRAWS,
        0 if random_state is None else seed(random_state),
    )


def _read_seasons(season: Any) -> list[float] | None:
    if isinstance(season, str):
        if season != "auto":
            raise ValueError(f"season must be 'auto', None, or lengths in steps; got {season!r}")
        return None
    given = [] if season is None else season if np.iterable(season) else [season]
    # A season of one step is the usual way to say that there is none.
    periods = sorted({number("season", period) for period in given} - {1.0})
    if periods and periods[0] < 2:
        raise ValueError(f"a season must be at least 2 steps long; got {periods[0]:g}")
    if len(periods) > _MOST_SEASONS:
        raise ValueError(f"there can be at most {_MOST_SEASONS} seasons; got {len(periods)}")
    return periods


def _read_power(power: Any) -> float | None:
    if isinstance(power, str) and power == "auto":
        return None
    if isinstance(power, Real) and (power == 0 or _LEAST_POWER <= float(power) <= 1):
        return number("power", power)
    raise ValueError(f"power must be 'auto', 0, or from {_LEAST_POWER} to 1; got {power!r}")


def read_levels(levels: Any) -> dict[str, float]:
    """The probability of each column of a forecast, by its name."""
    columns = {"forecast": 0.5}
    given: Iterable[Any] = [] if levels is None else levels if np.iterable(levels) else [levels]
    for level in given:
        if not 1 <= number("levels", level) < 100:
            raise ValueError(f"levels are percentages from 1 to below 100, such as 95; got {level}")
        name, level = f"{level:.10g}", float(level)
        columns |= {f"lo_{name}": (100 - level) / 200, f"hi_{name}": (100 + level) / 200}
    return columns
