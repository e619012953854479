"""From the change points of all draws to those that they agree on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from amble import StringGPRegressor
from amble._estimators.sampling.change_points import likely_change_points

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")


def summarise(draws, min_probability=0.5):
    counts = np.array([len(draw) for draw in draws])
    return likely_change_points(np.concatenate(draws), counts, 100.0, min_probability, 0.95)


def test_known_clusters_are_recovered_among_scattered_points(rng):
    truth = [(20, 0.2, 1.0), (32, 0.5, 0.9), (70, 2.0, 0.7), (90, 0.5, 0.2)]
    draws = [
        [rng.normal(at, spread) for at, spread, chance in truth if rng.random() < chance]
        + rng.uniform(0, 100, rng.poisson(0.1)).tolist()
        for _ in range(4000)
    ]
    found = summarise(draws)
    assert_allclose([it.position for it in found], [20, 32, 70], atol=0.2)
    assert_allclose([it.probability for it in found], [1, 0.9, 0.7], atol=0.05)
    assert_allclose([it.high - it.low for it in found], 3.92 * np.array([0.2, 0.5, 2]), rtol=0.2)
    assert len(summarise(draws, 0.15)) == 4


def test_a_pair_in_one_draw_counts_once():
    (found,) = summarise([[50.0, 50.1]] * 6 + [[]] * 4)
    assert found.probability == 0.6


@pytest.mark.parametrize("mean", [0, 1, 8])
def test_points_that_could_be_anywhere_are_not_reported(rng, mean):
    assert summarise([rng.uniform(0, 100, rng.poisson(mean)) for _ in range(1000)]) == []


def test_a_change_in_roughness_is_found_and_dated(rng):
    t = np.arange(400)
    y = np.sin(t / 60) + (t > 250) * np.sin((t - 250) / 3) + rng.normal(0, 0.1, 400)
    days, model = np.datetime64("2020-01-01") + t, StringGPRegressor(random_state=0)
    with pytest.raises(NotFittedError):
        model.change_point_summary()
    ((found,),) = model.fit(days, y).change_point_summary()
    assert days[220] < found.low < days[248] < found.high < days[260]
    assert abs(found.position - days[250]) < np.timedelta64(7, "D")
    assert found.probability > 0.95
    for name, value in (("level", 1), ("min_probability", 0), ("min_probability", 50)):
        with pytest.raises(ValueError, match=name):
            model.change_point_summary(**{name: value})


def test_an_input_without_change_points_has_an_empty_list(rng):
    X = np.c_[np.ones(30), rng.normal(size=30)]
    model = StringGPRegressor(change_points=False, n_draws=9, n_warmup=0).fit(X, X[:, 1])
    assert model.change_point_summary() == [[], []]
