"""Periodograms, variograms and divergences, as the core computes them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._inputs.arguments import choice, count, positive, seed
from .._inputs.tables import read_column, read_inputs, read_targets, read_vector
from .._records import Binning, ConvexFunction, SpectrumEstimator
from .._typing import Array, RandomState, Table

_METRICS = ("whittle", "l1", "l2", "w1", "w2", "kl", "itakura_saito")


@dataclass(frozen=True)
class Bregman:
    """The divergence ``sum(G(p) - G(q) - dG(q) * (p - q))``, as a metric.

    Parameters
    ----------
    G, dG : callable
        A convex function and its derivative, each applied to every entry of an array.

    Examples
    --------
    >>> from amble.spectral import Bregman, divergence
    >>> squares = Bregman(lambda p: p**2, lambda p: 2 * p)
    >>> round(divergence([1, 0], [0.5, 0.5], [0.1, 0.2], squares), 2)
    0.5
    """

    __module__ = "amble.spectral"

    G: Callable[[Array], Array]
    dG: Callable[[Array], Array]


def _entrywise(name: str, function: Any) -> Callable[[Array], Array]:
    if not callable(function):
        raise TypeError(f"Bregman's {name} must be callable; got {function!r}")

    def checked(values: Array) -> Array:
        with np.errstate(all="ignore"):
            out = np.array(function(values), dtype=float)
        if out.shape != values.shape:
            raise ValueError(f"Bregman's {name} must return one value per entry of its argument")
        return out

    return checked


def read_metric(metric: Any) -> str | ConvexFunction:
    if isinstance(metric, Bregman):
        return ConvexFunction(_entrywise("G", metric.G), _entrywise("dG", metric.dG))
    return str(choice("metric", metric, _METRICS))


def read_grid(values: Table, name: str) -> Array:
    grid = read_vector(values, name)
    if (np.diff(grid) <= 0).any():
        raise ValueError(f"{name} must be strictly increasing")
    return grid


def read_estimator(
    method: str, window: str | None, segment_length: int | None, frequencies: Table
) -> SpectrumEstimator:
    grid = None if frequencies is None else read_vector(frequencies, "frequencies")
    if grid is not None and grid.min() < 0:
        raise ValueError("frequencies must not be negative: the density is one-sided")
    if segment_length is not None and method == "periodogram":
        raise ValueError("segment_length needs method='bartlett' or 'welch'")
    return SpectrumEstimator(
        choice("method", method, ("periodogram", "bartlett", "welch")),
        choice("window", window, (None, "hann", "hamming")) or "none",
        None if segment_length is None else count("segment_length", segment_length, least=2),
        grid,
    )


def periodogram(
    t: Table,
    y: Table,
    *,
    frequencies: Table = None,
    method: str = "periodogram",
    window: str | None = None,
    segment_length: int | None = None,
) -> tuple[Array, Array]:
    """The one-sided spectral density of a series, evenly sampled or not.

    The mean of each segment is removed. On even samples it equals SciPy's ``periodogram`` or
    ``welch``; it estimates twice a kernel's two-sided ``spectral_density``.

    Parameters
    ----------
    t : array of shape (n,) or (n, 1)
        Times or dates, in any order.
    y : array of shape (n,) or (n, t)
        The spectra of several targets are averaged.
    frequencies : array, optional
        In cycles per unit of ``t``. By default a segment's Fourier frequencies, up to half the
        sampling rate (the mean rate, for uneven times).
    method : {"periodogram", "bartlett", "welch"}, default "periodogram"
        One segment, segments side by side, or segments that overlap by half.
    window : {None, "hann", "hamming"}, default None
    segment_length : int, optional
        In samples; by default an eighth of the series.

    Returns
    -------
    frequencies, density : ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from amble.spectral import periodogram
    >>> t = np.arange(100)
    >>> frequencies, density = periodogram(t, np.sin(2 * np.pi * t / 20))
    >>> frequencies[density.argmax()].round(2).item()
    0.05
    """
    inputs = read_column(t, "t")
    times = inputs.measured()[:, 0]
    targets = read_targets(y, len(times), "periodogram")
    estimator = read_estimator(method, window, segment_length, frequencies)
    found = _core.periodogram(_core.Runner(), times, targets, estimator)
    return found.frequencies, found.density


def _pair_table(
    is_covariance: bool,
    X: Table,
    y: Table,
    n_bins: int | None,
    max_lag: float | None,
    max_pairs: int,
    random_state: RandomState,
) -> tuple[Array, Array, np.ndarray[Any, np.dtype[np.int64]]]:
    inputs = read_column(X, "X") if np.ndim(X) == 1 else read_inputs(X)
    x = inputs.measured()
    binning = Binning(
        None if n_bins is None else count("n_bins", n_bins, least=1, most=10**6),
        None if max_lag is None else positive("max_lag", max_lag),
        count("max_pairs", max_pairs, least=1, most=2**62),
        seed(random_state),
    )
    targets = read_targets(y, len(x), "the variogram")
    table = _core.pair_table(_core.Runner(), x, targets, is_covariance, binning)
    if len(table.lags) == is_covariance:
        within = "the default max_lag, half the extent of X" if max_lag is None else f"{max_lag=:g}"
        warnings.warn(
            f"no pair of rows lies within {within}; raise max_lag, which is in the units of X"
            if len(x) > 1
            else "X has one row, so there is no pair to compare",
            stacklevel=3,
        )
    return table.lags, table.values, table.counts.astype(np.int64)


def variogram(
    X: Table,
    y: Table,
    *,
    n_bins: int | None = None,
    max_lag: float | None = None,
    max_pairs: int = 20_000_000,
    random_state: RandomState = 0,
) -> tuple[Array, Array, np.ndarray[Any, np.dtype[np.int64]]]:
    """The empirical semivariogram: half the mean squared difference of ``y``, by distance.

    Parameters
    ----------
    X : array or frame of shape (n,) or (n, d)
    y : array of shape (n,) or (n, t)
    n_bins : int, optional
        Bins of equal width. By default one input on a grid (gaps allowed) gets every lag exactly,
        by FFT; other data get ``n / 2`` bins (10 to 2000) for one input, and for several, 100
        that widen with the distance.
    max_lag : float, optional
        By default half the diagonal of the data's box (all of it for 20 rows or fewer, off a grid).
    max_pairs : int, default 20,000,000
        With more pairs than this, binning uses a sample of about this many. For one input it
        keeps the short lags and thins the long ones.
    random_state : int, default 0
        Seeds that sample.

    Returns
    -------
    lags, values, counts : ndarray
        The mean distance, the semivariance and the pairs used, for each bin that is not empty.
        If no pair of rows lies within ``max_lag`` they are empty, and a warning says so.

    Examples
    --------
    >>> from amble.spectral import variogram
    >>> lags, values, counts = variogram([[k] for k in range(8)], range(8), max_lag=3)
    >>> lags.tolist(), values.round(2).tolist()
    ([1.0, 2.0, 3.0], [0.5, 2.0, 4.5])
    """
    return _pair_table(False, X, y, n_bins, max_lag, max_pairs, random_state)


def covariance(
    X: Table,
    y: Table,
    *,
    n_bins: int | None = None,
    max_lag: float | None = None,
    max_pairs: int = 20_000_000,
    random_state: RandomState = 0,
) -> tuple[Array, Array, np.ndarray[Any, np.dtype[np.int64]]]:
    """The empirical covariance about the mean of ``y``, by distance.

    As ``variogram``, with a first entry at lag 0 that holds the variance.

    Examples
    --------
    >>> from amble.spectral import covariance
    >>> lags, values, counts = covariance([[k] for k in range(8)], [1, -1] * 4, max_lag=2)
    >>> lags.tolist(), values.round(2).tolist()
    ([0.0, 1.0, 2.0], [1.0, -1.0, 1.0])
    """
    return _pair_table(True, X, y, n_bins, max_lag, max_pairs, random_state)


def divergence(p: Table, q: Table, grid: Table, metric: str | Bregman) -> float:
    """How far the model spectrum ``q`` lies from the observed ``p``.

    Except for ``"whittle"``, each is first divided by its sum.

    Parameters
    ----------
    p, q : array of shape (k,)
        Not negative.
    grid : array of shape (k,)
        Their increasing frequencies.
    metric : str or Bregman
        ``"whittle"``: ``sum(log(q) + p / q)``. ``"l1"``, ``"l2"``: the norms of ``p - q``.
        ``"w1"``, ``"w2"``: Wasserstein distances, the second with each mass spread over its cell.
        ``"kl"``: ``sum(p * log(p / q))``. ``"itakura_saito"``: ``sum(p / q - log(p / q) - 1)``.

    Examples
    --------
    All the power has to move by 0.2:

    >>> from amble.spectral import divergence
    >>> round(divergence([1, 0, 0], [0, 0, 1], [0.1, 0.2, 0.3], "w1"), 2)
    0.2
    """
    frequencies = read_grid(grid, "grid")
    spectra = {name: read_vector(spectrum, name) for name, spectrum in (("p", p), ("q", q))}
    for name, spectrum in spectra.items():
        if spectrum.min() < 0:
            raise ValueError(f"{name} must not be negative")
    runner = _core.Runner()
    return _core.divergence(runner, spectra["p"], spectra["q"], frequencies, read_metric(metric))
