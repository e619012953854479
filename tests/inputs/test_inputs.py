"""Shapes, types and things that are not numbers."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from amble import GVM, GPRegressor
from amble.kernels import RBF

X = np.column_stack([np.arange(20.0), np.arange(20) * 7 % 5, np.arange(20) % 2])
Y = np.round(10 * np.sin(X[:, 0] / 3) + X[:, 1] + np.arange(20) % 3)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


LAYOUTS = {
    "list": lambda a: a.tolist(),
    "integer": lambda a: a.astype(np.int16),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "decimal": lambda a: np.vectorize(Decimal)(a),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=0)[::-2],
    "read-only": read_only,
    "misaligned": misaligned,
    "nothing masked": lambda a: np.ma.array(a, mask=False),
    "pandas": pd.DataFrame,
    "nullable": lambda a: pd.DataFrame(a).astype("Int64"),
    "categorical": lambda a: pd.DataFrame(a).astype("category"),
    "arrow-backed": lambda a: pd.DataFrame(a).astype("double[pyarrow]"),
    "polars": pl.DataFrame,
    "arrow": lambda a: pa.table({str(j): c for j, c in enumerate(a.reshape(len(a), -1).T)}),
}


@pytest.fixture(scope="module")
def clean():
    return GPRegressor().fit(X, Y).predict(X, return_std=True)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_fit(clean, layout):
    convert = LAYOUTS[layout]
    model = GPRegressor(categorical=[] if layout == "categorical" else "auto")
    found = model.fit(convert(X), convert(Y)).predict(convert(X), return_std=True)
    assert_array_equal(found, clean)


def test_booleans_and_memory_maps(clean, tmp_path):
    for frame in (FRAME.astype({"c": bool}), FRAME.astype({"c": "boolean"})):
        assert_array_equal(GPRegressor().fit(frame, Y).predict(frame), clean[0])
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert_array_equal(GPRegressor().fit(mapped, Y).predict(mapped), clean[0])


def test_the_callers_arrays_are_not_kept(clean):
    own_X, own_y = X.copy(), Y.copy()
    model = GPRegressor().fit(own_X, own_y)
    own_X[:], own_y[:] = 0, 0
    assert_array_equal(model.predict(X), clean[0])


@pytest.mark.parametrize(("y", "tail"), [(Y, ()), (Y[:, None], ()), (np.c_[Y, -Y], (2,))])
def test_output_shapes(y, tail):
    model, new = GPRegressor().fit(X, y), X[:4]
    assert [a.shape for a in model.predict(new, return_std=True)] == [(4, *tail)] * 2
    assert model.predict(new, return_cov=True)[1].shape == (4, 4, *tail)
    assert model.sample_y(new, 5).shape == (4, *tail, 5)
    assert [a.shape for a in model.predict_gradient(new, True)] == [(4, 3, *tail)] * 2
    assert [a.shape for a in model.predict_components(new, True)] == [(4, 2, *tail)] * 2
    assert [a.shape for a in model.loo_predict()] == [(20, *tail)] * 2


DATES = pd.date_range("2021-03-20", periods=20, freq="2D")
SPELLINGS = {
    "index": DATES,
    "series": pd.Series(DATES),
    "frame": pd.DataFrame({"when": DATES}),
    "zoned": DATES.tz_localize("UTC").tz_convert("Europe/Paris"),
    "zoned objects": list(DATES.tz_localize("UTC").tz_convert("Asia/Tokyo").to_pydatetime()),
    "periods": DATES.to_period("D"),
    "days": DATES.to_numpy().astype("M8[D]"),
    "nanoseconds": DATES.to_numpy().astype("M8[ns]")[:, None],
    "date objects": list(DATES.date),
    "durations": DATES - pd.Timestamp("1970-01-01"),
    "arrow-backed": pd.Series(DATES).astype("timestamp[ms][pyarrow]"),
    "polars": pl.Series(list(DATES.date)),
    "polars zoned": pl.DataFrame({"t": DATES.to_numpy()}).select(
        pl.col("t").dt.replace_time_zone("UTC").dt.convert_time_zone("America/Lima")
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_count_in_days(spelling):
    days = (datetime.date(2021, 3, 20) - datetime.date(1970, 1, 1)).days + 2 * X[:, :1]
    expected, dates = GPRegressor().fit(days, Y), SPELLINGS[spelling]
    model = GPRegressor().fit(dates, Y)
    assert_allclose(model.theta_, expected.theta_)
    assert_allclose(model.predict(dates), expected.predict(days))
    if spelling != "durations":
        assert_allclose(model.predict(DATES[:3]), expected.predict(days[:3]))


def test_dates_are_refused_by_a_model_fitted_on_numbers():
    with pytest.raises(ValueError, match="holds dates, but held numbers"):
        GPRegressor().fit(X[:, :1], Y).predict(DATES)


def test_column_names():
    model = GPRegressor(RBF(active_dims=["c", "a"], ard=True)).fit(FRAME, Y)
    by_position = GPRegressor(RBF(ard=True)).fit(X[:, [2, 0]], Y)
    assert_allclose(model.predict(FRAME), by_position.predict(X[:, [2, 0]]), atol=1e-6)
    assert list(model.feature_names_in_) == ["a", "b", "c"]
    with pytest.raises(ValueError, match="same order"):
        model.predict(FRAME[["b", "a", "c"]])
    assert not hasattr(model.set_params(kernel=None).fit(X, Y), "feature_names_in_")


def spoiled(array, value, dtype=object):
    array = array.astype(dtype)
    array[(3, 1)[: array.ndim]] = value
    return array


GAPS = [
    (spoiled(X, np.nan, float), "X contains NaN.* row 3, column 1"),
    (spoiled(X, None), "X contains NaN.* row 3, column 1"),
    (FRAME.astype("Int64").mask(spoiled(X * 0, True, bool)), "NaN.* row 3, column 'b'"),
    (np.ma.array(X, mask=spoiled(X * 0, True, bool)), "missing value at row 3, column 1"),
    (pl.DataFrame({"v": [True, None] * 10}), "missing value at row 1, column 'v'"),
    (DATES.where(np.arange(20) != 3), "X contains NaT at row 3"),
]


@pytest.mark.parametrize(("table", "message"), GAPS, ids=[message for _, message in GAPS])
def test_a_gap_is_taken_by_the_regressor_and_named_by_the_rest(table, message):
    assert np.isfinite(GPRegressor().fit(table, Y).predict(table)).all()
    with pytest.raises(ValueError, match=message):
        GVM().fit(table, Y)


BAD = [
    ((spoiled(X, -np.inf, float), Y), "X contains infinity at row 3, column 1"),
    ((spoiled(X, "1,5").tolist(), Y), "X contains the text '1,5' at row 3, column 1"),
    ((spoiled(X, 1j, complex), Y), "Complex data not supported: X"),
    ((spoiled(X, {}), Y), "X at row 3, column 1"),
    (([[1, 2], [3]], [1, 2]), "X must be rectangular"),
    ((X[:, 0], Y), "Reshape your data"),
    ((X[:0], Y[:0]), "X: .*0 sample"),
    ((X[:, :0], Y), "X: .*0 feature"),
    ((X[None], Y), "X: .*dim 3"),
    ((None, Y), "X must be an array"),
    ((X * 1e200, Y), "column 0 of X spans"),
    ((X, spoiled(Y, np.nan, float)), "y contains NaN.* row 3"),
    ((X, spoiled(Y, "high")), "y contains the text 'high' at row 3"),
    ((X, DATES), "y must hold numbers"),
    ((X, Y[:-1]), "X has 20 rows, y has 19"),
    ((X, Y * 1e200), "of y spans"),
    ((X, Y, spoiled(Y * 0, -1)), "noise_variance must not be negative; row 3"),
    ((X, Y, spoiled(Y * 0, np.inf)), "noise_variance contains infinity at row 3"),
    ((X, Y, np.ones(5)), "noise_variance has 5"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_data_is_named_and_the_earlier_fit_survives(clean, arguments, message):
    model = GPRegressor().fit(FRAME, Y)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(*arguments)
    assert_array_equal(model.predict(FRAME), clean[0])


@pytest.mark.parametrize(
    "setting",
    [
        {"kernel": "rbf"},
        {"kernel": RBF},
        {"noise": -1},
        {"noise": np.nan},
        {"noise": "guess"},
        {"noise": None},
        {"trend": "cubic"},
        {"solver": "fast"},
        {"optimize": "yes"},
        {"n_restarts": -1},
        {"n_restarts": 1.5},
        {"random_state": "seed"},
        {"n_jobs": 0},
        {"progress": "on"},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(setting))} must"):
        GPRegressor(**setting).fit(X, Y)


def test_bad_calls_on_a_fitted_model_leave_it_as_it_was(clean):
    model = GPRegressor().fit(X, Y)
    calls = {
        "has 2 features": lambda: model.predict(X[:, :2]),
        "overflows": lambda: model.predict(X * 1e300, return_std=True),
        "At most one of": lambda: model.predict(X, return_std=True, return_cov=True),
        "n_samples must": lambda: model.sample_y(X, 0),
        "theta must hold 5": lambda: model.log_marginal_likelihood([0.0]),
        "y has 2 targets": lambda: model.update(X, np.c_[Y, Y]),
        "y contains NaN": lambda: model.update(X, Y * np.nan),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert_array_equal(model.predict(X), clean[0])
