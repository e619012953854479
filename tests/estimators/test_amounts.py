"""The means of amounts add up to the right total, and are not negative."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from amble import GPRegressor

pytestmark = pytest.mark.filterwarnings("ignore::amble.OutlierWarning")  # The tails are long.


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ensemble", ["auto", None])
def test_the_means_of_claims_that_are_often_zero_add_up(seed, ensemble):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 3))
    y = (rng.uniform(size=300) < 0.7) * rng.lognormal(0.5 * X[:, 0], 1.2)
    model = GPRegressor(ensemble=ensemble).fit(X, y)
    assert model.warp_
    assert model.loo_predict()[0].sum() == pytest.approx(y.sum(), rel=0.031)
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.08)
    assert model.predict(10 * X).min() >= 0
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(10 * X), model.predict(10 * X))


def test_a_skewed_function_with_no_noise_is_still_interpolated(rng):
    X = rng.uniform(0, 2, (60, 1))
    model = GPRegressor().fit(X, np.exp(3 * X[:, 0]))
    assert model.warp_
    assert_allclose(model.predict(X), np.exp(3 * X[:, 0]), rtol=1e-3)


@pytest.fixture
def stock(rng):
    """It falls in a line, and is empty just before the data end."""
    x = np.linspace(0, 10, 80)[:, None]
    return x, np.maximum(rng.normal(9.7 - x[:, 0], 0.5), 0)


def test_at_the_floor_the_mean_is_flat_and_its_parts_add_up(stock):
    model, new = GPRegressor().fit(*stock), np.array([[5.0], [13.0]])
    assert model.floor_ == 0
    assert_allclose(model.predict(new), [4.7, 0], atol=0.3)
    assert model.predict(new)[1] == model.predict_gradient(new)[1, 0] == 0
    assert_allclose(model.predict_components(new).sum(axis=1), model.predict(new), atol=1e-9)
    assert "no mean is negative" in str(model.summary())


def test_a_negative_value_or_warp_none_lifts_the_floor(stock):
    for model in GPRegressor(warp=None).fit(*stock), GPRegressor().fit(*stock).update([[11]], [-1]):
        assert model.floor_ is None
        assert model.predict([[13]])[0] < 0


def test_values_that_just_happen_to_be_positive_get_no_floor(stock):
    model = GPRegressor().fit(stock[0][:60], stock[1][:60])
    assert model.floor_ is None
    assert model.predict([[13]])[0] < 0


def test_dry_hours_that_agree_exactly_do_not_make_it_follow_each_shower():
    """The inputs are coarse, and it rains only where one of them is high."""
    ratios = []
    for rng in map(np.random.default_rng, range(4)):
        X = rng.integers(12, size=(2400, 3)).astype(float)
        chance = 0.4 * (X[:, 0] > 9)
        y = (rng.uniform(size=2400) < chance) * rng.lognormal(-0.5, 1, 2400)
        model = GPRegressor().fit(X[:400], y[:400])
        ratios.append(np.mean((model.predict(X[400:]) - chance[400:]) ** 2) / chance.var())
    assert max(ratios) < 0.7
