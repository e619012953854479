"""The search for a period."""

from typing import Any

import numpy as np

from .. import _core
from .._inputs.arguments import count, positive, warn
from .._inputs.tables import read_column, read_targets, read_variances
from .._runtime.running import running
from .._runtime.warnings import PeriodWarning
from .._typing import Array, Table

_FEWEST_TIMES = 6


def _read_bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    if isinstance(bounds, str) or np.ndim(bounds) != 1 or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (shortest, longest) of periods; got {bounds!r}")
    shortest = positive("the shortest period in bounds", bounds[0])
    longest = np.inf if bounds[1] == np.inf else positive("the longest period in bounds", bounds[1])
    if shortest >= longest:
        raise ValueError(f"bounds must be increasing; got {bounds!r}")
    return shortest, longest


def find_periods(
    t: Table,
    y: Table,
    *,
    bounds: Any = None,
    noise_variance: Table = None,
    n_periods: int = 5,
    n_jobs: int | None = None,
) -> tuple[Array, Array]:
    """The likeliest periods of a series, however unevenly it is sampled.

    A scan of the whole range proposes periods, and a periodic GP chooses among them. The cycle may
    have any shape, and may ride on a trend.

    Parameters
    ----------
    t : array of shape (n,) or (n, 1)
        Times or dates, in any order.
    y : array of shape (n,)
        NaN is a gap.
    bounds : (shortest, longest), optional
        In the units of ``t``; days for dates. By default from two thirds of the series down to two
        steps or, on uneven times, to a thousandth of the mean spacing. The default stops at 52,428
        cycles over the series, or at one cycle a row if that is more. It leaves out stray
        times, which lie five times further from the middle of the series than any others.
    noise_variance : array of shape (n,), optional
        Each row's known error, squared. It weights the rows, and the size of the noise is learned.
    n_periods : int, default 5
        The most to return.
    n_jobs : int, optional
        Threads; by default all that the process may use.

    Returns
    -------
    periods : ndarray
        Best first.
    log_evidence : ndarray
        For each of them, over no period. Below about 3 there is no sign of a period. A second
        value within about 3 of the first leaves the choice open.

    Examples
    --------
    >>> import numpy as np
    >>> from amble.spectral import find_periods
    >>> rng = np.random.default_rng(0)
    >>> nights = rng.uniform(0, 300, 60)
    >>> brightness = np.sin(2 * np.pi * nights / 0.37) + rng.normal(0, 0.3, 60)
    >>> periods, log_evidence = find_periods(nights, brightness)
    >>> print(periods[0].round(3), log_evidence[0] > 20)
    0.37 True
    """
    limits, wanted = _read_bounds(bounds), count("n_periods", n_periods, least=1, most=1000)
    times = read_column(t, "t").measured()[:, 0]
    values = read_targets(y, len(times), "find_periods", allows_any_gaps=True)
    if values.shape[1] > 1:
        raise ValueError(f"y must be one series; got the shape {values.shape}")
    known = ~np.isnan(values[:, 0])
    if np.shape(noise_variance) == known.shape and not known.all():
        # A gap has no error either.
        noise_variance = np.where(known, noise_variance, 0)
    variances = read_variances(noise_variance, "noise_variance", len(times))
    variances = np.empty(0) if variances is None else variances[known]
    with running(n_jobs, "auto", "Searching") as runner:
        found = _core.find_periods(
            runner, times[known], values[known, 0], variances, limits, wanted
        )
    if not len(found.periods):
        raise ValueError(
            f"a period needs values at {_FEWEST_TIMES} or more distinct times; "
            f"there are {len(np.unique(times[known]))}"
        )
    if found.cut_at:
        warn(
            f"no period below {found.cut_at:.4g} was tried, though most rows lie closer than that: "
            "the times span too many cycles to search by default. Give bounds",
            PeriodWarning,
        )
    return found.periods, found.log_evidences
