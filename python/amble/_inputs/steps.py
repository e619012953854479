"""The step of a series, from and to the aliases that pandas has for it."""

import re
from dataclasses import replace
from typing import Any

from .._records import Frequency, StepHints
from .arguments import positive

_BUSINESS_DAYS = 0b001_1111
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_NANOSECONDS = {"h": 3600e9, "min": 60e9, "s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}
_MONTHS = {"Y": 12, "Q": 3, "M": 1}
# The letters of pandas 2.1, which later versions have renamed.
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_OLD_LETTER = re.compile(r"^(\d*B?)(A|(?<!B)[HTSLUN]$)")
_ALIAS = re.compile(
    r"(?P<multiple>[1-9]\d{0,8})?(?:(?P<plain>h|min|s|ms|us|ns|D|B)"
    rf"|W(?:-(?P<weekday>(?i:{'|'.join(_WEEKDAYS)})))?"
    r"|(?P<business>B)?(?P<months>[YQM])(?P<end>[SE])?"
    rf"(?:-(?P<month>(?i:{'|'.join(_MONTH_NAMES)})))?)"
)


def _current_alias(alias: str) -> str:
    """As pandas has spelled it since 2.2."""
    return _OLD_LETTER.sub(lambda match: match[1] + _RENAMED[match[2]], alias)


def period_alias(alias: str, pandas: Any) -> str:
    """As this pandas takes it. Years are "A-DEC" to pandas 2.1, and "Y-DEC" to pandas 3."""
    year = pandas.Period("2000", "Y").freqstr[0]
    return re.sub(r"^(\d*)Y", rf"\g<1>{year}", _current_alias(alias))


def read_step(freq: Any) -> StepHints:
    if not isinstance(freq, str):
        return StepHints(Frequency("number", positive("freq", freq)))
    if freq == "auto":
        return StepHints()
    if (days := set(freq.split())) and days <= set(_WEEKDAYS):
        return StepHints(Frequency("weekdays", sum(1 << _WEEKDAYS.index(day) for day in days)))
    match = _ALIAS.fullmatch(_current_alias(freq))
    if not match or (match["multiple"] and match["plain"] == "B"):
        raise ValueError(
            "freq must be 'auto', a number, an alias such as '15min', 'h', 'D', 'B', 'W', 'MS', "
            f"'QS' or 'YS', or days such as 'Mon Wed Fri'; got {freq!r}"
        )
    multiple, unit = int(match["multiple"] or 1), match["plain"]
    if match["months"]:
        return _in_months(match, multiple)
    if unit == "B":
        return StepHints(Frequency("weekdays", _BUSINESS_DAYS))
    if unit in _NANOSECONDS:
        return StepHints(Frequency("nanoseconds", multiple * _NANOSECONDS[unit]))
    anchor = (_WEEKDAYS.index(match["weekday"].title()), 7) if match["weekday"] else None
    return StepHints(Frequency("days", multiple * (1 if unit == "D" else 7)), anchor=anchor)


def _in_months(match: re.Match[str], multiple: int) -> StepHints:
    cycle, is_business = _MONTHS[match["months"]], bool(match["business"])
    frequency = Frequency("months", multiple * cycle, 1 if match["end"] == "S" else 31, is_business)
    if not (match["end"] or is_business):
        # "M" and "Q-NOV" are also the aliases of periods, which have no day of their own.
        return StepHints(frequency)
    anchor = (_MONTH_NAMES.index(match["month"].title()), cycle) if match["month"] else None
    return StepHints(frequency, names_day=True, anchor=anchor)


def with_period(hints: StepHints, period: str) -> StepHints:
    """A lone period shows its step by its type. ``period`` is "" for other times."""
    return replace(hints, if_alone=read_step(period).frequency) if period else hints


def name_frequency(frequency: Frequency) -> str | float:
    """The inverse of ``read_step``."""
    length = int(frequency.length)
    if frequency.unit == "number":
        return length if length == frequency.length else frequency.length
    if frequency.unit == "weekdays":
        days = [day for bit, day in enumerate(_WEEKDAYS) if length >> bit & 1]
        return "B" if length == _BUSINESS_DAYS else " ".join(days)
    sizes: Any = {"days": {"W": 7, "D": 1}, "months": _MONTHS}.get(frequency.unit, _NANOSECONDS)
    name, size = next(item for item in sizes.items() if length % item[1] == 0)
    if frequency.unit == "months":
        name = "B" * frequency.is_business + name + ("E" if frequency.day == 31 else "S")
    return f"{length // int(size) if length > size else ''}{name}"
