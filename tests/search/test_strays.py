"""A stray value moves no start, bound or floor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from amble import GVM, GPClassifier, GPRegressor, ResidualWarning, StringGPRegressor
from amble import kernels as k
from amble.spectral import find_periods

KERNELS = [None, k.RBF(), k.Matern(nu=2.5, ard=True), k.RationalQuadratic() + k.Matern()]


@pytest.fixture
def table(rng):
    X = rng.uniform(0, 6, (350, 2))
    return X, np.sin(1.5 * X[:, 0]) + 0.3 * X[:, 1]


@pytest.mark.parametrize("kernel", [*KERNELS[1:], k.MaternWalk(ard=True), k.Brownian()], ids=repr)
def test_the_start_is_the_same_however_far_the_stray(kernel, table):
    X, f = table
    starts = []
    for stray in (99, 99999):
        X[7, 0] = stray
        starts.append(GPRegressor(kernel, optimize=False).fit(X, f).theta_)
    assert_allclose(*starts, atol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("stray", [-999, 1e9])
def test_stray_inputs_do_not_switch_their_column_off(kernel, stray, table, rng):
    X, f = table
    X[:3, 0] = stray
    model = GPRegressor(kernel).fit(X[:150], rng.normal(f[:150], 0.1))
    assert model.score(X[150:], f[150:]) > 0.95


@pytest.mark.parametrize("rows", [20, 50, 80])
def test_a_code_may_fill_many_rows(rows, table, rng):
    X, f = table
    X[:rows, 0], f[:rows] = -99999, 0.3 * X[:rows, 1]
    model = GPRegressor().fit(X[:150], rng.normal(f[:150], 0.1))
    assert model.score(X[150:], f[150:]) > 0.95


def test_a_stray_input_does_not_blind_the_classifier(table):
    X, f = table
    X[0, 0] = 99999
    assert GPClassifier().fit(X[:150], f[:150] > 1).score(X[150:], f[150:] > 1) > 0.88


def test_a_stray_among_zeros_and_ones_leaves_their_effect(rng):
    X = np.column_stack([rng.uniform(size=300) < 0.2, rng.normal(size=300)])
    y = rng.normal(3 * X[:, 0], 0.1)
    X[0, 0], y[0] = -99999, 0
    assert_allclose(
        GPRegressor(k.RBF(ard=True)).fit(X, y).predict([[0, 0], [1, 0]]), [0, 3], atol=0.1
    )


@pytest.mark.parametrize("kernel", KERNELS[:3], ids=repr)
def test_a_stray_target_that_its_error_bar_explains_does_no_harm(kernel, table, rng):
    X, f = table
    y, variances = rng.normal(f[:150], 0.1), np.full(150, 1e-3)
    y[0], variances[0] = 1e7, 1e16
    model = GPRegressor(kernel).fit(X[:150], y, noise_variance=variances)
    assert model.score(X[150:], f[150:]) > 0.98


@pytest.mark.parametrize("kernel", [None, k.RBF(ard=True)], ids=repr)
@pytest.mark.parametrize("width", [0.5, 1, 2])
def test_the_few_large_values_of_a_bump_are_no_strays(kernel, width, rng):
    X = np.c_[np.exp(-((rng.uniform(-30, 30, 700) / width) ** 2)), rng.normal(size=700)]
    f = 3 * X[:, 0] + X[:, 1]
    model = GPRegressor(kernel).fit(X[:400], rng.normal(f[:400], 0.1))
    assert np.std(model.predict(X[400:]) - f[400:]) < 0.05


def test_a_rare_flag_among_rounding_errors_is_no_stray(rng):
    (a, b), flag = rng.normal(size=(2, 400)), np.arange(400) < 8
    model = GPRegressor().fit(np.c_[(a + b + flag) - a - b, a], rng.normal(3 * flag, 0.1))
    assert_allclose(model.predict([[0, 0], [1, 0]]), [0, 3], atol=0.2)


@pytest.mark.parametrize("stray", [1e12, 9.97e36])
def test_a_stray_beyond_all_precision_gets_a_warning_that_names_its_column(stray, table, rng):
    X, f = table
    X[:3, 0] = stray
    with pytest.warns(ResidualWarning, match="in column 0 of X"):
        GPRegressor(ensemble=None).fit(X, rng.normal(f, 0.1))
    assert GPRegressor().fit(X, rng.normal(f, 0.1)).score(X[3:], f[3:]) > 0.95


def test_a_stray_does_not_move_what_fills_the_gaps_of_its_column(table, rng):
    X, f = table
    X[:150:8, 0], X[1, 0] = np.nan, -99999
    model = GPRegressor().fit(X[:150], rng.normal(f[:150], 0.1))
    assert model.score(X[150:], f[150:]) > 0.95


def test_a_stray_does_not_hide_the_other_columns_from_the_neighbours(table, rng):
    X, f = table
    X[0, 0] = 999999
    model = GPRegressor(k.Matern(ard=True), solver="vecchia", n_neighbors=8)
    assert model.fit(X[:250], rng.normal(f[:250], 0.1)).score(X[250:], f[250:]) > 0.98


@pytest.mark.filterwarnings("ignore:the chains disagree")  # They are short.
def test_a_stray_does_not_move_the_priors_of_a_string(table, rng):
    X, f = table
    X[0, 0] = 999999
    model = StringGPRegressor(n_draws=50, n_warmup=80, n_chains=1, random_state=0)
    assert model.fit(X[:150], rng.normal(f[:150], 0.1)).score(X[150:], f[150:]) > 0.95


PERIOD_FINDERS = {
    "scan": lambda t, y: find_periods(t, y)[0][0],
    "periodic": lambda t, y: GPRegressor(k.Periodic()).fit(t, y).kernel_.period,
    "gvm": lambda t, y: GVM(k.Periodic()).fit(t, y).kernel_.period,
}


@pytest.mark.parametrize("finder", PERIOD_FINDERS)
@pytest.mark.parametrize("is_even", [True, False])
def test_a_stray_time_does_not_hide_a_period(finder, is_even, rng):
    t = np.arange(150.0) if is_even else rng.uniform(0, 150, 150)
    y = rng.normal(np.sin(2 * np.pi * t / 7.3), 0.2)
    t[5], y[5] = 1e8, 0
    assert PERIOD_FINDERS[finder](t[:, None], y) == pytest.approx(7.3, rel=0.02)


def test_a_stray_target_that_its_error_bar_explains_does_not_hide_a_period(rng):
    t, variances = np.arange(150.0)[:, None], np.full(150, 0.01)
    y = rng.normal(np.sin(2 * np.pi * t[:, 0] / 7.3), 0.2)
    y[70], variances[70] = 1e5, 1e12
    model = GPRegressor(k.Periodic()).fit(t, y, noise_variance=variances)
    assert model.kernel_.period == pytest.approx(7.3, rel=0.02)
