"""A mean function for each string."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from comparisons import assert_moments, assert_same_model, both
from numpy.testing import assert_allclose

from amble import GVM, GPClassifier, GPRegressor, StringGPRegressor, compat
from amble import kernels as k
from amble.kernels import MembraneKernel, StringKernel

LENGTHS, CUTS = [0.7, 1.5, 0.4], [0, 1, 2.2, 4]
PAIRS = [(np.sin, np.cos), (lambda t: 3 + 0 * t, np.zeros_like), (np.square, lambda t: 2 * t)]


def strings(family=k.RBF, **options):
    parts = [family(length, variance=1 + length) for length in LENGTHS]
    return StringKernel(parts, CUTS, means=[np.sin, 3, PAIRS[2]], **options)


def global_mean(times, breaks):
    """The paper's Appendix I for RBF strings, which conditions on both ends. With its slope."""

    def block(u, v, length):
        lag = (u - v) / length
        return np.exp(-(lag**2) / 2) * np.array(
            [[1, lag / length], [-lag / length, (1 - lag**2) / length**2]]
        )

    found, state = np.empty((len(times), 2)), None
    for index, (length, pair) in enumerate(zip(LENGTHS, PAIRS, strict=True)):
        ends = a, b = CUTS[index : index + 2]
        own = np.array([[function(end) for function in pair] for end in ends])
        left = np.zeros(2) if index in (0, *breaks) else state - own[0]
        right = block(b, a, length) @ np.linalg.solve(block(a, a, length), left)
        joint = np.block([[block(u, v, length) for v in ends] for u in ends])
        for row in np.flatnonzero(np.searchsorted(CUTS[1:-1], times) == index):
            cross = np.hstack([block(times[row], end, length) for end in ends])
            found[row] = [function(times[row]) for function in pair]
            found[row] += cross @ np.linalg.solve(joint, np.r_[left, right])
        state = own[1] + right
    return found


@pytest.mark.parametrize("trend", ["zero", "linear"])
@pytest.mark.parametrize("breaks", [[], [2]])
def test_regression_is_that_of_what_the_papers_mean_leaves(rng, trend, breaks):
    X, new, y = rng.uniform(0, 4, (25, 1)), rng.uniform(0, 4, (9, 1)), rng.normal(size=25)
    kernel = strings(discontinuities=breaks)
    model = GPRegressor(kernel, trend=trend, noise=0.1, optimize=False).fit(X, y)
    rest, ahead = y - global_mean(X[:, 0], breaks)[:, 0], global_mean(new[:, 0], breaks)
    C, H = kernel(X) + 0.1 * np.eye(25), reference.basis(X, trend)
    H_new = reference.basis(new, trend)
    mean, cov = reference.kriging(C, H, rest, kernel(new, X), kernel(new), H_new)
    assert_allclose(model.predict(new, True), [mean + ahead[:, 0], np.sqrt(np.diag(cov))])
    assert_allclose(model.predict_components(new).sum(axis=1), mean + ahead[:, 0])
    assert_allclose(model.log_marginal_likelihood_value_, reference.log_likelihood(C, H, rest))
    slopes = reference.finite_differences(lambda shift: model.predict(new + shift), [0.0])
    assert_allclose(model.predict_gradient(new), slopes, atol=1e-6)
    differences = reference.finite_differences(model.log_marginal_likelihood, model.theta_)
    assert_allclose(
        model.log_marginal_likelihood(eval_gradient=True)[1], differences, rtol=1e-4, atol=1e-8
    )


def test_prior_draws_have_the_papers_mean():
    t = np.array([0.4, 1.1, 2.0, 2.3, 3.5])
    expected = global_mean(t, [])
    draws = GPRegressor(strings()).sample_y(t[:, None], 4000)
    assert_moments(draws, expected[:, 0], strings()(t[:, None]))
    plain = strings().sample(t, means=[None] * 3)
    assert_allclose(np.hstack(strings().sample(t)) - np.hstack(plain), expected, atol=1e-7)


def test_state_space_matches_dense(rng):
    X = rng.uniform(0, 4, (60, 1))
    models = both("state_space", k.MaternWalk(2.0) + strings(k.Matern), X, rng.normal(size=(60, 2)))
    assert_same_model(models, rng.uniform(-1, 5, (9, 1)))


def test_observed_slopes_are_measured_from_the_means_slope(rng):
    X, y, slopes = rng.uniform(0, 4, (9, 1)), rng.normal(size=9), rng.normal(size=9)
    mean, options = global_mean(X[:, 0], []), {"noise": 0.1, "gradient_noise": 0.2}
    model = GPRegressor(strings(), optimize=False, **options).fit(X, y, gradients=slopes)
    plain = GPRegressor(strings().set_params(means=None), optimize=False, **options)
    plain.fit(X, y - mean[:, 0], gradients=slopes - mean[:, 1])
    assert_allclose(model.predict(X), plain.predict(X) + mean[:, 0], atol=1e-7)
    differences = reference.finite_differences(model.log_marginal_likelihood, model.theta_)
    assert_allclose(
        model.log_marginal_likelihood(eval_gradient=True)[1], differences, rtol=1e-4, atol=1e-8
    )


def test_a_fit_finds_where_one_mean_gives_way_to_the_next(rng):
    t = np.sort(rng.uniform(0, 10, 120))[:, None]
    y = np.where(t < 6.5, np.sin(t), np.sqrt(t))[:, 0] + 0.05 * rng.normal(size=120)
    kernel = StringKernel(k.Matern(), n_strings=2, discontinuities=[1], means=[np.sin, np.sqrt])
    model = GPRegressor(kernel, trend="zero").fit(t[:100], y[:100]).update(t[100:], y[100:])
    assert model.kernel_.boundaries[1] == pytest.approx(6.5, abs=0.15)
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(each.predict([[-8], [25]]), [np.sin(-8), 5], atol=0.05)


def test_means_of_dates_and_in_a_sum_of_columns():
    first = np.datetime64("2024-01-01")
    X = pd.DataFrame({"day": first + np.arange(4), "x": np.arange(4.0)})
    quiet = k.Matern(0.1, variance=1e-12)
    by_day = StringKernel(quiet, first + np.array([0, 2, 4]), means=[lambda days: days, 0])
    kernel = MembraneKernel([by_day, StringKernel([quiet], means=[np.square])])
    model = GPRegressor(kernel, trend="zero", noise=1.0, optimize=False).fit(X, np.zeros(4))
    assert_allclose(model.predict(X[:2]), first.astype(float) + np.array([0, 2]), atol=1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GPRegressor(2 * strings()), "must be a term of a sum"),
        (GPRegressor(StringKernel([strings()])), "must be a term of a sum"),
        (GPRegressor(strings().set_params(means=[0, 1])), "a list of 3"),
        (GPRegressor(strings().set_params(means=[0, 1, np.nan])), "means must be finite"),
        (GPRegressor(strings().set_params(means=[0, 1, lambda t: t * np.nan])), "is not finite at"),
        (GPRegressor(strings().set_params(means=[0, 1, lambda t: [1] * 99])), "one value per"),
        (GPRegressor(strings(), warp="log"), "means are for"),
        (GPRegressor(strings(), likelihood="poisson"), "means are for"),
        (GPRegressor(strings(), targets="correlated"), "means are for"),
        (GPClassifier(strings()), "means are for"),
        (GVM(strings()), "means are for"),
        (StringGPRegressor(strings()), "means are for"),
        (compat.GaussianProcessRegressor(strings()), "means are for"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(model, message):
    y = 1 + np.arange(12) % 2
    y = np.c_[y, y] if getattr(model, "targets", None) == "correlated" else y
    with pytest.raises(ValueError, match=message):
        model.fit(np.linspace(0, 4, 12)[:, None], y)
