"""sample_weight, and copies of rows that are counted as weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from comparisons import assert_alike, assert_moments
from numpy.testing import assert_allclose, assert_array_equal
from site_list import FAMILIES

from amble import GPClassifier, GPRegressor, OutlierWarning, kernels

WALK = kernels.MaternWalk(0.8, variance=1.5)


def weighted_problem(rng, rows=28, width=1):
    X, y = reference.smooth_problem(rng, rows, width)
    return X, y, rng.integers(1, 5, rows)


def held(solver="dense"):
    return GPRegressor(WALK, noise=0.05, optimize=False, solver=solver, n_neighbors=60)


def test_a_weight_divides_the_noise_in_the_formula(rng):
    X, y, _ = weighted_problem(rng, width=2)
    weights, new = rng.lognormal(size=len(y)), rng.uniform(-2, 2, (5, 2))
    model, C = held().fit(X, y, sample_weight=weights), WALK(X) + np.diag(0.05 / weights)
    H, H_new = (reference.basis(it, "constant") for it in (X, new))
    mean, cov = reference.kriging(C, H, y, WALK(new, X), WALK(new), H_new)
    found = model.predict(new, return_cov=True, include_noise=True)
    assert_allclose(found[0], mean)
    assert_allclose(found[1], cov + 0.05 * np.eye(5), atol=1e-10)
    assert_allclose(model.log_marginal_likelihood_value_, reference.log_likelihood(C, H, y))


@pytest.mark.parametrize("solver", ["state_space", "vecchia"])
def test_the_fast_solvers_agree_with_the_dense_one(rng, solver):
    X, y, weights = weighted_problem(rng)
    kernel, new = WALK + kernels.White(0.05), rng.uniform(-3, 3, (6, 1))
    models = [
        GPRegressor(kernel, optimize=False, solver=it).fit(X, y, sample_weight=weights)
        for it in (solver, "dense")
    ]
    assert_alike(models, lambda m: m.predict(new, return_cov=True, include_noise=True))
    assert_alike(models, lambda m: (*m.loo_predict(), *m.predict(new, return_std=True)))
    assert_alike(models, lambda m: m.log_marginal_likelihood(eval_gradient=True))
    assert_moments(models[0].sample_y(new, 4000), *models[1].predict(new, return_cov=True))
    theta, surface = models[0].theta_, models[0].log_marginal_likelihood
    assert_allclose(surface(theta, True)[1], reference.finite_differences(surface, theta), 1e-5)


@pytest.mark.parametrize("solver", ["dense", "state_space", "vecchia"])
def test_a_weight_counts_as_copies_in_fit_and_in_update(rng, solver):
    X, y, weights = weighted_problem(rng, 20)
    expected = held().fit(X.repeat(weights, 0), y.repeat(weights)).predict(X + 0.1, True)
    whole = held(solver).fit(X, y, sample_weight=weights)
    in_parts = held(solver).fit(X[:12].repeat(weights[:12], 0), y[:12].repeat(weights[:12]))
    in_parts.update(X[12:], y[12:], sample_weight=weights[12:])
    assert_allclose(whole.predict(X + 0.1, True), expected, atol=1e-8)
    assert_allclose(in_parts.predict(X + 0.1, True), expected, atol=1e-8)


def test_correlated_targets_and_error_bars_take_weights(rng):
    X, y, weights = weighted_problem(rng)
    Y, known = np.c_[y, 2 * y + rng.normal(0, 0.1, len(y))], rng.uniform(0.01, 0.1, len(y))
    found = held().fit(X, Y, known, sample_weight=weights).predict(X, True)
    copies = (it.repeat(weights, 0) for it in (X, Y, known))
    assert_allclose(found, held().fit(*copies).predict(X, True), atol=1e-8)
    Y[3], weights = Y[3] + 10, np.where(np.arange(len(y)) == 3, 1e-9, 1)
    model = GPRegressor(targets="correlated").fit(X, Y, sample_weight=weights)
    assert (Y[3] - model.predict(X[3:4]) > 9).all()


@pytest.mark.parametrize("name", ["probit", "poisson", "negative_binomial"])
def test_a_site_of_weight_w_is_w_sites(rng, name):
    family, weights = FAMILIES[name], rng.integers(1, 5, 40)
    X, y = family.data(rng, 40)
    model = family.held().fit(X, y, sample_weight=weights)
    copies = family.held().fit(X.repeat(weights, 0), y.repeat(weights))
    assert_allclose(model.predict_latent(X, True), copies.predict_latent(X, True), atol=1e-3)
    assert_allclose(model.log_marginal_likelihood(), copies.log_marginal_likelihood(), atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_gradient_under_weighted_sites_matches_differences(rng, family):
    X, y = family.data(rng, 30)
    model = family.make(optimize=False).fit(X, y, sample_weight=rng.uniform(1, 4, 30))
    expected = reference.finite_differences(model.log_marginal_likelihood, model.theta_, 1e-3)
    assert_allclose(model.log_marginal_likelihood(model.theta_, True)[1], expected, atol=1e-3)


def test_part_of_a_count_is_a_smaller_count_in_a_smaller_exposure(rng):
    X = rng.uniform(0, 6, (50, 1))
    y, model = 4 * rng.poisson(8 * np.exp(np.sin(X[:, 0]))), FAMILIES["poisson"].held()
    found = model.fit(X, y, sample_weight=0.25).predict_latent(X, True)
    expected = model.fit(X, y / 4, exposure=0.25).predict_latent(X, True)
    assert_allclose(found, expected, atol=0.03)


def test_means_of_groups_give_the_noise_of_one_row(rng):
    X, sizes = rng.uniform(0, 6, (300, 1)), rng.integers(1, 200, 300)
    y = np.sin(X[:, 0]) + rng.normal(0, 2 / np.sqrt(sizes))
    model = GPRegressor().fit(X, y, sample_weight=sizes)
    assert_allclose([model.noise_, *model.predict_noise(X[:3])], 4, rtol=0.2)


@pytest.mark.parametrize("factor", [1e-6, 1e6 + 0.5])
def test_the_scale_of_the_weights_moves_only_the_noise(rng, factor):
    X, y, weights = weighted_problem(rng, 60, 2)
    plain = GPRegressor(warp=None).fit(X, y, sample_weight=weights)
    scaled = GPRegressor(warp=None).fit(X, y, sample_weight=factor * weights)
    assert_allclose(scaled.predict(X, True), plain.predict(X, True), atol=0.01)
    assert_allclose(scaled.noise_, factor * plain.noise_, rtol=0.01)
    with pytest.warns(UserWarning, match="only relative, divide them"):
        scaled.predict_quantiles(X, 0.9)


def test_rows_of_weight_zero_have_no_say(rng):
    X, y, _ = weighted_problem(rng, 40)
    frame = pd.DataFrame({"x": X[:, 0], "shop": ["closed", *"ab" * 19, "a"]})
    y[0], frame.loc[0, "x"], y[7] = np.nan, np.nan, 999
    with pytest.warns(OutlierWarning, match="row 7"):
        model = GPRegressor().fit(frame, y, sample_weight=np.arange(40) > 0)
    with pytest.warns(OutlierWarning, match="row 6"):
        expected = GPRegressor().fit(frame[1:], y[1:])
    assert model.categories_ == {"shop": ["a", "b"]}
    assert_array_equal(model.predict(frame[1:]), expected.predict(frame[1:]))
    model.update(frame[:3], y[:3], sample_weight=[0, 2, 0]).update(frame[:1], [1], sample_weight=0)
    left_out = pickle.loads(pickle.dumps(model)).loo_predict()[0]
    assert np.flatnonzero(np.isnan(left_out)).tolist() == [0, 40, 42, 43]
    labels = ["gone", *np.where(X[1:, 0] > 0, "up", "down")]
    classifier = GPClassifier().fit(X, labels, sample_weight=np.arange(40) > 0)
    assert classifier.classes_.tolist() == ["down", "up"]


def test_a_table_that_was_pasted_twice_keeps_its_noise(rng):
    X, y = reference.smooth_problem(rng, 80, noise=0.3)
    with pytest.warns(UserWarning, match="80 of the rows are exact copies.*about 2 times"):
        model = GPRegressor().fit(np.r_[X, X], np.r_[y, y])
    once = GPRegressor().fit(X, y)
    assert_allclose(model.predict(X), once.predict(X), atol=0.1)
    assert_allclose(model.noise_, 2 * once.noise_, rtol=0.01)
    assert_allclose(model.loo_predict()[0], np.tile(once.loo_predict()[0], 2), atol=0.1)


def test_rows_that_agree_by_chance_are_not_merged(rng):
    X = rng.integers(40, size=(200, 1))
    y = rng.integers(2, size=200)
    assert_allclose(GPRegressor().fit(X, y).noise_, 0.25, rtol=0.15)


@pytest.mark.parametrize("model", [GPRegressor(), GPClassifier()], ids=repr)
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([0] * 4, "every sample_weight is zero"),
        ([1, -1, 1, 1], "sample_weight must not be negative; row 1"),
        ([1, np.nan, 1, 1], "sample_weight contains NaN"),
        ([1, 1], "sample_weight has 2"),
        ([1e300] * 4, "1e50"),
    ],
)
def test_bad_weights_are_named(model, weights, message):
    with pytest.raises(ValueError, match=message):
        model.fit([[0], [1], [2], [3]], [0, 0, 1, 1], sample_weight=weights)


def test_what_cannot_take_weights_says_so():
    X, y = np.arange(6.0)[:, None], np.arange(6.0) ** 2
    with pytest.raises(ValueError, match="sample_weight differs between rows"):
        GPRegressor(kernels.RBF(), solver="toeplitz").fit(X, y, sample_weight=y + 1)
    with pytest.raises(ValueError, match="sample_weight cannot be used with gradients"):
        GPRegressor().fit(X, y, gradients=2 * X, sample_weight=y + 1)


@pytest.mark.parametrize("likelihood", ["gaussian", "student_t"])
@pytest.mark.parametrize("half_life", [7, 15, 30])
def test_weights_that_fade_with_age_do_not_erase_the_noise(half_life, likelihood):
    t, noises = np.arange(300.0)[:, None], []
    for seed in range(6):
        y = np.random.default_rng(seed).normal(np.sin(t[:, 0] / 20), 0.3)
        model = GPRegressor(likelihood=likelihood)
        noises.append(model.fit(t, y, sample_weight=0.5 ** (t[::-1, 0] / half_life)).noise_)
    assert 0.015 < min(noises) < max(noises) < 0.2


def test_a_classifier_tells_of_weights_that_add_up_to_one(rng):
    X, y = FAMILIES["probit"].data(rng, 50)
    with pytest.warns(UserWarning, match="these 50 rows count as 1"):
        GPClassifier().fit(X, y, sample_weight=1 / 50)


def test_a_censored_row_of_weight_w_is_w_rows(rng):
    X, y, weights = weighted_problem(rng)
    weights, sides = np.where(y < 0, 10 * weights, weights), -1 * (y < 0)
    found = held().fit(X, y.clip(0), censored=sides, sample_weight=weights).predict(X, True)
    copies = [it.repeat(weights, 0) for it in (X, y.clip(0), sides)]
    assert_allclose(found, held().fit(*copies[:2], censored=copies[2]).predict(X, True), atol=0.02)
