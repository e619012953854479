"""Predictions that average over the hyperparameters."""

import pickle

import numpy as np
import pytest
import reference
from comparisons import assert_moments
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from amble import GPRegressor
from amble.kernels import RBF, MaternWalk, White
from amble.priors import LogNormal


def wide_problem(rng, rows):
    X = rng.normal(size=(rows, 20))
    return X, np.sin(X[:, 0]) + 0.5 * X[:, 1] + rng.normal(0, 0.7, rows)


def test_bands_on_few_rows_and_many_columns_hold_what_they_claim(rng):
    covered = {"auto": [], "best": []}
    for _ in range(8):
        X, y = wide_problem(rng, 240)
        for name, shares in covered.items():
            model = GPRegressor(hyperparameters=name).fit(X[:40], y[:40])
            low, high = model.predict_quantiles(X[40:], [0.025, 0.975]).T
            shares.append(np.mean((low < y[40:]) & (y[40:] < high)))
    assert np.mean(covered["best"]) < 0.88 < 0.92 < np.mean(covered["auto"]) < 0.98


@pytest.mark.parametrize("rows", [8, 400])
def test_the_draws_follow_the_posterior_found_by_quadrature(rng, rows):
    X, y = reference.smooth_problem(rng, rows, noise=0.3)
    signal = RBF(1.0, variance=1.0, length_scale_bounds="fixed", variance_bounds="fixed")
    kernel = signal + White().with_prior(variance=LogNormal(0.1, 1.0))
    logs = np.linspace(-8, 3, 400)
    best = GPRegressor(kernel).fit(X, y)
    posterior = [best.log_marginal_likelihood([log]) for log in logs]
    posterior = np.exp(posterior - np.max(posterior)) * stats.norm(np.log(0.1)).pdf(logs)
    mean = np.average(logs, weights=posterior)
    spread = np.average((logs - mean) ** 2, weights=posterior) ** 0.5
    states = [
        GPRegressor(kernel, hyperparameters="averaged", random_state=seed)
        .fit(X, y)
        ._posterior.core.state
        for seed in range(12)
    ]
    drawn = np.log([values[-1] for state in states for values in state.values])
    weights = np.concatenate([state.weights for state in states])
    assert abs(np.average(drawn, weights=weights) - mean) < 0.25 * spread
    assert_allclose(np.average((drawn - mean) ** 2, weights=weights) ** 0.5, spread, rtol=0.25)


def test_the_prediction_is_the_mixture_of_its_members(rng):
    (X, y), new = reference.smooth_problem(rng, 15), rng.normal(size=(4, 2))
    model = pickle.loads(pickle.dumps(GPRegressor().fit(X[:12], y[:12]).update(X[12:], y[12:])))
    state = model._posterior.core.state
    members = (
        GPRegressor(MaternWalk(lengths, variance=variance), noise=noise, optimize=False).fit(X, y)
        for *lengths, variance, noise in state.values
    )
    means, stds = np.stack([gp.predict(new, True, include_noise=True) for gp in members], axis=1)
    weights, laws = np.array(state.weights), stats.norm(means, stds)
    assert model.n_averaged_ == np.count_nonzero(weights) > 1
    mean, cov = model.predict(new, return_cov=True, include_noise=True)
    assert_allclose(mean, weights @ means)
    assert_allclose(np.diag(cov), weights @ (stds**2 + (means - mean) ** 2))
    assert_allclose(model.log_predictive_density(new, y[:4]), np.log(weights @ laws.pdf(y[:4])))
    assert_allclose(weights @ laws.cdf(model.predict_quantiles(new, [0.03])[:, 0]), 0.03)
    assert_allclose(model.predict_components(new).sum(axis=1), mean)
    assert_moments(model.sample_y(new, 5000, include_noise=True), mean, cov)


@pytest.mark.parametrize("rows", [30, 400])
def test_it_is_repeatable_and_follows_the_units(rng, rows):
    X, y = wide_problem(rng, rows)
    X, scales = X[:, :4], np.array([1e-3, 1, 50, 1e5])
    expected = np.array(GPRegressor(n_jobs=1).fit(X, y).predict(X + 0.1, True))
    assert_array_equal(GPRegressor(n_jobs=2).fit(X, y).predict(X + 0.1, True), expected)
    moved = GPRegressor().fit(X * scales + 7, 300 * y - 40)
    mean, std = moved.predict((X + 0.1) * scales + 7, True)
    assert_allclose([(mean + 40) / 300, std / 300], expected, atol=1e-4)


def test_the_fitted_attributes_describe_the_best_value(rng):
    X, y = wide_problem(rng, 30)
    averaged, best = (GPRegressor(hyperparameters=name).fit(X, y) for name in ("auto", "best"))
    assert averaged.n_averaged_ > best.n_averaged_ == 1
    assert_array_equal(averaged.theta_, best.theta_)
    assert_allclose(averaged.log_marginal_likelihood_value_, best.log_marginal_likelihood_value_)


def test_only_the_default_on_few_rows_is_averaged_unasked(rng):
    X, y = reference.smooth_problem(rng, 500, width=1)
    assert GPRegressor().fit(X, y).n_averaged_ == 1
    assert GPRegressor(hyperparameters="averaged").fit(X, y).n_averaged_ > 1
    for options in {"kernel": MaternWalk()}, {"optimize": False}:
        assert GPRegressor(**options).fit(X[:20], y[:20]).n_averaged_ == 1
    with pytest.raises(ValueError, match="needs optimize=True"):
        GPRegressor(hyperparameters="averaged", optimize=False).fit(X, y)
