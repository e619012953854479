"""Users' names stay text, in every plot and in a notebook's HTML."""

import html
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from estimator_list import BRIEF

import amble
from amble import kernels, plot

# As mathematics, it would not even parse.
NAME = r"<script>$x$ and $\nonsense$</script>"
rng = np.random.default_rng(0)
SERIES = pd.DataFrame({NAME: np.arange(40.0)})
TABLE = SERIES.assign(other=rng.normal(size=40))
Y = pd.Series(np.sin(np.arange(40) / 3) + rng.normal(0, 0.2, 40), name="y")
TARGET = Y.rename(NAME)
SUM = kernels.RBF(5.0, active_dims=NAME) + kernels.Linear()

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")


def regressor(X=SERIES, kernel=None):
    return amble.GPRegressor(kernel, optimize=False).fit(X, Y)


def strings():
    return amble.StringGPRegressor(**BRIEF).fit(TABLE, Y)


DRAWINGS = {
    "samples": lambda: plot.samples(regressor()),
    "surface": lambda: plot.surface(regressor(TABLE)),
    "colour bar": lambda: plot.surface(regressor(TABLE.values), TABLE.values, TARGET),
    "relevance": lambda: plot.relevance(regressor(TABLE)),
    "terms": lambda: plot.components(regressor(kernel=SUM)),
    "forecast": lambda: plot.forecast(amble.Forecaster().fit(range(40), TARGET), 3),
    "parts": lambda: plot.components(amble.Forecaster().fit(SERIES, TARGET)),
    "folded": lambda: plot.folded(range(40), TARGET, period=19),
    "detector": lambda: plot.change_points(amble.ChangePointDetector().fit(SERIES, TARGET)),
    "curves": lambda: plot.components(strings()),
    "change points": lambda: plot.change_points(strings()),
    "their number": lambda: plot.change_points(strings(), quantity="counts"),
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_plot_shows_a_name_as_it_is(name):
    picture = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        np.ravel(DRAWINGS[name]())[0].figure.savefig(picture, format="svg")
    assert html.escape(NAME) in picture.getvalue()
    assert "<script" not in picture.getvalue()


MODELS = {
    "GPRegressor": lambda: regressor(kernel=SUM),
    "GPClassifier": lambda: amble.GPClassifier(categorical=[NAME]).fit(
        TABLE.round() // 20, np.where(Y > 0, NAME, "b")
    ),
    "Forecaster": lambda: amble.Forecaster().fit(SERIES, TARGET),
    "ChangePointDetector": lambda: amble.ChangePointDetector().fit(SERIES, TARGET),
    "GVM": lambda: amble.GVM(kernels.RBF(active_dims=NAME)).fit(SERIES, TARGET),
    "StringGPRegressor": strings,
}


@pytest.mark.parametrize("name", MODELS)
def test_a_fitted_model_escapes_names_in_its_html(name):
    page = MODELS[name]()._repr_html_()
    assert name in page
    assert "<script>$" not in page
