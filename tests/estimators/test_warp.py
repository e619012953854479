"""A warp of y, against a plain model of the transformed target."""

import pickle

import numpy as np
import pytest
import reference
from comparisons import assert_moments
from numpy.testing import assert_allclose
from scipy import stats

from amble import GPRegressor
from amble.kernels import RBF, Matern, MaternWalk

NEW = np.array([[-1.0, 0.3], [0.5, 0.5], [1.9, -1.9], [3.0, 3.0]])


@pytest.fixture
def skewed(rng):
    X, z = reference.smooth_problem(rng, 121, noise=0.2)
    return X, 50 * np.exp(1.5 * z)


def test_the_logarithm_gives_a_lognormal_law(skewed):
    X, y = skewed
    model, plain = GPRegressor(RBF(), warp="log").fit(X, y), GPRegressor(RBF()).fit(X, np.log(y))
    mean, std = plain.predict(NEW, return_std=True, include_noise=True)
    law = stats.lognorm(std, scale=np.exp(mean))
    found = model.predict(NEW, return_std=True, include_noise=True)
    assert_allclose(found, [law.mean(), law.std()], rtol=1e-3)
    assert_allclose(model.predict_quantiles(NEW, [0.01, 0.8]).T, law.ppf([[0.01], [0.8]]), 1e-3)
    assert_allclose(model.log_predictive_density(NEW, y[:4]), law.logpdf(y[:4]), rtol=3e-3)
    mean, std = plain.loo_predict()
    assert_allclose(model.loo_predict()[0], np.exp(mean + std**2 / 2), rtol=1e-3)
    # The flat level absorbs one row's worth of the median that scales the logarithm.
    jacobian = -np.log(y).sum() + np.log(np.median(y))
    expected = plain.log_marginal_likelihood_value_ + jacobian
    assert_allclose(model.log_marginal_likelihood_value_, expected, atol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_default_finds_a_skew_either_way_in_any_units(skewed, sign):
    X, y = skewed
    model, moved = GPRegressor().fit(X, y), GPRegressor().fit(X, sign * 1e4 * y + 3e6)
    assert np.corrcoef(model.warp_.transform(y), np.log(y))[0, 1] > 0.995
    assert_allclose(model.warp_.transform(np.median(y)), np.median(y))
    assert_allclose(model.warp_.inverse_transform(model.warp_.transform([-9, 1e6])), [-9, 1e6])
    assert_allclose(sign * (moved.predict(NEW) - 3e6) / 1e4, model.predict(NEW), rtol=1e-3)


@pytest.mark.parametrize("rows", [30, 200, 1200])
def test_gaussian_data_get_no_warp(rng, rows):
    assert GPRegressor().fit(*reference.smooth_problem(rng, rows)).warp_ is None


def test_many_rows_are_judged_on_a_subset_and_still_get_it(rng):
    X, z = reference.smooth_problem(rng, 1200, noise=0.2)
    assert np.corrcoef(GPRegressor().fit(X, np.exp(z)).warp_.transform(np.exp(z)), z)[0, 1] > 0.995


@pytest.mark.parametrize(
    "options", [{"kernel": MaternWalk()}, {"optimize": False}, {"noise": 4.0}, {"warp": None}]
)
def test_only_the_default_is_warped_unasked(skewed, options):
    assert GPRegressor(**options).fit(*skewed).warp_ is None


@pytest.mark.parametrize("hyperparameters", ["best", "averaged"])
@pytest.mark.parametrize("include_noise", [False, True])
def test_the_methods_agree_with_each_other(skewed, hyperparameters, include_noise):
    kernel = MaternWalk() + Matern(active_dims=0)
    model = GPRegressor(kernel, warp="learn", hyperparameters=hyperparameters).fit(*skewed)
    model = pickle.loads(pickle.dumps(model))
    mean, cov = model.predict(NEW, return_cov=True, include_noise=include_noise)
    assert_allclose(model.predict(NEW, True, False, include_noise), [mean, np.diag(cov) ** 0.5])
    assert_allclose(model.predict_components(NEW).sum(axis=1), mean)
    slopes = reference.finite_differences(lambda step: model.predict(NEW + step), [0, 0], 1e-3)
    assert_allclose(model.predict_gradient(NEW), slopes, rtol=1e-3, atol=1e-3)
    draws = model.sample_y(NEW, 100_000, include_noise=include_noise)
    assert_moments(draws[:3], mean[:3], cov[:3, :3])
    ends = model.predict_quantiles(NEW, [0.05, 0.5, 0.9], include_noise)
    assert_allclose((draws[:, None] < ends[..., None]).mean(-1) - [0.05, 0.5, 0.9], 0, atol=0.006)


def test_a_slopes_deviation_is_that_of_the_draws(skewed):
    model = GPRegressor(RBF(), warp="log").fit(*skewed)
    draws = model.sample_y([[2.39, 2.2], [2.41, 2.2]], 1_000_000)
    found = np.array(model.predict_gradient([[2.4, 2.2]], return_std=True))[:, 0, 0]
    slopes = np.diff(draws, axis=0) / 0.02
    assert_allclose(found, [slopes.mean(), slopes.std()], rtol=0.02)


def test_the_density_integrates_to_the_quantiles_probabilities(skewed):
    model = GPRegressor().fit(*skewed)
    grid = np.linspace(*model.predict_quantiles(NEW[3:], [0.02, 0.9])[0], 4001)
    density = np.exp(model.log_predictive_density(np.tile(NEW[3], (4001, 1)), grid))
    assert_allclose((density[1:] + density[:-1]) @ np.diff(grid) / 2, 0.88, rtol=1e-4)


def test_the_latent_process_is_a_plain_model_of_the_warped_target(skewed):
    X, y = skewed
    model = GPRegressor(MaternWalk(), warp="learn").fit(X[:100], y[:100]).update(X[100:], y[100:])
    plain = GPRegressor(model.kernel_, noise=model.noise_, optimize=False)
    plain.fit(X, model.warp_.transform(y))
    assert_allclose(model.predict_latent(NEW, True), plain.predict(NEW, True))


def test_far_from_the_data_the_band_grows_no_faster_than_a_walks(skewed):
    std = GPRegressor().fit(*skewed).predict([[1e4, 0], [1e6, 0]], return_std=True)[1]
    assert 5 < std[1] / std[0] < 12


@pytest.mark.parametrize("sign", [1, -1])
def test_past_its_margin_the_warp_keeps_its_slope_so_that_the_band_stays_wide(rng, sign):
    X = rng.normal(size=(150, 4))
    y = sign * np.exp(X @ [0.6, 0.4, 0.3, 0.2] + rng.normal(0, 0.1, 150))
    model = GPRegressor(hyperparameters="best").fit(X, y)
    edge = sign * (np.abs(y).max() + np.ptp(y) / 2)
    ends = model.warp_.transform([edge - 1e-6 * sign, edge, 100 * sign, 101 * sign])
    assert_allclose(ends[3] - ends[2], 1e6 * (ends[1] - ends[0]), rtol=1e-5)
    new = np.outer([1.5, 2, 2.5, 9], np.ones(4))
    assert_moments(model.sample_y(new, 50_000), *model.predict(new, return_cov=True))
    slopes = reference.finite_differences(lambda step: model.predict(new + step), np.zeros(4))
    assert_allclose(model.predict_gradient(new), slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_band_holds_just_past_the_tail_of_the_targets(rng, sign):
    X = rng.uniform(size=(20_200, 5))
    y = np.exp(X @ [1.5, 1, 0.8, 0.5, 0.3])
    is_past = y > y[:200].max()
    model = GPRegressor().fit(X[:200], sign * rng.normal(y[:200], 0.02 * y[:200]))
    low, high = model.predict_quantiles(X[is_past], [0.025, 0.975]).T
    assert np.mean((low < sign * y[is_past]) & (sign * y[is_past] < high)) > 0.8


def test_bad_arguments(skewed):
    X, y = skewed
    with pytest.raises(ValueError, match="positive y, but row 2"):
        GPRegressor(warp="log").fit(X, np.where(np.arange(121) == 2, 0, y))
    with pytest.raises(ValueError, match="cannot take noise_variance"):
        GPRegressor(warp="learn").fit(X, y, noise_variance=4.0)
    with pytest.raises(ValueError, match="warp must be"):
        GPRegressor(warp="sqrt").fit(X, y)
    with pytest.raises(ValueError, match="between 0 and 1"):
        GPRegressor(optimize=False).fit(X, y).predict_quantiles(NEW, [5, 95])
