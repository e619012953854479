"""The synthetic problems against the papers' formulas."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn.gaussian_process.kernels import RBF

from amble import datasets

GENERATORS = [getattr(datasets, name) for name in datasets.__all__ if name.startswith("make_")]


def lags(series):
    return series.data - series.data.T


def assert_drawn_from(draws, covariance):
    """Whitened by the right covariance, and by no other, draws are standard normal."""
    white = np.concatenate(
        [
            linalg.solve_triangular(np.linalg.cholesky(covariance(draw)), draw.target, lower=True)
            for draw in draws
        ]
    )
    assert np.mean(white**2) == pytest.approx(1, abs=4 * math.sqrt(2 / len(white)))
    assert abs(np.mean(white[1:] * white[:-1])) < 4 / math.sqrt(len(white))
    assert stats.kstest(white, "norm").pvalue > 1e-4


@pytest.mark.parametrize("make", GENERATORS)
def test_common_fields(make):
    problem = pickle.loads(pickle.dumps(make(random_state=0)))
    assert problem.data.ndim == 2
    assert problem.target.shape == problem.signal.shape == (len(problem.data),)
    assert problem.data.dtype == problem.target.dtype == np.float64
    assert problem.DESCR


@pytest.mark.parametrize("make", GENERATORS)
@pytest.mark.parametrize("seed", [int, np.int64, np.random.default_rng, np.random.RandomState])
def test_a_seed_repeats_and_seeds_differ(make, seed):
    size = {} if make is datasets.make_local_patterns else {"n_samples": 20}
    first, again, other = (make(**size, noise_std=1, random_state=seed(k)) for k in (1, 1, 2))
    assert_array_equal(first.data, again.data)
    assert_array_equal(first.target, again.target)
    assert not np.allclose(first.target, other.target)


@pytest.mark.parametrize("make", GENERATORS)
def test_noise_is_a_standard_deviation(make):
    size = {"sampling_rate": 2000} if make is datasets.make_local_patterns else {"n_samples": 1000}
    problem = make(**size, noise_std=3, random_state=0)
    assert np.std(problem.target - problem.signal) == pytest.approx(3, rel=0.1)


def test_step():
    step = datasets.make_step()
    assert_array_equal(step.data, [[-1], [1]])
    assert_array_equal(step.target, [-1, 1])
    assert_array_equal(step.y_test, [-1] * 300 + [0] + [1] * 300)
    assert datasets.make_step(99).target[49] == 0


@pytest.mark.parametrize(
    ("make", "options", "formula"),
    [
        (datasets.make_level_shift, {}, lambda t: math.sin(6 * t) - 6 * math.tanh(4 * t)),
        (
            datasets.make_level_shift,
            {"formula": "caption"},
            lambda t: math.sin(6 * t) + 0.4 * t - 5 * math.tanh(t),
        ),
        (datasets.make_disc, {}, lambda x, y: math.tanh(-(x**2) - y**2 + 5)),
    ],
)
def test_level_changes(make, options, formula):
    problem = make(2000, random_state=0, **options)
    assert_allclose(problem.signal, [formula(*row) for row in problem.data], atol=1e-12)
    assert_allclose(problem.y_test, [formula(*row) for row in problem.X_test], atol=1e-12)
    assert stats.kstest(problem.data.ravel() / 2.5, "norm").pvalue > 1e-3
    assert np.std(problem.target - problem.signal) == pytest.approx(0.05, rel=0.1)


def f0(t):
    return math.sin(60 * math.pi * t) if t <= 0.5 else 3.75 * math.sin(16 * math.pi * t)


def f1(t):
    return math.sin(16 * math.pi * t) if t <= 0.5 else 0.5 * math.sin(32 * math.pi * t)


@pytest.mark.parametrize(
    ("name", "formula", "observed"),
    [
        ("f0", f0, range(75, 225)),
        ("f1", f1, range(75, 225)),
        ("f2", lambda u, v: f0(u) * f1(v), [*range(120), *range(180, 300)]),
        ("f3", lambda u, v: math.sqrt(f0(u) ** 2 + f1(v) ** 2), [*range(120), *range(180, 300)]),
    ],
)
def test_local_patterns(name, formula, observed):
    problem = datasets.make_local_patterns(name)
    n_inputs = problem.data.shape[1]
    assert_allclose(problem.target, [formula(*row) for row in problem.data], atol=1e-12)
    assert_allclose(problem.y_test, [formula(*row) for row in problem.X_test], atol=1e-12)
    assert len(problem.data) == len(observed) ** n_inputs
    for column in problem.data.T:
        assert_allclose(np.unique(column) * 300, observed)
    everywhere = np.vstack([problem.data, problem.X_test])
    assert len(everywhere) == len(np.unique(everywhere, axis=0)) == 300**n_inputs


def test_the_default_mixture_is_experiment_1():
    def covariance(series):
        tau = lags(series)
        waves = np.cos(2 * np.pi * 0.02 * tau) + np.cos(2 * np.pi * 0.03 * tau)
        return 2**2 * np.exp(-1e-4 * tau**2) * waves + np.eye(len(tau))

    draws = [datasets.make_spectral_mixture(100, random_state=seed) for seed in range(100)]
    assert_drawn_from(draws, covariance)
    assert_allclose(2 * (np.pi * draws[0].scales) ** 2, [1e-4, 1e-4])


def test_each_component_keeps_its_own_parameters():
    def covariance(series):
        tau = lags(series)
        peak = 0.5 * np.sinc(0.1 * tau) * np.cos(2 * np.pi * 0.3 * tau)
        return 9 * np.sinc(0.02 * tau) + peak + 0.01 * np.eye(len(tau))

    options = {"weights": [9, 0.5], "frequencies": [0, 0.3], "scales": [0.02, 0.1], "span": 300}
    draws = [
        datasets.make_spectral_mixture(
            80, shape="rectangular", noise_std=0.1, random_state=seed, **options
        )
        for seed in range(60)
    ]
    assert_drawn_from(draws, covariance)


@pytest.mark.parametrize("sampling", ["even", "uneven"])
@pytest.mark.parametrize(
    ("shape", "envelope"),
    [("gaussian", lambda u: np.exp(-((np.pi * u) ** 2))), ("rectangular", np.sinc)],
)
def test_peaks_follow_table_1(shape, envelope, sampling):
    def covariance(series):
        tau = lags(series)
        kernel = envelope(series.width * tau) * np.cos(2 * np.pi * series.location * tau)
        return kernel + 1e-4 * np.eye(len(tau))

    draws = [
        datasets.make_spectral_peak(
            80, shape=shape, sampling=sampling, noise_std=0.01, random_state=seed
        )
        for seed in range(60)
    ]
    assert_drawn_from(draws, covariance)
    assert stats.kstest([d.location for d in draws], "uniform", (0.025, 0.05)).pvalue > 1e-3
    assert stats.kstest([d.width for d in draws], "uniform", (0.01, 0.01)).pvalue > 1e-3
    gaps = np.diff(draws[0].data[:, 0])
    assert gaps.min() > 0
    assert np.allclose(gaps, 1000 / 79) == (sampling == "even")


def test_a_long_series_has_the_right_autocovariance():
    n = 200_000
    y = datasets.make_spectral_peak(n, location=0.05, width=0.01, span=n - 1, random_state=0).target
    tau = np.array([0, 5, 10, 20, 40, 200])
    expected = np.exp(-((np.pi * 0.01 * tau) ** 2)) * np.cos(2 * np.pi * 0.05 * tau)
    assert_allclose([np.mean(y[lag:] * y[: n - lag]) for lag in tau], expected, atol=0.06)


def test_random_field_has_the_rbf_covariance():
    options = {"variance": 15, "length_scale": 2, "radius": 8, "noise_std": 0.3}
    draws = [datasets.make_random_field(100, random_state=seed, **options) for seed in range(50)]
    assert_drawn_from(draws, lambda field: 15 * RBF(2)(field.data) + 0.09 * np.eye(100))
    X = np.vstack([field.data for field in draws])
    assert X.shape[1] == 5
    assert stats.kstest(np.linalg.norm(X, axis=1) / 8, "uniform").pvalue > 1e-3


def test_random_field_survives_a_singular_kernel_matrix():
    field = datasets.make_random_field(500, n_features=1, length_scale=1e9, random_state=0)
    assert np.ptp(field.signal) < 1e-3


@pytest.mark.parametrize(
    ("make", "argument", "value", "error"),
    [
        *((make, "noise_std", -1, ValueError) for make in GENERATORS),
        *((make, "random_state", "seed", TypeError) for make in GENERATORS),
        (datasets.make_step, "n_samples", 1, ValueError),
        (datasets.make_disc, "n_samples", 1e3, TypeError),
        (datasets.make_disc, "random_state", -1, ValueError),
        (datasets.make_level_shift, "formula", "figure", ValueError),
        (datasets.make_local_patterns, "name", "f4", ValueError),
        (datasets.make_local_patterns, "sampling_rate", 0, ValueError),
        (datasets.make_spectral_mixture, "weights", [1, 2, 3], ValueError),
        (datasets.make_spectral_mixture, "weights", ["1", "2"], TypeError),
        (datasets.make_spectral_mixture, "frequencies", [], ValueError),
        (datasets.make_spectral_mixture, "frequencies", [[0.1, 0.2]], ValueError),
        (datasets.make_spectral_mixture, "scales", [0.1, 0], ValueError),
        (datasets.make_spectral_mixture, "sampling", "random", ValueError),
        (datasets.make_spectral_mixture, "span", 1e12, ValueError),
        (datasets.make_spectral_peak, "location", math.nan, ValueError),
        (datasets.make_spectral_peak, "width", 1j, TypeError),
        (datasets.make_spectral_peak, "shape", "sinc", ValueError),
        (datasets.make_random_field, "n_samples", 10**6, ValueError),
        (datasets.make_random_field, "length_scale", math.inf, ValueError),
    ],
)
def test_bad_arguments_are_named(make, argument, value, error):
    with pytest.raises(error, match=argument):
        make(**{argument: value})
