"""Noise that varies, and the known noise of new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from comparisons import assert_moments
from numpy.testing import assert_allclose
from scipy import stats

from amble import GPRegressor, kernels


def uneven(rng, rows, width=1):
    """The deviation of the noise grows twentyfold along the first column."""
    X = rng.uniform(size=(rows, width))
    deviation = 0.04 * 20 ** X[:, 0]
    return X, rng.normal(np.sin(6 * X[:, -1]), deviation), deviation


@pytest.mark.parametrize(
    ("solver", "width"), [("dense", 1), ("state_space", 1), ("vecchia", 2), ("dense", 3)]
)
def test_the_default_finds_it_with_every_solver(rng, solver, width):
    X, y, _ = uneven(rng, 700, width)
    model, (new, z, deviation) = GPRegressor(solver=solver).fit(X, y), uneven(rng, 1500, width)
    assert model.noise_varies_
    assert np.median(np.abs(np.log(np.sqrt(model.predict_noise(new)) / deviation))) < 0.15
    low, high = model.predict_quantiles(new, [0.05, 0.95]).T
    for third in range(3):
        assert 0.84 < ((low < z) & (z < high))[np.floor(3 * new[:, 0]) == third].mean() < 0.96
    assert_allclose(model.noise_, np.mean(deviation**2), rtol=0.3)
    assert "The noise varies" in str(model.summary())


def test_constant_noise_leaves_the_fit_as_it_was(rng):
    X, y = reference.smooth_problem(rng, 200)
    model, plain = (GPRegressor(noise=it).fit(X, y) for it in ("auto", "learn"))
    assert not model.noise_varies_
    assert_allclose(model.predict(X, True), plain.predict(X, True), rtol=1e-12)


def test_a_flat_function_does_not_give_away_each_error_through_the_other_rows():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.integers(3, size=(300, 1)), rng.gamma(2, size=300)
        noise = GPRegressor(noise="varying", warp=None).fit(X, y).predict_noise([[0], [1], [2]])
        assert_allclose(noise, y.var(), rtol=0.6)


def test_a_given_kernel_gets_it_only_if_asked_and_is_then_the_formula(rng):
    X, y, _ = uneven(rng, 200)
    assert not GPRegressor(kernels.Matern()).fit(X, y).noise_varies_
    model, new = GPRegressor(kernels.Matern(), noise="varying").fit(X, y), X[:9] + 0.01
    k, noises = model.kernel_, model.noise_ / model._posterior.data().weights
    H, H_new = (reference.basis(it, "constant") for it in (X, new))
    mean, cov = reference.kriging(k(X) + np.diag(noises), H, y, k(new, X), k(new), H_new)
    assert_allclose(model.predict(new, True), [mean, np.sqrt(np.diag(cov))], rtol=1e-6)
    assert np.corrcoef(np.log(noises), np.log(model.predict_noise(X)))[0, 1] > 0.95


def test_it_follows_levels_and_the_size_of_the_prediction(rng):
    frame = pd.DataFrame({"lab": rng.choice(["fine", "rough"], 500), "x": rng.normal(size=500)})
    y = rng.normal(frame.x, np.where(frame.lab == "fine", 0.1, 1))
    new = pd.DataFrame({"lab": ["fine", "rough"], "x": 0.0})
    assert_allclose(np.sqrt(GPRegressor().fit(frame, y).predict_noise(new)), [0.1, 1], rtol=0.3)
    X = rng.normal(size=(600, 2))
    size = np.abs(X[:, 0] - X[:, 1])
    model = GPRegressor(warp=None).fit(X, rng.normal(5 * size, 0.1 + 0.5 * size))
    quiet, loud = np.sqrt(model.predict_noise([[1, 1], [1, -1]]))
    assert loud > 2.5 * quiet


@pytest.fixture(scope="module", params=[None, "log"])
def varying(request):
    X, y, _ = uneven(np.random.default_rng(1), 250, 2)
    return GPRegressor(warp=request.param).fit(X, np.exp(y) if request.param else y), X[:6] + 0.01


def test_every_method_describes_one_law(varying):
    model, new = varying
    mean, cov = model.predict(new, return_cov=True, include_noise=True)
    assert model.noise_varies_
    assert_allclose(model.predict(new, True, include_noise=True), [mean, np.sqrt(np.diag(cov))])
    of_function = model.predict(new, return_cov=True)[1]
    assert_allclose(cov - of_function, np.diag(model.predict_noise(new)), atol=1e-10)
    assert_allclose(model.predict_components(new).sum(axis=1), mean)
    draws = model.sample_y(new, 20_000, include_noise=True)
    assert_allclose(draws.mean(axis=1), mean, atol=0.03 * np.sqrt(cov.max()))
    assert_allclose(draws.var(axis=1), np.diag(cov), rtol=0.15)
    below = draws < model.predict_quantiles(new, 0.8)
    assert_allclose(below.mean(axis=1), 0.8, atol=0.012)
    low, at, high = model.predict_quantiles(new, [0.799, 0.8, 0.801]).T
    assert_allclose(np.exp(model.log_predictive_density(new, at)) * (high - low), 0.002, 1e-3)


def test_the_gradient_is_the_slope_of_the_mean(varying):
    model, new = varying
    for j, step in enumerate(1e-6 * np.eye(2)):
        slope = (model.predict(new + step) - model.predict(new - step)) / 2e-6
        assert_allclose(model.predict_gradient(new)[:, j], slope, rtol=1e-3, atol=1e-3)


def test_new_rows_are_weighted_by_their_noise_and_all_is_saved(rng):
    X, y, _ = uneven(rng, 400)
    model, ends = GPRegressor().fit(X, y), np.array([[0.03], [0.97]])
    (before, std), noise = model.predict(ends, True), model.predict_noise(ends)
    moved = model.update(ends, before + 0.1).predict(ends) - before
    assert_allclose(moved, 0.1 * std**2 / (std**2 + noise), rtol=0.25)
    again = pickle.loads(pickle.dumps(model))
    assert again.noise_varies_
    assert_allclose(again.predict_noise(X), model.predict_noise(X))
    mean, std = again.loo_predict()
    for rows in (X[:, 0] < 0.3), (X[:, 0] > 0.7):
        assert_allclose(np.std(((y - mean[:400]) / std[:400])[rows]), 1, atol=0.2)


@pytest.mark.parametrize(
    ("settings", "targets", "message"),
    [
        ({"optimize": False}, 1, "needs optimize=True"),
        ({}, 2, "needs one target"),
        ({"likelihood": "student_t"}, 1, "needs noise='learn'"),
        ({"kernel": kernels.RBF() + kernels.White(1, variance_bounds="fixed")}, 1, "fixed White"),
    ],
)
def test_what_cannot_have_it_says_so(rng, settings, targets, message):
    with pytest.raises(ValueError, match=message):
        GPRegressor(noise="varying", **settings).fit(
            rng.normal(size=(9, 1)), rng.normal(size=(9, targets)).squeeze()
        )


def test_known_noise_of_new_rows_is_added_by_every_method(rng):
    X, y = reference.smooth_problem(rng)
    model = GPRegressor(kernels.RBF()).fit(X, y, rng.uniform(0.005, 0.02, len(y)))
    new, known = X[:5] + 0.1, np.array([0, 0.01, 0.1, 1, 10])
    mean, cov = model.predict(new, return_cov=True)
    cov += np.diag(model.noise_ + known)
    law = stats.norm(mean, np.sqrt(np.diag(cov)))
    assert_allclose(model.predict(new, True, noise_variance=known)[1], law.std())
    assert_allclose(model.predict(new, return_cov=True, noise_variance=known)[1], cov)
    assert_allclose(model.predict_quantiles(new, 0.9, noise_variance=known)[:, 0], law.ppf(0.9))
    found = model.log_predictive_density(
        new, y[:5], noise_variance=known, censored=[0, 0, 0, 1, -1]
    )
    expected = np.r_[law.logpdf(y[:5])[:3], law.logsf(y[:5])[3], law.logcdf(y[:5])[4]]
    assert_allclose(found, expected)
    assert_moments(model.sample_y(new, 4000, noise_variance=known), mean, cov)


@pytest.mark.parametrize("known", [1e-8, 0.3, 100])
def test_under_a_warp_it_is_added_in_the_units_of_y(rng, known):
    X, y = reference.smooth_problem(rng, noise=0.5)
    model, new = GPRegressor(kernels.RBF(), warp="log").fit(X, np.exp(y)), X[:1] + 0.1
    (mean,), (std,) = model.predict_latent(new, True)
    scores = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    values = model.warp_.inverse_transform(mean + np.sqrt(std**2 + model.noise_) * scores)
    [quantiles] = model.predict_quantiles(new, [0.05, 0.5, 0.95], noise_variance=known)
    law = stats.norm(values[:, None], np.sqrt(known))
    assert_allclose(law.cdf(quantiles).mean(axis=0), [0.05, 0.5, 0.95], atol=1e-3)
    found = model.log_predictive_density(new.repeat(3, 0), quantiles, noise_variance=known)
    assert_allclose(np.exp(found), law.pdf(quantiles).mean(axis=0), rtol=0.01)


def test_error_bars_without_a_search_are_all_the_noise(rng):
    X, y = reference.smooth_problem(rng)
    assert GPRegressor(kernels.RBF(), optimize=False).fit(X, y, 0.01).noise_ == 0


def test_one_mild_outlier_neither_hides_it_nor_widens_every_band():
    for seed in range(4):
        X, y, deviation = uneven(np.random.default_rng(seed), 500)
        y[np.argmin(X)] += 1
        model = GPRegressor().fit(X, y)
        assert model.warp_ is None
        assert_allclose(np.median(np.sqrt(model.predict_noise(X)) / deviation), 1, atol=0.15)


def test_a_few_vast_error_bars_do_not_hide_it(rng):
    X, y, _ = uneven(rng, 500)
    known = 1e4 * (np.arange(500) < 5)
    model = GPRegressor(noise="varying").fit(X, rng.normal(y, np.sqrt(known)), known)
    assert_allclose(np.sqrt(model.predict_noise([[0.1], [0.9]])), [0.054, 0.59], rtol=0.3)


def test_a_quiet_spell_is_not_taken_to_last_and_its_end_is_told(rng):
    t = np.arange(280.0)[:, None]
    y = rng.normal(0, np.where(t[:, 0] // 100 == 1, 0.05, 1))
    model = GPRegressor().fit(t[:200], y[:200])
    quiet, later = model.predict_noise([[190], [260]])
    assert quiet < 0.01
    assert later > 0.2
    with pytest.warns(UserWarning, match="noise may have changed"):
        model.update(t[200:210], y[200:210])


def test_where_the_walk_fits_poorly_an_ensemble_sees_no_change_of_noise(rng):
    Z = rng.normal(size=(300, 3))
    X, y = np.c_[np.exp(2.5 * Z[:, 0]), Z[:, 1:]], rng.normal(Z[:, 0], 0.1)
    assert not GPRegressor().fit(X, y).noise_varies_


def test_a_far_observation_keeps_its_density_under_a_tiny_known_noise(rng):
    X, y = reference.smooth_problem(rng)
    model = GPRegressor(kernels.RBF(), warp="log").fit(X, np.exp(y))
    new, far = X[:1], np.exp(y[:1] + 1.5)
    found = model.log_predictive_density(new, far, noise_variance=1e-8)
    assert_allclose(found, model.log_predictive_density(new, far), rtol=0.01)
