"""Awkward data through the solvers that take any rows, held to exact values."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

from amble import GPRegressor, JitterWarning
from amble.kernels import RBF, GaussianWalk, Matern, MaternWalk


@dataclass
class Case:
    """An estimator with data of a kind that it applies to."""

    make: object
    width: int

    def data(self, rng, rows=50):
        return reference.smooth_problem(rng, rows, self.width)


CASES = {
    "dense": Case(lambda **options: GPRegressor(solver="dense", **options), 2),
    "state_space": Case(lambda **options: GPRegressor(solver="state_space", **options), 1),
    "vecchia": Case(lambda **options: GPRegressor(solver="vecchia", n_neighbors=60, **options), 2),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def jitter_allowed():
    """For noise-free data, whose likelihood may also rise until the matrix is singular."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JitterWarning)
        warnings.filterwarnings("ignore", "the hyperparameter search .* smooth data with no noise")
        yield


@pytest.mark.parametrize(
    ("x_scale", "x_shift", "y_scale", "y_shift"),
    [(3e3, 0, 5e4, 0), (86400, 1.7e9, 1, 273.15), (1e-3, 48.85, 1e-9, 0), (1e-30, 0, -1e30, 1e33)],
)
def test_units_change_the_fit_only_accordingly(case, rng, x_scale, x_shift, y_scale, y_shift):
    X, y = case.data(rng, 30)
    x_scale = x_scale * np.arange(1, case.width + 1) ** 5
    plain = case.make().fit(X, y)
    moved = case.make().fit(X * x_scale + x_shift, y * y_scale + y_shift)
    mean, std = moved.predict(1.5 * X * x_scale + x_shift, return_std=True)
    found = (mean - y_shift) / y_scale, std / abs(y_scale)
    assert_allclose(found, plain.predict(1.5 * X, return_std=True), atol=1e-6)
    assert_allclose(moved.kernel_.length_scale, plain.kernel_.length_scale * x_scale, rtol=1e-5)
    assert_allclose(moved.noise_, plain.noise_ * y_scale**2, rtol=1e-5)
    expected = plain.log_marginal_likelihood_value_ - (len(y) - 1) * np.log(abs(y_scale))
    assert_allclose(moved.log_marginal_likelihood_value_, expected, atol=1e-5)


@pytest.mark.parametrize("gap", [0, 1e-8])
def test_noisy_repeats_equal_their_averages(case, rng, gap):
    X, y = case.data(rng, 20)
    spread = rng.normal(0, 0.1, 20)
    fixed = {"kernel": MaternWalk(1.0, variance=1.0), "optimize": False}
    twice = case.make(noise=0.02, **fixed).fit(np.r_[X, X + gap], np.r_[y + spread, y - spread])
    once = case.make(noise=0.01, **fixed).fit(X, y)
    assert_allclose(twice.predict(X, return_std=True), once.predict(X, return_std=True), atol=1e-7)


@pytest.mark.usefixtures("jitter_allowed")
@pytest.mark.parametrize("gap", [0, 1e-8])
@pytest.mark.parametrize("spread", [0, 0.1])
@pytest.mark.parametrize("optimize", [False, True])
def test_repeats_without_noise_are_interpolated(case, rng, gap, spread, optimize):
    X, y = case.data(rng, 12)
    model = case.make(noise=0, optimize=optimize)
    model.fit(np.r_[X, X[:3] + gap], np.r_[y[:3] + spread, y[3:], y[:3] - spread])
    mean, std = model.predict(X, return_std=True)
    assert model.jitter_ < 1e-5
    assert np.isfinite(std).all()
    # Two different values 1e-8 apart are no contradiction: either may be returned, or between.
    assert_allclose(mean, y, atol=2e-3 + (spread if gap else 0))


def test_jitter_is_reported_small_and_relative_to_scale(case, rng):
    X, y = case.data(rng, 12)
    assert case.make(noise=0).fit(X, y).jitter_ == 0
    for scale in (1e-6, 1e6):
        with pytest.warns(JitterWarning, match="jitter_"):
            model = case.make(noise=0, optimize=False).fit(np.r_[X, X], scale * np.r_[y, y])
        assert 0 < model.jitter_ < 1e-12 * scale**2


def test_the_order_of_rows_does_not_matter(case, rng):
    X, y = case.data(rng)
    order = rng.permutation(len(y))
    plain, shuffled = case.make().fit(X, y), case.make().fit(X[order], y[order])
    assert_allclose(shuffled.loo_predict(), np.array(plain.loo_predict())[:, order], atol=1e-6)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("kind", ["one row", "two rows", "constant y", "zero y", "one place"])
def test_degenerate_data(case, rng, kind, trend):
    X, y = case.data(rng, {"one row": 1, "two rows": 2}.get(kind, 20))
    y = np.full(20, {"constant y": 7.5, "zero y": 0.0}[kind]) if kind.endswith(" y") else y
    X = np.ones_like(X) if kind == "one place" else X
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the linear trend has no slope")
        model = case.make(trend=trend).fit(X, y)
    mean, std = model.predict(np.r_[X, X + 1], return_std=True)
    assert np.isfinite([*mean, *std, *model.theta_, model.log_marginal_likelihood_value_]).all()
    assert_allclose(mean[: len(y)].mean(), y.mean(), atol=1e-6)
    assert not np.isnan(model.loo_predict()).any()
    if kind == "one place":
        assert_allclose(model.noise_, y.var(ddof=1), rtol=1e-2)
    if kind.endswith(" y"):
        assert_allclose(mean, y[0], atol=1e-9)


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_a_constant_column_is_inert(rng, trend):
    X, y = reference.smooth_problem(rng)
    padded = GPRegressor(trend=trend).fit(np.c_[X, np.full(len(y), 0.1)], y)
    found = padded.predict(np.c_[X, rng.normal(0, 100, len(y))], return_std=True)
    assert_allclose(found, GPRegressor(trend=trend).fit(X, y).predict(X, True), atol=1e-7)


def test_more_columns_than_rows(rng):
    X, y = rng.normal(size=(8, 60)), rng.normal(size=8)
    assert np.isfinite(GPRegressor().fit(X, y).predict(X + 1, return_std=True)).all()
    with pytest.warns(UserWarning, match=r"no slope in column\(s\) \[7, 8,"):
        assert_allclose(GPRegressor(trend="linear").fit(X, y).predict(X), y)


def test_a_row_with_huge_noise_is_ignored(case, rng):
    X, y = case.data(rng)
    fixed = {"kernel": MaternWalk(1.0, variance=1.0), "optimize": False, "noise": 0.01}
    ignored = case.make(**fixed).fit(X, y, np.r_[1e20, np.zeros(49)])
    assert_allclose(ignored.predict(X), case.make(**fixed).fit(X[1:], y[1:]).predict(X), atol=1e-8)


@pytest.mark.usefixtures("jitter_allowed")
@pytest.mark.parametrize("noise", [0, "learn"])
@pytest.mark.parametrize("kernel", [None, RBF(), GaussianWalk(), Matern(nu=2.5)], ids=str)
@pytest.mark.parametrize("function", [np.sin, lambda x: 3 * x + 1e-9 * x**2], ids=["sine", "line"])
@pytest.mark.parametrize("solver", ["dense", "auto"])
def test_noise_free_variances_are_sound(function, kernel, noise, solver):
    x = np.linspace(0, 3, 80)[:, None]
    model = GPRegressor(kernel, noise=noise, solver=solver).fit(x, function(x[:, 0]))
    new = np.r_[x[::4], x[:-1:4] + 0.01]
    (mean, std), cov = model.predict(new, return_std=True), model.predict(new, return_cov=True)[1]
    assert_allclose(mean, function(new[:, 0]), atol=1e-4)
    assert np.linalg.eigvalsh(cov)[0] > -1e-9
    assert_allclose(std**2, np.diag(cov), atol=1e-9)
    assert (model.predict_gradient(new, return_std=True)[1] > 0).all()
    assert_allclose(model.sample_y(new, 3), np.repeat(mean[:, None], 3, 1), atol=2e-3)


@pytest.mark.usefixtures("jitter_allowed")
@pytest.mark.parametrize("rows", [50, 79, 80, 81])
def test_a_noise_free_search_goes_on_with_the_least_jitter(rows):
    x = np.linspace(0, 3, rows)[:, None]
    model = GPRegressor(RBF(), noise=0).fit(x, np.sin(x[:, 0]))
    assert 0 < model.jitter_ < 1e-13
    assert_allclose(model.predict(x[:-1] + 0.01), np.sin(x[:-1, 0] + 0.01), atol=3e-6)
