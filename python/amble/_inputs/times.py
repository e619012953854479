"""A series' column of times: into the core's form, and back into the user's."""

import datetime
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from importlib import import_module
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._records import Times, ZoneRules
from .._typing import Table
from .cells import Reading, read_cells
from .columns import Column, column_of
from .dates import Ticks
from .objects import first_present
from .steps import period_alias
from .zones import fixed_rules, name_of, rules_of, shown_in

_SECOND = 10**9
_UNITS = {1: "ns", 10**3: "us", 10**6: "ms", _SECOND: "s"}
_MISSING = np.iinfo(np.int64).min
_OFFSET = re.compile(
    r".*:\d\d[.,\d]*\s*(?:[ap]m\s*)?(?:Z|UTC|GMT|(?=[+-]))(?:([+-]\d\d):?(\d\d)?)?", re.I
)


@dataclass(frozen=True)
class TimeType:
    kind: Literal["integer", "float", "date", "day", "duration", "period"]
    # An IANA name, an offset in seconds, "" for a zone with neither, or None for no zone.
    zone: str | int | None = None
    # The alias of pandas periods.
    period: str = ""
    # For text like 03/04/2024, whether the day is first.
    day_first: bool | None = None
    # Whether dates with offsets are read by their clock times alone, because they name whole days.
    ignores_offsets: bool = False
    # The zone as the user's dates had it, unless polars held them. It is not saved.
    tzinfo: datetime.tzinfo | None = None

    @property
    def rules(self) -> ZoneRules:
        """Of dates that have just been read."""
        if isinstance(self.zone, str):
            return rules_of(self.tzinfo or self.zone)
        return fixed_rules(self.zone or 0)

    @property
    def description(self) -> str:
        if self.kind in ("integer", "float"):
            return "numbers"
        if self.kind == "duration":
            return "durations"
        return "dates with no time zone" if self.zone is None else "dates with a time zone"

    def as_array(self, times: Times) -> NDArray[Any]:
        """Dates are in UTC. Whole numbers with a gap among them stay floats."""
        if not times.tick:
            are_whole = self.kind == "integer" and (times.values % 1 == 0).all()
            return times.values.astype(np.int64) if are_whole else times.values
        return times.values.view(
            f"{'m' if self.kind == 'duration' else 'M'}8[{_UNITS[times.tick]}]"
        )

    def as_column(self, times: Times, library: str) -> Any:
        """For a frame of pandas or polars."""
        values, module = self.as_array(times), import_module(library)
        if library == "polars" and times.tick == _SECOND:
            values = values.astype(f"{values.dtype.kind}8[us]")
        if isinstance(self.zone, int):
            return shown_in(datetime.timezone(datetime.timedelta(0, self.zone)), values, library)
        if self.zone is not None:
            return shown_in(self.tzinfo or self.zone, values, library)
        if library == "polars":
            column = module.Series(values, nan_to_null=True)
            are_days = self.kind == "day" and (column.dt.truncate("1d") == column).all()
            return column.cast(module.Date) if are_days else column
        if self.kind == "period":
            return module.DatetimeIndex(values).to_period(period_alias(self.period, module))
        return values


def read_times(given: Table, name: str, known: TimeType | None = None) -> tuple[Times, TimeType]:
    """Missing times are kept. ``known`` is the type of earlier times that these must go with."""
    day_first = {} if known is None or known.day_first is None else {0: known.day_first}
    cells = read_cells(given, name, Reading(refusal=", which is not a time", day_first=day_first))
    column = column_of(given)
    if ticks := cells.ticks.get(0):
        times, found = _counted(ticks, name), TimeType("duration")
        if column.period:
            found = TimeType("period", period=column.period)
        elif ticks.is_date:
            kind: Any = "day" if ticks.per_day <= 1 else "date"
            found = TimeType(kind, day_first=cells.day_first.get(0), **_zone_of(column))
            times, found = _by_clock_times(column, times, found, known)
    else:
        times = Times(np.ravel(cells.values), 0)
        found = TimeType("integer" if column.is_integer else "float")
    if known and len(times.values) and found.description != known.description:
        raise ValueError(
            f"{name} holds {found.description}, but the series has {known.description}"
        )
    return times, found


def is_missing(times: Times) -> NDArray[np.bool_]:
    return np.asarray(times.values == _MISSING if times.tick else ~np.isfinite(times.values))


def joined(first: Times, second: Times) -> Times:
    tick = min(first.tick, second.tick)
    parts = [in_ticks(times, tick).values for times in (first, second)]
    return Times(np.concatenate(parts), tick)


def in_ticks(times: Times, tick: int) -> Times:
    """The same dates in a unit that is no coarser."""
    if times.tick == tick:
        return times
    factor, known = times.tick // tick, times.values != _MISSING
    if np.abs(times.values).max(initial=0, where=known) > (2**63 - 1) // factor:
        raise ValueError(f"the dates are out of range for the unit {_UNITS[tick]!r}")
    return replace(times, values=np.where(known, times.values * factor, _MISSING), tick=tick)


def look_like_codes(times: Times) -> bool:
    """Whether they are like 202403, 202452 or 20240301, which jump as a year or month ends."""
    if times.tick:
        return False
    values = np.unique(times.values[~is_missing(times)][:10_000])
    for months in (values, values // 100):
        are_months = (np.abs(months - 2000_00) < 100_00) & np.isin(months % 100, range(1, 54))
        if len(values) > 3 and are_months.all() and np.ptp(values) > 60:
            return True
    return False


def _counted(ticks: Ticks, name: str) -> Times:
    tick = Fraction(86_400 * _SECOND) / ticks.per_day
    if tick.denominator > 1:
        raise ValueError(f"{name} is in a unit finer than nanoseconds; give numbers instead")
    return in_ticks(Times(ticks.counts, int(tick)), max(u for u in _UNITS if tick % u == 0))


def _offset_of(cell: Any) -> int | None:
    """In seconds, of text such as 2024-03-01T10:00+02:00, or of a date that was parsed from it."""
    if isinstance(cell, datetime.datetime) and cell.tzinfo:
        return zone if isinstance(zone := name_of(cell.tzinfo), int) else None
    if not (isinstance(cell, str) and (match := _OFFSET.fullmatch(cell.strip()))):
        return None
    hours, minutes = match[1] or "+00", int(match[2] or 0)
    return 3600 * int(hours) + (-60 if hours[0] == "-" else 60) * minutes


def _by_clock_times(
    column: Column, times: Times, found: TimeType, known: TimeType | None
) -> tuple[Times, TimeType]:
    """Local midnights stay midnights, though summer time changes their offset."""
    zone = (known or found).zone
    if not (isinstance(zone, int) and isinstance(found.zone, int)):
        return times, found
    if column.cells.dtype.kind != "O" or (known and not known.ignores_offsets):
        return times, found
    per_second, is_known, offset_of = _SECOND // times.tick, ~is_missing(times), cache(_offset_of)
    # Dates that are equal may differ in their offsets, so only text is looked up.
    offsets = [(offset_of if type(it) is str else _offset_of)(it) or 0 for it in column.cells]
    shifts = np.array(offsets) - zone
    moved = np.where(is_known, times.values + shifts * per_second, _MISSING)
    if not known and np.ptp(moved[is_known] % (86_400 * per_second)):
        return times, found
    return Times(moved, times.tick), replace(found, ignores_offsets=True)


def _zone_of(column: Column) -> dict[str, Any]:
    """As fields of a ``TimeType``. Text and objects have the zone of the last."""
    zone = column.zone
    if zone is None and column.cells.dtype.kind == "O":
        last = first_present(column.cells[::-1])
        if isinstance(last, str):
            return {"zone": _offset_of(last)}
        zone = getattr(last, "tzinfo", None)
    if zone is None:
        return {}
    return {"zone": name_of(zone), "tzinfo": None if isinstance(zone, str) else zone}
