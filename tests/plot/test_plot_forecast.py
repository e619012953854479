"""Plots of a forecaster."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from amble import Forecaster, GPRegressor, plot

MONTHS = pd.date_range("2015-01-01", periods=72, freq="MS")


@pytest.fixture
def sales(rng):
    return pd.Series(50 + 5 * np.sin(MONTHS.month) + rng.normal(size=72), name="cost $a^$")


def test_the_fan_is_the_forecast(sales):
    sales[60] = 999
    model = Forecaster().fit(MONTHS, sales)
    ax, expected = plot.forecast(model, history=20), model.forecast(24, levels=(50, 80, 95))
    data, spikes, median = ax.lines
    assert_allclose(data.get_ydata(), sales[-20:])
    assert spikes.get_ydata().tolist() == [999]
    assert_allclose(median.get_ydata(), expected["forecast"])
    assert list(median.get_xdata()) == expected["ds"].tolist()
    for band, level in zip(ax.collections, (50, 80, 95), strict=True):
        heights = band.get_paths()[0].vertices[:, 1]
        assert band.get_label() == f"{level}% band"
        assert_allclose(
            np.ptp(heights), np.ptp(expected[[f"lo_{level}", f"hi_{level}"]].to_numpy())
        )
    assert ax.get_ylabel() == sales.name
    ax.figure.canvas.draw()


def test_components_with_regressors(rng, sales):
    X = pd.DataFrame({"month": MONTHS, "price": rng.normal(size=72)})
    model = Forecaster().fit(X[:60], sales[:60])
    for given, rows in [(None, X[:60]), (X, X)]:
        panels = plot.components(model, given)
        assert [panel.get_ylabel() for panel in panels] == model.component_names_
        drawn = [panel.lines[0].get_ydata() for panel in panels]
        assert_allclose(np.transpose(drawn), model.predict_components(rows))
    shared = plot.components(model, xlim=("2016-01-01", "2016-12-31"), ax=plt.subplots()[1])
    assert [len(line.get_xdata()) for line in shared.lines] == [12] * 4
    assert len(plot.forecast(model, future=X[60:]).lines[-1].get_xdata()) == 12
    with pytest.raises(ValueError, match="cannot draw regressors"):
        plot.posterior(model)


@pytest.mark.parametrize(
    "times",
    [
        MONTHS,
        MONTHS.tz_localize("Asia/Tokyo"),
        MONTHS.to_period(),
        MONTHS - MONTHS[0],
        np.arange(72),
    ],
)
def test_the_other_plots_take_a_forecaster(sales, times):
    model = Forecaster(12).fit(times[:60], sales[:60])
    for ax in (plot.posterior(model), plot.samples(model), plot.forecast(model, 1)):
        assert np.mean(ax.lines[0].get_ydata()) == pytest.approx(50, abs=5)
        ax.figure.canvas.draw()
    shares = plot.calibration(model, times[60:], sales[60:]).lines[1].get_ydata()
    assert shares[0] < 0.2 < 0.9 < shares[-1]


def test_another_model_is_refused(sales):
    with pytest.raises(TypeError, match="forecast method"):
        plot.forecast(GPRegressor().fit(MONTHS, sales))
