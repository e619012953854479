"""Every kind of frame is read as the same table in NumPy would be."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import amble
from amble import (
    GVM,
    ChangePointDetector,
    Forecaster,
    GPClassifier,
    GPRegressor,
    KarhunenLoeve,
    StringGPClassifier,
    StringGPRegressor,
    kernels,
)

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

SHORT = {"n_draws": 10, "n_warmup": 10, "random_state": 0}
MODELS = {
    "GPRegressor": lambda X, y: GPRegressor().fit(X, y).predict,
    "GPClassifier": lambda X, y: GPClassifier().fit(X, y > 0).predict_proba,
    "GVM": lambda X, y: GVM().fit(X, y).predict,
    "StringGPRegressor": lambda X, y: StringGPRegressor(**SHORT).fit(X, y).resume(1).predict,
    "KarhunenLoeve": lambda X, y: KarhunenLoeve(kernels.RBF(), 3).fit(X).transform,
    "Forecaster": lambda X, y: Forecaster(season=None).fit(X, y).predict,
}
FRAMES = {
    "pandas": pd.DataFrame,
    "pandas on Arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "Arrow table": pa.table,
    "Arrow batch": pa.RecordBatch.from_pydict,
    "tuples as names": lambda columns: pd.concat({"close": pd.DataFrame(columns)}, axis=1),
    "numbers as names": lambda columns: pd.DataFrame(columns).rename(columns={"a": 0, "b": 1}),
    "mixed names": lambda columns: pd.DataFrame(columns).rename(columns={"a": 7}),
}


@pytest.fixture
def data(rng):
    x = np.c_[np.arange(40.0), rng.uniform(size=40)]
    return x, np.sin(x[:, 0] / 5) + x[:, 1] + rng.normal(0, 0.1, 40)


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
@pytest.mark.parametrize("fitted", MODELS.values(), ids=MODELS)
def test_columns_are_read_in_order_and_refused_when_swapped(data, fitted, frame):
    x, y = data
    columns = {"a": x[:, 0], "b": x[:, 1]}
    predict = fitted(frame(columns), y)
    assert_allclose(predict(frame(columns)), fitted(x, y)(x), atol=1e-7)
    with pytest.raises(ValueError, match="same order"):
        predict(frame(dict(reversed(columns.items()))))


def test_names_are_compared_across_libraries(data):
    x, y = data
    model = GPRegressor().fit(pl.DataFrame({"a": x[:, 0], "b": x[:, 1]}), y)
    assert_array_equal(model.feature_names_in_, ["a", "b"])
    with pytest.raises(ValueError, match=r"unseen at fit time:\n- c\n.*missing:\n- b\n"):
        model.predict(pa.table({"a": x[:, 0], "c": x[:, 1]}))
    with pytest.warns(UserWarning, match="X does not have valid feature names") as caught:
        model.predict(x)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="fitted without feature names"):
        model.fit(x, y).predict(pa.table({"a": x[:, 0], "c": x[:, 1]}))


def test_other_labels_that_are_not_text_get_a_warning(data):
    x, y = data
    model = GPRegressor().fit(pd.DataFrame(x, columns=[2020, 2021]), y)
    expected = model.predict(pd.DataFrame(x))
    with pytest.warns(UserWarning, match="the column 2021 where fit had 2020"):
        assert_array_equal(model.predict(pd.DataFrame(x, columns=[2021, 2022])), expected)
    model.fit(x, y).predict(pd.DataFrame(x, columns=[2021, 2020]))


def test_names_may_repeat(data):
    x, y = data
    expected = GPRegressor().fit(x, y).predict(x)
    for table in pd.DataFrame(x, columns=["a", "a"]), pa.table(list(x.T.copy()), ["a", "a"]):
        assert_allclose(GPRegressor().fit(table, y).predict(table), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda lazy, y: GPRegressor().fit(lazy, y),
        lambda lazy, y: GPRegressor().fit(y[:, None], lazy),
        lambda lazy, y: GPRegressor().fit(y[:, None], y).predict(lazy),
        lambda lazy, y: GPClassifier().fit(y[:, None], lazy),
        lambda lazy, y: StringGPRegressor().fit(lazy, y),
        lambda lazy, y: Forecaster().fit(lazy, y),
        lambda lazy, y: Forecaster().fit(np.c_[range(40), y], y).forecast(1, future=lazy),
        lambda lazy, y: ChangePointDetector().fit(lazy, y),
    ],
)
def test_a_lazy_frame_is_told_to_collect(data, call):
    with pytest.raises(TypeError, match=r"LazyFrame.*collect"):
        call(pl.LazyFrame({"a": data[1]}), data[1])


def in_two_chunks(labels):
    return pa.chunked_array(
        [pa.array(part).dictionary_encode() for part in (labels[:9], labels[9:])]
    )


CATEGORICALS = {
    "pandas": pd.Categorical,
    "polars": lambda labels: pl.Series(labels, dtype=pl.Categorical),
    "polars enum": lambda labels: pl.Series(labels, dtype=pl.Enum(["up", "down"])),
    "Arrow array": lambda labels: pa.array(labels).dictionary_encode(),
    "Arrow chunks": in_two_chunks,
    "Arrow table": lambda labels: pa.table({"y": in_two_chunks(labels)}),
    "pandas on Arrow": lambda labels: pd.Series(
        pd.arrays.ArrowExtensionArray(in_two_chunks(labels))
    ),
}


@pytest.mark.filterwarnings("ignore:A column-vector")
@pytest.mark.parametrize("categorical", CATEGORICALS.values(), ids=CATEGORICALS)
@pytest.mark.parametrize("model", [GPClassifier(), StringGPClassifier(**SHORT)], ids=type)
def test_a_gap_in_a_categorical_is_no_class(data, model, categorical):
    x, y = data
    labels = ["up" if value > 0.5 else "down" for value in y]
    assert list(model.fit(x, categorical(labels)).classes_) == ["down", "up"]
    labels[13] = None
    with pytest.raises(ValueError, match="missing label at row 13"):
        model.fit(x, categorical(labels))


def accounts(codes):
    return {
        "categorical": (pd.DataFrame({"id": pd.Categorical(pd.array(codes, "Int64"))}), "auto"),
        "nullable": (pd.DataFrame({"id": pd.array(codes, "Int64")}), ["id"]),
        "polars": (pl.DataFrame({"id": codes}), ["id"]),
        "Arrow": (pa.table({"id": pa.array(codes).dictionary_encode()}), "auto"),
        "objects": (np.array(codes, object)[:, None], [0]),
    }


@pytest.mark.parametrize("has_gap", [False, True])
@pytest.mark.parametrize("kind", accounts([0]))
def test_codes_that_floats_would_merge_are_distinct_levels(rng, kind, has_gap):
    y, found = np.arange(30) % 3 + rng.normal(0, 0.1, 30), []
    for first in (0, 10**18):
        codes = [None if has_gap and row == 4 else first + row % 3 for row in range(30)]
        table, categorical = accounts(codes)[kind]
        found.append(GPRegressor(categorical=categorical).fit(table, y).predict(table))
    assert_allclose(*found, atol=1e-6)
    assert_allclose(found[1][:3], [0, 1, 2], atol=0.2)


@pytest.mark.parametrize("levels", [[4, 7, 10, 1], list("bcda")], ids=str)
@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pa.Table.from_pandas, pa.RecordBatch.from_pandas]
)
def test_an_ordered_categorical_is_its_rank(rng, levels, convert):
    ranks = np.arange(40) % 4
    y = ranks + rng.normal(0, 0.3, 40)
    table = pd.DataFrame({"grade": pd.Categorical.from_codes(ranks, levels, ordered=True)})
    model = GPRegressor().fit(convert(table), y)
    expected = GPRegressor().fit(ranks[:, None], y).predict(ranks[:4, None])
    assert_allclose(model.predict(convert(table[:4])), expected, atol=1e-6)
    assert_allclose(model.predict(pd.DataFrame({"grade": levels})), expected, atol=1e-6)


@pytest.mark.parametrize("levels", [[0, 1, 4, 9], [9, 4, 1, 0]], ids=str)
def test_numbers_in_their_natural_order_stay_numbers(data, levels):
    x, y = np.resize(levels, (40, 1)), data[1]
    model = GPRegressor().fit(pd.DataFrame({"dose": pd.Categorical(x[:, 0], levels, True)}), y)
    expected = GPRegressor().fit(x, y).predict([[2.5], [4]])
    assert_allclose(model.predict(pd.DataFrame({"dose": [2.5, 4]})), expected)


@pytest.mark.parametrize("start", ["1600", "1990"])
@pytest.mark.parametrize("form", [pd.PeriodIndex, list, pd.Series, pd.Categorical])
def test_periods_are_their_first_days(data, start, form):
    periods, y = pd.period_range(start, periods=40, freq="Y"), data[1]
    days = np.arange(np.datetime64(start), np.datetime64(start) + 40).astype("M8[D]")
    found = GPRegressor().fit(form(periods), y).predict(days)
    assert_allclose(found, GPRegressor().fit(days, y).predict(days), atol=1e-6)


def engines(cells, y):
    table = pd.DataFrame({"cylinders": np.resize(np.array(cells, object), len(y))})
    return GPRegressor().fit(table, y)


@pytest.mark.parametrize("cells", [[3, 4, 6, 8, "rotary"], ["Studio", "1", "2", "3"]], ids=str)
def test_a_word_among_a_few_whole_numbers_makes_categories(data, cells):
    y = np.arange(40) % len(cells) + 0.1 * data[1]
    with pytest.warns(UserWarning, match="'(rotary|Studio)' at row .* read as categories"):
        model = engines(cells, y)
    assert model.categories_ == {"cylinders": sorted(map(str, cells))}
    assert_allclose(model.predict(pd.DataFrame({"cylinders": [int(cells[2])]})), 2, atol=0.2)


@pytest.mark.parametrize(
    "cells",
    [
        *([3, 4, 6, 8, mark] for mark in ("#N/A", "-", "?", "n/a", "unknown", "#DIV/0!", "NULL")),
        [3, 4, 6, "nan", "rotary"],
        *([3, 4, 6, 8, mark] for mark in ("Not recorded", "x", "Total", "cylinders", "8+")),
        [3, 4, 6, 8, "rotary", "?"],
        [3, 4.5, 6, 8, "rotary"],
        [*range(13), "rotary"],
        ["count", *[3, 4, 6] * 13],
    ],
    ids=lambda cells: str(cells[:6]),
)
def test_any_other_text_among_numbers_is_refused(data, cells):
    with pytest.raises(ValueError, match="among numbers"):
        engines(cells, data[1])


DAYS = pd.date_range("2024-01-01", periods=40)


@pytest.mark.parametrize("number", [20240217, 39, 2024, 45339, 1708128000])
@pytest.mark.parametrize("name", sorted(set(MODELS) - {"Forecaster"}))
def test_numbers_for_dates_get_a_warning(data, name, number):
    predict = MODELS[name](pd.DataFrame({"day": DAYS, "u": data[0][:, 1]}), data[1])
    with pytest.warns(UserWarning, match=f"such as {number}, in column 'day'.*since 1970"):
        predict(pd.DataFrame({"day": [np.nan] * (name == "GPRegressor") + [number], "u": 0.0}))


def test_days_since_1970_are_still_dates(data):
    model = GPRegressor().fit(DAYS, data[1])
    assert_allclose(
        model.predict([[19_723], [20_000]]), model.predict(["2024-01-01", "2024-10-04"])
    )


def test_many_series_in_an_arrow_table_with_a_future_of_polars(data):
    columns = {"unique_id": ["b", "a"] * 20, "ds": np.arange(40) // 2, "u": data[0][:, 1]}
    later = {"unique_id": ["a", "c", "b"], "ds": [20] * 3, "u": [0.1, 0.5, 0.9]}
    expected = amble.forecast(
        pd.DataFrame(columns).assign(y=data[1]), 1, future=pd.DataFrame(later)
    )
    found = amble.forecast(pa.table(columns | {"y": data[1]}), 1, future=pl.DataFrame(later))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("zone", ["utc", "+0530", "Nowhere/Known"])
def test_a_regressor_needs_no_rules_for_an_arrow_zone(data, zone):
    table = pa.table({"day": pa.array(DAYS.as_unit("s").asi8, pa.timestamp("s", zone))})
    expected = GPRegressor().fit(DAYS, data[1]).predict(DAYS)
    assert_allclose(GPRegressor().fit(table, data[1]).predict(table), expected)


def test_arrow_dictionaries_in_chunks_with_a_gap_among_their_levels(data):
    chunks = [["a", None, "b", "a"] * 5, ["c", "b", None, "a"] * 5]
    coded = [pa.array(chunk).dictionary_encode(null_encoding="encode") for chunk in chunks]
    tables = [pa.table({"kind": pa.chunked_array(parts)}) for parts in (coded, chunks)]
    assert_allclose(*(GPRegressor().fit(table, data[1]).predict(table) for table in tables))


def test_periods_that_pass_through_arrow_stay_periods(data):
    months = pd.period_range("2020-01", periods=41, freq="M")
    table = pa.Table.from_pandas(pd.DataFrame({"ds": months[:40], "y": data[1]}))
    assert amble.forecast(table, 1, id=None)["ds"].tolist() == [months[40]]


def test_a_column_may_be_named_nan(data):
    table = pd.DataFrame(data[0][:, :2], columns=[1.0, np.nan])
    expected = GPRegressor().fit(data[0][:, :2], data[1]).predict(data[0][:, :2])
    assert_allclose(GPRegressor().fit(table, data[1]).predict(table), expected)


def test_polars_ids_need_not_be_text(data):
    ids = [b"\xff", b"\xfe"]
    table = pl.DataFrame({"unique_id": ids * 20, "ds": np.arange(40) // 2, "y": data[1]})
    assert amble.forecast(table, 1)["unique_id"].to_list() == sorted(ids)


@pytest.mark.parametrize("start", ["1950", "1975", "1990"])
def test_years_are_told_from_days_wherever_the_dates_begin(data, start):
    dates = pd.date_range(start, periods=40, freq="365D")
    model = GPRegressor().fit(dates, data[1])
    with pytest.warns(UserWarning, match="such as 2015"):
        model.predict([[2015]])
    last = (dates[-1] - pd.Timestamp("1970")).days
    assert_allclose(model.predict([[last]]), model.predict(dates[-1:]))
