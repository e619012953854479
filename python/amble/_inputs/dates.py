"""Dates and durations as numbers of days.

Days since 1970 in a float resolve only 0.3 microseconds. So each column is measured from an origin
near its first date, which is subtracted while the dates are still integers. Users never see the
origins: a position that they give or are given is in days since 1970.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._typing import Array

# In days since 1970, by column. A column that is not listed has the origin 0.
Origins: TypeAlias = dict[int, float]

_TICKS_PER_DAY: dict[str, Fraction | int] = {"W": Fraction(1, 7), "D": 1, "h": 24, "m": 1440}
_TICKS_PER_DAY |= {
    unit: 86_400 * 1000**k for k, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}
_LOW_BITS = 32


@dataclass(frozen=True)
class Ticks:
    """A column of dates or durations, exactly."""

    counts: NDArray[np.int64]
    per_day: Fraction
    is_date: bool

    @classmethod
    def of(cls, column: NDArray[Any]) -> Self:
        is_date = column.dtype.kind == "M"
        if np.datetime_data(column.dtype)[0] not in _TICKS_PER_DAY:
            # Months and years differ in length, which rules them out as durations.
            column = column.astype("M8[D]" if is_date else "m8[D]", casting="same_kind")
        unit, multiple = np.datetime_data(column.dtype)
        return cls(column.astype(np.int64), Fraction(_TICKS_PER_DAY[unit], multiple), is_date)

    def days_since(self, origin: float) -> Array:
        """NaN where a date is missing."""
        whole, fraction = divmod(Fraction(origin) * self.per_day, 1)
        high, low = divmod(whole, 2**_LOW_BITS)
        # In two halves, since the difference may not fit in 64 bits.
        days = ((self.counts >> _LOW_BITS) - float(high)) * 2.0**_LOW_BITS
        days += (self.counts & (2**_LOW_BITS - 1)) - low
        days -= float(fraction)
        days *= self.per_day.denominator
        days /= float(self.per_day.numerator)
        days[self.counts == np.iinfo(np.int64).min] = np.nan
        return days

    def count_merged(self, days: Array) -> int:
        """How many distinct dates became the same number as another, in ``days``."""
        known = ~np.isnan(days)
        if np.spacing(np.abs(days).max(initial=0, where=known)) < 1 / self.per_day:
            return 0
        counts, numbers = np.sort(self.counts[known]), np.sort(days[known])
        return int(np.count_nonzero(np.diff(counts)) - np.count_nonzero(np.diff(numbers)))


def origin_for(days: Array) -> float:
    """The roundest number, in binary, within the span before the first; 0 if none is needed."""
    if not len(days := days[~np.isnan(days)]):
        return 0.0
    first, span = float(days.min()), float(np.ptp(days))
    if span and (days == np.rint(days)).all():
        return 0.0
    return first - first % 2.0 ** math.floor(math.log2(span)) if span else first


def since_1970(x: Array, origins: Origins) -> Array:
    """Rows that were measured from ``origins``, as users count them."""
    return x + [origins.get(j, 0.0) for j in range(x.shape[1])] if origins else x
