"""The forecaster's arguments, checked and put in the core's form."""

import json
import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from numbers import Real
from typing import Any

import numpy as np

from ..._inputs.arguments import choice, number, positive, seed
from ..._records import ForecastFamily, ForecastSettings, ForecastTerm, Frequency, Volatility

_PAIRS_OF_DRAWS = 10
_MOST_SEASONS = 4
_LEAST_POWER = 0.01
_BUSINESS_DAYS = 0b001_1111
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_NANOSECONDS = {"h": 3600e9, "min": 60e9, "s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}
_MONTHS = {"Y": 12, "Q": 3, "M": 1}
_ALIAS = re.compile(
    r"([1-9]\d{0,8})?(?:(h|min|s|ms|us|ns|D|B)|(W)(?:-\w{3})?|B?([YQM])[SE]?(?:-\w{3})?)"
)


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


def read_frequency(freq: Any) -> Frequency | None:
    if not isinstance(freq, str):
        return Frequency("number", positive("freq", freq))
    if freq == "auto":
        return None
    if (days := set(freq.split())) and days <= set(_WEEKDAYS):
        return Frequency("weekdays", sum(1 << _WEEKDAYS.index(day) for day in days))
    match = _ALIAS.fullmatch(freq)
    if not match or (match[1] and match[2] == "B"):
        raise ValueError(
            "freq must be 'auto', a number, an alias such as '15min', 'h', 'D', 'B', 'W', 'MS', "
            f"'QS' or 'YS', or days such as 'Mon Wed Fri'; got {freq!r}"
        )
    multiple, unit = int(match[1] or 1), match[2] or match[3] or match[4]
    if unit == "B":
        return Frequency("weekdays", _BUSINESS_DAYS)
    if unit in _MONTHS:
        return Frequency("months", multiple * _MONTHS[unit])
    if unit in _NANOSECONDS:
        return Frequency("nanoseconds", multiple * _NANOSECONDS[unit])
    return Frequency("days", multiple * (7 if unit == "W" else 1))


def name_frequency(frequency: Frequency) -> str | float:
    """The inverse of ``read_frequency``."""
    length = int(frequency.length)
    if frequency.unit == "number":
        return length if length == frequency.length else frequency.length
    if frequency.unit == "weekdays":
        days = [day for bit, day in enumerate(_WEEKDAYS) if length >> bit & 1]
        return "B" if length == _BUSINESS_DAYS else " ".join(days)
    sizes: Any = {"nanoseconds": _NANOSECONDS, "days": {"W": 7, "D": 1}, "months": _MONTHS}
    name, size = next(item for item in sizes[frequency.unit].items() if length % item[1] == 0)
    if frequency.unit == "months":
        name = "B" * frequency.is_business + name + ("E" if frequency.day == 31 else "S")
    return f"{length // int(size) if length > size else ''}{name}"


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
