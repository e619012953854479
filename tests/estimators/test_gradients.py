"""Conditioning on observed gradients."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from kernel_list import ENTRIES
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from sklearn.gaussian_process import kernels as sklearn_kernels

from amble import GPRegressor, JitterWarning, OutlierWarning, plot
from amble import kernels as k

STEP = 1e-4


def functionals(X, has_value, has_slope):
    """Points, and the weights on them that give the values and then each column's slopes."""
    points, weights = [X[has_value]], [np.eye(has_value.sum())]
    for shift, rows in zip(STEP * np.eye(X.shape[1]), has_slope.T, strict=True):
        points += [X[rows] + shift, X[rows] - shift]
        weights.append(np.kron([[1, -1]], np.eye(rows.sum())) / (2 * STEP))
    return np.vstack(points), block_diag(*weights)


def problem(rng, rows=30, noise=0.05):
    X = rng.uniform(-2, 2, (rows, 2))
    y = np.sin(1.5 * X[:, 0]) * np.cos(X[:, 1]) + noise * rng.normal(size=rows)
    slopes = np.c_[
        1.5 * np.cos(1.5 * X[:, 0]) * np.cos(X[:, 1]), -np.sin(1.5 * X[:, 0]) * np.sin(X[:, 1])
    ]
    return X, y, slopes + noise * rng.normal(size=X.shape)


def with_gaps(y, gradients):
    y, gradients = y.copy(), gradients.copy()
    y[::3], gradients[1::3, 0], gradients[1::4, -1] = np.nan, np.nan, np.nan
    gradients[::3, -1] = np.nan_to_num(gradients[::3, -1])
    return y, gradients


def is_enrolled(entry):
    """Matern kernels on one column repeat the rest, and other walks cover that slow quadrature."""
    nu = getattr(entry.kernel, "nu", None)
    is_special = nu == 0.8 or (nu and entry.width == 1)
    return entry.differentiable and not is_special and not isinstance(entry.kernel, k.White)


# Quadrature in a formula is too slow and too coarse to difference twice, so these tests difference
# the kernel's own matrix, which test_kernels.py holds to the formula.
@pytest.mark.parametrize("entry", list(filter(is_enrolled, ENTRIES)), ids=str)
def test_every_differentiable_kernel_matches_differences_of_its_matrix(entry, rng):
    kernel, X, new = entry.kernel, entry.points(rng, 7), entry.points(rng, 3)
    y, gradients = with_gaps(rng.normal(size=7), rng.normal(size=X.shape))
    variances = 0.5 + np.arange(entry.width)
    options = {"noise": 0.3, "gradient_noise": variances, "trend": "linear", "optimize": False}
    model = GPRegressor(kernel, **options).fit(X, y, gradients=gradients)

    has_value, has_slope = ~np.isnan(y), ~np.isnan(gradients)
    points, A = functionals(X, has_value, has_slope)
    others, B = functionals(new, np.ones(3, bool), np.ones(new.shape, bool))
    observed = np.r_[y[has_value], gradients.T[has_slope.T]]
    noise = np.r_[np.full(has_value.sum(), 0.3), np.repeat(variances, has_slope.sum(axis=0))]
    fitted, H = model.kernel_, A @ reference.basis(points, "linear")
    C = A @ fitted(points) @ A.T + np.diag(noise)
    cross, prior = B @ fitted(others, points) @ A.T, B @ fitted(others) @ B.T
    H_new = B @ reference.basis(others, "linear")
    mean, covariance = reference.kriging(C, H, observed, cross, prior, H_new)

    found = np.c_[model.predict(new, True)].T, model.predict_gradient(new, True)
    for part, expected in enumerate([mean, np.sqrt(np.diag(covariance))]):
        stacked = np.r_[found[0][part], found[1][part].T.ravel()]
        assert_allclose(stacked, expected, rtol=2e-3, atol=2e-3)
    value, slope = model.log_marginal_likelihood(eval_gradient=True)
    assert value == pytest.approx(reference.log_likelihood(C, H, observed), abs=5e-3)
    way = rng.uniform(0.2, 1, len(slope)) * rng.choice([-1, 1], len(slope))
    (difference,) = reference.finite_differences(
        lambda step: model.log_marginal_likelihood(model.theta_ + step * way), [0]
    )
    assert_allclose(slope @ way, difference, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("trend", ["zero", "constant", "linear", np.sin])
def test_the_squared_exponential_matches_its_closed_form(rng, trend):
    t, new, length = rng.uniform(0, 5, (8, 1)), rng.uniform(-1, 6, (5, 1)), 0.9
    y, slopes, known = rng.normal(size=8), rng.normal(size=8), rng.uniform(0, 0.2, 8)

    def joint(a, b):
        lag = (a - b.T) / length
        blocks = [[1 + 0 * lag, lag / length], [-lag / length, (1 - lag**2) / length**2]]
        return 2 * np.block(blocks) * np.tile(np.exp(-(lag**2) / 2), (2, 2))

    def basis(a):
        column = np.r_[np.sin(a), np.cos(a)] if callable(trend) else np.r_[a, 1 + 0 * a]
        return np.c_[np.r_[1 + 0 * a, 0 * a], column][:, : {"zero": 0, "constant": 1}.get(trend, 2)]

    options = {"trend": trend, "noise": 0.1, "gradient_noise": 0.4, "optimize": False}
    model = GPRegressor(k.RBF(length, variance=2.0), **options).fit(t, y, known, gradients=slopes)
    C, H, observed = (
        joint(t, t) + np.diag(np.r_[0.1 + known, [0.4] * 8]),
        basis(t),
        np.r_[y, slopes],
    )
    mean, cov = reference.kriging(C, H, observed, joint(new, t), joint(new, new), basis(new))
    for found, expected in zip(
        [*model.predict(new, return_cov=True), *model.predict_gradient(new, True)],
        [mean[:5], cov[:5, :5], mean[5:, None], np.sqrt(np.diag(cov))[5:, None]],
        strict=True,
    ):
        assert_allclose(found, expected, atol=1e-7)
    assert_allclose(model.log_marginal_likelihood_value_, reference.log_likelihood(C, H, observed))
    assert_allclose(model.predict_components(new).sum(axis=1), mean[:5], atol=1e-7)
    assert (model.noise_, model.gradient_noise_.tolist()) == (pytest.approx(0.1), [0.4])


def test_exact_values_and_slopes_hold_every_draw():
    kernel, ends = k.RBF(0.2, variance=1.0), np.array([[0.0], [1.0]])
    model = GPRegressor(kernel, trend="zero", noise=0, optimize=False)
    model.fit(ends, [0, 1], gradients=[0, 0])
    assert (model.jitter_, model.gradient_noise_.tolist()) == (0, [0])
    draws = model.sample_y([[-1e-3], [0], [1e-3], [0.5], [1]], 50)
    assert_allclose(draws[[1, 4]].T, [[0, 1]] * 50, atol=1e-6)
    assert_allclose((draws[2] - draws[0]) / 2e-3, 0, atol=2e-3)
    assert draws[3].std() > 0.5


def test_the_default_model_learns_each_noise_and_gains_from_gradients(rng):
    (X, y, gradients), (new, truth, _) = problem(rng, 60, 0), problem(rng, 200, 0)
    y, gradients = y + 0.1 * rng.normal(size=60), gradients + [0.1, 0.6] * rng.normal(size=X.shape)
    model, plain = (
        GPRegressor().fit(X, y, gradients=gradients),
        GPRegressor(hyperparameters="best").fit(X, y),
    )
    assert model.converged_
    assert model.n_averaged_ > 1
    assert_allclose(np.sqrt([model.noise_, model.gradient_noise_[1]]), [0.1, 0.6], rtol=0.35)
    assert model.gradient_noise_[0] < 0.2 * model.gradient_noise_[1]
    assert_allclose(model.theta_[-3:], np.log([model.noise_, *model.gradient_noise_]))
    errors = [np.mean((each.predict(new) - truth) ** 2) for each in (model, plain)]
    assert errors[0] < 0.6 * errors[1]
    assert not hasattr(model.fit(X[:5], y[:5], gradients=np.nan * X[:5]), "gradient_noise_")


@pytest.mark.filterwarnings("ignore:the hyperparameter search .* smooth data with no noise")
def test_exact_gradients_take_the_jitter_that_lets_the_search_finish(rng):
    t, new = rng.uniform(-2, 2, (15, 1)), np.linspace(-1.9, 1.9, 30)[:, None]
    with pytest.warns(JitterWarning):
        model = GPRegressor(k.RBF(), noise=0).fit(t, np.sin(t[:, 0]), gradients=np.cos(t))
    assert 0 < model.jitter_ < 1e-9
    assert_allclose(model.predict(new), np.sin(new[:, 0]), atol=1e-5)


def test_few_rows_of_a_fast_function_are_not_taken_for_noise():
    rng, rates = np.random.default_rng(0), np.array([3, 1.8, 0.6])
    X = rng.uniform(-2, 2, (15, 3))
    y = np.sin(X @ rates) + 0.3 * X[:, 0] ** 2 + 0.05 * rng.normal(size=15)
    slopes = np.outer(np.cos(X @ rates), rates) + X * [0.6, 0, 0] + 0.05 * rng.normal(size=X.shape)
    learned, told = (
        GPRegressor(k.RBF(ard=True), noise=noise, gradient_noise=noise).fit(X, y, gradients=slopes)
        for noise in ("learn", 0.05**2)
    )
    assert learned.log_marginal_likelihood_value_ > told.log_marginal_likelihood_value_ - 1


def test_units_change_the_fit_only_accordingly(rng):
    X, y, gradients = problem(rng, 15)
    y, gradients = with_gaps(y, gradients)
    units, model = np.array([86400.0, 1e-3]), GPRegressor(k.GaussianWalk(ard=True))
    expected = model.fit(X, y, gradients=gradients).predict(X + 0.2, True)
    model.fit(X * units + [1.7e9, 0], 5e4 * y + 273, gradients=5e4 * gradients / units)
    mean, std = model.predict((X + 0.2) * units + [1.7e9, 0], True)
    assert_allclose([(mean - 273) / 5e4, std / 5e4], expected, atol=1e-4)


def test_a_period_is_found_from_slopes_per_day_and_one_value(rng):
    day = np.arange(60)
    slopes = 2 * np.pi / 9.3 * np.cos(2 * np.pi * day / 9.3) + 0.02 * rng.normal(size=60)
    y, first = np.r_[4.0, np.full(59, np.nan)], np.datetime64("2024-01-01")
    model = GPRegressor(k.Periodic(), noise=1e-4).fit(first + day, y, gradients=slopes)
    later = np.arange(60, 80)
    assert_allclose(model.predict(first + later), 4 + np.sin(2 * np.pi * later / 9.3), atol=0.05)


def test_update_saving_and_leave_one_out_keep_the_rows_as_given(rng):
    X, y, gradients = problem(rng, 18)
    y, gradients = with_gaps(y, gradients)
    gradients[13], y[13] = np.nan, 0.5

    def fitted(rows, y=y):
        options = {"noise": 0.01, "gradient_noise": 0.02, "optimize": False}
        model = GPRegressor(k.MaternWalk(1.5, variance=2.0), **options)
        return model.fit(X[rows], y[rows], gradients=gradients[rows])

    whole, grown = fitted(slice(18)), fitted(slice(13)).update(X[13:14], y[13:14])
    grown.update(X[14:], y[14:], gradients=gradients[14:])
    for model in (grown, pickle.loads(pickle.dumps(grown))):
        assert_allclose(model.predict(X + 0.1, True), whole.predict(X + 0.1, True))
        assert_allclose(model.loo_predict(), whole.loo_predict())
        assert_allclose(model.log_marginal_likelihood(), whole.log_marginal_likelihood())
    left_out = np.array(whole.loo_predict())
    assert (np.isnan(left_out) == np.isnan(y)).all()
    without = fitted(slice(18), np.where(np.arange(18) == 2, np.nan, y))
    assert_allclose(left_out[:, 2:3], without.predict(X[2:3], True, include_noise=True))


def test_an_outlier_is_named_by_its_own_row(rng):
    X, y, gradients = problem(rng, 45)
    y, gradients = with_gaps(y, gradients)
    y[20] = 9999
    with pytest.warns(OutlierWarning, match="at row 20 "):
        GPRegressor(k.Matern()).fit(X, y, gradients=gradients)


def test_categories_beside_the_columns_with_gradients(rng):
    t = rng.uniform(0, 6, 24)
    X = pd.DataFrame({"t": t, "site": ["a", "b"] * 12})
    gradients = pd.DataFrame({"t": np.cos(t), "site": np.nan})
    y = np.where(np.arange(24) < 4, np.sin(t) + 3 * (X.site == "b"), np.nan)
    model = GPRegressor(noise=1e-4, gradient_noise=1e-4, hyperparameters="best")
    found = model.fit(X, y, gradients=gradients).predict(X)
    assert_allclose(found, np.sin(t) + 3 * (X.site == "b"), atol=0.1)
    with pytest.raises(ValueError, match="in the order of X's"):
        model.fit(X, y, gradients=gradients[["site", "t"]])
    with pytest.raises(ValueError, match="'site' of X does not hold numbers"):
        model.fit(X, y, gradients=gradients.fillna(0))


def test_plots_draw_the_values_alone(rng):
    t = np.linspace(0, 6, 12)
    y = np.where(np.arange(12) % 2, np.nan, 10 + np.sin(t))
    model = GPRegressor(k.RBF(), noise=0.01).fit(t[:, None], y, gradients=np.cos(t))
    assert plot.posterior(model, ax=Figure().subplots()).get_ylim()[0] > 8
    plot.calibration(model, ax=Figure().subplots())
    with pytest.raises(ValueError, match="needs y in every row"):
        plot.variogram(model, ax=Figure().subplots())


class InPython(sklearn_kernels.RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        return super().__call__(X, Y, eval_gradient)


X4, Y4, G4 = np.array([[0.0, 1], [1, 3], [2, 0], [3, 2]]), np.arange(1.0, 5), np.ones((4, 2))


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        ({"kernel": k.BrownianWalk()}, {}, "not differentiable"),
        ({"kernel": k.Matern(nu=0.5) + k.RBF()}, {}, "not differentiable"),
        ({"kernel": k.Warped(k.RBF(), np.sin)}, {}, "derivative is unknown"),
        ({"kernel": InPython()}, {}, "written in Python"),
        ({"kernel": k.RBF(active_dims=0)}, {}, "column 1 of X, but the kernel does not vary"),
        ({"likelihood": "poisson"}, {}, "need likelihood='gaussian'"),
        ({"warp": "log"}, {}, "cannot take gradients"),
        ({"solver": "vecchia"}, {}, "need the dense solver"),
        ({"gradient_noise": -1}, {}, "gradient_noise must be at least 0"),
        ({"gradient_noise": [1, 2, 3]}, {}, "one for each of X's 2"),
        ({}, {"y": X4}, "for one target"),
        ({}, {"y": np.nan * Y4}, "needs at least one value"),
        ({}, {"y": [1, np.nan, 2, 3], "gradients": np.nan * G4}, "row 1, which has no gradient"),
        ({}, {"X": np.where(X4 == 1, np.nan, X4)}, "without gaps"),
        ({}, {"gradients": Y4}, r"shape of X, \(4, 2\)"),
        ({}, {"gradients": np.inf * G4}, "gradients contains infinity"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(options, changes, message):
    with pytest.raises(ValueError, match=message):
        GPRegressor(**options).fit(**{"X": X4, "y": Y4, "gradients": G4, **changes})


def test_update_refuses_gradients_that_fit_did_not_see():
    for seen in (None, G4 * [1, np.nan]):
        model = GPRegressor(optimize=False).fit(X4, Y4, gradients=seen)
        with pytest.raises(ValueError, match="fit was given none there"):
            model.update(X4 + 1, Y4, gradients=G4)


def test_slopes_alone_serve_a_proper_kernel_with_a_zero_mean():
    model = GPRegressor(k.RBF(1.0, variance=1.0), trend="zero", noise=0, optimize=False)
    t = np.linspace(-2, 2, 9)
    found = model.fit([[0]], [np.nan], gradients=[3]).predict(t[:, None])
    assert_allclose(found, 3 * t * np.exp(-(t**2) / 2), atol=1e-12)
