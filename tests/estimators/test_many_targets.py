"""Many correlated targets, whose search takes shortcuts that the fitted model does not."""

import pickle

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

from amble import GPRegressor
from amble.kernels import RBF, Matern


def factor_model(rng, rows, targets):
    """The inputs, targets made of three shared curves, and the same with noise."""
    t = np.arange(float(rows))
    f = np.c_[np.sin(t / 9), np.cos(t / 17), np.sin(t / 5 + 1)] @ rng.normal(size=(3, targets))
    return t[:, None], f, f + rng.normal(0, 0.3, f.shape)


@pytest.mark.parametrize("trend", ["zero", "constant", "linear"])
def test_a_full_table_gives_the_model_in_numpy(rng, trend):
    X, _, y = factor_model(rng, 30, 12)
    model = GPRegressor(RBF(), trend=trend, targets="correlated", hyperparameters="best").fit(X, y)
    between = model.target_correlation_ * np.outer(model.target_scales_, model.target_scales_)
    C = np.kron(model.kernel_(X), between) + np.diag(np.tile(model.noise_, 30))
    signal, H = np.kron(model.kernel_(X), between), np.kron(reference.basis(X, trend), np.eye(12))
    mean, cov = reference.kriging(C, H, y.ravel(), signal, signal, H)
    expected = [mean, np.diag(cov) ** 0.5]
    for fitted in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(np.reshape(fitted.predict(X, True), (2, -1)), expected, atol=1e-6)
    expected = reference.log_likelihood(C, H, y.ravel())
    assert_allclose(model.log_marginal_likelihood_value_, expected, rtol=1e-7)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_the_shortcut_ends_where_the_dense_search_does(rng, gaps):
    """Known variances that differ, however little, rule the shortcut out."""
    X, _, y = factor_model(rng, 40, 8)
    y[rng.random(y.shape) < gaps] = np.nan
    fast, dense = (
        GPRegressor(Matern(), targets="correlated", solver="dense", hyperparameters="best").fit(
            X, y, noise_variance=variances
        )
        for variances in (np.full(40, 1e-6), np.linspace(1e-6, 2e-6, 40))
    )
    assert np.std(fast.predict(X) - dense.predict(X)) < 0.01
    assert_allclose(fast.noise_, dense.noise_, rtol=0.1)
    assert abs(fast.log_marginal_likelihood_value_ - dense.log_marginal_likelihood_value_) < 1


@pytest.mark.parametrize(("rows", "targets", "gaps"), [(40, 100, 0), (60, 24, 0.1)])
def test_many_targets_pool_their_noise(rng, rows, targets, gaps):
    X, f, y = factor_model(rng, rows, targets)
    y[rng.random(y.shape) < gaps] = np.nan
    mean, std = GPRegressor(targets="correlated").fit(X, y).predict(X, return_std=True)
    assert np.std(mean - f) < 0.9 * np.std(GPRegressor().fit(X, y).predict(X) - f)
    assert np.mean(abs(mean - f) < 1.96 * std) > 0.7


@pytest.mark.parametrize("kernel", [Matern(nu=2.5), RBF()], ids=str)
def test_too_many_states_are_refused_with_an_alternative(rng, kernel):
    X, _, y = factor_model(rng, 200, 100)
    with pytest.raises(ValueError, match="targets='independent'"):
        GPRegressor(kernel, targets="correlated").fit(X, y)


def test_a_long_table_of_many_targets_warns_before_the_search(rng):
    """Warnings are errors here, so the search does not begin."""
    X, _, y = factor_model(rng, 251, 100)
    with pytest.raises(UserWarning, match=r"slow past 25000 observed values.*solver='state_space'"):
        GPRegressor(targets="correlated").fit(X, y)
