"""Folded series, and a detector's change points."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from amble import ChangePointDetector, GPRegressor, plot
from amble.kernels import Cosine, Periodic

DAYS = pd.date_range("2024-01-01", periods=80)


@pytest.fixture
def table(rng):
    step = 9.0 * (np.arange(80) >= 50)
    return pd.DataFrame({"<b>$x$": step, "other": -step}) + rng.normal(size=(80, 2))


def test_change_points_shows_the_fit_and_the_probability(table):
    model = ChangePointDetector().fit(DAYS, table)
    ax = plot.change_points(model)
    ax.figure.canvas.draw()
    data, fit = ax.lines
    assert_allclose(data.get_ydata(), table.iloc[:, 0])
    assert_allclose(fit.get_ydata(), model.predict(DAYS)[:, 0])
    assert fit.get_xdata()[50] == DAYS[50]
    heights = [bar[1, 1] for bar in ax.collections[-1].get_segments()]
    assert max(heights) == pytest.approx(model.probability_[50] / 4)
    assert (ax.get_ylabel(), ax.yaxis.label.get_parse_math()) == ("<b>$x$", False)
    assert plot.change_points(model, column="other").get_ylabel() == "other"
    bars = plot.change_points(model, quantity="counts").patches
    assert bars[0].get_height() == model.n_change_points_probability_[1]


def test_the_general_plots_take_a_detector(table):
    model = ChangePointDetector().fit(DAYS, table["other"])
    assert plot.posterior(model).lines[0].get_ydata()[-1] < -7
    assert len(plot.samples(model, n_samples=3).lines) == 4
    shares = plot.calibration(model, DAYS, table["other"]).lines[1].get_ydata()
    assert shares[79] == pytest.approx(0.8, abs=0.12)


@pytest.mark.parametrize("kernel", [None, Periodic(), Cosine()])
def test_a_folded_series_is_one_curve(rng, kernel):
    t = rng.uniform(0, 60, (50, 1))
    y = np.sin(2 * np.pi * t[:, 0] / 0.8) + rng.normal(0, 0.02, 50)
    if kernel is None:
        ax = plot.folded(t, y, noise_variance=0.02**2)
    else:
        ax = plot.folded(GPRegressor(kernel).fit(t, y))
        assert (
            np.abs(np.interp(ax.lines[0].get_xdata(), *ax.lines[1].get_data()) - np.r_[y, y]).max()
            < 0.1
        )
    phase, values = ax.lines[0].get_data()
    assert np.abs(np.diff(values[np.argsort(phase)])).mean() < 0.15
    assert float(ax.get_xlabel().split()[-1]) == pytest.approx(0.8, rel=1e-3)


def test_folded_explains_what_it_needs():
    with pytest.raises(ValueError, match="period must be above 0"):
        plot.folded([1, 2], [1, 2], period=0)
    with pytest.raises(ValueError, match="fitted to one input"):
        plot.folded(GPRegressor().fit(np.eye(3), [1, 2, 4]))
    assert not plt.get_fignums()
