"""The search for hyperparameters."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from amble import GPRegressor, datasets
from amble.kernels import (
    RBF,
    BrownianWalk,
    Constant,
    GaussianWalk,
    Matern,
    MaternWalk,
    SmoothWalk,
    SpectralMixture,
)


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
    """The pattern needs all three columns, so the residuals show it in no pair of them."""
    x = rng.uniform(0, 1, (200, 3))
    y = np.sin(2 * np.pi * x).prod(axis=1) + 0.02 * rng.normal(size=200)
    with pytest.warns(ConvergenceWarning, match="collapsed"):
        stuck = GPRegressor(RBF(100.0, variance=1e-6)).fit(x, y)
    one, two = (
        GPRegressor(stuck.kernel, n_restarts=5, random_state=1, n_jobs=n).fit(x, y) for n in (1, 2)
    )
    assert one.log_marginal_likelihood_value_ > stuck.log_marginal_likelihood_value_ + 100
    assert (one.theta_ == two.theta_).all()


@pytest.mark.parametrize("noise", [0, "learn"])
@pytest.mark.filterwarnings("ignore::amble.JitterWarning")
def test_a_search_into_singular_matrices_backs_off_and_says_so(noise):
    x = np.linspace(0, 1, 100)[:, None]
    with pytest.warns(ConvergenceWarning, match="too near singular|rounding error"):
        model = GPRegressor(RBF(), noise=noise).fit(x, x[:, 0] ** 2)
    assert not model.converged_
    assert_allclose(model.predict([[0.505]]), 0.505**2, atol=1e-6)
    assert model.log_marginal_likelihood([5.0, 0.0, -80.0][: len(model.theta_)]) == -np.inf


@pytest.mark.parametrize("seed", range(12))
def test_a_named_solver_backs_off_from_its_own_limit(seed):
    """The optimum has a component of huge variance, which is beyond the Toeplitz recursion."""
    t = np.arange(150.0)[:, None]
    y = np.sin(t[:, 0] / 3) + t[:, 0] / 50 + np.random.default_rng(seed).normal(0, 0.1, 150)
    fast, dense = (
        GPRegressor(SpectralMixture(2), solver=s).fit(t, y) for s in ("toeplitz", "dense")
    )
    found = fast.log_marginal_likelihood(fast.theta_ + 1e-14)
    assert_allclose(found, dense.log_marginal_likelihood_value_, atol=0.25)
    assert_allclose(fast.predict(t, return_std=True), dense.predict(t, return_std=True), atol=0.01)


def test_a_named_solver_retreats_from_a_start_beyond_its_limit_and_names_the_limit():
    x = np.linspace(0, 1, 100)[:, None]
    with pytest.warns(ConvergenceWarning, match="too near singular for this solver"):
        model = GPRegressor(RBF(1.0), noise=0, solver="toeplitz").fit(x, np.sin(5 * x[:, 0]))
    assert not model.converged_
    assert model.score(x[:-1] + 0.005, np.sin(5 * x[:-1, 0] + 0.025)) > 0.9999


@pytest.mark.parametrize(
    "start",
    [
        SpectralMixture(1, frequencies=0.45, scales=1e-3, weights=1e-3),
        BrownianWalk() + SpectralMixture(1, frequencies=0.45, scales=1e-3, weights=1e-3),
    ],
    ids=["alone", "in a sum"],
)
def test_a_collapsed_mixture_is_reported_but_plain_noise_is_not(rng, start):
    t, noise = np.arange(300.0)[:, None], rng.normal(size=300)
    with pytest.warns(ConvergenceWarning, match="has collapsed"):
        assert not GPRegressor(start).fit(t, np.sin(t[:, 0]) + 0.3 * noise).converged_
    assert GPRegressor(start).fit(t, noise).converged_


@pytest.mark.parametrize("name", ["airfoil", "energy", "forest", "servo", "solar", "yacht"])
@pytest.mark.parametrize("kernel", [None, RBF(1.0), Matern(nu=2.5, ard=True)], ids=str)
def test_ordinary_fits_converge(data_home, name, kernel):
    data = datasets.load_uci(name, data_home=data_home)
    X = data.X_train[:250] / np.where(data.data.std(axis=0) > 0, data.data.std(axis=0), 1)
    assert GPRegressor(kernel).fit(X, data.y_train[:250]).converged_
