"""Counts far from the data, where the rate is known only to many orders of magnitude."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from amble import GPRegressor
from amble.kernels import BrownianWalk

LEVELS = np.array([0.025, 0.3, 0.5, 0.7, 0.975])


def wandering(likelihood):
    """The variance of its log rate is about the distance from the data."""
    X = np.arange(10.0)[:, None]
    model = GPRegressor(BrownianWalk(variance=0.5), likelihood=likelihood, optimize=False)
    return model.fit(X, np.random.default_rng(0).poisson(20, 10))


@pytest.mark.parametrize("distance", [30, 300, 3000, 9000])
def test_a_far_quantile_is_the_least_count_that_reaches_its_level(distance):
    model = wandering("poisson")
    [mean], [std] = model.predict_latent([[distance]], return_std=True)
    [quantiles] = model.predict_quantiles([[distance]], LEVELS)
    rates = np.exp(mean + std * stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000))
    for level, count in zip(LEVELS, quantiles, strict=True):
        if count > 1e8:
            # So large a count is as good as equal to its rate.
            assert_allclose(np.log(count), mean + std * stats.norm.ppf(level), atol=1e-3)
        else:
            below, at = (stats.poisson.cdf(k, rates).mean() for k in (count - 1, count))
            assert below - 1e-3 < level < at + 1e-3


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_a_row_that_is_too_far_is_named(likelihood):
    model, new = wandering(likelihood), np.full((200, 1), 5.0)
    new[131] = 1e7
    with pytest.raises(ValueError, match=r"row 131 of X .* predict_latent"):
        model.predict_quantiles(new, LEVELS)
    with pytest.raises(ValueError, match="row 131 of X"):
        model.sample_y(new, 20)
