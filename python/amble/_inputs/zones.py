"""Time zones as tables of offsets, read off the very rules that show the user's dates.

pytz, zoneinfo, dateutil and polars each have their own copy of the rules, and the copies differ.
"""

import datetime
import zoneinfo
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .._records import ZoneRules
from .arguments import warn

Seconds = NDArray[np.int64]
# No zone changed its offset before the first of these years. The core repeats the last ones.
_YEARS = ("1840", "2129")
# No zone has kept an offset for less time than this, so no change is missed.
_SAMPLING_DAYS = 3
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def fixed_rules(offset: int = 0) -> ZoneRules:
    return ZoneRules(np.empty(0, np.int64), np.array([offset], np.int64))


def name_of(zone: datetime.tzinfo | str) -> str | int:
    """An IANA name, an offset in seconds, or "" for a zone that has neither."""
    if isinstance(zone, str):
        return zone
    # zoneinfo, pytz and dateutil each keep the name in their own place.
    for attribute in ("key", "zone", "_filename"):
        if isinstance(found := getattr(zone, attribute, None), str):
            return found.rpartition("zoneinfo/")[2]
    return "" if (offset := zone.utcoffset(None)) is None else int(offset.total_seconds())


def rules_of(zone: datetime.tzinfo | str) -> ZoneRules:
    """A name stands for polars' rules."""
    if isinstance(zone, str):
        return _rules_of_polars(zone)
    return _rules_of_tzinfo(_Held(id(zone), zone))


def rules_by_name(name: str) -> ZoneRules:
    """Python's own, for a name in any case."""
    known = {each.lower(): each for each in zoneinfo.available_timezones()}
    return rules_of(zoneinfo.ZoneInfo(known.get(name.lower(), name)))


def shown_in(zone: datetime.tzinfo | str, dates: NDArray[Any], library: str) -> Any:
    """Dates in UTC, as a column of that library's in that zone."""
    module = import_module(library)
    unknown = module.exceptions.ComputeError if library == "polars" else (KeyError, ValueError)
    try:
        return _converted(dates, zone or "a zone with no name", module)
    except unknown:
        named = f" {zone!r}" if zone else ""
        warn(f"this model's time zone{named} is not known here, so the times are shown in UTC")
        return _converted(dates, "UTC", module)


def _converted(dates: NDArray[Any], zone: datetime.tzinfo | str, module: Any) -> Any:
    if module.__name__ == "pandas":
        return module.DatetimeIndex(dates, tz="UTC").tz_convert(zone)
    column = nw.new_series("", dates, backend=module).dt.replace_time_zone("UTC")
    return column.dt.convert_time_zone(_in_words(zone)).to_native()


def _in_words(zone: datetime.tzinfo | str) -> str:
    """For polars and Arrow, which know a zone only by its name."""
    return name if isinstance(name := name_of(zone), str) and name else "UTC"


@dataclass(frozen=True)
class _Held:
    """Lets a cache know a zone by its identity, since dateutil's cannot be hashed."""

    identity: int
    zone: datetime.tzinfo = field(compare=False)


@lru_cache(maxsize=64)
def _rules_of_tzinfo(held: _Held) -> ZoneRules:
    def offsets_at(seconds: Seconds) -> Seconds:
        moments = (_EPOCH + span for span in seconds.astype("m8[s]").tolist())
        offsets = [moment.astimezone(held.zone).utcoffset().total_seconds() for moment in moments]
        return np.array(offsets, np.int64)

    if (offset := held.zone.utcoffset(None)) is not None:
        return fixed_rules(int(offset.total_seconds()))
    return _tabulated(offsets_at)


@lru_cache(maxsize=64)
def _rules_of_polars(name: str) -> ZoneRules:
    def offsets_at(seconds: Seconds) -> Seconds:
        shown = shown_in(name, (1000 * seconds).view("M8[ms]"), "polars")
        wall: Seconds = shown.dt.replace_time_zone(None).dt.epoch("s").to_numpy()
        return wall - seconds

    return _tabulated(offsets_at)


def _tabulated(offsets_at: Callable[[Seconds], Seconds]) -> ZoneRules:
    """Finds the days between which the offset changes, then the second, by bisection."""
    days = np.arange(*_YEARS, _SAMPLING_DAYS, dtype="M8[D]")
    samples = days.astype("M8[s]").astype(np.int64)
    offsets = offsets_at(samples)
    before = np.flatnonzero(np.diff(offsets))
    low, high = samples[before], samples[before + 1]
    while (high - low > 1).any():
        middle = (low + high) // 2
        has_changed = offsets_at(middle) != offsets[before]
        low, high = np.where(has_changed, low, middle), np.where(has_changed, middle, high)
    return ZoneRules(high, offsets[np.r_[0, before + 1]])
