"""The pictures of a string GP's chains."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from amble import GPRegressor, StringGPClassifier, StringGPRegressor, plot

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

SHORT = {"n_draws": 20, "n_warmup": 10, "random_state": 0}
NAME = r"$\frac{cost" + "$"


@pytest.fixture(autouse=True)
def _drawn_and_closed():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture
def frame(rng):
    return pd.DataFrame(
        {NAME: rng.normal(size=40), "same": 0, "day": pd.date_range("2020", periods=40)}
    )


@pytest.fixture
def model(frame):
    return StringGPRegressor(expected_change_points=3, **SHORT).fit(frame, np.sin(frame[NAME]))


def test_components_has_a_panel_per_input_that_varies(model, frame):
    first, second = plot.components(model)
    assert (first.get_xlabel(), second.get_xlabel()) == (NAME, "day")
    assert second.lines[0].get_xdata()[0] == np.datetime64("2020-01-01")
    x, y = plot.components(model, column=NAME, xlim=(-5, 5)).lines[0].get_data()
    assert_allclose(y[::20], model.predict_components(frame.assign(**{NAME: x[::20]}))[:, 0])


def test_each_class_has_a_curve(frame):
    model = StringGPClassifier(**SHORT).fit(frame, np.resize(["_a", "$b$", "c"], 40))
    legend = plot.components(model, column=0).get_legend()
    assert [text.get_text().strip() for text in legend.get_texts()] == ["$b$", "_a", "c"]


def test_change_points_shows_their_places_and_counts(model):
    counts = model.n_change_points_[..., 0]
    bars = plot.change_points(model, quantity="counts")[0].patches
    assert_allclose(sum(bar.get_height() * bar.get_center()[0] for bar in bars), counts.mean())
    x, y = plot.change_points(model, column=0).collections[0].get_paths()[0].vertices.T
    assert_allclose(abs(np.sum(np.diff(x) * y[1:])), counts.mean() * np.ptp(x) / 100)
    assert plot.change_points(model, column="day").get_xlabel() == "day"


def test_trace_has_a_line_per_chain(model):
    lines = plot.trace(model, "noise").lines
    assert_array_equal([line.get_ydata() for line in lines], model.likelihood_params_[..., 0])
    assert f"R-hat {model.r_hat_:.2f}" in "".join(panel.get_title() for panel in plot.trace(model))
    given = plt.subplots(2)[1]
    assert_array_equal(plot.trace(model, ["f[0]", f"n_change_points[{NAME}]"], ax=given), given)


@pytest.mark.parametrize("sampler", ["collapsed", "elliptical", "dense"])
def test_the_posterior_over_one_input_shows_the_data(rng, sampler):
    x, y = np.arange(20.0)[:, None], rng.normal(50, 3, 20)
    model = StringGPRegressor(sampler=sampler, **SHORT).fit(x, y)
    assert_allclose(plot.posterior(model).lines[1].get_data(), [x[:, 0], y])


def test_refusals_leave_no_figure(model):
    plain = GPRegressor().fit([[0], [1]], [0, 1])
    for call, message in [
        (lambda: plot.trace(model, "sigma"), "must be one of 'log_likelihood', 'noise'"),
        (lambda: plot.trace(plain), "must have a resume method"),
        (lambda: plot.change_points(model, column="cost"), "column must be one of"),
        (lambda: plot.components(model, column=3), "column must be at most 2"),
        (lambda: plot.components(plain, column=0), "an input of a string GP"),
        (lambda: plot.spectrum(model), "a GVM or a GPRegressor"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    assert not plt.get_fignums()
    with pytest.raises(ValueError, match="ax must hold 2 Axes"):
        plot.change_points(model, ax=plt.subplots()[1])
