"""Portfolio weights, their performance, and the likelihood made of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from amble import StringGP, finance

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")


@pytest.fixture
def market(rng):
    """Returns, and two characteristics, of which the first predicts them."""
    traits = rng.integers(-5, 6, (300, 12, 2)) / 3
    return 0.002 * traits[..., 0] + rng.normal(0, 0.01, (300, 12)), traits


def test_portfolio_formulas(rng, market):
    returns, caps = market[0], rng.lognormal(20, 1, (300, 12))
    weights, f = finance.diversity_weights(caps, -0.5), rng.normal(size=(300, 12))
    assert_allclose(weights, caps**-0.5 / (caps**-0.5).sum(axis=1, keepdims=True))
    assert_allclose(finance.market_weights(caps), caps / caps.sum(axis=1, keepdims=True))
    assert_allclose(finance.equal_weights(returns), 1 / 12)
    assert_allclose(finance.wealth(weights, returns), np.cumprod(1 + (weights * returns).sum(1)))
    f += 30 * returns
    shares = np.exp(f) / np.exp(f).sum(axis=1, keepdims=True)
    growth = np.log1p((shares * returns).sum(axis=1))
    excess = 52 * np.mean(growth - np.log1p((weights * returns).sum(axis=1)))
    sharpe = np.sqrt(252) * growth.mean() / growth.std()
    assert_allclose(finance.excess_return(shares, returns, weights, periods_per_year=52), excess)
    assert_allclose(finance.sharpe_ratio(finance.portfolio_weights(f + 900), returns), sharpe)
    for options, value, mean, std in [
        ({"benchmark": weights, "periods_per_year": 52}, excess, 0.1, 0.5**0.5 / 100),
        ({"objective": "sharpe", "mean": 3, "std": 2}, sharpe, 3, 2),
    ]:
        likelihood = finance.PortfolioLikelihood(returns, **options)
        expected = stats.gamma.logpdf(value, (mean / std) ** 2, scale=std**2 / mean)
        assert_allclose(likelihood.log_likelihood(f), expected)
        assert likelihood.log_likelihood(-1e3 * returns) == -np.inf


@pytest.mark.parametrize(("objective", "target"), [("excess_return", 0.3), ("sharpe", 5.0)])
def test_a_portfolio_is_learned_and_holds_out_of_sample(market, objective, target):
    returns, traits = market
    likelihood = finance.PortfolioLikelihood(returns[:200], objective, mean=target, std=target / 30)
    model = StringGP(likelihood, n_draws=60, n_warmup=60, random_state=0)
    model = pickle.loads(pickle.dumps(model.fit(traits[:200].reshape(-1, 2))))
    measure = finance.excess_return if objective == "excess_return" else finance.sharpe_ratio
    for f in model.sample_y(traits[:200].reshape(-1, 2), 5).T:
        found = measure(finance.portfolio_weights(f.reshape(200, 12)), returns[:200])
        assert_allclose(found, target, rtol=0.15)
    f = model.predict(traits[200:].reshape(-1, 2)).reshape(100, 12)
    assert finance.excess_return(finance.portfolio_weights(f), returns[200:]) > 0.1
    with pytest.raises(ValueError, match="2400 rows, not 3600"):
        model.fit(traits.reshape(-1, 2))


def test_bad_tables_for_a_portfolio(market):
    returns, weights = market[0], pd.DataFrame(finance.equal_weights(market[0]))
    for call, message in [
        (lambda: finance.PortfolioLikelihood(100 * returns), "returns must be above -1; row"),
        (lambda: finance.PortfolioLikelihood(returns, "sharpe", benchmark=returns), "no benchmark"),
        (lambda: finance.PortfolioLikelihood(returns, std=0), "std must be above 0"),
        (lambda: finance.wealth(np.ones((300, 12)), returns), "add up to 1"),
        (lambda: finance.wealth(np.ones((300, 1)), returns), "shape of returns"),
        (lambda: finance.wealth(weights.iloc[:, ::-1], pd.DataFrame(returns)), "in the same order"),
        (lambda: finance.market_weights(weights.assign(day=pd.Timestamp(0))), "dates the index"),
        (lambda: finance.market_weights(returns), "market_caps must be above 0"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
