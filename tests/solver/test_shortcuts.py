"""Searches that save work on many rows end near the optimum that SciPy finds from all of it."""

import warnings

import numpy as np
import pytest
from comparisons import assert_alike, both
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from amble import GPRegressor, OutlierWarning, datasets
from amble import kernels as k


def gain_left(model):
    def loss(theta):
        value, gradient = model.log_marginal_likelihood(theta, eval_gradient=True)
        return -value, -gradient

    bounds = [(theta - 3, theta + 3) for theta in model.theta_]
    found = optimize.minimize(loss, model.theta_, jac=True, bounds=bounds, options={"maxfun": 40})
    return -found.fun - model.log_marginal_likelihood_value_


def table(rng, rows, width):
    X = rng.uniform(-2, 2, (rows, width))
    return X, np.sin(X @ np.linspace(2, 0.3, width)) + X[:, 0] ** 2 + rng.normal(0, 0.2, rows)


@pytest.mark.parametrize(("width", "trend"), [(2, "constant"), (6, "linear"), (6, "zero")])
def test_a_dense_search_of_many_rows_takes_few_evaluations(rng, width, trend):
    X, y = table(rng, 1200, width)
    y = np.c_[y, y[::-1] / 5] if trend == "zero" else y
    model = GPRegressor(k.Matern(nu=2.5, ard=True), trend=trend).fit(X, y)
    assert (model.solver_, model.converged_) == ("dense", True)
    assert model.n_evaluations_ <= 12
    assert gain_left(model) < 0.5


def test_its_result_depends_on_neither_the_threads_nor_the_order_of_the_rows(rng):
    X, y = table(rng, 1100, 5)
    y, order = np.exp(y / 2), rng.permutation(len(y))
    one, two = (GPRegressor(n_jobs=threads).fit(X, y) for threads in (1, 2))
    assert one.warp_ is not None
    assert_array_equal(one.theta_, two.theta_)
    assert_allclose(GPRegressor().fit(X[order], y[order]).theta_, one.theta_, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_first_steps_do_not_write_off_columns_with_fine_structure(seed):
    """Under Vecchia's approximation the slope alone seems to matter."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(1200, 8))
    y = np.sin(12 * X[:, 0]) * np.sin(12 * X[:, 1]) + 6 * X[:, -1] + rng.normal(0, 0.1, len(X))
    assert GPRegressor(k.Matern(nu=2.5, ard=True)).fit(X, y).noise_ < 0.02


def some_flights(seed):
    flights = datasets.load_flights()
    rows = np.random.default_rng(seed).choice(len(flights.target), 5000, replace=False)
    return flights.data[rows], flights.target[rows]


@pytest.mark.filterwarnings("ignore::amble.OutlierWarning")
@pytest.mark.parametrize("solver", ["dense", "vecchia"])
def test_fine_structure_does_not_pass_for_noise(solver):
    """Flights on one day share their delays. A smooth fit is some 130 lower, or more."""
    X, y = some_flights(1)
    fine = k.MaternWalk([0.9, 0.6, 1.3, 1.8, 2, 1, 7, 1.6], variance=22)
    known = GPRegressor(fine, noise=450, solver=solver, optimize=False).fit(X, y)
    found = GPRegressor(solver=solver, warp=None, ensemble=None).fit(X, y)
    assert found.log_marginal_likelihood_value_ > known.log_marginal_likelihood_value_ - 20


@pytest.mark.filterwarnings("ignore::amble.OutlierWarning")
def test_subsets_do_not_lead_away_from_a_better_start():
    X, y = some_flights(4)
    kernel = k.MaternWalk([0.9, 2, 1.3, 1.8, 2, 1, 7, 1.6], variance=22) + k.White(700)
    given, found = (GPRegressor(kernel, solver="vecchia", optimize=it) for it in (False, True))
    assert found.fit(X, y).log_marginal_likelihood() > given.fit(X, y).log_marginal_likelihood()


@pytest.mark.parametrize("has_conflicts", [False, True])
def test_a_sample_of_vecchias_terms_finds_nearly_the_optimum_of_all(rng, has_conflicts):
    """A few repeated rows that disagree are all that shows any noise."""
    X = rng.uniform(0, 30, (120_000, 2))
    y = np.sin(X[:, 0]) * np.cos(X[:, 1]) + np.abs(np.sin(9 * X[:, 0] + 7 * X[:, 1]))
    if has_conflicts:
        X[:12], y[:12] = X[12:24], y[12:24] + rng.normal(0, 5, 12)
    else:
        y += rng.normal(0, 0.1, len(y))
    options = {"kernel": k.Matern(ard=True), "solver": "vecchia", "n_neighbors": 5}
    one, two = (GPRegressor(**options, n_jobs=n) for n in (1, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutlierWarning)
        assert_array_equal(one.fit(X, y).theta_, two.fit(X, y).theta_)
    # A sample that missed the conflicts would take the noise for 0, and lose thousands.
    assert gain_left(two) < (2e-3 if has_conflicts else 1e-3) * len(y)


def test_many_targets_do_not_magnify_the_error_of_an_estimated_gradient(rng):
    X = rng.uniform(-2, 2, (1000, 2))
    y = np.sin(X @ rng.normal(size=(2, 300))) + rng.normal(0, 0.2, (1000, 300))
    assert gain_left(GPRegressor(k.Matern(ard=True)).fit(X, y)) < 0.2


SEASONS = {
    "walk": k.MaternWalk(9.0, variance=0.3) + k.Periodic(0.8, period=24.1, variance=1.3),
    "alone": k.Periodic(1.2, period=24.0, variance=2.0),
    "two": k.Matern(5.0, nu=2.5, variance=0.3)
    + k.Periodic(1.5, period=24.0, variance=1.0) * k.Constant(0.7)
    + k.Periodic(2.0, period=168.0, variance=0.4)
    + k.Cosine(frequency=0.01, variance=0.2) * k.Matern(90.0, variance=1.0),
}


def hours(rng, rows):
    t = 4e5 + np.flatnonzero(rng.random(rows) > 0.15)
    return t[:, None], np.exp(np.sin(np.pi * t / 12)) + np.sin(t / 90) + rng.normal(0, 0.2, len(t))


@pytest.mark.parametrize("noise", [0.04, 1e-7])
@pytest.mark.parametrize("name", SEASONS)
def test_a_seasons_harmonics_as_regressors_match_dense(rng, name, noise):
    """With next to no noise they would lose digits, and the filter takes them as states."""
    X, y = hours(rng, 1400)
    models = both("state_space", SEASONS[name], X, np.c_[y, y[::-1]], noise="learn", trend="linear")
    theta = np.append(models[0].theta_[:-1], np.log(noise))
    tolerance = 1e-6 if noise > 0.01 else 1e-3
    assert_alike(models, lambda model: model.log_marginal_likelihood(theta, True), tolerance)


def test_a_long_season_is_fitted_by_the_filter_in_few_steps(rng):
    t = np.arange(6000.0)
    y = np.exp(np.sin(np.pi * t / 12)) + np.sin(t / 90) + rng.normal(0, 0.2, len(t))
    model = GPRegressor(k.MaternWalk() + k.Periodic(period=24)).fit(t[:, None], y)
    assert (model.solver_, model.converged_) == ("state_space", True)
    assert model.n_iter_ < 20
    assert gain_left(model) < 0.01
