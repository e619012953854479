"""A Dask collection gives what the same table gives in memory, whatever its columns' types."""

import re

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small_tiles import small_tiles

import amble
from amble import GPRegressor, StringGPRegressor, compat
from amble._runtime.dask import internals

pytestmark = [
    pytest.mark.filterwarnings("ignore:the chains disagree"),
    pytest.mark.xdist_group("dask"),
]

SHORT = {"n_draws": 10, "n_warmup": 10, "random_state": 0}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set({"dataframe.shuffle.method": "tasks"}, scheduler="sync"):
        yield


@pytest.fixture
def table(rng):
    x, days = rng.uniform(size=120), pd.date_range("2024-01-01", periods=120, tz="Europe/Paris")
    return pd.DataFrame({"x": x, "y": np.sin(5 * x) + rng.normal(0, 0.1, 120)}, index=days)


def test_masks_survive(table):
    x = np.ma.masked_greater(np.c_[table["x"], table["y"][::-1]], 0.9)
    found = GPRegressor().fit(da.from_array(x, (40, 2), asarray=False), table["y"].to_numpy())
    assert_allclose(found.predict(x), GPRegressor().fit(x, table["y"]).predict(x))


@pytest.mark.parametrize("surveyed", [1000, 100], ids=["gathered", "in tiles"])
def test_codes_stay_categories_though_each_partition_has_others(table, surveyed):
    table["zip"] = np.repeat([75001, 13001, 69001, 33000], 30)
    frame = dd.from_pandas(table, 3).astype({"zip": "category"})
    with small_tiles(SURVEYED_ROWS=surveyed):
        model = GPRegressor(solver="vecchia").fit(frame[["x", "zip"]], frame["y"])
    assert model.categories_ == {"zip": [13001, 33000, 69001, 75001]}


def test_a_range_of_dates(table):
    model, part = GPRegressor().fit(table[["x"]], table["y"]), slice("2024-01-10", "2024-03-30")
    frame, rows = dd.from_pandas(table, 6).loc[part], table.loc[part]
    assert_allclose(model.predict(frame[["x"]]).compute(), model.predict(rows[["x"]]))
    assert model.score(frame[["x"]], frame["y"]) == pytest.approx(
        model.score(rows[["x"]], rows["y"])
    )


def test_an_index_of_dates(table):
    frame = dd.from_pandas(table, 3)
    expected = GPRegressor().fit(table.index, table["y"]).predict(table.index)
    found = GPRegressor().fit(frame.index, frame["y"]).predict(frame.index)
    assert_allclose(found.compute(), expected)
    assert_allclose(frame.assign(guess=found).compute()["guess"], expected)


def test_a_score_with_an_exposure(table, rng):
    table["hours"] = rng.uniform(1, 9, 120)
    table["n"] = rng.poisson(table["hours"] * np.exp(table["y"]))
    model = GPRegressor(likelihood="poisson").fit(table[["x"]], table["n"], exposure=table["hours"])
    frame = dd.from_pandas(table, 3)
    for lazy, given in ((2.0, 2.0), (frame["hours"], table["hours"])):
        expected = model.score(table[["x"]], table["n"], exposure=given)
        assert model.score(frame[["x"]], frame["n"], exposure=lazy) == pytest.approx(expected)


@pytest.fixture
def sales(rng):
    days = pd.date_range("2024-03-01", periods=20)
    columns = {"unique_id": np.repeat([1, 2, 10, 11], 20), "ds": np.tile(days, 4)}
    offers = np.where(rng.random(80) < 0.5, "yes", "no")
    return pd.DataFrame(columns).assign(
        y=10 + rng.normal(size=80) + (offers == "yes"), offer=offers
    )


def assert_same_forecast(lazy, whole):
    found = lazy.compute()
    assert found["unique_id"].tolist() == whole["unique_id"].tolist()
    assert found["ds"].tolist() == whole["ds"].tolist()
    assert_allclose(found["forecast"], whole["forecast"])


@pytest.mark.parametrize("method", ["tasks", "p2p"])
@pytest.mark.parametrize("types", [{"ds": str}, {"offer": "category"}, {"unique_id": "category"}])
def test_future_may_have_other_types(client, sales, types, method):
    later = pd.DataFrame({"unique_id": [11, 2, 10, 1], "ds": pd.Timestamp("2024-03-21")})
    later["offer"] = ["yes", "no", "no", "yes"]
    expected = amble.forecast(sales, 1, future=later)
    with dask.config.set({"dataframe.shuffle.method": method}, scheduler=client):
        for frame in dd.from_pandas(sales.astype(types), 3), dd.from_pandas(sales, 3).astype(types):
            assert_same_forecast(amble.forecast(frame, 1, future=later), expected)


@pytest.mark.parametrize("kind", ["category", str])
def test_years_stay_years(sales, kind):
    sales["ds"] = np.tile(np.arange(2000, 2020), 4)
    for frame in dd.from_pandas(sales.astype({"ds": kind}), 3), dd.from_pandas(sales, 3):
        found = amble.forecast(frame.astype({"ds": kind}), 1)
        assert_same_forecast(found, amble.forecast(sales, 1))


@pytest.fixture
def renamed_shuffles(monkeypatch):
    """As if a later Dask had other names for the tasks of a shuffle."""
    monkeypatch.setattr(internals, "_IS_SHUFFLE", re.compile("no such name").search)
    internals._try_private_names.cache_clear()


@pytest.mark.usefixtures("renamed_shuffles")
def test_a_dask_with_other_private_names_is_refused(table):
    frame = dd.from_pandas(table, 3)
    with pytest.raises(RuntimeError, match=r"under Dask .* shuffle .* not recognised"):
        GPRegressor().fit(frame[["x"]], frame["y"])


@pytest.mark.parametrize("step", ["shuffle", "sort_values"])
def test_the_rows_labels_show_a_wrong_order_whatever_the_graph_says(table, step):
    frame = dd.from_pandas(table.reset_index(drop=True), 3)
    X, y = getattr(frame, step)("x").persist()[["x"]], frame["y"]
    fitted = GPRegressor().fit(table[["x"]], table["y"])
    weights = y.map_partitions(lambda part: part[::-1])
    for call in (
        lambda: GPRegressor().fit(X, y),
        lambda: StringGPRegressor(**SHORT).fit(X, y),
        lambda: compat.GaussianProcessRegressor().fit(X, y),
        lambda: fitted.score(X, y),
        lambda: fitted.score(frame[["x"]], y, weights),
    ):
        with pytest.raises(ValueError, match="columns of one Dask frame"):
            call()


@pytest.mark.parametrize("fault", ["shuffled", "partitions reversed"])
def test_other_labels_of_the_same_length_get_a_warning(table, fault):
    frame = dd.from_pandas(table, 3)
    X, y = frame[["x"]], frame["y"].partitions[[2, 1, 0]]
    if fault == "shuffled":
        X = dd.from_pandas(table[["x"]].sample(frac=1, random_state=0), 3, sort=False)
        y = frame["y"]
    with pytest.warns(UserWarning, match="different labels .* paired by position"):
        by_position = GPRegressor().fit(X, y)
    assert_allclose(GPRegressor().fit(X, y.reset_index(drop=True)).theta_, by_position.theta_)


def test_a_forecast_keeps_the_zone_of_arrow_timestamps(table):
    series = table.reset_index(names="ds")[["ds", "y"]].assign(unique_id="a")
    frame = dd.from_pandas(series.convert_dtypes(dtype_backend="pyarrow"), 2)
    found = amble.forecast(frame, 2).compute()["ds"]
    assert found.tolist() == amble.forecast(series, 2)["ds"].tolist()


def test_partitions_that_each_order_their_own_numbers(table):
    table = table.assign(k=np.arange(120) // 20)
    frame = dd.from_pandas(table, 3)
    frame = frame.assign(k=frame["k"].astype("category").cat.as_ordered())
    expected = GPRegressor().fit(table[["x", "k"]], table["y"]).theta_
    assert_allclose(GPRegressor().fit(frame[["x", "k"]], frame["y"]).theta_, expected)
