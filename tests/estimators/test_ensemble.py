"""``ensemble="auto"``: the walk on the raw columns, mixed with experts that view them otherwise."""

import pickle

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicHermiteSpline
from small_tiles import small_tiles

from amble import GPClassifier, GPRegressor
from amble import kernels as k


def mixed(**settings):
    return GPRegressor(ensemble="auto", **settings)


def rmse(predicted, truth):
    return np.sqrt(np.mean((predicted - truth) ** 2))


def flawed(rng, rows):
    """A long tail, a step, and a column that does not matter."""
    Z = rng.normal(size=(rows, 3))
    return np.c_[np.exp(2.5 * Z[:, 0]), Z[:, 1:]], Z[:, 0] + 2 * (Z[:, 1] > 0.3)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    X, f = flawed(rng, 450)
    return X[:150], rng.normal(f[:150], 0.2), X[150:], f[150:]


@pytest.fixture(scope="module")
def model(table):
    return mixed(warp=None).fit(*table[:2])


def seen(view, X):
    x, numbers = X[:, view.source], view.numbers
    if view.kind == "soft_log":
        return (np.arcsinh((x - numbers[0]) / numbers[1]) - numbers[2]) / numbers[3]
    knots, ranks = np.split(np.array(numbers), 2)
    chords = np.diff(ranks) / np.diff(knots)
    slopes = np.r_[0, 2 / (1 / chords[1:] + 1 / chords[:-1]), 0]
    return CubicHermiteSpline(knots, ranks, slopes)(np.clip(x, knots[0], knots[-1]))


def covariance(views, expert, A, B):
    values, total = iter(expert.state.values[0]), 0
    for term in expert.terms:
        square = 0
        for view in (views[number] for number in term.views):
            d = np.abs(np.subtract.outer(seen(view, A), seen(view, B)))
            rounded = np.where(d < 0.02, d**2 / 0.02 - d**3 / (3 * 0.02**2), d - 0.02 / 3)
            square += (rounded if view.kind == "rank" else d**2) / next(values) ** 2
        walk = k.MaternWalk(1.0, variance=1.0)(np.sqrt(square).reshape(-1, 1), [[0.0]])
        total += next(values) * (
            -square if term.profile == "additive" else walk.reshape(square.shape)
        )
    return total


def test_its_mean_is_the_weighted_mean_of_kriging_by_the_formulas(table, model):
    X, y, new, _ = table
    state, new = model._posterior.core.ensemble, np.clip(new, X.min(axis=0), X.max(axis=0))
    expected = model.member_weights_["raw"] * GPRegressor(warp=None).fit(X, y).predict(new)
    for expert in state.experts:
        noisy = covariance(state.views, expert, X, X) + expert.state.values[0][-1] * np.eye(150)
        system = np.block([[noisy, np.ones((150, 1))], [np.ones(150), 0]])
        *weights, level = np.linalg.solve(system, np.r_[y, 0])
        expected += expert.weight * (covariance(state.views, expert, new, X) @ weights + level)
    assert state.experts
    assert_allclose(model.predict(new), expected, atol=1e-6)


@pytest.mark.parametrize("solver", ["dense", "vecchia"])
def test_it_beats_the_single_walk_on_long_tails_and_steps(solver, table):
    X, y, new, f = table
    ours, single = (GPRegressor(solver=solver, ensemble=it).fit(X, y) for it in ("auto", None))
    assert rmse(ours.predict(new), f) < 0.7 * rmse(single.predict(new), f)
    assert sum(ours.member_weights_.values()) == pytest.approx(1)
    assert_array_equal(ours.theta_, single.theta_)
    assert (ours.noise_, ours.kernel_) == (single.noise_, single.kernel_)
    assert ours.log_marginal_likelihood() == single.log_marginal_likelihood()


def test_a_smooth_function_with_no_noise_is_fitted_as_by_a_smooth_kernel(rng):
    X = rng.uniform(size=(400, 4))
    f = np.exp(X[:, 0] * X[:, 1]) / (1 + X[:, 2]) + X[:, 3] ** 2
    ours, smooth = (
        it.fit(X[:60], f[:60]) for it in (mixed(warp=None), GPRegressor(k.Matern(nu=2.5, ard=True)))
    )
    assert rmse(ours.predict(X[60:]), f[60:]) < 1.2 * rmse(smooth.predict(X[60:]), f[60:])


def test_its_methods_agree_with_each_other(table, model):
    new = table[2][:6]
    (mean, std), cov = model.predict(new, return_std=True), model.predict(new, return_cov=True)[1]
    assert_allclose(np.diag(cov), std**2, rtol=1e-6)
    assert_allclose(model.predict_components(new).sum(axis=1), mean, atol=1e-8)
    assert model.predict_components(new).shape == (6, 2)
    draws = model.sample_y(new, 4000)
    assert_allclose(draws.mean(axis=1), mean, atol=0.1 * std.max())
    assert_allclose(draws.std(axis=1), std, rtol=0.1)


def test_its_gradient_is_the_slope_of_its_mean_and_has_the_std_of_that_slope(table, model):
    new = np.r_[table[2][:5], [[1.0, 0.0, 500.0]]]
    slope, std = model.predict_gradient(new, return_std=True)
    for j, step in enumerate(1e-4 * np.eye(3) * [0.1, 1, 1]):
        mean, cov = model.predict(np.r_[new + step, new - step], return_cov=True)
        difference = np.c_[np.eye(6), -np.eye(6)] / (2 * step[j])
        assert_allclose(slope[:, j], difference @ mean, rtol=1e-3, atol=1e-5)
        assert_allclose(
            std[:, j] ** 2, np.diag(difference @ cov @ difference.T), rtol=0.03, atol=1e-4
        )


def test_a_wild_value_in_an_idle_column_leaves_the_prediction(model):
    usual, *wild = model.predict([[1, 1, 0], [1, 1, 999], [1, 1, -1e9]])
    assert_allclose(wild, usual, atol=0.3)


def test_a_trend_goes_on_beyond_the_data(rng):
    X = np.c_[np.linspace(0, 10, 120), rng.normal(size=(120, 2))]
    model = mixed().fit(X, rng.normal(X[:, 0] + np.sin(X[:, 1]), 0.2))
    assert model.predict([[15, 0, 0]])[0] == pytest.approx(15, abs=1)


def frame(rng, rows):
    X, f = flawed(rng, rows)
    X = pd.DataFrame(X, columns=["size", "age", "idle"]).assign(shop=rng.choice(list("abc"), rows))
    X.loc[::10, "idle"] = np.nan
    return X, f + (X["shop"] == "a").to_numpy()


RESPONSES = {
    "gaussian": lambda rng, f: rng.normal(f, 0.2),
    "student_t": lambda rng, f: f + 0.2 * rng.standard_t(3, len(f)),
    "poisson": lambda rng, f: rng.poisson(np.exp(f)),
    "two targets": lambda rng, f: (
        rng.normal(np.c_[f, np.where(np.arange(len(f)) % 9, -f, np.nan)], 0.2) * [1, 50]
    ),
    "skewed": lambda rng, f: np.exp(rng.normal(f, 0.2) / 2),
}


@pytest.mark.parametrize("response", RESPONSES)
def test_an_updated_ensemble_is_better_and_survives_saving(response, rng):
    X, f = frame(rng, 500)
    y = RESPONSES[response](rng, f)
    model = mixed(likelihood=response if response in ("student_t", "poisson") else "gaussian")
    before = model.fit(X[:100], y[:100]).log_predictive_density(X[300:], y[300:])
    after = model.update(X[100:300], y[100:300]).log_predictive_density(X[300:], y[300:])
    assert model.member_weights_["raw"] < 0.5
    assert np.nanmean(after) > np.nanmean(before)
    copy = pickle.loads(pickle.dumps(model))
    for method in (lambda it: it.predict(X[300:], return_std=True), lambda it: it.loo_predict()):
        assert_allclose(method(copy), method(model), rtol=1e-6)
    assert "Members" in str(copy.summary())


@pytest.mark.parametrize("edges", [[1], [0, 2]])
def test_it_serves_classes(edges, rng):
    X, f = frame(rng, 900)
    y = np.digitize(rng.normal(f, 0.2), edges)
    ours, single = (GPClassifier(ensemble=it).fit(X[:300], y[:300]) for it in ("auto", None))
    logs = [it.predict_log_proba(X[300:])[np.arange(600), y[300:]].mean() for it in (ours, single)]
    assert logs[0] > logs[1] + 0.02
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict_proba(X), ours.predict_proba(X))


@pytest.mark.parametrize(
    "settings",
    [{"kernel": k.RBF()}, {"hyperparameters": "best"}, {"trend": "linear"}, {"noise": 0.04}],
    ids=repr,
)
def test_giving_part_of_the_model_turns_it_off(settings, rng):
    X = rng.normal(size=(60, 3))
    assert mixed(**settings).fit(X, rng.normal(X[:, 0], 0.2)).member_weights_ == {"raw": 1}


@pytest.mark.parametrize("columns", [1, 2])
def test_a_series_and_a_map_stay_as_they_are(columns, rng):
    X = rng.uniform(0, 6, (200, columns))
    y = rng.normal(np.sin(X.sum(axis=1)), 0.2)
    assert_array_equal(mixed().fit(X, y).predict(X), GPRegressor().fit(X, y).predict(X))


def test_neither_units_nor_the_order_of_the_rows_change_it(table, model):
    X, y, new, _ = table
    other = mixed(warp=None).fit(X[::-1] * [1e3, 1e-3, 1] + 7, 5 * y[::-1])
    assert_allclose(other.predict(new * [1e3, 1e-3, 1] + 7) / 5, model.predict(new), atol=0.02)


def test_an_unknown_setting_is_refused(table):
    with pytest.raises(ValueError, match="ensemble must be"):
        GPRegressor(ensemble="yes").fit(*table[:2])


def test_rows_that_stay_on_the_workers_are_refused(table):
    with (
        small_tiles(SURVEYED_ROWS=40, KEPT_ROWS=12, TILE_ROWS=24),
        dask.config.set(scheduler="sync"),
    ):
        X = da.from_array(table[0][:48], (24, 3))
        with pytest.raises(ValueError, match="Pass ensemble=None"):
            mixed(solver="vecchia").fit(X, table[1][:48])
