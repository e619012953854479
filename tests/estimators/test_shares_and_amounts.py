"""The binomial and Tweedie likelihoods, the logit warp, and censored rows."""

from dataclasses import dataclass

import numpy as np
import pytest
import reference
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from site_list import WALK
from test_sites import flat_prior, hamiltonian_draws

from amble import GPRegressor, OutlierWarning, kernels


def tweedie_parts(mean, dispersion, power):
    """The expected number of gamma amounts, and their shape and scale."""
    count = mean ** (2 - power) / (dispersion * (2 - power))
    return count, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def tweedie(of, y, mean, dispersion, power, terms=60):
    """The density or the distribution function, as the sum over the number of amounts."""
    count, shape, scale = tweedie_parts(mean, dispersion, power)
    j = np.arange(1, terms).reshape(-1, *[1] * np.ndim(y * mean))
    total = np.sum(stats.poisson.pmf(j, count) * of(np.maximum(y, 1e-300), j * shape, 0, scale), 0)
    is_density = of == stats.gamma.pdf
    return np.where(y > 0, total + (not is_density) * np.exp(-count), np.exp(-count))


def draw_tweedie(rng, mean, dispersion, power):
    count, shape, scale = tweedie_parts(mean, dispersion, power)
    return rng.gamma(rng.poisson(count) * shape, scale)


@dataclass
class Problem:
    settings: dict
    X: np.ndarray
    y: np.ndarray
    by_row: dict

    def fit(self, kernel=None, **options):
        return GPRegressor(kernel, **self.settings, **options).fit(self.X, self.y, **self.by_row)

    def log_likelihood(self, model, f):
        y, exposure = self.y, self.by_row.get("exposure")
        if model.likelihood == "binomial":
            return stats.binom.logpmf(y, exposure, special.expit(f))
        if model.likelihood == "tweedie":
            count, _, scale = tweedie_parts(np.exp(f), model.dispersion_, model.power_)
            at_one = tweedie_parts(1.0, model.dispersion_, model.power_)
            rate, dispersion = y / exposure, model.dispersion_ / exposure
            constant = np.log(tweedie(stats.gamma.pdf, rate, 1.0, dispersion, model.power_))
            rest = exposure * (at_one[0] - count) + y * (1 / at_one[2] - 1 / scale)
            return constant + rest - (y > 0) * np.log(exposure)
        is_log, side = model.warp == "log", self.by_row["censored"]
        z = ((np.log(y) + model.noise_ / 2 if is_log else y) - f) / np.sqrt(model.noise_)
        density = stats.norm.logpdf(z) - 0.5 * np.log(model.noise_) - (np.log(y) if is_log else 0)
        return np.where(side == 0, density, special.log_ndtr(-side * z))


def problem_of(name, rng, rows, width=1, function=lambda X: np.sin(X[:, 0]) + 0.2 * X[:, -1]):
    X, exposure = rng.uniform(0, 6, (rows, width)), rng.integers(1, 8, rows)
    f = function(X)
    if name == "binomial":
        y = rng.binomial(exposure, special.expit(f))
        return Problem({"likelihood": name}, X, y, {"exposure": exposure})
    if name == "tweedie":
        y = exposure * draw_tweedie(rng, np.exp(f), 4 / exposure, 1.4)
        return Problem({"likelihood": name}, X, y, {"exposure": exposure})
    y = rng.normal(f, 0.4)
    by_row, y = {"censored": 1 * (y > 1.3) - (y < 0)}, y.clip(0, 1.3)
    return (
        Problem({}, X, y, by_row)
        if name == "censored"
        else Problem({"warp": "log"}, X, np.exp(y), by_row)
    )


every_kind = pytest.mark.parametrize("name", ["binomial", "tweedie", "censored", "censored logs"])


@every_kind
def test_the_posterior_and_the_evidence_match_a_long_chain(rng, name):
    problem = problem_of(name, rng, 50, 2)
    model = problem.fit(
        kernels.MaternWalk(1.5, variance=1.0, length_scale_bounds="fixed", variance_bounds="fixed")
    )
    mean, std = model.predict_latent(problem.X, return_std=True)
    precision, constant = flat_prior(WALK, problem.X)
    near = problem.log_likelihood(model, mean + np.array([[-0.01], [0], [0.01]]))
    information = -np.diff(near, 2, axis=0)[0] / 1e-4
    draws = hamiltonian_draws(
        rng, lambda f: problem.log_likelihood(model, f), precision, mean, information
    )
    assert np.abs((mean - draws.mean(axis=0)) / std).max() < 0.1
    assert np.abs(std / draws.std(axis=0) - 1).max() < 0.07
    proposal = stats.multivariate_normal(mean, np.linalg.inv(precision + np.diag(information)))
    f = proposal.rvs(5000, rng)
    logs = problem.log_likelihood(model, f).sum(axis=1) - 0.5 * ((f @ precision) * f).sum(axis=1)
    evidence = constant + special.logsumexp(logs - proposal.logpdf(f)) - np.log(len(f))
    assert_allclose(model.log_marginal_likelihood_value_, evidence, atol=0.1)


@every_kind
@pytest.mark.parametrize(("solver", "width"), [("dense", 2), ("state_space", 1), ("vecchia", 2)])
def test_the_gradient_matches_differences(rng, name, solver, width):
    problem = problem_of(name, rng, 30, width)
    problem.by_row["sample_weight"] = rng.uniform(1, 2, 30)
    model = problem.fit(solver=solver, optimize=False)
    theta = model.theta_ + rng.normal(0, 0.3, len(model.theta_))
    expected = reference.finite_differences(model.log_marginal_likelihood, theta, step=1e-3)
    assert_allclose(model.log_marginal_likelihood(theta, True)[1], expected, atol=1e-3)


@pytest.mark.parametrize("name", ["binomial", "tweedie"])
def test_under_a_linear_kernel_it_is_the_generalised_linear_model(rng, name):
    problem = problem_of(name, rng, 1500, function=lambda X: 0.3 * X[:, 0] - 1)
    model = problem.fit(kernels.Linear(variance=100.0, variance_bounds="fixed"))
    y, exposure = problem.y, problem.by_row["exposure"]
    family = (
        sm.families.Tweedie(var_power=model.power_) if name == "tweedie" else sm.families.Binomial()
    )
    glm = sm.GLM(y / exposure, sm.add_constant(problem.X), family, var_weights=exposure)
    peer = glm.fit(scale=getattr(model, "dispersion_", 1.0))
    expected = peer.get_prediction([[1, 0], [1, 6]], which="linear")
    mean, std = model.predict_latent([[0], [6]], return_std=True)
    assert_allclose(mean, expected.predicted, atol=0.005)
    assert_allclose(std, expected.se, rtol=0.03)
    if name == "tweedie":
        assert_allclose([model.power_, model.dispersion_], [1.4, 4], rtol=0.06)


def test_censored_rows_under_a_linear_kernel_are_tobit_regression(rng):
    problem = problem_of("censored", rng, 800, function=lambda X: 0.4 * X[:, 0] - 0.8)
    model = problem.fit(kernels.Linear(variance=100.0, variance_bounds="fixed"))
    x, y, side = problem.X[:, 0], problem.y, problem.by_row["censored"]

    def loss(p):
        law = stats.norm(p[0] + p[1] * x, np.exp(p[2]))
        return -np.choose(side + 1, [law.logcdf(y), law.logpdf(y), law.logsf(y)]).sum()

    level, slope, log_deviation = optimize.minimize(loss, [0, 0, 0]).x
    assert_allclose(model.predict([[0], [6]]), [level, level + 6 * slope], atol=0.01)
    assert_allclose(model.noise_, np.exp(2 * log_deviation), rtol=0.02)


@every_kind
def test_every_method_describes_one_law(rng, name):
    problem = problem_of(name, rng, 80, 2)
    model, new = problem.fit(), problem.X[:4] + 0.1
    sizes = {"exposure": [1, 5, 40, 3000]} if "exposure" in problem.by_row else {}
    mean, cov = model.predict(new, return_cov=True, include_noise=True, **sizes)
    of_function = model.predict(new, return_cov=True, **sizes)[1]
    assert_allclose(cov - of_function, np.diag(model.predict_noise(new, **sizes)), atol=1e-6)
    draws = model.sample_y(new, 40_000, include_noise=True, **sizes)
    assert (np.abs(draws.mean(axis=1) - mean) < 0.02 * np.sqrt(np.diag(cov))).all()
    assert_allclose(draws.var(axis=1), np.diag(cov), rtol=0.08)
    levels = np.array([0.05, 0.5, 0.95])
    quantiles = model.predict_quantiles(new, levels, **sizes)[:, :, None]
    assert ((draws[:, None] < quantiles).mean(axis=2) < levels + 0.008).all()
    assert ((draws[:, None] <= quantiles).mean(axis=2) > levels - 0.008).all()
    assert_allclose(model.predict_components(new).sum(axis=1), model.predict(new))
    step = np.array([1e-6, 0])
    slope = (model.predict(new + step) - model.predict(new - step)) / 2e-6
    assert_allclose(model.predict_gradient(new)[:, 0], slope, atol=1e-4)
    assert np.isfinite(model.loo_predict()).all()
    assert "nan" not in str(model.summary())


@pytest.mark.parametrize(("dispersion", "power"), [(8, 1.2), (1, 1.5), (0.03, 1.4), (0.5, 1.9)])
def test_tweedie_quantiles_and_densities_match_the_series(rng, dispersion, power):
    X = rng.uniform(size=(200, 1))
    y = draw_tweedie(rng, np.exp(X[:, 0]), dispersion, power)
    model = GPRegressor(kernels.RBF(), likelihood="tweedie").fit(X, y)
    (mean,), (std,) = model.predict_latent([[1.2]], return_std=True)
    means = np.exp(mean + std * stats.norm.ppf((np.arange(400) + 0.5) / 400))[:, None]
    levels, parameters = np.array([0.8, 0.9, 0.99]), (model.dispersion_, model.power_, 400)
    [found] = model.predict_quantiles([[1.2]], levels)
    assert_allclose(tweedie(stats.gamma.cdf, found, means, *parameters).mean(0), levels, atol=1e-3)
    expected = tweedie(stats.gamma.pdf, found, means, *parameters).mean(0)
    assert_allclose(np.exp(model.log_predictive_density([[1.2]] * 3, found)), expected, rtol=0.01)


@pytest.mark.parametrize("name", ["binomial", "tweedie", "censored"])
def test_an_update_is_a_fit_with_the_same_hyperparameters(rng, name):
    problem = problem_of(name, rng, 60)
    whole = problem.fit(WALK, optimize=False, **{"noise": 0.1} if name == "censored" else {})
    first, rest = (
        {k: v[it] for k, v in problem.by_row.items()} for it in (slice(40), slice(40, 60))
    )
    model = GPRegressor(**whole.get_params(deep=False)).fit(problem.X[:40], problem.y[:40], **first)
    before = model.predict(problem.X)
    after = model.update(problem.X[40:], problem.y[40:], **rest).predict(problem.X)
    # Tweedie's dispersion keeps the start that the first rows gave it.
    limit = 0.3 * np.abs(before - after).max() if name == "tweedie" else 1e-4
    assert np.abs(after - whole.predict(problem.X)).max() < limit


def test_upper_limits_take_error_bars(rng):
    X, known = rng.uniform(0, 6, (150, 1)), rng.uniform(0.01, 0.2, 150)
    y = rng.normal(np.sin(X[:, 0]), np.sqrt(known))
    model = GPRegressor(noise=0).fit(X, y.clip(-0.5), known, censored=-1 * (y < -0.5))
    assert model.predict([[4.7]]) < -0.7
    mean, std = model.predict([[1]], return_std=True)
    found = model.predict_quantiles([[1]], 0.9, noise_variance=0.5)[0]
    assert_allclose(found, stats.norm(mean, np.sqrt(std**2 + 0.5)).ppf(0.9), atol=1e-3)


@pytest.mark.parametrize("decimals", [1, 12])
def test_shares_stay_between_0_and_1_and_have_the_moments_of_their_law(rng, decimals):
    X = rng.uniform(-1, 1, (100, 1))
    y = special.expit(rng.normal(4 * X[:, 0], 0.8)).round(decimals)
    model, new = GPRegressor(kernels.Matern(), warp="logit").fit(X, y), [[-1], [0.2], [1], [30]]
    mean, std = model.predict_latent(new, return_std=True)
    scores = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)[:, None]
    values = model.warp_.inverse_transform(mean + np.sqrt(std**2 + model.noise_) * scores)
    assert values.min() >= 0
    assert values.max() <= 1
    expected = values.mean(axis=0), values.std(axis=0)
    assert_allclose(model.predict(new, True, include_noise=True), expected, rtol=2e-3)
    found = model.predict_quantiles(new, [0.02, 0.98])
    assert_allclose(found, np.quantile(values, [0.02, 0.98], axis=0).T, atol=1e-4)
    assert_allclose(model.warp_.inverse_transform(model.warp_.transform(y)), y, atol=1e-12)
    assert np.isfinite(model.log_predictive_density(new[:2], [0, 1])).all()
    assert (model.log_predictive_density(new[:2], [-0.1, 1.1]) == -np.inf).all()
    slopes = (model.predict(np.add(new, 1e-6)) - model.predict(np.add(new, -1e-6))) / 2e-6
    assert_allclose(model.predict_gradient(new)[:, 0], slopes, atol=1e-5)


@pytest.mark.parametrize(("successes", "expected"), [(0, 0), (20, 1)])
def test_trials_that_all_end_alike_give_a_chance_near_that_end(successes, expected):
    X = np.arange(12.0)[:, None]
    model = GPRegressor(likelihood="binomial").fit(X, [successes] * 12, exposure=20)
    assert 0 < np.abs(model.predict(X) - expected).max() < 0.03


@pytest.mark.parametrize(
    ("settings", "y", "by_row", "message"),
    [
        ({"likelihood": "binomial"}, [0, 5, 1], {"exposure": 4}, "row 1 has more successes than"),
        ({"likelihood": "binomial"}, [0, 0.5, 1], {}, "multiply it by its trials"),
        ({"likelihood": "binomial"}, [0, 1, 1], {"exposure": 2.5}, "number of trials"),
        ({"likelihood": "tweedie"}, [0, -1, 1], {}, "never negative, but row 1"),
        ({"likelihood": "tweedie"}, [0, 0, 0], {}, "every y is 0"),
        ({"warp": "logit"}, [0, 40, 100], {}, "Divide percentages by 100"),
        ({}, [1, 2, 3], {"censored": -1}, "every row is censored"),
        ({}, [1, 2, 3], {"censored": [0, 2, 0]}, "row 1 is 2"),
        ({}, [1, 2, 3], {"censored": [True, False, False]}, "on which side"),
        ({"warp": "log"}, [0, 2, 3], {"censored": [-1, 0, 0]}, "y is the limit"),
        ({"warp": "learn"}, [1, 2, 3], {"censored": [1, 0, 0]}, "no warp but 'log'"),
        ({"likelihood": "poisson"}, [1, 2, 3], {"censored": [1, 0, 0]}, "likelihood='gaussian'"),
    ],
)
def test_rows_that_do_not_suit_are_named(settings, y, by_row, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GPRegressor(**settings).fit([[0], [1], [2]], y, **by_row)


def test_a_tiny_share_is_no_outlier_and_the_ends_have_a_probability(rng):
    X = rng.uniform(-1, 1, (150, 1))
    y = special.expit(rng.normal(2 * X[:, 0], 0.3))
    expected = GPRegressor(warp="logit").fit(X, y).predict([[0.5]])
    y[np.argmin(X)] = 1e-300
    assert_allclose(GPRegressor(warp="logit").fit(X, y).predict([[0.5]]), expected, atol=0.02)
    model = GPRegressor(warp="logit").fit(X, rng.normal(y - 0.2, 0.1).clip(0, 1))
    share = np.mean(model.sample_y([[-0.9]], 20_000, include_noise=True) == 0)
    assert_allclose(np.exp(model.log_predictive_density([[-0.9]], [0])), share, atol=0.015)


def test_a_loose_limit_says_nothing_and_an_outlier_is_still_told(rng):
    X, y = reference.smooth_problem(rng, 100, 1)
    sides = -1 * (np.arange(100) < 10)
    model = GPRegressor().fit(X, np.where(sides, 1e9, y), censored=sides)
    assert_allclose(model.predict(X), GPRegressor().fit(X[10:], y[10:]).predict(X), atol=0.05)
    y[50] = 999
    with pytest.warns(OutlierWarning, match="row 50"):
        GPRegressor().fit(X, y, censored=sides)


def test_what_the_laws_cannot_explain_gets_a_warning(rng):
    X = rng.integers(8, size=(200, 1))
    with pytest.warns(UserWarning, match="more than the binomial law allows"):
        GPRegressor(likelihood="binomial").fit(
            X, rng.binomial(200, rng.beta(3, 7, 200)), exposure=200
        )
    with pytest.warns(UserWarning, match="rounding error"):
        GPRegressor(likelihood="tweedie").fit(X, draw_tweedie(rng, np.ones(200), 2, 1.3) + 1e-15)
