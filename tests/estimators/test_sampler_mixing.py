"""The preconditioned sampler, held to quadrature and importance sampling, and sparse knots."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from amble import StringGP, StringGPClassifier, StringGPRegressor, finance
from amble._estimators.sampling import base
from amble.kernels import Matern

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

FIXED = Matern(1.5, variance=1.0, length_scale_bounds="fixed", variance_bounds="fixed")
PLAIN = {"kernel": FIXED, "change_points": False, "n_warmup": 100, "random_state": 0}
KNOTS = np.arange(4.0)[:, None]


def least_ess(model):
    return min(row["ess"] for name, row in model.summary().quantities.items() if name[0] == "f")


def assert_is_the_weighted_prior(model, log_likelihood, level, rng):
    """Importance sampling from the prior of f at the knots."""
    f = rng.multivariate_normal(np.full(4, level[0]), FIXED(KNOTS) + level[1] ** 2, 200_000)
    weights = special.softmax(log_likelihood(f))
    mean = weights @ f
    std = np.sqrt(weights @ (f - mean) ** 2)
    found = model.predict(KNOTS, return_std=True)
    assert np.all(np.abs(found[0] - mean) < 4 * std / np.sqrt(least_ess(model)))
    assert_allclose(found[1], std, rtol=0.1)
    assert least_ess(model) > 400


class Counts:
    """A term per row, whose gradient the sampler finds by differences."""

    level_prior = (0.0, 1.0)

    def log_likelihood(self, f, y, params):
        return y * f - np.exp(f)


class CountsWithGradient(Counts):
    calls = 0

    def gradient(self, f, y, params):
        self.calls += 1
        return y - np.exp(f)


class CountsWithPoorGradient(Counts):
    def gradient(self, f, y, params):
        return 0.7 * (y + 0.5 - np.exp(f))


class TotalOfCounts(Counts):
    def log_likelihood(self, f, y, params):
        return np.sum(y * f - np.exp(f))


@pytest.mark.parametrize(
    "kind", [Counts, CountsWithGradient, CountsWithPoorGradient, TotalOfCounts]
)
def test_a_gradient_only_guides_the_sampler(rng, kind):
    y, likelihood = np.array([0, 3, 6, 1]), kind()
    model = StringGP(likelihood, n_draws=1500, n_chains=1, **PLAIN).fit(KNOTS, y)
    assert_is_the_weighted_prior(model, lambda f: (y * f - np.exp(f)).sum(axis=1), (0, 1), rng)
    assert getattr(likelihood, "calls", 1) > 0


@pytest.mark.parametrize("objective", ["excess_return", "sharpe"])
def test_a_portfolio_has_the_posterior_of_its_likelihood(rng, objective):
    returns = rng.normal([0.002, 0, -0.001, 0.001], 0.004, (30, 4))
    mean, std = (0.2, 0.03) if objective == "excess_return" else (9.0, 0.7)
    likelihood = finance.PortfolioLikelihood(returns, objective, mean=mean, std=std)
    model = StringGP(likelihood, n_draws=1500, **PLAIN).fit(np.tile(KNOTS, (30, 1)))

    def log_likelihood(f):
        growth = np.log1p(special.softmax(f, axis=1) @ returns.T)
        value = 252 * (growth.mean(axis=1) - np.log1p(returns.mean(axis=1)).mean())
        if objective == "sharpe":
            value = 252**0.5 * growth.mean(axis=1) / growth.std(axis=1)
        value = np.maximum(value, 1e-300)
        return ((mean / std) ** 2 - 1) * np.log(value) - mean / std**2 * value

    assert_is_the_weighted_prior(model, log_likelihood, (0, 0), rng)


@pytest.mark.parametrize("rate", [0.2, 10_000])
def test_counts_mix_at_any_rate(rng, rate):
    days = np.arange(200.0)[:, None]
    counts = rng.poisson(rate * np.exp(np.sin(days[:, 0] / 20)))
    model = StringGP("poisson", random_state=0).fit(days, counts)
    assert model.r_hat_ < 1.1
    assert least_ess(model) > 100


def test_classes_that_separate_mix(rng):
    X = rng.normal(size=(80, 3)).round(1)
    model = StringGPClassifier(random_state=0).fit(X, X[:, 0] + X[:, 1] > 0)
    assert model.r_hat_ < 1.1
    assert least_ess(model) > 100


@pytest.mark.parametrize("seed", range(3))
def test_a_product_of_positive_factors_finds_the_sign_of_its_interaction(rng, seed):
    X = rng.uniform(0, 3, (500, 2)).round(1)
    f = (2 + np.sin(2 * X[:, 0])) * (1 + X[:, 1] / 2)
    model = StringGPRegressor(link="product", n_draws=20, n_warmup=100, n_chains=4)
    model.set_params(random_state=seed).fit(X, f + rng.normal(0, 0.2, 500))
    assert model.likelihood_params_.mean(axis=1).max() < 0.05


def noisy_where_rows_are_few(rng):
    """Rows at the first 40 values are few, and 8 times as noisy."""
    x = np.r_[rng.integers(0, 40, 60), rng.integers(40, 100, 6000)]
    return x[:, None], np.sin(x / 15) + rng.normal(0, np.where(x < 40, 4, 0.5))


def test_noise_at_sparse_values_is_not_taken_for_signal(rng, monkeypatch):
    X, y = noisy_where_rows_are_few(rng)
    sparse = np.unique(X[X < 40])

    def error():
        model = StringGPRegressor(n_draws=200, n_warmup=200, random_state=0).fit(X, y)
        return np.sqrt(np.mean((model.predict(sparse[:, None]) - np.sin(sparse / 15)) ** 2))

    found = error()
    monkeypatch.setattr(base, "_SPARSE_SHARE", 0.0)
    assert found < 0.9 < 2 < error()


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson", "bernoulli"])
def test_a_saved_run_resumes_as_if_unbroken(rng, likelihood):
    X, y = (part[:900] for part in noisy_where_rows_are_few(rng))
    y = y if likelihood == "gaussian" else y > 0
    broken, whole = (
        StringGP(likelihood, n_draws=draws, n_warmup=20, random_state=0).fit(X, y)
        for draws in (4, 9)
    )
    resumed = pickle.loads(pickle.dumps(broken)).resume(5)
    assert_array_equal(resumed.predict(X[:70] + 0.5), whole.predict(X[:70] + 0.5))


@pytest.mark.parametrize(
    ("gradient", "error", "message"),
    [
        (lambda f, y, params: f[1:], ValueError, r"gradient must return an array of shape \(4,\)"),
        (lambda f, y, params: None, TypeError, "array of real numbers"),
    ],
)
def test_a_bad_gradient_is_explained(gradient, error, message):
    likelihood = Counts()
    likelihood.gradient = gradient
    with pytest.raises(error, match=message):
        StringGP(likelihood, **PLAIN).fit(KNOTS, [0, 3, 6, 1])


def test_another_member_named_gradient_is_left_alone():
    def predictions(**members):
        likelihood = Counts()
        vars(likelihood).update(members)
        return StringGP(likelihood, **PLAIN).fit(KNOTS, [0, 3, 6, 1]).predict(KNOTS)

    assert_array_equal(predictions(gradient=0.3), predictions())
    with pytest.warns(UserWarning, match=r"does not take \(f, y, params\)"):
        assert_array_equal(predictions(gradient=lambda params: 0.0), predictions())
