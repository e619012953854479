"""The default for tables: the walk on the raw columns, and experts that view them otherwise."""

import pickle
import warnings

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
    return GPRegressor(warp=None).fit(*table[:2])


def seen(view, X):
    x, numbers = X[:, view.source], view.numbers
    if view.kind == "soft_log":
        return (np.arcsinh((x - numbers[0]) / numbers[1]) - numbers[2]) / numbers[3]
    knots, ranks = np.split(np.array(numbers), 2)
    if view.kind == "curve":
        return np.interp(x, knots, ranks)
    chords = np.diff(ranks) / np.diff(knots)
    first, last = np.minimum(np.ptp(ranks) / np.ptp(knots), 3 * chords[[0, -1]])
    slopes = np.r_[first, 2 / (1 / chords[1:] + 1 / chords[:-1]), last]
    return CubicHermiteSpline(knots, ranks, slopes)(x)


def covariance(views, expert, A, B):
    values, total = iter(expert.state.values[0]), 0
    for term in expert.terms:
        square = 0
        for view in (views[number] for number in term.views):
            d = np.abs(np.subtract.outer(seen(view, A), seen(view, B)))
            rounded = np.where(d < 0.02, d**2 / 0.02 - d**3 / (3 * 0.02**2), d - 0.02 / 3)
            square += (rounded if view.kind == "open_rank" else d**2) / next(values) ** 2
        walk = k.MaternWalk(1.0, variance=1.0)(np.sqrt(square).reshape(-1, 1), [[0.0]])
        total += next(values) * (
            -square if term.profile == "additive" else walk.reshape(square.shape)
        )
    return total


def test_its_mean_is_the_weighted_mean_of_kriging_by_the_formulas(table, model):
    X, y, new, _ = table
    state, new = model._posterior.core.ensemble, np.clip(new, X.min(axis=0), X.max(axis=0))
    expected = model.member_weights_["raw"] * GPRegressor(warp=None, ensemble=None).fit(
        X, y
    ).predict(new)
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
    ours, single = (
        GPRegressor(noise="learn", solver=solver, ensemble=it).fit(X, y) for it in ("auto", None)
    )
    assert rmse(ours.predict(new), f) < 0.7 * rmse(single.predict(new), f)
    assert sum(ours.member_weights_.values()) == pytest.approx(1)
    assert_array_equal(ours.theta_, single.theta_)
    assert (ours.noise_, ours.kernel_) == (single.noise_, single.kernel_)
    assert ours.log_marginal_likelihood() == single.log_marginal_likelihood()


def test_a_smooth_function_with_no_noise_is_fitted_as_by_a_smooth_kernel(rng):
    X = rng.uniform(size=(400, 4))
    f = np.exp(X[:, 0] * X[:, 1]) / (1 + X[:, 2]) + X[:, 3] ** 2
    ours, smooth = (
        it.fit(X[:60], f[:60])
        for it in (GPRegressor(warp=None), GPRegressor(k.Matern(nu=2.5, ard=True)))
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
    model = GPRegressor().fit(X, rng.normal(X[:, 0] + np.sin(X[:, 1]), 0.2))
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
    model = GPRegressor(likelihood=response if response in ("student_t", "poisson") else "gaussian")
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
    assert GPRegressor(**settings).fit(X, rng.normal(X[:, 0], 0.2)).member_weights_ == {"raw": 1}


@pytest.mark.parametrize("columns", [1, 2])
def test_a_series_and_a_map_stay_as_they_are(columns, rng):
    X = rng.uniform(0, 6, (200, columns))
    y = rng.normal(np.sin(X.sum(axis=1)), 0.2)
    assert_array_equal(
        GPRegressor().fit(X, y).predict(X), GPRegressor(ensemble=None).fit(X, y).predict(X)
    )


def test_neither_units_nor_the_order_of_the_rows_change_it(table, model):
    X, y, new, _ = table
    other = GPRegressor(warp=None).fit(X[::-1] * [1e3, 1e-3, 1] + 7, 5 * y[::-1])
    assert_allclose(other.predict(new * [1e3, 1e-3, 1] + 7) / 5, model.predict(new), atol=0.02)


def test_an_unknown_setting_is_refused(table):
    with pytest.raises(ValueError, match="ensemble must be"):
        GPRegressor(ensemble="yes").fit(*table[:2])


def test_a_step_whose_height_varies_is_found_where_it_is(rng):
    X = rng.normal(size=(1300, 4))
    f = np.where(X[:, 0] > 0.3, 3 + X[:, 1], -X[:, 2])
    model = GPRegressor(warp=None).fit(X[:300], rng.normal(f[:300], 0.2))
    below, above = model.predict([[0.25, 0, 0, 0], [0.35, 0, 0, 0]])
    assert above - below == pytest.approx(3, abs=0.4)


def test_noise_alone_seldom_shows_a_step(rng):
    found = 0
    for _ in range(12):
        X = rng.normal(size=(120, 3))
        y = X[:, 0] + np.exp(0.5 * X[:, 1]) * rng.normal(size=120)
        views = GPRegressor(warp=None).fit(X, y)._posterior.core.ensemble.views
        found += any(view.kind == "curve" for view in views)
    assert found <= 3


@pytest.mark.parametrize("copied", [60, 200])
def test_copies_of_rows_spoil_neither_the_mean_nor_the_band(copied, rng):
    X = rng.normal(size=(700, 3))
    f = X[:, 0] + np.sin(X[:, 1])
    y, rows = rng.normal(f, 0.5), np.r_[:200, :copied]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*exact copies")
        model = GPRegressor().fit(X[rows], y[rows])
    mean, std = model.predict(X[200:], return_std=True, include_noise=True)
    assert rmse(mean, f[200:]) < 1.4 * rmse(
        GPRegressor().fit(X[:200], y[:200]).predict(X[200:]), f[200:]
    )
    assert np.mean(abs(mean - y[200:]) < 1.96 * std) > 0.9
    assert (rmse(model.predict(X[:60]), y[:60]) < 0.01) == (model.noise_ < 1e-6)


CYCLES = {
    "hour": (30, lambda t: 1.0 * t.hour.isin([7, 8, 17, 18])),
    "weekday": (400, lambda t: 1.0 * (t.day_of_week > 4)),
    "season": (1500, lambda t: np.cos(2 * np.pi * t.day_of_year / 365)),
}


@pytest.mark.parametrize("cycle", CYCLES)
def test_a_timestamp_gives_its_cycles_which_go_on_into_the_future(cycle, rng):
    days, effect = CYCLES[cycle]
    offsets = pd.to_timedelta(np.sort(rng.uniform(0, days, 400)), "D").floor(
        "D" if days > 99 else "h"
    )
    X = pd.DataFrame({"when": pd.Timestamp("2021-03-04") + offsets, "size": rng.normal(size=400)})
    f = np.asarray(effect(pd.DatetimeIndex(X["when"]))) + 0.3 * X["size"]
    model = GPRegressor().fit(X[:300], rng.normal(f[:300], 0.1))
    assert rmse(model.predict(X[300:]), f[300:]) < 0.12
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    new, step = X[300:305].assign(when=X["when"] + pd.Timedelta("7min")), pd.Timedelta("1s")
    later, earlier = (model.predict(new.assign(when=new["when"] + it)) for it in (step, -step))
    assert_allclose(
        model.predict_gradient(new)[:, 0], (later - earlier) * 43200, rtol=1e-3, atol=1e-4
    )


def many_rows(rng, rows):
    """Effects that are small beside the noise, so that a few neighbours cannot show them."""
    X = np.c_[rng.integers(40, size=rows), rng.integers(25, size=rows), rng.normal(size=(rows, 2))]
    f = np.sin(X[:, 0] ** 2) + 1.5 * (X[:, 1] % 5 == 0) + X[:, 2] + 0.3 * X[:, 2] * X[:, 3]
    return X, f, rng.normal(f, 1)


@pytest.fixture(scope="module")
def staged():
    X, f, y = many_rows(np.random.default_rng(0), 2500)
    settings = {"solver": "vecchia", "n_neighbors": 10, "categorical": [0, 1], "warp": None}
    return (
        [GPRegressor(**settings, ensemble=it).fit(X[:2000], y[:2000]) for it in ("auto", None)],
        X,
        f,
        y,
    )


def test_on_many_rows_a_first_stage_learns_what_neighbours_cannot(staged):
    (ours, single), X, f, y = staged
    assert rmse(ours.predict(X[2000:]), f[2000:]) < 0.7 * rmse(single.predict(X[2000:]), f[2000:])
    mean, std = ours.predict(X[2000:], return_std=True, include_noise=True)
    assert 0.92 < np.mean(abs(mean - y[2000:]) < 1.96 * std) < 0.98
    assert rmse(ours.loo_predict()[0], y[:2000]) == pytest.approx(rmse(mean, y[2000:]), rel=0.1)


def test_the_first_stage_is_in_draws_slopes_updates_and_saved_models(staged):
    (model, _), X, f, y = staged
    new, step = X[2000:2020], np.array([0, 0, 1e-6, 0])
    assert_allclose(model.sample_y(new, 2000).mean(axis=1), model.predict(new), atol=0.1)
    slopes = (model.predict(new + step) - model.predict(new - step)) / 2e-6
    assert_allclose(model.predict_gradient(new)[:, 2], slopes, atol=1e-3)
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy.predict(new), model.predict(new))
    assert rmse(copy.update(X[2020:], y[2020:]).predict(new), f[2000:2020]) < 0.5


@pytest.mark.filterwarnings("ignore::amble.ResidualWarning")  # The single walk misses the steps.
def test_it_serves_rows_that_stay_on_the_workers(rng):
    X, f, y = many_rows(rng, 3500)
    sizes = {"SURVEYED_ROWS": 1500, "SCATTERED_ROWS": 1500, "KEPT_ROWS": 600, "TILE_ROWS": 1500}
    with small_tiles(**sizes), dask.config.set(scheduler="sync"):
        lazy, errors = (da.from_array(X[:3000], (1000, 4)), y[:3000]), []
        for ensemble in (None, "auto"):
            model = GPRegressor(solver="vecchia", n_neighbors=10, ensemble=ensemble).fit(*lazy)
            errors.append(rmse(model.predict(X[3000:]), f[3000:]))
        assert len(model._posterior.tiles.sizes) > 1
        assert_allclose(pickle.loads(pickle.dumps(model)).predict(X[:50]), model.predict(X[:50]))
    assert errors[1] < 0.8 * errors[0]


@pytest.mark.parametrize("solver", ["state_space", "dense"])
def test_targets_that_share_only_their_slow_changes_get_two_scales(solver):
    t, rng = np.arange(300.0)[:, None], np.random.default_rng(0)
    slow = rng.multivariate_normal(np.zeros(300), k.Matern(12.0, variance=25.0)(t))
    fine = rng.multivariate_normal(np.zeros(300), k.Matern(1.5, variance=1.0)(t), 3).T
    y = (slow[:, None] + fine + rng.normal(0, 0.1, (300, 3))) * [1, 30, 0.1]
    known = np.where((abs(t - 80) < 25) & [False, True, False], np.nan, y)
    ours, single = (
        GPRegressor(targets="correlated", solver=solver, ensemble=it).fit(t, known)
        for it in ("auto", None)
    )
    assert ours.member_weights_ == {"raw": 0, "two_scales": 1}
    assert ours.kernel_ == single.kernel_
    mean, std = (part[56:105, 1] for part in ours.predict(t, return_std=True))
    assert np.mean(abs(mean - y[56:105, 1]) < 1.96 * std) > 0.85
    assert rmse(ours.predict(t)[:, 1], y[:, 1]) < 0.9 * rmse(single.predict(t)[:, 1], y[:, 1])
    parts, stds = ours.predict_components(t, return_std=True)
    assert parts.shape == stds.shape == (300, 2, 3)
    assert_allclose(parts.sum(axis=1), ours.predict(t), atol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(t), ours.predict(t), atol=1e-8)


def test_a_few_copies_do_not_make_it_repeat_the_noise(rng):
    X = rng.normal(size=(150, 3))
    f = np.sin(2 * X[:, 0]) + X[:, 1]
    rows = np.r_[:150, :5]
    model = GPRegressor().fit(X[rows], rng.normal(f, 0.5)[rows])
    mean, std = model.predict(X, return_std=True)
    assert rmse(mean, f) < 0.25
    assert np.median(std) < 0.3
    assert np.median(model.predict(X, return_std=True, include_noise=True)[1]) == pytest.approx(
        0.55, abs=0.12
    )


def test_an_update_may_show_that_an_idle_column_matters_further_out(rng):
    X = rng.normal(size=(250, 3))
    X[150:, 2] = rng.uniform(6, 16, 100)
    y = rng.normal(np.sin(2 * X[:, 0]) + X[:, 1] + np.maximum(X[:, 2] - 6, 0), 0.3)
    model = GPRegressor().fit(X[:150], y[:150]).update(X[150:], y[150:])
    assert np.diff(model.predict([[0, 0, 10], [0, 0, 15]]))[0] > 2.5


def test_the_band_of_a_drifting_series_widens_with_the_horizon(rng):
    inside = []
    for _ in range(8):
        X = pd.DataFrame({"day": pd.date_range("2020", periods=220), "z": rng.normal(size=220)})
        y = rng.normal(np.cumsum(rng.normal(0, 0.3, 220)) + 2 * (X["z"] > 0), 0.3)
        mean, std = GPRegressor().fit(X[:150], y[:150]).predict(X[150:], True, include_noise=True)
        inside.append(np.mean(abs(mean - y[150:]) < 1.96 * std))
    assert np.mean(inside) > 0.8


def test_a_trend_that_is_modest_but_clear_is_not_held(rng):
    X = np.c_[np.arange(150), rng.normal(size=(150, 2))]
    y = rng.normal(3 * np.sin(2 * X[:, 1]) + 2 * (X[:, 2] > 0) + 0.005 * X[:, 0], 0.3)
    mean, std = GPRegressor().fit(X, y).predict([[300, 0, 1], [1000, 0, 1]], return_std=True)
    assert mean[1] > mean[0] + 1
    assert std[1] > 2 * std[0]


def test_a_wild_value_in_an_idle_column_leaves_the_classes(rng):
    X = rng.normal(size=(350, 3))
    model = GPClassifier().fit(X[:150], rng.normal(np.sin(2 * X[:150, 0]) + X[:150, 1], 0.3) > 0)
    assert np.mean(model.predict(X[150:]) == model.predict(X[150:] * [1, 1, 0] + [0, 0, 999])) > 0.9
