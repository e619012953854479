"""Many series in one frame, in memory and on a cluster that these tests start on 127.0.0.1."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import amble
from amble import Forecaster

COLUMNS = ["forecast", "lo_80", "hi_80", "lo_95", "hi_95"]
on_cluster = pytest.mark.xdist_group("dask")


@pytest.fixture
def frame(rng):
    """Series of different steps and lengths, with their rows shuffled."""
    parts = []
    for name, freq, rows in [("c", "MS", 40), ("a", "D", 60), ("b", "QE", 21), ("d", "MS", 30)]:
        price = rng.uniform(1, 2, rows)
        y = 50 + np.cumsum(rng.normal(size=rows)) - 9 * price
        dates = pd.date_range("2019-01-01", periods=rows, freq=freq, unit="us")
        parts.append(pd.DataFrame({"unique_id": name, "ds": dates, "y": y, "price": price}))
    return pd.concat(parts).sample(frac=1, random_state=0)


def as_polars(frame):
    return pl.DataFrame(
        {
            name: frame[name].to_numpy() if name != "unique_id" else list(frame[name])
            for name in frame
        }
    )


def split(frame, horizon):
    is_late = frame.groupby("unique_id")["ds"].rank(ascending=False) <= horizon
    return frame[~is_late], frame[is_late].drop(columns="y")


def one_by_one(frame, horizon, future=None, **settings):
    found, columns = [], ["ds"] if future is None else ["ds", "price"]
    for name, rows in frame.groupby("unique_id"):
        later = None if future is None else future[future["unique_id"] == name]
        found.append(
            Forecaster(**settings).fit(rows[columns], rows["y"]).forecast(horizon, future=later)
        )
        found[-1].insert(0, "unique_id", name)
    return pd.concat(found, ignore_index=True)


def test_each_series_gets_what_a_forecaster_gives_it(frame):
    assert_frame_equal(amble.forecast(frame, 3), one_by_one(frame, 3))
    settings = {"season": 5, "power": 0, "random_state": 3}
    found = amble.forecast(frame, 3, model=Forecaster(**settings), n_jobs=1)
    assert_frame_equal(found, one_by_one(frame, 3, **settings))


def test_regressors_are_the_columns_of_future(frame):
    past, future = split(frame, 4)
    expected = one_by_one(past, 3, future)
    assert_frame_equal(amble.forecast(past, 3, future=future), expected)
    found = amble.forecast(as_polars(past), 3, future=as_polars(future))
    assert_allclose(found[COLUMNS], expected[COLUMNS])


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_polars_gives_polars(frame, kind):
    table = as_polars(frame).cast({"unique_id": kind, "ds": pl.Date})
    found, expected = amble.forecast(table, 3), amble.forecast(frame, 3)
    assert found.dtypes[:2] == table.dtypes[:2]
    assert found["unique_id"].to_list() == expected["unique_id"].tolist()
    assert found["ds"].to_list() == expected["ds"].dt.date.tolist()
    assert_allclose(found[COLUMNS], expected[COLUMNS])


def test_other_names_text_dates_and_one_series(frame):
    expected = amble.forecast(frame, 2, levels=[50])
    names = {"unique_id": "shop", "ds": "day", "y": "sold"}
    renamed = frame.assign(ds=frame["ds"].dt.strftime("%d/%m/%Y")).rename(columns=names)
    found = amble.forecast(renamed, 2, levels=[50], id="shop", time="day", target="sold")
    assert_frame_equal(found, expected.rename(columns=names))
    alone = amble.forecast(frame[frame["unique_id"] == "a"], 2, levels=[50], id=None)
    assert_frame_equal(alone, expected.iloc[:2, 1:])


def test_ids_that_differ_only_in_spelling_get_a_warning(frame):
    with pytest.warns(UserWarning, match="differ only in case.*'A ', 'a'"):
        amble.forecast(frame.replace({"unique_id": {"b": "A "}}), 1)


def with_failures(frame):
    frame = frame.reset_index(drop=True)
    frame.loc[frame["unique_id"] == "b", "y"] = np.nan
    frame.loc[frame.index[frame["unique_id"] == "d"][0], "y"] = np.inf
    return frame


def test_series_that_fail_get_nan_and_one_warning(frame):
    expected = amble.forecast(frame, 3)
    expected.loc[expected["unique_id"].isin(["b", "d"]), COLUMNS] = np.nan
    with pytest.warns(UserWarning, match="2 series .*'b': every value .*'d': y must be") as caught:
        assert_frame_equal(amble.forecast(with_failures(frame), 3), expected)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_missing_time_or_future_fails_only_its_series(frame):
    past, future = split(frame.reset_index(drop=True), 3)
    past = past.assign(ds=past["ds"].mask(past.index == past.index[past["unique_id"] == "a"][0]))
    with pytest.warns(UserWarning, match="'a': a time is missing.*'c': future has 0 rows"):
        found = amble.forecast(past, 3, future=future[future["unique_id"] != "c"])
    assert found["forecast"].isna().tolist() == np.repeat([True, False, True, False], 3).tolist()


def test_a_very_short_series_takes_the_step_of_the_others(frame):
    short = pd.DataFrame({"unique_id": "e", "ds": frame["ds"].min(), "y": [4.0]})
    found = amble.forecast(pd.concat([frame, short]), 2)
    assert found["ds"].tolist()[-2:] == [pd.Timestamp("2019-02-01"), pd.Timestamp("2019-03-01")]
    days = pd.date_range("2019-01-01", periods=4, unit="us")
    daily = pd.DataFrame({"unique_id": "e", "ds": days[:3], "y": 4.0})
    assert amble.forecast(pd.concat([frame, daily]), 1)["ds"].iloc[-1] == days[3]


def test_a_backtest_passes_over_a_gap_that_has_no_regressor(frame):
    rows = frame[frame["unique_id"] == "c"].sort_values("ds").reset_index(drop=True)
    rows.loc[38, ["y", "price"]] = np.nan
    found = amble.backtest(rows, 3, n_windows=1, future=["price"])
    assert found.dropna()["ds"].tolist() == rows["ds"][[37, 39]].tolist()


@pytest.mark.parametrize("regressors", [None, ["price"]])
def test_a_backtest_is_forecasts_from_earlier_rows(frame, regressors):
    found = amble.backtest(frame, 3, n_windows=2, step=2, future=regressors)
    assert list(found) == ["unique_id", "ds", "cutoff", "y", *COLUMNS]
    windows = []
    for back in (5, 3):
        past, future = split(frame, back)
        window = amble.forecast(past, 3, future=future if regressors else None)
        windows.append(
            window.assign(cutoff=window["unique_id"].map(past.groupby("unique_id")["ds"].max()))
        )
    expected = pd.concat(windows).merge(frame).sort_values(["unique_id", "cutoff", "ds"])
    assert_frame_equal(found, expected[list(found)].reset_index(drop=True), rtol=1e-6)


def test_a_backtest_longer_than_a_series(frame):
    with pytest.warns(UserWarning, match="1 series .*'b': it has no rows before a cutoff"):
        found = amble.backtest(frame, 8)
    assert found["forecast"].isna().sum() == 5


@pytest.mark.parametrize(
    ("change", "arguments", "error", "message"),
    [
        (lambda it: it.to_numpy(), {}, TypeError, "pandas, polars or Dask"),
        (lambda it: it["y"], {}, TypeError, "pandas, polars or Dask"),
        (lambda it: as_polars(it).lazy(), {}, TypeError, "collect"),
        (lambda it: it[:0], {}, ValueError, "no rows"),
        (lambda it: it.drop(columns="unique_id"), {}, ValueError, "id=None"),
        (lambda it: it.assign(unique_id=None), {}, ValueError, "no id at row 0"),
        (lambda it: it.assign(y="1,5"), {}, ValueError, "column 'y' of frame"),
        (lambda it: it, {"target": "ds"}, ValueError, "different columns"),
        (lambda it: it, {"model": "ets"}, TypeError, "must be a Forecaster"),
        (
            lambda it: it,
            {"future": pd.DataFrame(columns=["unique_id", "ds", "x"])},
            ValueError,
            "'x'",
        ),
        (
            lambda it: it.rename(columns={"ds": "forecast"}),
            {"time": "forecast"},
            ValueError,
            "rename",
        ),
    ],
)
def test_bad_frames(frame, change, arguments, error, message):
    with pytest.raises(error, match=message):
        amble.forecast(change(frame), 3, **arguments)


def test_the_progress_bar_counts_series(frame, capsys):
    amble.forecast(frame, 3, progress=True)
    assert "4/4" in capsys.readouterr().err


def lazy(frame):
    return dd.from_pandas(frame.reset_index(drop=True), npartitions=5)


def assert_computes_to(found, expected):
    computed = found.compute().reset_index(drop=True)
    assert computed.dtypes.to_dict() == found.dtypes.to_dict()
    assert_frame_equal(computed, expected, check_dtype=False)


@on_cluster
def test_ids_may_span_partitions(client, frame):
    past, future = split(frame, 3)
    assert_computes_to(amble.forecast(lazy(frame), 3), amble.forecast(frame, 3))
    assert_computes_to(amble.backtest(lazy(frame), 2), amble.backtest(frame, 2))
    for later in (future, lazy(future)):
        assert_computes_to(
            amble.forecast(lazy(past), 3, future=later), amble.forecast(past, 3, future=future)
        )


@on_cluster
def test_a_csv_file_with_text_dates_and_categories(client, frame, tmp_path):
    frame.to_csv(tmp_path / "sales.csv", index=False)
    read = dd.read_csv(tmp_path / "sales.csv", blocksize=2000, dtype={"unique_id": "category"})
    assert_computes_to(amble.forecast(read, 3), amble.forecast(frame, 3))


@on_cluster
def test_a_warning_on_a_worker_reaches_the_user(client, frame):
    with pytest.warns(UserWarning, match="'b': every value"):  # noqa: PT031
        found = amble.forecast(
            lazy(frame.assign(y=frame["y"].mask(frame["unique_id"] == "b"))), 3
        ).compute()
        # Events reach the client in order.
        client.submit(int).result()
    assert found["forecast"].isna().sum() == 3


@on_cluster
def test_nothing_is_computed_until_asked(client, frame):
    def refuse(*_, **__):
        pytest.fail("it computed")

    numbered = frame.assign(ds=frame.groupby("unique_id")["ds"].rank().astype(int))
    with dask.config.set(scheduler=refuse):
        found = amble.forecast(lazy(numbered), 3)
    assert_computes_to(found, amble.forecast(numbered, 3))
