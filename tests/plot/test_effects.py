"""``plot.effects``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from amble import GPClassifier, GPRegressor, plot
from amble.kernels import Linear


@pytest.fixture
def houses(rng):
    X = pd.DataFrame(
        {
            "$area_m": rng.uniform(0, 6, 120),
            "town": rng.choice(["Caen", "$Lyon_2", None], 120),
            "sold": pd.date_range("2024-01-01", periods=120),
            "flat": 1.0,
        }
    )
    return X, rng.normal(3 * np.sin(X["$area_m"]) + 2 * (X["town"] == "Caen"), 0.2)


def test_it_draws_each_effect_from_the_largest_down(houses):
    area, town, *others = plot.effects(GPRegressor().fit(*houses))
    assert [it.get_xlabel() for it in (area, town)] == ["$area_m", "town"]
    assert {it.get_xlabel() for it in others} == {"sold", "sold: weekday"}
    x, effect = area.lines[0].get_data()
    assert_allclose(effect, 3 * (np.sin(x) - np.sin(x).mean()), atol=0.25)
    names = [text.get_text() for text in town.get_xticklabels()]
    by_level = dict(zip(names, town.lines[0].get_ydata(), strict=True))
    assert by_level["Caen"] - by_level["missing"] == pytest.approx(2, abs=0.2)
    area.figure.canvas.draw()


def test_the_band_of_a_line_is_that_of_its_slope(rng):
    X = rng.normal(size=(40, 2))
    model = GPRegressor(Linear()).fit(X, rng.normal(X[:, 1], 0.5))
    ax = plot.effects(model, most=1, level=0.8)
    (x, effect), band = ax.lines[0].get_data(), ax.collections[0].get_paths()[0].vertices
    reach = band[band[:, 0] == x[-1], 1].max() - effect[-1]
    std = model.predict_gradient(X[:1], return_std=True)[1][0, 1]
    assert reach == pytest.approx(1.2816 * std * (x[-1] - x.mean()), rel=0.12)


@pytest.mark.parametrize(("edges", "curves"), [([1], 1), ([-1, 2], 3)])
def test_a_classifier_has_a_curve_for_each_latent_function(edges, curves, houses):
    ax = plot.effects(GPClassifier().fit(houses[0], np.digitize(houses[1], edges)), most=1)
    x, effect = ax.lines[-1].get_data()
    assert len(ax.lines) == curves
    assert np.corrcoef(effect, np.sin(x))[0, 1] > 0.8


def test_a_pipeline_is_drawn_in_the_raw_columns_and_strays_stay_off_the_axis(houses):
    X, y = houses
    steps = make_column_transformer((StandardScaler(), ["$area_m"]))
    model = make_pipeline(steps, GPRegressor()).fit(X, y)
    with pytest.raises(ValueError, match="pass X"):
        plot.effects(model)
    X.loc[3, "$area_m"] = -999
    x = plot.effects(model, X, most=1).lines[0].get_xdata()
    assert_allclose(x[[0, -1]], [0, 6], atol=0.3)


def test_the_cycles_of_a_timestamp_are_drawn_apart_from_its_trend(rng):
    when = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(26_000, size=400), "h")
    parts = [3 * np.sin(2 * np.pi * when.hour / 24), 2.0 * (when.day_of_week > 4), when.month == 7]
    X = pd.DataFrame({"when": when, "size": rng.normal(size=400)})
    model = GPRegressor().fit(X, rng.normal(np.sum(parts, axis=0), 0.1))
    drawn = {it.get_xlabel(): it.lines[0].get_data() for it in plot.effects(model, X)}
    hours, effect = drawn["when: hour in UTC"]
    assert_allclose(effect, 3 * np.sin(2 * np.pi * hours / 24), atol=0.2)
    assert_allclose(drawn["when: weekday"][1], 2 * (np.arange(7) > 4) - 4 / 7, atol=0.3)
    assert drawn["when: month"][0][drawn["when: month"][1].argmax()] == 7
    assert np.ptp(drawn["when"][1]) < 0.5
