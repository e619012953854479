"""Plots of models with categories, gaps and a warp."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from amble import GPRegressor, plot


@pytest.fixture
def table(rng):
    X = pd.DataFrame(
        {
            "noise": rng.normal(size=80),
            "cost $a^$": 100 * rng.normal(size=80),
            "town": rng.choice(["Lyon", "Metz"], 80),
        }
    )
    return X, 0.03 * X["cost $a^$"] + 2 * (X.town == "Lyon") + rng.normal(0, 0.05, 80)


def bars(ax):
    names = (label.get_text() for label in ax.get_yticklabels())
    return dict(zip(names, (bar.get_width() for bar in ax.patches), strict=True))


@pytest.mark.parametrize("given", [lambda X: None, pd.DataFrame, pl.from_pandas, pa.table])
def test_relevance_is_each_terms_standard_deviation(table, given):
    X, y = table
    ax = plot.relevance(GPRegressor().fit(X, y), given(X))
    assert list(bars(ax)) == ["cost $a^$", "town", "noise"]
    expected = [0.03 * X["cost $a^$"].std(), 2 * (X.town == "Lyon").std(), 0]
    assert_allclose(list(bars(ax).values()), expected, rtol=0.08, atol=0.03)
    ax.figure.savefig(io.BytesIO())


def test_relevance_sees_through_a_pipeline_and_can_be_cut_short(table):
    encoder = make_column_transformer((OneHotEncoder(), ["town"]), remainder="passthrough")
    pipeline = make_pipeline(encoder, LinearRegression()).fit(*table)
    assert list(bars(plot.relevance(pipeline, table[0], most=2))) == ["cost $a^$", "town"]
    with pytest.raises(ValueError, match="pass X"):
        plot.relevance(pipeline)


def test_only_plots_without_an_input_axis_take_categories(table):
    X, y = table[0][["town", "noise"]], table[1]
    model = GPRegressor().fit(X, y)
    assert len(plot.calibration(model).lines) == 2
    with pytest.raises(ValueError, match="'town' of X holds categories"):
        plot.surface(model)


def test_rows_with_a_gap_are_not_drawn(rng):
    X, y = np.r_[np.arange(20.0), np.nan][:, None], rng.normal(size=21).cumsum()
    model = GPRegressor().fit(X, y)
    for data in (), (X, y):
        assert_allclose(plot.posterior(model, *data).lines[-1].get_xydata(), np.c_[X, y][:20])


def test_a_warp_gives_a_lopsided_band_that_is_calibrated(rng):
    X = rng.uniform(0, 6, (1200, 1))
    y = np.exp(np.sin(X[:, 0]) + rng.normal(size=1200))
    model = GPRegressor(warp="log").fit(X[:600], y[:600])
    x, edge = plot.posterior(model, include_noise=True).collections[0].get_paths()[0].vertices.T
    found = pd.Series(edge).groupby(x).agg(["min", "max"])
    assert_allclose(found, model.predict_quantiles(found.index.values[:, None], [0.025, 0.975]))
    for data in (), (X[600:], y[600:]):
        assert_allclose(*plot.calibration(model, *data).lines[1].get_xydata().T, atol=0.06)


def test_a_variogram_is_of_the_warped_target_less_a_trend_function(rng):
    X = np.arange(300.0)[:, None]
    y = np.exp(3 * np.sin(X[:, 0] / 5) + rng.normal(0, 0.1, 300))
    model = GPRegressor(warp="log", trend=lambda X: np.sin(X / 5)).fit(X, y)
    observed, matched = (line.get_ydata() for line in plot.variogram(model).lines[:2])
    assert_allclose(np.median(observed / matched), 1, atol=0.2)
