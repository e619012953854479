"""A series' column of times: into the core's form, and back into the user's."""

import datetime
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from importlib import import_module
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._records import Times
from .._typing import Table
from .cells import Reading, read_cells, unwrap
from .dates import Ticks

_SECOND = 10**9
_UNITS = {1: "ns", 10**3: "us", 10**6: "ms", _SECOND: "s"}
_MISSING = np.iinfo(np.int64).min
_OFFSET = re.compile(
    r".*:\d\d[.,\d]*\s*(?:[ap]m\s*)?(?:Z|UTC|GMT|(?=[+-]))(?:([+-]\d\d):?(\d\d)?)?", re.I
)


@dataclass(frozen=True)
class TimeType:
    kind: Literal["integer", "float", "date", "day", "duration", "period"]
    # An IANA name, an offset in seconds, or None for dates that have no zone.
    zone: str | int | None = None
    # The alias of pandas periods.
    period: str = ""
    # For text like 03/04/2024, whether the day is first.
    day_first: bool | None = None
    # Whether text with offsets is read by its clock times alone, because it names whole days.
    ignores_offsets: bool = False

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
        if library == "polars":
            if times.tick == _SECOND:
                values = values.astype(f"{values.dtype.kind}8[us]")
            column = module.Series(values, nan_to_null=True)
            if self.zone is not None:
                zone = self.zone if isinstance(self.zone, str) else "UTC"
                return column.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
            are_days = self.kind == "day" and (column.dt.truncate("1d") == column).all()
            return column.cast(module.Date) if are_days else column
        if self.kind == "period":
            return module.DatetimeIndex(values).to_period(self.period)
        if isinstance(self.zone, int):
            offset = datetime.timezone(datetime.timedelta(seconds=self.zone))
            return module.DatetimeIndex(values, tz="UTC").tz_convert(offset)
        return module.DatetimeIndex(values, tz="UTC").tz_convert(self.zone) if self.zone else values


def read_times(column: Table, name: str, known: TimeType | None = None) -> tuple[Times, TimeType]:
    """Missing times are kept. ``known`` is the type of earlier times that these must go with."""
    day_first = {} if known is None or known.day_first is None else {0: known.day_first}
    cells = read_cells(column, name, Reading(refusal=", which is not a time", day_first=day_first))
    dtype = getattr(column, "dtype", None)
    if ticks := cells.ticks.get(0):
        times, found = _counted(ticks, name), TimeType("duration")
        if ticks.is_date and type(dtype).__name__ == "PeriodDtype":
            found = TimeType("period", period=str(dtype)[len("period[") : -1])
        elif ticks.is_date:
            kind: Any = "day" if ticks.per_day <= 1 else "date"
            found = TimeType(kind, _zone_of(column, name), day_first=cells.day_first.get(0))
            times, found = _by_clock_times(column, times, found, known)
    else:
        times = Times(np.ravel(cells.values), 0)
        is_integer = "int" in str(np.asarray(column).dtype if dtype is None else dtype).lower()
        found = TimeType("integer" if is_integer else "float")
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
    """In seconds, of text such as 2024-03-01T10:00+02:00."""
    if not (isinstance(cell, str) and (match := _OFFSET.fullmatch(cell.strip()))):
        return None
    hours, minutes = match[1] or "+00", int(match[2] or 0)
    return 3600 * int(hours) + (-60 if hours[0] == "-" else 60) * minutes


def _by_clock_times(
    column: Table, times: Times, found: TimeType, known: TimeType | None
) -> tuple[Times, TimeType]:
    """Local midnights stay midnights, though summer time changes their offset in text."""
    zone = (known or found).zone
    if not (isinstance(zone, int) and isinstance(found.zone, int)):
        return times, found
    cells, per_second = unwrap(column).tolist(), _SECOND // times.tick
    if not isinstance(cells[0], str) or (known and not known.ignores_offsets):
        return times, found
    offsets = {cell: _offset_of(cell) or 0 for cell in set(cells)}
    shifts, is_known = np.array([offsets[cell] - zone for cell in cells]), ~is_missing(times)
    moved = np.where(is_known, times.values + shifts * per_second, _MISSING)
    if not known and np.ptp(moved[is_known] % (86_400 * per_second)):
        return times, found
    return Times(moved, times.tick), replace(found, ignores_offsets=True)


def _zone_of(column: Table, name: str) -> str | int | None:
    dtype = getattr(column, "dtype", getattr(column, "type", None))
    zone = getattr(dtype, "tz", getattr(dtype, "time_zone", None))
    if zone is None and (cells := unwrap(column)).dtype.kind == "O":
        last = next((it for it in cells[::-1] if isinstance(it, str | datetime.datetime)), None)
        if (seconds := _offset_of(last)) is not None:
            return seconds
        zone = getattr(last, "tzinfo", None)
    if zone is None or isinstance(zone, str):
        return zone
    # zoneinfo, pytz and dateutil each keep the name in their own place.
    for attribute in ("key", "zone", "_filename"):
        if isinstance(found := getattr(zone, attribute, None), str):
            return found.rpartition("zoneinfo/")[2]
    if (offset := zone.utcoffset(None)) is None:
        raise ValueError(f"the time zone of {name} has no name; convert it to one that has")
    return int(offset.total_seconds())
