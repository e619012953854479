"""Counts that are not Poisson's, and exposures in scikit-learn's hands."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, cross_val_predict, cross_val_score

from amble import GPRegressor


@pytest.fixture
def counts(rng):
    X, years = rng.uniform(size=(90, 1)), rng.uniform(1, 30, 90)
    return X, rng.poisson(years * np.exp(X[:, 0])), years


def test_overdispersed_counts_get_a_warning_that_names_the_remedy(rng):
    X = rng.uniform(size=(200, 3))
    y = rng.poisson(10 * np.exp(X[:, 0]) * rng.gamma(0.5, 2, 200))
    with pytest.warns(UserWarning, match="Pass likelihood='negative_binomial'"):
        GPRegressor(likelihood="poisson").fit(X, y)


def test_large_poisson_counts_of_a_rough_function_get_none(rng):
    X = np.arange(150.0)[:, None]
    y = rng.poisson(1e4 * np.exp(rng.normal(0, 0.1, 150).cumsum()))
    assert GPRegressor(likelihood="poisson").fit(X, y).score(X, y) > 0.99


def test_with_routing_the_score_gets_the_exposure_unasked(counts):
    X, y, years = counts
    model = GPRegressor(likelihood="poisson")
    expected = [
        model.fit(X[a], y[a], exposure=years[a]).score(X[b], y[b], exposure=years[b])
        for a, b in KFold(3).split(X)
    ]
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(cross_val_score(model, X, y, cv=3, params={"exposure": years}), expected)


def test_what_drops_the_exposure_gets_a_warning(counts):
    X, y, years = counts
    model, options = GPRegressor(likelihood="poisson"), {"cv": 2, "params": {"exposure": years}}
    with pytest.warns(UserWarning, match="so they get rates"):
        cross_val_predict(model, X, y, **options)
    with pytest.warns(UserWarning, match="so they get rates"):
        cross_val_score(model, X, y, scoring="neg_mean_poisson_deviance", **options)
    assert_allclose(model.fit(X, y, exposure=years).predict([[0.5]]), np.exp(0.5), rtol=0.1)


def test_their_means_still_add_up_to_about_their_total(rng):
    X = rng.uniform(size=(700, 3))
    y = rng.poisson(10 * np.exp(X[:, 0]) * rng.gamma(0.5, 2, 700))
    with pytest.warns(UserWarning, match="negative_binomial"):
        model = GPRegressor(likelihood="poisson").fit(X[:200], y[:200])
    assert_allclose(model.predict(X[200:]).mean(), y[:200].mean(), rtol=0.25)
    assert "to suit the total" in str(model.summary())


def test_a_few_large_exposures_do_not_move_the_means_of_a_sound_model():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, years = rng.uniform(size=(100, 1)), rng.lognormal(0, 2, 100)
        y = rng.poisson(years * 5 * np.exp(X[:, 0]) * rng.gamma(2, 0.5, 100))
        model = GPRegressor(likelihood="negative_binomial").fit(X, y, exposure=years)
        mean, std = model.predict_latent([[0.5]], return_std=True)
        assert_allclose(model.predict([[0.5]]), np.exp(mean + std**2 / 2), rtol=0.01)


@pytest.mark.parametrize("width", [1, 2])
def test_bands_just_beyond_a_skewed_input_stay_near_the_counts(rng, width):
    for rows in (15, 30, 100):
        Z = rng.normal(size=(rows, 2))
        X, y = np.c_[np.exp(1.2 * Z[:, 0]), Z[:, 1]][:, :width], rng.poisson(20 * np.exp(Z[:, 0]))
        new = np.array([[1.5 * X[:, 0].max(), 0]])[:, :width]
        model = GPRegressor(likelihood="negative_binomial").fit(X, y)
        assert model.predict_quantiles(new, 0.975) < 30 * y.max()
