"""The search for hyperparameters."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import optimize

from amble import GPRegressor
from amble.kernels import RBF, BrownianWalk, Constant, GaussianWalk, Matern, MaternWalk, SmoothWalk


def polished(function, theta):
    """The most that a derivative-free search gains from ``theta``."""
    bounds = np.column_stack([theta - 3, theta + 3])
    best = optimize.minimize(lambda t: -function(t), theta, method="Powell", bounds=bounds)
    return -best.fun - function(theta)


@pytest.mark.parametrize("noise", ["learn", 0.01])
@pytest.mark.parametrize(
    "kernel",
    [RBF(), Matern(ard=True), SmoothWalk(), GaussianWalk(ard=True), Constant() * MaternWalk()],
    ids=str,
)
def test_a_given_kernel_reaches_the_maximum_likelihood(rng, kernel, noise):
    model = GPRegressor(kernel, noise=noise).fit(*reference.smooth_problem(rng, 60))
    assert model.converged_
    assert model.n_iter_ < model.n_evaluations_ < 40
    assert polished(model.log_marginal_likelihood, model.theta_) < 2e-3
    assert_allclose(model.log_marginal_likelihood(model.theta_), model.log_marginal_likelihood())


def test_the_default_maximises_the_likelihood_times_its_weak_prior(rng):
    X, y = reference.smooth_problem(rng, 60)
    X = np.column_stack([X * [1, 1000], rng.normal(size=60)])
    model = GPRegressor().fit(X, y)

    def posterior(theta):
        relative = theta[:3] - np.log(X.std(axis=0))
        return model.log_marginal_likelihood(theta) - 1.5 * relative.var() / 1.5**2

    assert polished(posterior, model.theta_) < 2e-3
    assert polished(model.log_marginal_likelihood, model.theta_) > 0.1


def test_known_hyperparameters_are_recovered_and_bands_are_calibrated(rng):
    X = rng.uniform(0, 10, (1600, 2))
    truth = GPRegressor(MaternWalk([0.5, 2.0], variance=3.0), noise=0.04)
    y = truth.sample_y(X, include_noise=True)[:, 0]
    model = GPRegressor().fit(X[:600], y[:600])
    assert_allclose(model.kernel_.length_scale, [0.5, 2.0], rtol=0.5)
    assert_allclose(model.noise_, 0.04, rtol=0.3)
    mean, std = model.predict(X[600:], return_std=True, include_noise=True)
    assert 0.92 < np.mean(np.abs(y[600:] - mean) < 1.96 * std) < 0.98


def test_many_targets_share_one_optimum(rng):
    X = rng.uniform(0, 5, (40, 2))
    y = GPRegressor(Matern(), noise=0.1).sample_y(X, 30, include_noise=True)
    model = GPRegressor(Matern()).fit(X, y)
    assert polished(model.log_marginal_likelihood, model.theta_) < 2e-3


def test_fast_wiggles_are_not_taken_for_noise(rng):
    x = rng.uniform(0, 1, (400, 1))
    y = 3 * x[:, 0] + np.sin(150 * x[:, 0]) + 0.05 * rng.normal(size=400)
    assert GPRegressor(RBF()).fit(x, y).noise_ < 0.01


def test_fixed_values_and_bounds_hold(rng):
    X, y = reference.smooth_problem(rng)
    kernel = RBF(0.2, length_scale_bounds=(0.1, 0.3), variance=7.0, variance_bounds="fixed")
    model = GPRegressor(kernel).fit(X, y)
    assert model.kernel_.variance == 7.0
    assert_allclose(model.kernel_.length_scale, 0.3)
    assert len(model.theta_) == 2
    assert kernel.length_scale == 0.2


def test_a_brownian_walk_holds_its_redundant_length_scale(rng):
    model = GPRegressor(BrownianWalk(2.5)).fit(*reference.smooth_problem(rng))
    assert model.kernel_.length_scale == 2.5
    assert polished(model.log_marginal_likelihood, model.theta_) < 2e-3


def test_like_terms_part_ways(rng):
    x = rng.uniform(0, 20, (300, 1))
    y = 4 * np.sin(x[:, 0] / 3) + 0.5 * np.sin(5 * x[:, 0]) + 0.05 * rng.normal(size=300)
    fitted = GPRegressor(RBF() + RBF()).fit(x, y).kernel_
    assert fitted.k1.length_scale > 5 * fitted.k2.length_scale


def test_restarts_escape_a_bad_start_whatever_the_threads(rng):
    x = rng.uniform(0, 1, (200, 1))
    y = np.sin(40 * x[:, 0]) + 0.05 * rng.normal(size=200)
    stuck = GPRegressor(RBF(100.0, variance=1e-6)).fit(x, y)
    one, two = (
        GPRegressor(stuck.kernel, n_restarts=5, random_state=1, n_jobs=n).fit(x, y) for n in (1, 2)
    )
    assert one.log_marginal_likelihood_value_ > stuck.log_marginal_likelihood_value_ + 100
    assert (one.theta_ == two.theta_).all()


def test_a_search_into_singular_matrices_backs_off():
    x = np.linspace(0, 1, 60)[:, None]
    model = GPRegressor(RBF()).fit(x, x[:, 0] ** 2)
    assert model.converged_
    assert_allclose(model.predict([[0.505]]), 0.505**2, atol=1e-6)
    assert model.log_marginal_likelihood([5.0, 0.0, -80.0]) == -np.inf
