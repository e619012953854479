"""GPRegressor's methods against the formulas."""

import numpy as np
import pytest
import reference
from comparisons import assert_moments, with_error_bars
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from amble import GPRegressor
from amble.kernels import (
    RBF,
    BrownianWalk,
    Constant,
    GaussianWalk,
    Matern,
    MaternWalk,
    SmoothWalk,
    White,
)

SET = {"length_scale": 0.8, "variance": 1.5}
TABLE = [
    (BrownianWalk(**SET), -5.780140874, 1.136557942, 1.120503529, 2.397877034, 5.124446041),
    (SmoothWalk(**SET), -5.062044012, 0.681683769, 0.603066170, 2.381870373, 5.103042559),
    (MaternWalk(**SET), -4.532163638, 0.831681844, 0.348576826, 2.878729917, 4.723555197),
    (MaternWalk(nu=1.5, **SET), -4.930644263, 0.742169917, 0.283591484, 2.725586365, 4.759329048),
    (MaternWalk(nu=2.5, **SET), -5.175923782, 0.710656758, 0.252672576, 2.645406310, 4.762854502),
    (GaussianWalk(**SET), -5.925784364, 0.693358074, 0.189353477, 2.369252591, 4.761211213),
]
WALK = MaternWalk([0.7, 1.6], variance=1.3)
BUMPS = RBF(0.9, variance=0.6, active_dims=1)
MODELS = [
    (WALK, "constant"),
    (WALK + BUMPS, "linear"),
    (Constant(2.0) * SmoothWalk(1.1, variance=0.5) + GaussianWalk(0.4, variance=0.3), "constant"),
    (Matern([0.7, 1.6], nu=2.5, variance=2.0) * BUMPS, "zero"),
    (BUMPS + Matern(1.0, variance=1.0), "constant"),
]
each_model = pytest.mark.parametrize(("kernel", "trend"), MODELS, ids=str)


def conditioned(kernel, trend, X, y, noise_variance=None, noise=0.05):
    model = GPRegressor(kernel, trend=trend, noise=noise, optimize=False, solver="dense")
    return model.fit(X, y, noise_variance)


@pytest.mark.parametrize("solver", ["dense", "auto"])
@pytest.mark.parametrize("row", TABLE, ids=lambda row: str(row[0]))
def test_reference_table(row, solver):
    kernel, *expected = row
    model = GPRegressor(kernel, noise=0.01, optimize=False, solver=solver)
    model.fit([[0], [0.4], [1], [2.5], [3]], [1, 1.3, 0.7, 2, 2.4])
    mean, std = model.predict([[1.5], [10]], return_std=True)
    found = [model.log_marginal_likelihood_value_, mean[0], std[0], mean[1], std[1]]
    assert_allclose(found, expected, rtol=0, atol=1e-8)


@each_model
@pytest.mark.parametrize(("rows", "points"), [(9, 1), (40, 17), (330, 150)])
@with_error_bars
def test_posterior_and_likelihood_match_the_formulas(rng, kernel, trend, rows, points):
    X, y = reference.smooth_problem(rng, rows)
    y, known = np.column_stack([y, 3 - y**2]), rng.uniform(0, 0.2, rows)
    new = rng.uniform(-4, 4, (points, 2))
    C, H = kernel(X) + np.diag(0.05 + known), reference.basis(X, trend)
    mean, cov = reference.kriging(C, H, y, kernel(new, X), kernel(new), reference.basis(new, trend))

    model = conditioned(kernel, trend, X, y, known)
    assert_allclose(model.log_marginal_likelihood(), reference.log_likelihood(C, H, y), rtol=1e-10)
    found_mean, found_cov = model.predict(new, return_cov=True)
    assert_allclose(found_mean, mean, atol=1e-8)
    assert_allclose(found_cov, np.dstack([cov, cov]), atol=1e-8)
    for include_noise in (False, True):
        variance = np.diag(cov) + 0.05 * include_noise
        std = model.predict(new, return_std=True, include_noise=include_noise)[1]
        joint = model.predict(new, return_cov=True, include_noise=include_noise)[1]
        assert_allclose(std[:, 1] ** 2, variance, atol=1e-8)
        assert_allclose(np.diag(joint[..., 0]), variance, atol=1e-8)


@pytest.mark.parametrize("given", [0, 7, 19])
def test_likelihood_is_the_density_given_any_one_observation(rng, given):
    X, y = reference.smooth_problem(rng, 20)
    differences = np.delete(np.eye(20) - np.eye(20)[given], given, axis=0)
    covariance = differences @ (WALK(X) + 0.05 * np.eye(20)) @ differences.T
    expected = stats.multivariate_normal(cov=covariance).logpdf(differences @ y)
    assert_allclose(conditioned(WALK, "constant", X, y).log_marginal_likelihood(), expected)


def test_zero_trend_is_scikit_learns_gp(rng):
    X, y = reference.smooth_problem(rng)
    theirs = GaussianProcessRegressor(2.0 * sk.Matern([1, 2]), alpha=0.05, optimizer=None).fit(X, y)
    ours = conditioned(Matern([1, 2], variance=2.0), "zero", X, y)
    assert_allclose(ours.log_marginal_likelihood(), theirs.log_marginal_likelihood())
    assert_allclose(ours.predict(X + 1, return_std=True), theirs.predict(X + 1, return_std=True))


@each_model
@pytest.mark.parametrize("rows", [12, 200])
@with_error_bars
def test_likelihood_gradient(rng, kernel, trend, rows):
    X, y = reference.smooth_problem(rng, rows)
    y = np.column_stack([y, y**2])
    model = conditioned(kernel, trend, X, y, rng.uniform(0, 0.1, rows), noise="learn")
    assert_allclose(model.theta_, [*kernel.theta, np.log(model.noise_)], atol=1e-15)
    theta = model.theta_ + rng.normal(0, 0.3, len(model.theta_))
    value, gradient = model.log_marginal_likelihood(theta, eval_gradient=True)
    assert value == model.log_marginal_likelihood(theta)
    expected = reference.finite_differences(model.log_marginal_likelihood, theta)
    assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)


@each_model
def test_gradient_of_the_function(rng, kernel, trend):
    X, y = reference.smooth_problem(rng)
    model = conditioned(kernel, trend, X, y)
    new = np.vstack([X[:2], rng.uniform(-3, 3, (3, 2))])
    mean, std = model.predict_gradient(new, return_std=True)
    for point, found_mean, found_std in zip(new, mean, std, strict=True):
        for column, step in enumerate(1e-4 * np.eye(2)):
            ends, cov = model.predict([point + step, point - step], return_cov=True)
            slope = np.array([1, -1]) / 2e-4
            assert_allclose(found_mean[column], slope @ ends, atol=1e-6)
            assert_allclose(found_std[column] ** 2, slope @ cov @ slope, rtol=2e-3)


@pytest.mark.parametrize("rough", [BrownianWalk(), Matern(nu=0.5)], ids=str)
def test_a_rough_kernel_has_no_gradient(rng, rough):
    X, y = reference.smooth_problem(rng)
    with pytest.raises(ValueError, match=f"{type(rough).__name__}.* is not differentiable"):
        GPRegressor(RBF() + rough).fit(X, y).predict_gradient(X)


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_components_are_those_of_the_walk_pinned_at_the_first_row(rng, trend):
    X, y = reference.smooth_problem(rng)
    new, first = rng.uniform(-3, 3, (6, 2)), X[[np.argmin(X[:, 0])]]

    def pinned(A, B):
        return WALK(A, B) - WALK(A, first) - WALK(first, B)

    def nothing(A, B):
        return np.zeros((len(A), len(B)))

    model = conditioned(WALK + BUMPS, trend, X, y)
    means, stds = model.predict_components(new, return_std=True)
    assert_allclose(means.sum(axis=1), model.predict(new), atol=1e-10)
    C, H = pinned(X, X) + BUMPS(X) + 0.05 * np.eye(len(X)), reference.basis(X, trend)
    for index, part in enumerate([pinned, BUMPS, nothing]):
        H_new = reference.basis(new, trend) * (part is nothing)
        mean, cov = reference.kriging(C, H, y, part(new, X), part(new, new), H_new)
        assert_allclose(means[:, index], mean, atol=1e-9)
        assert_allclose(stds[:, index] ** 2, np.diag(cov), atol=1e-9)


@each_model
@with_error_bars
def test_leave_one_out_equals_refitting(rng, kernel, trend):
    X, y = reference.smooth_problem(rng, 15)
    known = rng.uniform(0, 0.1, 15)
    mean, std = conditioned(kernel, trend, X, y, known).loo_predict()
    for row in range(15):
        rest = np.arange(15) != row
        model = conditioned(kernel, trend, X[rest], y[rest], known[rest])
        expected = model.predict(X[[row]], return_std=True, include_noise=True)
        assert_allclose(mean[row], expected[0][0], atol=1e-9)
        assert_allclose(std[row] ** 2, expected[1][0] ** 2 + known[row])


@each_model
@pytest.mark.parametrize("first", [4, 100])
def test_update_equals_conditioning_on_everything(rng, kernel, trend, first):
    X, y = reference.smooth_problem(rng, 180)
    known = rng.uniform(0, 0.1, 180)
    whole = conditioned(kernel, trend, X, y, known)
    model = conditioned(kernel, trend, X[:first], y[:first], known[:first])
    for part in (slice(first, first + 1), slice(first + 1, None)):
        assert model.update(X[part], y[part], known[part]) is model
    for method in ("predict", "predict_components", "predict_gradient"):
        found, expected = (getattr(m, method)(X + 0.3, return_std=True) for m in (model, whole))
        assert_allclose(found, expected, atol=1e-8)
    assert_allclose(model.loo_predict(), whole.loo_predict(), atol=1e-8)
    assert_allclose(model.log_marginal_likelihood_value_, whole.log_marginal_likelihood_value_)
    found, expected = (m.log_marginal_likelihood(eval_gradient=True)[1] for m in (model, whole))
    assert_allclose(found, expected, atol=1e-7)


def test_update_gains_a_slope_that_the_first_rows_did_not_determine(rng):
    X, y = reference.smooth_problem(rng)
    X[:10, 1] = 1.0
    model = conditioned(WALK, "linear", X[:10], y[:10]).update(X[10:], y[10:])
    assert_allclose(model.predict(X + 5), conditioned(WALK, "linear", X, y).predict(X + 5))


@pytest.mark.parametrize("include_noise", [False, True])
def test_posterior_draws(rng, include_noise):
    X, y = reference.smooth_problem(rng)
    model = conditioned(WALK, "constant", X, np.column_stack([y, 5 - y]))
    new = rng.uniform(-3, 3, (5, 2))[[0, 1, 2, 3, 4, 4]]
    draws = model.sample_y(new, 20_000, include_noise=include_noise)
    mean, cov = model.predict(new, return_cov=True, include_noise=include_noise)
    for target in range(2):
        assert_moments(draws[:, target], mean[:, target], cov[..., target])
    assert abs(np.corrcoef(draws[0])[0, 1]) < 0.05
    assert_allclose(model.sample_y(new, 2, random_state=3), model.sample_y(new, 2, random_state=3))
    assert not np.allclose(model.sample_y(new, 2, random_state=3), model.sample_y(new, 2))


def test_prior_draws(rng):
    X = rng.uniform(-2, 2, (6, 2))
    assert_moments(GPRegressor(BUMPS).sample_y(X, 20_000), 0, BUMPS(X))
    draws, S = GPRegressor(WALK).sample_y(X, 20_000), WALK(X)
    assert (draws[0] == 0).all()
    assert_moments(draws, 0, S - S[:1] - S[:, :1])


def test_draws_on_a_fine_grid_have_no_added_noise():
    draws = GPRegressor(RBF()).sample_y(np.linspace(0, 1, 2000)[:, None], 5)
    assert np.abs(np.diff(draws, 2, axis=0)).max() < 5e-6


def test_a_white_term_is_the_noise(rng):
    X, y = reference.smooth_problem(rng)
    plain, white = GPRegressor(Matern()).fit(X, y), GPRegressor(Matern() + White()).fit(X, y)
    assert_allclose(white.theta_, plain.theta_)
    assert white.noise_ == white.kernel_.k2.variance
    for include_noise in (False, True):
        options = {"return_std": True, "include_noise": include_noise}
        assert_allclose(white.predict(X, **options), plain.predict(X, **options))
    assert (white.predict_components(X)[:, 1] == 0).all()


def test_a_walk_does_not_revert_to_the_mean(rng):
    x = np.linspace(0, 10, 80)[:, None]
    y = 5 * np.tanh(x[:, 0] - 5) + 0.3 * np.sin(3 * x[:, 0]) + 0.02 * rng.normal(size=80)
    assert abs(GPRegressor().fit(x, y).predict([[1e3]])[0] - y[-1]) < 1.5
    assert abs(GPRegressor(RBF()).fit(x, y).predict([[1e3]])[0]) < 1


def test_zero_trend_is_refused_for_a_walk(rng):
    with pytest.raises(ValueError, match="trend='zero' needs a proper kernel"):
        GPRegressor(trend="zero").fit(*reference.smooth_problem(rng))
