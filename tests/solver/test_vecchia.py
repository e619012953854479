"""The Vecchia solver: dense when every row is a neighbour, and its own formula otherwise."""

import pickle

import numpy as np
import pytest
import reference
from comparisons import with_error_bars
from numpy.testing import assert_allclose
from sklearn.gaussian_process import kernels as sk

from amble import ApproximationWarning, GPRegressor, JitterWarning
from amble import kernels as k


class InPython(sk.RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        return super().__call__(X, Y, eval_gradient)


KERNELS = {
    "walk": k.MaternWalk([0.7, 2.0], variance=1.3),
    "Brownian walk": k.BrownianWalk(1.0, variance=0.5),
    "proper": k.Matern([0.7, 2.0], nu=2.5, variance=1.3),
    "mixed": k.SmoothWalk(1.0, variance=0.4)
    + k.Periodic(1.0, period=2.0, variance=0.5, active_dims=1),
    "product": k.RBF(1.0, variance=1.0, active_dims=0)
    * k.Linear(bias=1.0, variance=1.0, offset=0.1),
    "strings": k.StringKernel([k.Matern(0.5), k.RBF(1.0)], [-3, 0.1, 3], active_dims=0),
    "Python": InPython([1.0, 2.0]),
}
TIGHT = {"rtol": 1e-7, "atol": 1e-7}


@pytest.mark.parametrize("trend", ["zero", "constant", "linear"])
@pytest.mark.parametrize("name", KERNELS)
@with_error_bars
def test_with_every_row_a_neighbour_it_is_dense(rng, name, trend):
    kernel = KERNELS[name]
    X, y = reference.smooth_problem(rng, 43)
    y, known, new = (
        np.c_[y, 3 + y**2],
        rng.uniform(0, 0.05, 43),
        np.r_[X[:2], rng.normal(0, 2, (7, 2))],
    )
    if trend == "zero" and not getattr(kernel, "is_proper", True):
        trend, y = "constant", y[:, 0]
    options = {"trend": trend, "optimize": False, "n_neighbors": 42}
    dense, local = (
        GPRegressor(kernel, solver=solver, **options)
        .fit(X[:40], y[:40], known[:40])
        .update(X[40:], y[40:], known[40:])
        for solver in ("dense", "vecchia")
    )
    assert local.solver_ == "vecchia"
    asks = [
        lambda model: model.log_marginal_likelihood(model.theta_ + 0.1, eval_gradient=True),
        lambda model: model.predict(new, return_std=True),
        lambda model: model.predict(new, return_std=True, include_noise=True),
        lambda model: model.predict(new, return_cov=True),
        lambda model: model.predict(new, return_cov=True, include_noise=True),
        lambda model: model.loo_predict(),
    ]
    if name not in ("Brownian walk", "Python"):
        asks.append(lambda model: model.predict_gradient(new, return_std=True))
    for ask in asks:
        for found, expected in zip(ask(local), ask(dense), strict=True):
            assert_allclose(found, expected, **TIGHT)


def test_with_every_row_a_neighbour_the_fit_is_the_dense_fit(rng):
    X, y = reference.smooth_problem(rng, 60)
    dense, local = (
        GPRegressor(solver=solver, n_neighbors=59, hyperparameters="best").fit(X, y)
        for solver in ("dense", "vecchia")
    )
    assert_allclose(
        local.log_marginal_likelihood_value_, dense.log_marginal_likelihood_value_, atol=0.01
    )
    assert_allclose(local.predict(X + 0.1, True), dense.predict(X + 0.1, True), atol=2e-3)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("name", ["walk", "proper", "mixed"])
def test_the_gradient_is_that_of_the_approximation(rng, name, trend):
    X, y = reference.smooth_problem(rng, 150)
    model = GPRegressor(KERNELS[name], trend=trend, solver="vecchia", n_neighbors=6, optimize=False)
    theta, at = model.fit(X, y).theta_, model.log_marginal_likelihood
    expected = [(at(theta + step) - at(theta - step)) / 2e-5 for step in 1e-5 * np.eye(len(theta))]
    assert_allclose(at(theta, eval_gradient=True)[1], expected, rtol=1e-5, atol=1e-5)


def test_a_prediction_is_kriging_on_the_nearest_rows_in_the_kernels_metric(rng):
    X, y = reference.smooth_problem(rng, 300)
    lengths, new = np.array([0.3, 4.0]), rng.uniform(-2, 2, (5, 2))
    fixed = {"kernel": k.MaternWalk(lengths, variance=1.0), "noise": 0.01, "optimize": False}
    model = GPRegressor(solver="vecchia", n_neighbors=6, **fixed).fit(X, y)
    mean, covariance = model.predict(new, return_cov=True)
    for i, point in enumerate(new):
        nearest = np.argsort(np.linalg.norm((X - point) / lengths, axis=1))[:12]
        expected = GPRegressor(**fixed).fit(X[nearest], y[nearest]).predict([point], True)
        assert_allclose(model.predict([point], True), expected, **TIGHT)
        assert_allclose([[mean[i]], [covariance[i, i] ** 0.5]], expected, **TIGHT)
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert_allclose(np.cov(model.sample_y(new, 5000)), covariance, atol=0.06 * covariance.max())


def test_all_rows_share_one_level(rng):
    X, y = rng.uniform(0, 100, (600, 2)), rng.normal(7, 1, 600)
    fixed = {"kernel": k.RBF(0.01, variance=0.5), "noise": 0.5, "optimize": False}
    model = GPRegressor(solver="vecchia", n_neighbors=3, **fixed).fit(X, y)
    mean, std = model.predict([[-50, 0], [150, 100]], return_std=True)
    assert_allclose([mean, std**2], [[y.mean()] * 2, [0.5 + 1 / 600] * 2])


def test_it_comes_close_to_dense_with_irrelevant_columns_and_repeated_rows(rng):
    X = rng.uniform(-2, 2, (400, 12))[rng.integers(0, 400, 1200)]
    new = rng.uniform(-2, 2, (200, 12))
    f, truth = (np.sin(2 * points[:, 0]) * points[:, 1] for points in (X, new))
    y = f + rng.normal(0, 0.1, 1200)
    dense, local = (GPRegressor(solver=solver).fit(X, y) for solver in ("dense", "vecchia"))
    errors = [np.sqrt(np.mean((model.predict(new) - truth) ** 2)) for model in (dense, local)]
    assert errors[1] < 1.15 * errors[0]
    assert_allclose(local.noise_, dense.noise_, rtol=0.1)
    assert np.abs(local.loo_predict()[0] - dense.loo_predict()[0]).mean() < 0.025


def test_a_kernel_of_levels_and_one_with_no_noise(rng):
    X, y = reference.smooth_problem(rng, 200)
    tasks = np.c_[X[:, 0], rng.integers(0, 3, 200)]
    kernel = k.Matern(active_dims=0) * k.Coregion(3, active_dims=1)
    y = np.sin(X[:, 0]) * (tasks[:, 1] - 1) + rng.normal(0, 0.05, 200)
    assert GPRegressor(kernel, solver="vecchia").fit(tasks, y).score(tasks, y) > 0.98
    model = GPRegressor(k.RBF(1.0), noise=0, solver="vecchia", optimize=False)
    with pytest.warns(JitterWarning):
        model.fit(X[:, :1], np.sin(X[:, 0]))
    assert_allclose(model.predict(0.9 * X[:, :1]), np.sin(0.9 * X[:, 0]), atol=1e-4)


def test_auto_approximates_only_past_10000_rows_and_says_so_once(rng):
    X, y = reference.smooth_problem(rng, 10_001)
    model = GPRegressor(n_neighbors=5, n_jobs=1)
    with pytest.warns(ApproximationWarning, match="its 5 nearest neighbours") as caught:
        model.fit(X, y)
    assert (len(caught), caught[0].filename, model.solver_) == (1, __file__, "vecchia")
    other = GPRegressor(n_neighbors=5, n_jobs=2, solver="vecchia").fit(X[::-1], y[::-1])
    assert_allclose(other.theta_, model.theta_, atol=1e-6)
    again = pickle.loads(pickle.dumps(model.update(X[:3] + 1, y[:3])))
    assert again.log_marginal_likelihood() == model.log_marginal_likelihood()
    assert (again.predict(X[:9] + 0.01) == model.predict(X[:9] + 0.01)).all()
    assert GPRegressor(optimize=False).fit(X[:, :1], y).solver_ == "state_space"
    assert GPRegressor(optimize=False).fit(X[:10_000], y[:10_000]).solver_ == "dense"
    with pytest.raises(ValueError, match="Vecchia approximation cannot separate components"):
        model.predict_components(X[:3])


@pytest.mark.parametrize("neighbors", [0, 1001, 2.5])
def test_bad_n_neighbors(rng, neighbors):
    with pytest.raises((ValueError, TypeError), match="n_neighbors must be"):
        GPRegressor(n_neighbors=neighbors).fit(*reference.smooth_problem(rng))


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_with_every_row_a_neighbour_it_learns_the_dense_solvers_warp(rng, trend):
    X, y = reference.smooth_problem(rng, 50)
    options = {"kernel": KERNELS["proper"], "trend": trend, "warp": "learn", "n_neighbors": 49}
    dense, local = (
        GPRegressor(solver=solver, **options).fit(X, np.exp(y)).warp_.transform(np.exp(y))
        for solver in ("dense", "vecchia")
    )
    assert_allclose(local, dense, atol=1e-2)
