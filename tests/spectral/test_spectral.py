"""Spectra, variograms and divergences, against SciPy and sums written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from scipy.spatial.distance import pdist

from amble.spectral import Bregman, covariance, divergence, periodogram, variogram


@pytest.mark.parametrize("window", [None, "hann", "hamming"])
@pytest.mark.parametrize(
    ("method", "length"), [("periodogram", None), ("bartlett", 64), ("welch", 64), ("welch", 51)]
)
@pytest.mark.parametrize("rows", [600, 601])
def test_even_samples_match_scipy(rng, method, length, window, rows):
    t, y, order = 1e4 + 0.1 * np.arange(rows), 7 + rng.normal(size=rows), rng.permutation(rows)
    options = {"method": method, "window": window, "segment_length": length}
    overlap = length // 2 if method == "welch" else 0
    expected = signal.welch(y, 10, window or "boxcar", length or rows, overlap)
    assert_allclose(periodogram(t[order], y[order], **options), expected, rtol=1e-7, atol=1e-12)
    grid = np.arange(len(expected[0])) / (length or rows) / ((t[-1] - t[0]) / (rows - 1))
    assert_allclose(periodogram(t, y, frequencies=grid, **options)[1], expected[1], atol=1e-9)


def written_out(t, y, frequencies, time_per_row):
    sums = np.exp(-2j * np.pi * np.outer(frequencies, t - t.min())) @ (y - y.mean())
    return 2 * time_per_row * np.abs(sums) ** 2 / len(t)


@pytest.mark.parametrize("highest", [0.01, 3, 1e4])
@pytest.mark.parametrize("rows", [20, 3000])
def test_uneven_samples_at_any_frequencies(rng, highest, rows):
    t, y, frequencies = (
        rng.uniform(0, 500, rows),
        rng.normal(size=rows),
        rng.uniform(0, highest, 300),
    )
    t[1] = t[0]
    expected = written_out(t, y, frequencies, np.ptp(t) / (rows - 1))
    assert_allclose(periodogram(t, y, frequencies=frequencies)[1], expected, rtol=1e-6, atol=1e-9)


def test_gaps_nyquist_multiples_and_dates(rng):
    t = np.r_[0, 1, np.sort(rng.choice(np.arange(2, 399), 250, replace=False)), 399]
    y = rng.normal(size=len(t))
    frequencies, density = periodogram(pd.Timestamp("2020") + pd.to_timedelta(t, "D"), y)
    assert_allclose(frequencies, np.arange(201) / 400)
    assert_allclose(density[1:-1], written_out(t, y, frequencies[1:-1], 400 / len(t)))
    aliased = periodogram(t, y, frequencies=[0, 0.5, 1, 1.5, 1.1])[1]
    assert_allclose(aliased, density[[0, 200, 0, 200, 40]], atol=1e-9)


@pytest.mark.parametrize("method", ["periodogram", "bartlett", "welch"])
def test_uneven_segments_keep_a_sines_power_and_place(rng, method):
    t = rng.uniform(0, 1000, 20_000)
    frequencies, density = periodogram(t, np.sin(0.2 * np.pi * t), method=method, window="hann")
    near = np.abs(frequencies - 0.1) < 0.03
    assert_allclose(density[near].sum() * frequencies[1], 0.5, rtol=0.05)


@pytest.mark.parametrize("missing", [0, 80])
def test_every_lag_of_a_grid(rng, missing):
    y = 1e3 + np.cumsum(rng.normal(size=200))
    y[rng.choice(np.arange(2, 199), missing, replace=False)] = np.nan
    t, seen, centred = 0.5 * np.arange(200), np.isfinite(y), y - np.nanmean(y)
    lags, values, counts = variogram(t[seen], y[seen])
    assert_allclose(lags, 0.5 * np.arange(1, 101))
    assert_allclose(values, [np.nanmean((y[k:] - y[:-k]) ** 2) / 2 for k in range(1, 101)])
    assert counts.tolist() == [(seen[k:] & seen[:-k]).sum() for k in range(1, 101)]
    expected = [np.nanmean(centred[k:] * centred[: 200 - k]) for k in range(21)]
    assert_allclose(covariance(t[seen], y[seen], max_lag=10)[1], expected)


@pytest.mark.parametrize("width", [1, 3])
def test_bins_match_all_the_pairs_and_empty_ones_are_dropped(rng, width):
    X, y = rng.uniform(0, 1, (150, width)), rng.normal(size=150)
    X[:50] += 5
    distances, first, second = pdist(X), *np.triu_indices(150, 1)
    bins = np.where(distances <= 8, (distances / 8 * 16).astype(int), -1)
    filled = np.unique(bins[bins >= 0])
    assert len(filled) < 16

    def means(values):
        return [values[bins == number].mean() for number in filled]

    lags, values, counts = variogram(X, y, n_bins=16, max_lag=8)
    assert_allclose([lags, values], [means(distances), means((y[first] - y[second]) ** 2 / 2)])
    assert counts.tolist() == [(bins == number).sum() for number in filled]
    products = (y[first] - y.mean()) * (y[second] - y.mean())
    assert_allclose(covariance(X, y, n_bins=16, max_lag=8)[1], [y.var(), *means(products)])


@pytest.mark.parametrize("width", [1, 2])
def test_a_hundred_thousand_points_use_a_seeded_sample(rng, width):
    X = rng.uniform(0, 100, (100_000, width))
    y, options = X @ np.ones(width), {"n_bins": 20, "max_lag": 10, "max_pairs": 2_000_000}
    lags, values, counts = variogram(X, y, **options)
    assert counts.sum() < 2_200_000
    assert_allclose(values[4:], lags[4:] ** 2 / 2, rtol=0.1)
    assert_allclose(variogram(X, y, **options)[1], values)
    assert not np.allclose(variogram(X, y, random_state=1, **options)[1], values)


def test_divergences(rng):
    grid, (p, q) = np.cumsum(rng.uniform(0.5, 1.5, 40)), rng.exponential(size=(2, 40))
    a, b = p / p.sum(), q / q.sum()
    edges = np.r_[
        1.5 * grid[0] - 0.5 * grid[1], (grid[1:] + grid[:-1]) / 2, 1.5 * grid[-1] - 0.5 * grid[-2]
    ]
    levels = (np.arange(400_000) + 0.5) / 400_000
    gap = np.subtract(*(np.interp(levels, np.r_[0, np.cumsum(masses)], edges) for masses in (a, b)))
    expected = {
        "whittle": np.sum(np.log(q) + p / q),
        "l1": np.abs(a - b).sum(),
        "l2": np.linalg.norm(a - b),
        "w1": stats.wasserstein_distance(grid, grid, p, q),
        "w2": np.sqrt(np.mean(gap**2)),
        "kl": stats.entropy(p, q),
        "itakura_saito": np.sum(a / b - np.log(a / b) - 1),
        Bregman(np.square, lambda x: 2 * x): np.sum((a - b) ** 2),
    }
    for metric, value in expected.items():
        assert_allclose(divergence(p, q, grid, metric), value, rtol=1e-5, err_msg=str(metric))


def test_divergences_with_empty_cells():
    p, q, grid = [0, 1, 0, 0, 0], [0, 0, 0, 3, 0], np.arange(5.0)
    assert [divergence(p, q, grid, metric) for metric in ("w1", "w2", "kl")] == [2, 2, np.inf]
    assert divergence(p, p, grid, "kl") == divergence(p, p, grid, "itakura_saito") == 0


@pytest.mark.parametrize("function", [variogram, covariance])
@pytest.mark.parametrize("width", [1, 2])
def test_no_pair_in_range_is_reported(function, width):
    X = 32.0 * np.indices([6] * width).reshape(width, -1).T
    with pytest.warns(UserWarning, match="no pair of rows lies within max_lag=10"):
        function(X, np.arange(len(X)), max_lag=10)
    with pytest.warns(UserWarning, match="one row"):
        function(X[:1], [0])
    assert function(X, np.arange(len(X)), max_lag=32)[0][-1] == pytest.approx(32)


@pytest.mark.filterwarnings("ignore:X has one row")
@pytest.mark.parametrize("t", [[1.0], [1.0, 2.0], [3.0, 3.0, 3.0]], ids=str)
def test_tiny_series_are_finite(t):
    y = np.arange(len(t))
    for result in (
        periodogram(t, y, method="welch", window="hann"),
        variogram(t, y),
        covariance(t, y),
    ):
        assert np.isfinite(result).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: periodogram([1, 2], [1, 2], method="fft"), "method must be one of"),
        (lambda: periodogram([1, 2], [1, 2], window="box"), "window must be one of"),
        (lambda: periodogram([1, 2], [1, 2], frequencies=[-1]), "must not be negative"),
        (lambda: periodogram([1, np.nan], [1, 2]), "t contains NaN"),
        (lambda: variogram([1, 2], [1, 2], n_bins=0), "n_bins must be at least 1"),
        (lambda: divergence([1, 2], [1], [0, 1], "l2"), "differ in length"),
        (lambda: divergence([1, 2], [0, 0], [0, 1], "l2"), "q must have a positive sum"),
        (lambda: divergence([1, 2], [1, 1], [1, 0], "w1"), "strictly increasing"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
