"""The report of ``summary()``."""

import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from amble import GPClassifier, GPRegressor, ResidualWarning
from amble import kernels as k


def row(model, start):
    """The further cells of the line that starts so."""
    lines = [re.split(r"\s{2,}", line.strip()) for line in str(model.summary()).splitlines()]
    return next(cells[1:] for cells in lines if cells[0] == start)


def figures(model, start):
    return [float(cell.rstrip("%")) for cell in row(model, start)]


@pytest.fixture
def table(rng):
    X = rng.uniform(0, 6, (120, 2))
    return X, rng.normal(np.sin(X[:, 0]), 0.2)


def test_it_says_how_each_column_was_read(rng):
    X = pd.DataFrame(
        {
            "day": pd.date_range("2024-03-01", periods=60),
            "shop": ["north", "south", "east"] * 20,
            "size": pd.Categorical(["small", "large"] * 30, ["small", "large"], ordered=True),
            "price": np.r_[np.nan, np.nan, np.linspace(1, 5, 58)],
            "order": [f"no. {number}" for number in range(60)],
        }
    )
    with pytest.warns(UserWarning, match="identifier"):
        model = GPRegressor().fit(X, rng.normal(size=60))
    assert row(model, "day") == ["dates", "2024-03-01 to 2024-04-29"]
    assert row(model, "shop") == ["categories", "3 levels"]
    assert row(model, "size") == ["ordered levels", "small to large"]
    assert row(model, "price") == ["numbers", "1 to 5, with 2 gaps"]
    assert row(model, "order")[0] == "ignored"


def test_it_shows_the_choices_made_unasked(table):
    X, y = table
    model = GPRegressor().fit(X, np.exp(2 * y))
    assert row(model, "Warp") == [repr(model.warp_)] != ["None"]
    assert row(model, "Hyperparameters") == [f"averaged over {model.n_averaged_} draws"]
    assert row(model, "Solver") == ["dense"]
    assert figures(model, "A warp of y")[1] > 10


def test_its_errors_are_those_of_fits_without_each_row(table):
    X, y = table[0][:40], table[1][:40]
    model = GPRegressor(k.RBF(1.0), noise=0.04, optimize=False)
    errors, stds, plain = [], [], []
    for left_out, rest in enumerate(~np.eye(40, dtype=bool)):
        model.set_params(kernel=k.RBF(1.0, variance=1.0)).fit(X[rest], y[rest])
        mean, std = model.predict(X[[left_out]], return_std=True, include_noise=True)
        errors.append(y[left_out] - mean[0])
        stds.append(std[0])
        plain.append(y[left_out] - y[rest].mean())
    expected = np.sqrt(np.mean(np.square([errors, plain]), axis=1))
    assert figures(model.fit(X, y), "RMSE") == pytest.approx(expected, rel=6e-3)
    inside = 100 * np.mean(np.abs(errors) < 1.959964 * np.array(stds))
    assert figures(model, "Within the 95% band")[0] == pytest.approx(inside, abs=0.06)
    assert row(model, "None was made") == row(model, "Not tested") == []


@pytest.mark.parametrize("edges", [[0], [-0.5, 0.5]])
def test_its_figures_for_classes_are_near_those_of_fits_without_each_row(edges, table):
    X, y = table[0][:50], np.digitize(table[1][:50], edges)
    model = GPClassifier(k.RBF(1.0, variance=3.0), optimize=False)
    rests = ~np.eye(50, dtype=bool)
    logs = [model.fit(X[rest], y[rest]).predict_log_proba(X[~rest])[0] for rest in rests]
    loss, plain = figures(model.fit(X, y), "Log loss")
    assert loss == pytest.approx(-np.array(logs)[np.arange(50), y].mean(), rel=0.08)
    assert plain > 1.2 * loss
    assert figures(model, "Accuracy")[1] == pytest.approx(2 * np.bincount(y).max())


def test_the_gains_add_up_from_the_start_to_the_optimum(table):
    kernel = k.RBF(3.0, variance=2.0, variance_bounds="fixed") + k.White(1.0)
    start, end = (GPRegressor(kernel, optimize=it).fit(*table) for it in (False, True))
    gain = end.log_marginal_likelihood_value_ - start.log_marginal_likelihood_value_
    assert figures(end, "Climb") == pytest.approx([120, gain], abs=0.06)


def test_it_names_the_columns_that_were_searched_again_or_have_structure_left(rng):
    X = pd.DataFrame(rng.uniform(size=(500, 2)), columns=["time", "load"])
    y = rng.normal(np.cos(150 * X["time"]) + X["load"], 0.1)
    found = GPRegressor().fit(X, y)
    assert figures(found, "A start from the residuals in column 'time'")[1] > 100
    assert "No clear structure" in str(found.summary())
    with pytest.warns(ResidualWarning):
        missed = GPRegressor(k.Linear()).fit(X, y)
    assert "near in column 'time' share" in str(missed.summary())


def test_names_stay_text(table):
    names = ["<script>alert(1)</script>", "a & b\nc"]
    y = pd.DataFrame({"<b>y</b>": table[1], "$z$": np.r_[np.nan, table[1][1:] + 1]})
    report = GPRegressor().fit(pd.DataFrame(table[0], columns=names), y).summary()
    page = ElementTree.fromstring(report._repr_html_())
    assert {*names, "<b>y</b>: RMSE"} <= {cell.text for cell in page.iter("td")}
    assert "a & b\\nc" in str(report)


def test_a_rate_is_the_constant_for_counts_with_an_exposure(table, rng):
    exposure = rng.uniform(1, 100, 120)
    y = rng.poisson(2 * exposure)
    model = GPRegressor(likelihood="poisson").fit(table[0], y, exposure=exposure)
    ours, plain = figures(model, "RMSE")
    assert ours == pytest.approx(plain, rel=0.1)


def test_it_survives_saving_and_follows_an_update(table):
    X, y = table
    model = GPRegressor().fit(X[:100], y[:100])
    assert str(pickle.loads(pickle.dumps(model)).summary()) == str(model.summary())
    assert str(model.update(X[100:], y[100:]).summary()).startswith("GPRegressor on 120 rows")
    assert row(model, "Not tested since rows were added") == []


def test_it_needs_a_fit_but_only_one_row():
    with pytest.raises(NotFittedError):
        GPClassifier().summary()
    assert "Not available for one row" in str(GPRegressor().fit([[1.0]], [2.0]).summary())
