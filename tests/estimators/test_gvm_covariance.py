"""GVM(domain="covariance"), against the paper's equations 4 and 5 in NumPy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.spatial.distance import pdist
from sklearn.exceptions import NotFittedError

from amble import GVM, GPRegressor
from amble import kernels as k

TRUTH = k.SpectralMixture(1, weights=2.0, frequencies=0.08, scales=0.01)
ROWS = 300


def peak(lags, weight, frequency, scale):
    return weight * np.exp(-2 * (np.pi * scale * lags) ** 2) * np.cos(2 * np.pi * frequency * lags)


def sample_covariance(X, y, bin_of, longest):
    """Each row with itself, then the mean distance, mean product and count of each bin of pairs."""
    y = y - y.mean()
    distances, products = pdist(X), np.outer(y, y)[np.triu_indices(len(y), 1)]
    near = distances <= longest
    _, bins, counts = np.unique(bin_of(distances[near]), return_inverse=True, return_counts=True)
    lags, values = (np.bincount(bins, part[near]) / counts for part in (distances, products))
    return np.r_[0, lags], np.r_[y.var(), values], np.r_[len(y), counts]


def series(rng, sampling):
    t = {
        "even": np.arange(float(ROWS)),
        "gaps": rng.permutation(400)[:ROWS] * 1.0,
        "uneven": rng.uniform(0, ROWS, ROWS),
        "ties": np.repeat(np.arange(ROWS / 2), 2),
    }[sampling][:, None]
    y = 7 + GPRegressor(TRUTH, noise=1.0).sample_y(t, include_noise=True)[:, 0]
    if sampling in ("even", "gaps"):
        return t, y, sample_covariance(t, y, np.round, (np.ptp(t) + 1) // 2)
    longest, bins = np.ptp(t) / 2, ROWS // 2
    return t, y, sample_covariance(t, y, lambda lags: np.floor(lags / longest * bins), longest)


@pytest.mark.parametrize("metric", ["l1", "l2"])
@pytest.mark.parametrize("sampling", ["even", "gaps", "uneven", "ties"])
def test_the_fit_minimises_the_distance_to_the_sample_covariance(rng, sampling, metric):
    t, y, (lags, values, counts) = series(rng, sampling)
    model = GVM(k.SpectralMixture(1), metric=metric, domain="covariance").fit(t, y)
    assert_allclose(model.empirical_, [lags, values, counts], atol=1e-9)

    def loss(logs):
        *shape, noise = np.exp(logs)
        # Two rows at one time do not share their noise.
        gaps = peak(lags, *shape) + noise * (np.arange(len(lags)) == 0) - values
        return np.linalg.norm(gaps, int(metric[1]))

    fit = model.kernel_
    found = np.log(np.r_[fit.weights, fit.frequencies, fit.scales, model.noise_])
    assert_allclose(model.loss_, loss(found))
    for start in (found, np.log([2, 0.08, 0.01, 1])):
        assert optimize.minimize(loss, start, method="Nelder-Mead").fun > 0.995 * model.loss_


def test_the_default_metric_is_weighted_least_squares(rng):
    t, y, (lags, values, counts) = series(rng, "gaps")
    roots = (1 / counts + lags**2 / ROWS) ** -0.5
    best = optimize.least_squares(
        lambda p: roots * (peak(lags, *p[:3]) + p[3] * (lags == 0) - values), [2, 0.08, 0.01, 1]
    )
    model = GVM(k.SpectralMixture(1), domain="covariance").fit(t, y)
    fit = model.kernel_
    assert_allclose(np.r_[fit.weights, fit.frequencies, fit.scales, model.noise_], best.x, 1e-2)
    assert_allclose(model.loss_, 2 * best.cost, rtol=1e-4)


def test_an_isotropic_kernel_in_several_inputs(rng):
    X = rng.uniform(0, 8, (ROWS, 3))
    y = GPRegressor(k.RBF(1.0, variance=2.0), noise=1.0).sample_y(X, include_noise=True)[:, 0]
    longest = np.linalg.norm(np.ptp(X, axis=0)) / 2
    lags, values, counts = sample_covariance(
        X, y, lambda lags: np.floor(100 * np.sqrt(lags / longest)), longest
    )
    best = optimize.least_squares(
        lambda p: p[0] * np.exp(-0.5 * (lags / p[1]) ** 2) + p[2] * (lags == 0) - values,
        [2, 1, 1],
        bounds=(0, np.inf),
    )
    model = GVM(k.RBF(), metric="l2", domain="covariance").fit(X, y)
    assert_allclose(model.empirical_, [lags, values, counts], atol=1e-9)
    assert_allclose(model.loss_**2, 2 * best.cost, rtol=1e-4)
    assert_allclose([model.kernel_.variance, model.kernel_.length_scale], best.x[:2], rtol=1e-2)


def test_a_length_scale_per_column(rng):
    X = rng.uniform(0, 8, (500, 2)) * [1, 100]
    truth = GPRegressor(k.RBF([0.3, 90.0], variance=2.0), noise=0.5)
    model = GVM(k.RBF(ard=True), domain="covariance").fit(X, truth.sample_y(X, 8, 0, True))
    found = np.r_[model.kernel_.length_scale, model.kernel_.variance, model.noise_]
    assert_allclose(found, [0.3, 90, 2, 0.5], rtol=0.25)


def test_units_change_the_fit_only_accordingly(rng):
    t, y, _ = series(rng, "uneven")
    plain, moved = (
        GVM(k.SpectralMixture(1), domain="covariance").fit(*data)
        for data in ((t, y), (3600 * t + 1.7e9, 1e4 * y - 273))
    )
    assert_allclose(moved.kernel_.scales * 3600, plain.kernel_.scales, rtol=1e-3)
    assert_allclose(moved.noise_ / 1e8, plain.noise_, rtol=1e-3)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("kind", ["one row", "two rows", "constant y", "one place"])
@pytest.mark.filterwarnings("ignore::amble.JitterWarning")
def test_degenerate_data(rng, kind, width):
    X = rng.normal(size=({"one row": 1, "two rows": 2}.get(kind, 30), width)) * (
        kind != "one place"
    )
    y = np.full(len(X), 2.0) if kind == "constant y" else rng.normal(size=len(X))
    model = GVM(k.Matern(ard=True), domain="covariance").fit(X, y)
    assert np.isfinite([model.loss_, *np.ravel(model.predict(X + 0.5, True))]).all()


def test_the_domain_is_that_of_the_fit(rng):
    t, y, _ = series(rng, "even")
    assert not hasattr(GVM(), "domain_")
    with pytest.raises(NotFittedError):
        _ = GVM().domain_
    assert GVM().fit(t, y).domain_ == "spectral"
    assert GVM().fit(t**1.5, y).domain_ == "temporal"
    model = GVM(k.Matern(), domain="covariance").fit(t, y).set_params(domain="auto")
    again = pickle.loads(pickle.dumps(model))
    assert again.domain_ == "covariance"
    assert_array_equal(again.predict(t), model.predict(t))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "such as the default kernel, has no covariance.*domain='temporal'"),
        ({"kernel": k.RBF() + k.BrownianWalk()}, "a walk.*has no covariance"),
        ({"kernel": k.Linear()}, "needs a stationary kernel.*GPRegressor"),
        ({"kernel": k.RBF(), "metric": "w2"}, "compares spectra.*'l1' or 'l2'"),
    ],
)
def test_refusals_name_the_alternative(rng, options, message):
    with pytest.raises(ValueError, match=message):
        GVM(domain="covariance", **options).fit(rng.normal(size=(30, 1)), rng.normal(size=30))
