"""Several targets with gaps, independent or correlated."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from comparisons import assert_moments
from numpy.testing import assert_allclose

from amble import GPRegressor
from amble.datasets import load_exchange_rates
from amble.kernels import BrownianWalk, Matern, MaternWalk

CORRELATION = np.array([[1, 0.95, -0.5], [0.95, 1, -0.5], [-0.5, -0.5, 1]])
SIZES = np.array([1, 1e3, 0.01])


def walks(rng, rows):
    """The inputs, the whole targets, and the same with a long gap and scattered ones."""
    steps = rng.multivariate_normal(np.zeros(3), CORRELATION, rows)
    y = (steps.cumsum(axis=0) + rng.normal(0, 0.2, (rows, 3)) + [5, -9, 40]) * SIZES
    is_hidden = rng.random(y.shape) < 0.1
    is_hidden[rows // 3 : 2 * rows // 3, 1] = True
    return np.arange(rows, dtype=float)[:, None], y, np.where(is_hidden, np.nan, y)


def test_independent_targets_with_gaps_are_each_target_alone(rng):
    X, _, y = walks(rng, 40)
    held = {"kernel": MaternWalk(2.0, variance=1.0), "noise": 0.1, "optimize": False}
    model, total = GPRegressor(**held).fit(X, y / SIZES), 0
    for target, values in enumerate((y / SIZES).T):
        is_known = ~np.isnan(values)
        alone = GPRegressor(**held).fit(X[is_known], values[is_known])
        assert_allclose(np.array(model.predict(X, True))[..., target], alone.predict(X, True))
        assert_allclose(np.array(model.loo_predict())[:, is_known, target], alone.loo_predict())
        total += alone.log_marginal_likelihood_value_
    assert_allclose(model.log_marginal_likelihood_value_, total)


def test_a_gap_is_filled_from_the_other_targets(rng):
    X, whole, y = walks(rng, 300)
    model, apart = GPRegressor(targets="correlated").fit(X, y), GPRegressor().fit(X, y)
    assert_allclose(model.target_correlation_, CORRELATION, atol=0.12)
    errors = [np.std((gp.predict(X) - whole)[100:200, 1]) for gp in (model, apart)]
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize("solver", ["dense", "state_space"])
def test_the_fitted_attributes_give_the_model_in_numpy(rng, solver):
    X, _, y = walks(rng, 30)
    y, new = y / SIZES, np.array([[12.5], [33.0]])
    model = GPRegressor(BrownianWalk(), targets="correlated", solver=solver).fit(X[:25], y[:25])
    model = pickle.loads(pickle.dumps(model.update(X[25:], y[25:])))
    between = model.target_correlation_ * np.outer(model.target_scales_, model.target_scales_)
    known = ~np.isnan(y).ravel()
    C = np.kron(model.kernel_(X), between) + np.diag(np.tile(model.noise_, 30))
    C, H = C[np.ix_(known, known)], np.tile(np.eye(3), (30, 1))[known]
    cross, prior = (np.kron(model.kernel_(new, other), between) for other in (X, new))
    levels = np.tile(np.eye(3), (2, 1))
    mean, cov = reference.kriging(C, H, y.ravel()[known], cross[:, known], prior, levels)
    assert_allclose(np.reshape(model.predict(new, True), (2, 6)), [mean, np.diag(cov) ** 0.5], 1e-6)
    expected = reference.log_likelihood(C, H, y.ravel()[known])
    assert_allclose(model.log_marginal_likelihood_value_, expected, rtol=1e-7)
    draws = model.sample_y(new, 20_000).reshape(6, -1)
    assert_moments(draws, mean, cov)


@pytest.mark.parametrize("kernel", [None, Matern() + BrownianWalk()], ids=str)
def test_the_state_space_solver_agrees_with_the_dense_one(rng, kernel):
    X, _, y = walks(rng, 50)
    fast, dense = (
        GPRegressor(kernel, targets="correlated", solver=solver, optimize=False).fit(X, y)
        for solver in ("state_space", "dense")
    )
    for ask in (
        lambda gp: gp.predict(X + 0.5, True, include_noise=True),
        lambda gp: gp.predict_components(X + 0.5),
        lambda gp: gp.predict(X[:5] + 20.5, return_cov=True)[1] / SIZES,
        lambda gp: gp.loo_predict(),
    ):
        assert_allclose(ask(fast) / SIZES, ask(dense) / SIZES, atol=1e-6)
    expected = reference.finite_differences(dense.log_marginal_likelihood, dense.theta_)
    assert_allclose(fast.log_marginal_likelihood(eval_gradient=True)[1], expected, atol=1e-5)


def test_several_inputs_and_a_long_series(rng):
    X, f = reference.smooth_problem(rng, 80, noise=0)
    y = np.c_[f, np.where(X[:, 0] < 0, 3 - 2 * f, np.nan)] + rng.normal(0, 0.02, (80, 2))
    assert_allclose(GPRegressor(targets="correlated").fit(X, y).predict(X)[:, 1], 3 - 2 * f, 0, 0.3)
    X, _, y = walks(rng, 5000)
    assert GPRegressor(targets="correlated").fit(X, y).solver_ == "state_space"


def test_exchange_rates(data_home):
    rates = load_exchange_rates(data_home=data_home)
    found = GPRegressor(targets="correlated").fit(rates.data, rates.y_train).predict(rates.data)
    errors = [
        np.nanmean((rates.y_test - guess)[:, [3, 5, 8]] ** 2, axis=0)
        for guess in (found, np.nanmean(rates.y_train, axis=0))
    ]
    assert np.mean(errors[0] / errors[1]) < 0.06


def test_a_score_leaves_out_gaps_and_swapped_targets_are_refused(rng):
    X, _, y = walks(rng, 30)
    model = GPRegressor(optimize=False).fit(X, y := pd.DataFrame(y, columns=list("abc")))
    unexplained = ((y - model.predict(X)) ** 2).mean() / y.var(ddof=0)
    assert_allclose(model.score(X, y), 1 - unexplained.mean())
    with pytest.raises(ValueError, match=r"in fit they were \['a', 'b', 'c'\]"):
        model.update(X, y[list("bac")])


def test_what_cannot_be_fitted_is_refused(rng):
    X, _, y = walks(rng, 20)
    with pytest.raises(ValueError, match="y contains NaN"):
        GPRegressor().fit(X, y[:, 1])
    with pytest.raises(ValueError, match="column 2 of y has no observed value"):
        GPRegressor(targets="correlated").fit(X, y * [1, 1, np.nan])
    with pytest.raises(ValueError, match="dense or the state-space"):
        GPRegressor(targets="correlated", solver="vecchia").fit(X, y)
    with pytest.raises(ValueError, match="at most 10000 observed values"):
        GPRegressor(targets="correlated").fit(*rng.normal(size=(2, 6000, 2)))
