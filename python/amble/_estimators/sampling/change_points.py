"""The change points that many draws agree on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Array

# Draws agree if they put a change point within one window, of this share of the input's span.
_WINDOW = 0.05


@dataclass(frozen=True)
class ChangePoint:
    """A likely change point of one input. For a column of dates, its places are dates."""

    # The median place, and the interval that holds ``level`` of the places.
    position: Any
    low: Any
    high: Any
    # The share of the draws that have it.
    probability: float

    def as_dates(self) -> "ChangePoint":
        """From days since 1970."""
        days = np.array([self.position, self.low, self.high])
        position, low, high = np.rint(days * 86_400e6).astype(np.int64).astype("datetime64[us]")
        return ChangePoint(position, low, high, self.probability)


def _draws_within(places: Array, draws: Any, width: float) -> Any:
    """For the window that starts at each of the ascending places: the draws with a point in it."""
    by_draw = np.lexsort((places, draws))
    before = np.full(len(places), -1)
    follows = draws[by_draw[1:]] == draws[by_draw[:-1]]
    before[by_draw[1:][follows]] = by_draw[:-1][follows]
    # A point counts in the windows that reach it, and that miss its draw's point before.
    first = np.maximum(np.searchsorted(places, places - width), before + 1)
    return np.cumsum(np.bincount(first, minlength=len(places))) - np.arange(len(places))


def _extent(places: Array, start: int, width: float, background: float) -> tuple[float, float]:
    """The window, grown on each side for as long as the points are denser than the background,
    which is in points per unit."""
    ends = []
    for edge, beyond in (
        (places[start], places[:start][::-1]),
        (places[start] + width, places[places > places[start] + width]),
    ):
        distances = np.abs(beyond - edge)
        surplus = np.r_[0, np.arange(1, len(beyond) + 1) - background * distances]
        # Half a window without a gain ends it, before it reaches the next change point.
        reach, best = np.r_[0, distances], np.maximum.accumulate(surplus)
        last_gain = np.maximum.accumulate(np.where(surplus >= best, reach, 0))
        stalled = np.flatnonzero(reach[1:] - last_gain[:-1] > width / 2)
        ends.append(last_gain[stalled[0] if len(stalled) else -1])
    return places[start] - ends[0], places[start] + width + ends[1]


def likely_change_points(
    places: Array, counts: Any, span: float, min_probability: float, level: float
) -> list[ChangePoint]:
    """From the places of all the draws, and the number in each draw."""
    total, width = counts.size, _WINDOW * span
    found: list[ChangePoint] = []
    order = np.argsort(places, kind="stable")
    places, draws = places[order], np.repeat(np.arange(total), counts.ravel())[order]
    if not len(places):
        return found
    usual = np.median(np.histogram(places - places[0], round(1 / _WINDOW), (0, span))[0])
    while len(places):
        within = _draws_within(places, draws, width)
        start = int(np.argmax(within))
        if within[start] < min_probability * total / 2:
            break
        low, high = _extent(places, start, width, max(within[start] / 8, 1.5 * usual) / width)
        inside = (low <= places) & (places <= high)
        if (probability := len(np.unique(draws[inside])) / total) >= min_probability:
            shares = [0.5, (1 - level) / 2, (1 + level) / 2]
            position, low, high = np.quantile(places[inside], shares).tolist()
            found.append(ChangePoint(position, low, high, probability))
        places, draws = places[~inside], draws[~inside]
    return sorted(found, key=lambda point: point.position)
