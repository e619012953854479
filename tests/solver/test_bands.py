"""Bands where a covariance is huge beside its noise, or has none."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from amble import GPRegressor, JitterWarning
from amble.kernels import RBF, Matern, MaternWalk, Periodic, RationalQuadratic


def grid_of(points, columns):
    return np.indices([points] * columns).reshape(columns, -1).T / (points - 1)


@pytest.mark.parametrize(("rows", "noise", "seed"), [(150, 0.1, 1), (150, 0.003, 6), (400, 0.1, 7)])
def test_a_season_on_a_line_gets_the_dense_band(rows, noise, seed):
    t = np.arange(float(rows))[:, None]
    y = np.sin(t[:, 0] / 3) + t[:, 0] / 50 + np.random.default_rng(seed).normal(0, noise, rows)
    fast = GPRegressor(MaternWalk() + Periodic(), trend="linear").fit(t, y)
    held = {"noise": fast.noise_, "trend": "linear", "optimize": False}
    dense = GPRegressor(fast.kernel_, solver="dense", **held).fit(t, y)
    new = np.r_[t[::7] + 0.5, t[-1] + [[1], [30]]]
    std = dense.predict(new, return_std=True)[1]
    for model in (fast, pickle.loads(pickle.dumps(fast))):
        assert_allclose(model.predict(new, return_std=True)[1], std, rtol=0.02)
        assert_allclose(np.diag(model.predict(new, return_cov=True)[1]) ** 0.5, std, rtol=0.02)


@pytest.mark.filterwarnings("ignore::amble.JitterWarning", "ignore:the hyperparameter search")
@pytest.mark.parametrize(
    "function",
    [lambda x: x[:, 0] * x[:, 1] + np.exp(x[:, 0]), lambda x: np.sin(4 * x[:, 0]) + x[:, 1] ** 2],
    ids=["product", "sum"],
)
def test_bands_hold_on_a_noise_free_grid_with_an_idle_column(rng, function):
    X, new = grid_of(10, 3), rng.uniform(size=(400, 3))
    mean, std = GPRegressor(RBF(ard=True), noise=0).fit(X, function(X)).predict(new, True)
    assert np.mean(abs(mean - function(new)) < 1.96 * std) > 0.85
    assert std.max() < 1e-3


@pytest.mark.parametrize(("likelihood", "seed"), [("gaussian", 3), ("student_t", 83)])
def test_a_variance_that_imitates_a_parabola_stops_short_of_singular(likelihood, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(300, 2))
    f = 2 * X[:, 0] ** 2 + X[:, 1]
    model = GPRegressor(Matern(nu=2.5, ard=True), likelihood=likelihood)
    mean, std = model.fit(X, f + rng.normal(0, 0.002, 300)).predict(X, return_std=True)
    assert model.jitter_ == 0
    assert_allclose(model.noise_, 0.002**2, rtol=0.3)
    assert np.std(mean - f) < 0.0007
    assert np.mean(abs(mean - f) < 1.96 * std) > 0.8


def test_a_search_on_a_noisy_arch_ends_where_it_can_predict():
    t = np.arange(150.0)[:, None]
    f = np.sin(t[:, 0] / 50)
    y = f + np.random.default_rng(316).normal(0, 0.1, 150)
    model = GPRegressor(RationalQuadratic(), trend="linear").fit(t, y)
    assert np.std(model.predict(t) - f) < 0.04


@pytest.mark.parametrize(
    "kernel",
    [Matern(100.0, nu=2.5, length_scale_bounds="fixed"), RBF(length_scale_bounds=(10, 1e3))],
    ids=["Matern", "RBF"],
)
def test_a_bound_on_the_variance_that_costs_the_fit_is_not_silent(kernel):
    """These length scales cannot shrink with the variance."""
    rng = np.random.default_rng(1)
    X = rng.uniform(size=(120, 1))
    with pytest.warns((ConvergenceWarning, JitterWarning)):
        model = GPRegressor(kernel).fit(X, np.sin(5 * X[:, 0]) + rng.normal(0, 0.01, 120))
    assert model.jitter_ > 0 or not model.converged_
