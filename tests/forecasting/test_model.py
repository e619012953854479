"""The filter and smoother, held to the kernels' formulas in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from amble import Forecaster, _core
from amble._inputs.zones import fixed_rules
from amble._records import (
    Covariates,
    ForecastFamily,
    ForecastMember,
    ForecastSettings,
    ForecastTerm,
    Frequency,
    Times,
    Volatility,
)

RUNNER = _core.Runner()
# Every error counts alike, and the learned variances far more.
STEADY = Volatility(discount=1.0, prior_rows=1e18, spread=0.0)
TERMS = [
    ForecastTerm("noise"),
    ForecastTerm("brownian", 3),
    ForecastTerm("drift", 10),
    ForecastTerm("walk", 4),
    ForecastTerm("walk", 30),
    ForecastTerm("reverting", 2),
    ForecastTerm("fixed_season", period=4, harmonics=9, falloff=1),
    ForecastTerm("reverting_season", 3, period=4, harmonics=9),
    ForecastTerm("fixed_season", period=12, harmonics=9, falloff=2),
    ForecastTerm("walking_season", 5, period=17.5, harmonics=6, falloff=1),
]
REGRESSOR = ForecastTerm("regressor", 2.0, centre=1.0)
PARTS = [[1, 2, 3, 4], [6, 7], [8], [9], [10], [5]]


def pattern(term, s, t):
    total = weights = 0
    for k in range(1, min(term.harmonics, int(term.period / 2)) + 1):
        a, b = (2 * np.pi * k * times / term.period for times in (s, t))
        is_nyquist = 2 * k == term.period
        weight = k**-term.falloff / (1 + is_nyquist)
        weights += weight
        # The season of 4 has these harmonics of the season of 12.
        if not (term.period == 12 and k % 3 == 0):
            total = total + weight * (np.cos(a) * np.cos(b) if is_nyquist else np.cos(a - b))
    return total / weights


def kernels(t, x, first, regressor=REGRESSOR):
    """Each term's matrix but the noise's. Walks are pinned to 0 at the time ``first``."""
    s = t[:, None]
    lag = abs(s - t)

    def pinned(variogram):
        return variogram(abs(s - first)) + variogram(abs(t - first)) - variogram(lag)

    formulas = {
        "noise": lambda it: 0 * lag,
        "brownian": lambda it: pinned(lambda h: h / it.scale / 2),
        "drift": lambda it: s * t / it.scale**2,
        "walk": lambda it: pinned(lambda h: h / it.scale + np.expm1(-h / it.scale)),
        "reverting": lambda it: np.exp(-lag / it.scale),
        "fixed_season": lambda it: pattern(it, s, t),
        "reverting_season": lambda it: pattern(it, s, t) * np.exp(-lag / it.scale / it.period),
        "walking_season": lambda it: (
            pattern(it, s, t) * pinned(lambda h: h / it.scale / it.period / 2)
        ),
        "regressor": lambda it: np.outer(x - it.centre, x - it.centre) / it.scale**2,
    }
    return np.array([formulas[term.kind](term) for term in [*TERMS, regressor]])


def kriged(C, cross, prior, y, has_level=True):
    """The posterior under a flat prior on the level."""
    ones = np.ones((len(y), 1))
    system = np.block([[C, ones], [ones.T, np.zeros((1, 1))]])
    right = np.vstack([cross, np.full(cross.shape[1], float(has_level))])
    solved = np.linalg.solve(system, right)
    return solved[:-1].T @ y, prior - right.T @ solved


@pytest.fixture(params=["even", "uneven"])
def problem(request, rng):
    t = np.arange(40.0)
    if request.param == "uneven":
        t = np.sort(np.r_[rng.uniform(0, 60, 36), 7, 7, 30, 30])
    queries = np.r_[t[-1] + [5, 1, 1, 40.5], t[[0, 9, -1]], 11.3, 11.4, t[0] - [0.5, 9, 3]]
    x = rng.normal(size=len(t) + len(queries))
    y = 0.2 * t + np.sin(t) + x[:40] + rng.normal(size=40)
    variances = np.exp(rng.normal(-1, 1, len(TERMS) + 1))
    return t, queries, x, y, variances


def rows(t, x):
    return Covariates(t, t, x[:, None])


def fitted(t, x, y, members, volatility=STEADY):
    return _core.FittedForecast([*TERMS, REGRESSOR], volatility, rows(t, x[: len(t)]), y, members)


def plain(variances):
    return [ForecastMember(1.0, 0.0, 1.0, 1.0, variances.tolist())]


def posterior(t, queries, x, y, variances, terms=slice(None), has_level=True):
    n, each = len(t), variances[:, None, None] * kernels(np.r_[t, queries], x, t[0])
    C, K = each.sum(0)[:n, :n] + variances[0] * np.eye(n), each[terms].sum(0)
    return kriged(C, K[:n, n:], K[n:, n:], y, has_level)


@pytest.mark.parametrize("chosen", [slice(None), slice(4), slice(7, 9), slice(9, None)])
def test_predictions_after_within_and_before_the_series(problem, chosen):
    t, queries, x, y, variances = problem
    mean, covariance = posterior(*problem)
    model = fitted(t, x, y, plain(variances))
    found = model.quantiles(RUNNER, rows(queries[chosen], x[40:][chosen]), [0.5, 0.9], True)
    std = np.sqrt(np.diag(covariance) + variances[0])
    assert_allclose(found.deviations[:, 0], std[chosen], rtol=1e-8)
    expected = stats.norm.ppf([0.5, 0.9], mean[:, None], std[:, None])
    assert_allclose(found.values, expected[chosen], atol=1e-7)


def test_components(problem):
    t, queries, x, y, variances = problem
    found = fitted(t, x, y, plain(variances)).components(RUNNER, rows(queries, x[40:]))
    for j, terms in enumerate(PARTS):
        mean, covariance = posterior(*problem, terms, has_level=j == 0)
        assert_allclose(found.values[:, j], mean, atol=1e-7)
        assert_allclose(found.deviations[:, j], np.sqrt(np.diag(covariance)), rtol=1e-7)


@pytest.mark.parametrize("chosen", [slice(None), slice(4)])
def test_paths_have_the_joint_law(problem, chosen):
    t, queries, x, y, variances = problem
    mean, covariance = posterior(*problem)
    covariance = (covariance + variances[0] * np.eye(len(mean)))[chosen, chosen]
    model = fitted(t, x, y, plain(variances))
    paths = model.paths(RUNNER, rows(queries[chosen], x[40:][chosen]), 20_000, 0)
    white = np.linalg.solve(np.linalg.cholesky(covariance), paths - mean[chosen, None])
    assert_allclose(white.mean(axis=1), 0, atol=0.03)
    assert_allclose(np.cov(white), np.eye(len(white)), atol=0.04)


def test_bands_follow_the_recent_errors(problem):
    t, queries, x, y, variances = problem
    C = np.tensordot(variances, kernels(t, x[:40], t[0]), 1) + variances[0] * np.eye(40)
    # Ties are taken in the order of their values.
    contrasts = np.diff(np.eye(40)[np.lexsort((y, t))], axis=0)
    errors = np.linalg.solve(np.linalg.cholesky(contrasts @ C @ contrasts.T), contrasts @ y)
    weights = 0.9 ** np.arange(39)[::-1]
    level = (5 + weights @ errors**2) / (5 + weights.sum())
    nodes, shares = np.polynomial.hermite_e.hermegauss(3)
    ratio = np.sqrt(level * shares @ np.exp(0.6 * nodes) / shares.sum())
    steady, scaled = (
        fitted(t, x, y, plain(variances), volatility).quantiles(
            RUNNER, rows(queries, x[40:]), [], True
        )
        for volatility in (STEADY, Volatility(0.9, 5, 0.6))
    )
    assert_allclose(scaled.deviations, ratio * steady.deviations, rtol=1e-8)


@pytest.mark.parametrize("floor", [0.05, 30.0])
def test_a_mixture_of_powers_has_the_right_quantiles_and_spread(problem, floor):
    t, queries, x, y, variances = problem
    y, queries, x = y - y.min() + floor, queries[-1:], x[:41]
    members, laws = [], []
    for power, unit, weight in [(1, 1, 0.3), (0.5, 0.2, 0.3), (0.3, 0.05, 0.2), (0, 0.1, 0.2)]:
        members.append(ForecastMember(power, 2.0, unit, weight, variances.tolist()))
        mean, variance = posterior(t, queries, x, y**power if power else np.log(y), variances)
        laws.append(
            (power, weight, stats.norm(mean[0], unit * np.sqrt(variance[0, 0] + variances[0])))
        )

    def below(value):
        return sum(w * law.cdf(value**p if p else np.log(max(value, 1e-300))) for p, w, law in laws)

    probabilities = [0.001, 0.1, 0.5, 0.975]
    found = fitted(t, x, y, members).quantiles(RUNNER, rows(queries, x[40:]), probabilities, True)
    for probability, value in zip(probabilities, found.values[0], strict=True):
        assert below(value) == pytest.approx(max(probability, below(0)), rel=1e-6)
    first, second = (
        integrate.quad(lambda v, k=k: k * v ** (k - 1) * (1 - below(v)), 0, 400, points=[1, 30])[0]
        for k in (1, 2)
    )
    assert found.deviations[0, 0] == pytest.approx(np.sqrt(second - first**2), rel=1e-3)


def test_the_search_ends_at_the_mode_with_the_average_information(problem):
    t, _, x, y, _ = problem
    x, size = x[:40], len(TERMS)
    covariance = 2 * np.eye(size) + 0.5
    family = ForecastFamily(365.25 / 4, 1, TERMS, np.full(size, -2.0), covariance, STEADY)
    settings = ForecastSettings([family], [4, 12, 17.5], 1.0, False, 0, 0)
    calendar = _core.Calendar(Frequency("number", 1), Times(t, 0), fixed_rules())
    fit = _core.FittedForecast.fit(RUNNER, settings, calendar, rows(t, x), y)
    (member,) = fit.model.members
    regressor = replace(REGRESSOR, centre=x.mean(), scale=x.std())
    each = kernels(t, x, t[0], regressor)
    each[0] = np.eye(40)
    contrasts = np.diff(np.eye(40), axis=0)
    each = np.exp(fit.mode)[:, None, None] * (contrasts @ each @ contrasts.T)
    inverse = np.linalg.inv(each.sum(0))
    weights = inverse @ contrasts @ y / member.unit
    precision = np.linalg.inv(np.block([[covariance, np.zeros((size, 1))], [np.zeros(size), 9]]))
    gradient = 0.5 * (each @ weights @ weights - np.trace(inverse @ each, axis1=1, axis2=2))
    gradient -= precision @ (fit.mode + 2)
    information = 0.5 * (each @ weights) @ inverse @ (each @ weights).T + precision
    assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-6, atol=1e-9)
    assert 0.5 * gradient @ fit.covariance @ gradient < 0.05


@pytest.mark.parametrize(("power", "grow"), [(1.0, lambda z: z), (0.5, np.square), (0.0, np.exp)])
def test_the_power_that_made_the_series_gets_the_most_weight(rng, power, grow):
    t = np.arange(240)
    z = 1.5 + t / 60 + 0.4 * np.sin(np.pi * t / 6) + rng.normal(0, 0.05, 240)
    weights = Forecaster(12).fit(t, grow(z)).power_weights_
    assert weights[power] > 0.9
    assert sum(weights.values()) == pytest.approx(1)
