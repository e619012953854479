"""Several targets under the default kernel, each on its own scale."""

import pickle

import numpy as np
import pytest
import reference
from comparisons import with_error_bars
from estimator_list import CASES
from numpy.testing import assert_allclose, assert_array_equal

from amble import GVM, GPRegressor
from amble.kernels import MaternWalk

SIZES = np.array([1e-3, 1.0, 1e6])


def three_targets(rng, X):
    return np.sin(X[:, :1] + np.arange(3)) + rng.normal(0, 0.1, (len(X), 3))


def alone(model, X, y, target, variances=None):
    """The GP that ``target_scales_`` says this target has."""
    square = model.target_scales_[target] ** 2
    kernel = MaternWalk(model.kernel_.length_scale, variance=square * model.kernel_.variance)
    single = GPRegressor(kernel, noise=square * model.noise_, trend=model.trend, optimize=False)
    return single.fit(X, y[:, target], variances)


@pytest.mark.parametrize(
    "name", ["dense", "state_space", "toeplitz", "vecchia", "GVM-spectral", "GVM-temporal"]
)
def test_rescaling_one_target_changes_only_its_own_band(rng, name):
    X = CASES[name].data(rng, 200)[0]
    y = three_targets(rng, X)
    plain, moved = (CASES[name].make().fit(X, targets) for targets in (y, y * SIZES + 5))
    mean, std = moved.predict(X[:20], return_std=True, include_noise=True)
    expected = plain.predict(X[:20], return_std=True, include_noise=True)
    assert_allclose([(mean - 5) / SIZES, std / SIZES], expected, atol=1e-4)
    assert_allclose(np.median(std, axis=0), 0.1 * SIZES, rtol=0.45)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("variance", [None, 1e-8])
@with_error_bars
def test_every_method_is_that_of_each_target_alone(rng, trend, variance):
    X, new = reference.smooth_problem(rng, 60)[0], rng.normal(size=(4, 2))
    y = three_targets(rng, X) * SIZES
    model = GPRegressor(trend=trend, hyperparameters="best").fit(X[:40], y[:40])
    model = model.update(X[40:50], y[40:50], variance).update(X[50:], y[50:])
    variances = np.repeat([0, variance or 0, 0], [40, 10, 10])
    singles = [alone(model, X, y, target, variances) for target in range(3)]
    for ask in (
        lambda gp: gp.predict(new, return_std=True, include_noise=True),
        lambda gp: gp.predict(new, return_cov=True),
        lambda gp: gp.predict_gradient(new, return_std=True),
        lambda gp: gp.predict_components(new, return_std=True),
        lambda gp: gp.loo_predict(),
    ):
        expected = [np.stack(part, axis=-1) for part in zip(*map(ask, singles), strict=True)]
        for opened in model, pickle.loads(pickle.dumps(model)):
            for found, truth in zip(ask(opened), expected, strict=True):
                size = np.abs(truth).reshape(-1, 3).max(axis=0)
                assert_allclose(found / size, truth / size, atol=1e-6)
    value, gradient = model.log_marginal_likelihood(eval_gradient=True)
    total = sum(single.log_marginal_likelihood_value_ for single in singles)
    assert_allclose([value, model.log_marginal_likelihood_value_], total)
    differences = reference.finite_differences(model.log_marginal_likelihood, model.theta_)
    assert_allclose(gradient, differences, atol=1e-4)
    draws, (mean, std) = model.sample_y(new, 4000), model.predict(new, return_std=True)
    assert_allclose([(draws.mean(-1) - mean) / std + 1, draws.std(-1) / std], 1, atol=0.08)
    assert np.abs(np.corrcoef(draws[0]) - np.eye(3)).max() < 0.08


@pytest.mark.parametrize("estimator", [GPRegressor, GVM])
def test_like_walks_get_like_bands_however_far_they_strayed(estimator):
    t, y = np.arange(500.0)[:, None], np.random.default_rng(3).normal(size=(500, 8)).cumsum(axis=0)
    assert y.std(axis=0).max() > 2.5 * y.std(axis=0).min()
    std = estimator().fit(t, y).predict([[500]], return_std=True, include_noise=True)[1]
    assert_allclose(std, 1, rtol=0.15)


@pytest.mark.parametrize("rounding", [0, 1])
def test_a_constant_target_leaves_the_others_their_bands(rng, rounding):
    X, y = reference.smooth_problem(rng, 100)
    both = GPRegressor().fit(X, np.c_[1e4 * y, (7 + rounding * 50 * y) - rounding * 50 * y])
    mean, std = both.predict(X[:9], return_std=True, include_noise=True)
    assert_allclose(np.median(std[:, 0]), 1e3, rtol=0.3)
    assert np.median(both.predict(X, return_std=True)[1][:, 0]) < 600
    assert_allclose(mean[:, 1], 7)
    assert std[:, 1].max() < 1e-6


def test_a_given_kernel_or_a_known_noise_keeps_one_scale(rng):
    X = reference.smooth_problem(rng)[0]
    y = three_targets(rng, X)
    assert_array_equal(GPRegressor().fit(X, y[:, 0]).target_scales_, [1])
    assert_array_equal(GPRegressor(MaternWalk()).fit(X, y * SIZES).target_scales_, [1, 1, 1])
    assert_array_equal(GPRegressor(noise=0.01).fit(X, y).target_scales_, [1, 1, 1])
    for model, arguments in (
        (GPRegressor(), [0.01]),
        (GPRegressor(noise=0.01), []),
        (GVM(noise=1), []),
    ):
        with pytest.warns(UserWarning, match="share a known noise variance"):
            model.fit(X, y * SIZES, *arguments)
    with pytest.raises(ValueError, match="targets must be one of 'independent'"):
        GPRegressor(targets="related").fit(X, y)
    with pytest.raises(ValueError, match="y has 1 targets, but the model has 3"):
        GPRegressor().fit(X, y).update(X, y[:, 0])
