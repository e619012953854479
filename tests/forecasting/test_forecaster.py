"""One series, as it comes."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from amble import Forecaster

MONTHS = pd.date_range("2015-01-01", periods=108, freq="MS")
PAST, NEXT = MONTHS[:96], MONTHS[96:]
BANDS = ["lo_95", "lo_80", "forecast", "hi_80", "hi_95"]
TRUTH = 100 * 1.01 ** np.arange(108) * (1 + 0.2 * np.sin(MONTHS.month) + 0.4 * (MONTHS.month == 12))
TRUTH = TRUTH.to_numpy()


@pytest.fixture
def sales(rng):
    return TRUTH[:96] * np.exp(rng.normal(0, 0.02, 96))


def bands(model, horizon=12):
    found = model.forecast(horizon)[BANDS].to_numpy()
    assert np.isfinite(found).all()
    assert (np.diff(found) >= 0).all()
    return found


def test_growth_and_a_season_are_found_unasked(sales):
    model = Forecaster().fit(PAST, sales)
    found = model.forecast(12)
    assert list(found) == ["ds", "forecast", "lo_80", "hi_80", "lo_95", "hi_95"]
    assert_allclose(found["forecast"], TRUTH[96:], rtol=0.03)
    assert_allclose(model.predict_quantiles(NEXT, [0.025, 0.1, 0.5, 0.9, 0.975]), found[BANDS])
    assert list(model.forecast(1, levels=99.5)) == ["ds", "forecast", "lo_99.5", "hi_99.5"]


def test_the_methods_describe_one_law(sales):
    model, times = Forecaster().fit(PAST[:30], sales[:30]), MONTHS[[40, 3, 31]]
    median, std = model.predict(times, return_std=True)
    paths = model.sample_y(times, 20_000)
    assert_allclose(paths.std(axis=1), std, rtol=0.05)
    ends = model.predict_quantiles(times, [0.1, 0.5, 0.975])
    assert_allclose((paths[:, None] < ends[..., None]).mean(-1), [[0.1, 0.5, 0.975]] * 3, atol=0.01)
    assert model.component_names_ == ["trend", "season 12", "rest"]
    assert_allclose(model.predict_components(times).sum(axis=1), median)
    assert_allclose([model.predict(times[[i]])[0] for i in range(3)], median, rtol=1e-9)
    assert_array_equal(model.sample_y(times, 3), paths[:, :3])


def test_the_bands_hold_what_they_claim_on_walks(rng):
    y = np.cumsum(rng.normal(size=(150, 66)), axis=1) + rng.normal(size=(150, 66))
    ends = [
        Forecaster().fit(MONTHS[:60], it[:60]).predict_quantiles(MONTHS[60:66], [0.1, 0.9])
        for it in y
    ]
    low, high = np.moveaxis(ends, -1, 0)
    assert np.mean((low < y[:, 60:]) & (y[:, 60:] < high)) == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize("factor", [1e-200, 7.0, 1e200])
def test_units_do_not_matter(sales, factor):
    plain, scaled = (Forecaster().fit(PAST, y) for y in (sales, factor * sales))
    assert_allclose(bands(scaled) / factor, bands(plain), rtol=1e-6)
    assert_allclose(
        np.divide(scaled.predict(NEXT, True), factor), plain.predict(NEXT, True), rtol=1e-6
    )


def test_a_shift_moves_the_forecast_of_one_power(sales):
    plain, shifted = (Forecaster(power=1).fit(PAST, y) for y in (sales, sales - 1e9))
    assert_allclose(bands(shifted) + 1e9, bands(plain), rtol=1e-5)


def test_order_threads_and_the_way_a_gap_is_marked_do_not_matter(rng, sales):
    kept, order = np.r_[rng.random(95) < 0.8, True], rng.permutation(96)
    expected = bands(Forecaster(n_jobs=1).fit(PAST[kept], sales[kept]))
    marked = np.where(kept, sales, np.nan)
    assert_array_equal(bands(Forecaster(n_jobs=2).fit(PAST[order], marked[order])), expected)
    assert_allclose(expected[:, 2], TRUTH[96:], rtol=0.04)


def test_the_forecast_starts_after_the_last_row_even_if_it_is_a_gap(sales):
    sales[-3:] = np.nan
    assert Forecaster().fit(PAST, sales).forecast(1)["ds"][0] == NEXT[0]


@pytest.mark.parametrize(
    "y", [[5.0], [5, 6], [5, 7, 6], [-5, -7, -6], [0, 0, 6], [5, 7, 6, 8, 7] * 2]
)
def test_very_short_series(y):
    found = bands(Forecaster().fit(MONTHS[: len(y)], y), 3)
    assert (found[:, 0] < found[:, -1]).all()
    assert min(y) - 1 <= found[0, 2] <= max(y) + 2


@pytest.mark.parametrize("value", [0.0, 7.3, -2e30])
def test_a_constant_stays_constant(value):
    model = Forecaster().fit(PAST, np.full(96, value))
    assert_array_equal(bands(model), value)
    assert_array_equal(model.predict(NEXT, return_std=True)[1], 0)
    assert_array_equal(model.sample_y(NEXT), value)
    assert_array_equal(model.predict_components(NEXT, True)[0].sum(axis=1), value)


@pytest.mark.parametrize(
    "exact",
    [np.arange(108.0), 1.05 ** np.arange(108), np.arange(108) % 12 - 3.0, 1e15 + np.arange(108)],
)
def test_a_pattern_with_no_noise_is_continued(exact):
    found = bands(Forecaster().fit(PAST, exact[:96]))
    assert_allclose(found[:, 2] - exact[96:], 0, atol=0.002 * np.ptp(exact))
    assert np.ptp(found, axis=1).max() < 0.02 * np.ptp(exact)


def test_a_series_that_was_never_negative_stays_so(rng):
    falling = np.maximum(90 - np.arange(96) + rng.normal(0, 3, 96), 0)
    sparse = rng.poisson(4, 96) * (rng.random(96) < 0.2)
    for y in (falling, sparse):
        model = Forecaster().fit(PAST, y)
        assert bands(model).min() == model.sample_y(NEXT, 50).min() == 0
    assert model.outliers_.size == 0
    assert 2 < bands(model)[0, -1] < 9
    assert bands(model)[0, 2] < 0.8
    assert bands(Forecaster().fit(PAST, falling - 1e-3))[-1, 0] < 0


@pytest.mark.parametrize("row", [0, 50, 94, 95])
@pytest.mark.parametrize("value", [0, -999, 1500, 1e12])
def test_a_stray_value_is_set_aside(sales, row, value):
    sales[row] = np.nan
    expected = bands(Forecaster().fit(PAST, sales))
    sales[row] = value
    model = Forecaster().fit(PAST, sales)
    assert model.outliers_.tolist() == [row]
    assert_allclose(bands(model), expected, rtol=0.03)
    assert_allclose(bands(pickle.loads(pickle.dumps(model))), bands(model), rtol=1e-9)


def test_strays_of_several_sizes_are_all_found_unless_that_is_turned_off(sales):
    sales[[10, 40, 70]] = 1e9, 9999, 2
    assert Forecaster().fit(PAST, sales).outliers_.tolist() == [10, 40, 70]
    assert Forecaster(outliers=None).fit(PAST, sales).outliers_.size == 0


@pytest.mark.parametrize("row", [50, 93])
def test_a_new_level_is_not_a_stray_value(rng, row):
    y = 100 + rng.normal(size=96) + 40 * (np.arange(96) >= row)
    model = Forecaster().fit(PAST, y)
    assert model.outliers_.size == 0
    assert model.predict(NEXT[:1])[0] == pytest.approx(140, abs=8)


def test_a_long_series_with_two_seasons_and_an_early_spike(rng):
    t = np.arange(24_014)
    truth = 50 + 3 * (t % 7 > 4) + 5 * np.sin(2 * np.pi * t / 365.25)
    days, y = np.datetime64("1950-01-01") + t, truth + rng.normal(0, 0.5, len(t))
    y[1234] = 1e6
    model = Forecaster().fit(days[:-14], y[:-14])
    assert (model.seasons_, model.outliers_.tolist()) == ((7, 365.25), [1234])
    assert_allclose(bands(model, 14)[:, 2], truth[-14:], atol=0.3)


@pytest.fixture
def shop(rng):
    X = pd.DataFrame(
        {
            "month": MONTHS,
            "price": rng.uniform(8, 12, 108),
            "offer": rng.choice(["tv", "none", "mail"], 108),
        }
    )
    truth = TRUTH - 9 * X["price"] + 30 * (X["offer"] == "tv")
    return X, truth.to_numpy(), truth[:96] + rng.normal(0, 1, 96)


def test_regressors_of_numbers_and_text(shop):
    X, truth, y = shop
    model = Forecaster().fit(X[:96], y)
    expected = model.predict(X[96:])
    assert_allclose(expected, truth[96:], rtol=0.08)
    assert model.component_names_ == ["trend", "season 12", "regressors", "rest"]
    later = X[96:]
    reordered = later[["offer", "month", "price"]][::-1]
    for future in (later, X, reordered, later[["offer", "price"]], later.set_index("month")):
        found = model.forecast(12, future=future)
        assert found["ds"].tolist() == NEXT.tolist()
        assert_allclose(found["forecast"], expected)
    table = pl.DataFrame({name: list(X[name]) for name in X})
    found = Forecaster().fit(table[:96], y).forecast(12, future=table[96:])
    assert_allclose(found["forecast"], expected)


def test_a_regressor_that_explains_a_lone_spike_or_never_varies(sales):
    X = pd.DataFrame({"month": MONTHS, "fair": np.isin(range(108), [40, 100]), "same": 3.0})
    sales[40] *= 2
    model = Forecaster().fit(X[:96], sales)
    assert model.outliers_.size == 0
    assert_allclose(model.predict(X[96:]), TRUTH[96:] * (1 + X["fair"][96:]), rtol=0.08)


def test_missing_regressors_are_named(shop):
    X, _, y = shop
    model = Forecaster().fit(X[:96], y)
    for future, message in [
        (None, r"regressors \(\['price', 'offer'\]\)"),
        (X[96:100], "4 rows after the series, but horizon is 12"),
        (X[["month", "price"]], r"lacks the regressors \['offer'\]"),
        (X.assign(price=np.nan), "column 'price'"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.forecast(12, future=future)
    X.loc[5, "price"] = np.nan
    with pytest.raises(ValueError, match="row 5, column 'price'"):
        model.fit(X[:96], y)
    assert np.isfinite(model.fit(X[:96], y.mask(y.index == 5)).predict(X[96:])).all()


def test_update_keeps_the_variances_and_takes_rows_in_any_order(sales):
    whole, backwards = (Forecaster().fit(PAST[:80], sales[:80]) for _ in range(2))
    weights = whole.power_weights_
    whole.update(PAST[80:], sales[80:])
    backwards.update(PAST[90:].as_unit("ns"), sales[90:]).update(PAST[80:90], sales[80:90])
    assert whole.power_weights_ == weights
    assert whole.forecast(1)["ds"][0] == NEXT[0]
    assert_allclose(bands(whole)[:, 2], TRUTH[96:], rtol=0.04)
    for other in (backwards, pickle.loads(pickle.dumps(whole))):
        assert_allclose(bands(other), bands(whole), rtol=1e-9)


@pytest.mark.parametrize("first", [[5.0] * 9, [1.0, 2, 4, 8, 16, 32, 64, 128, 256]])
def test_update_learns_again_if_the_fit_cannot_take_the_values(first):
    model = Forecaster().fit(range(9), first).update([9, 10], [-3, 4])
    assert_allclose(bands(model), bands(Forecaster().fit(range(11), [*first, -3, 4])), rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "X", "y", "message"),
    [
        ({"season": "yearly"}, range(3), [1, 2, 3], "season must be"),
        ({"season": 1.5}, range(3), [1, 2, 3], "at least 2 steps"),
        ({"season": range(2, 9)}, range(3), [1, 2, 3], "at most 4 seasons"),
        ({"power": 2}, range(3), [1, 2, 3], "power must be"),
        ({"power": 0}, range(3), [1, 0, 3], "power=0 cannot take the value 0"),
        ({"freq": "fortnight"}, MONTHS[:3], [1, 2, 3], "freq must be"),
        ({"freq": "D"}, range(3), [1, 2, 3], "times are numbers"),
        ({"freq": 1}, MONTHS[:3], [1, 2, 3], "times are dates"),
        ({"outliers": True}, range(3), [1, 2, 3], "outliers must be"),
        ({}, range(3), [np.nan] * 3, "every value of y is missing"),
        ({}, range(3), [1, np.inf, 3], "infinity at row 1"),
        ({}, range(3), [1, 2], "X has 3 rows, y has 2"),
        ({}, range(3), np.ones((3, 2)), "one series"),
        ({}, range(3), ["1", "2", "#N/A"], "#N/A"),
        ({}, [], [], "0 sample"),
        ({}, ["a", "b"], [1, 2], "not a time"),
        ({}, ["01/02/2024", "01/03/2024"], [1, 2], "day or the month"),
        ({}, pd.DataFrame({"price": [3, 1, 2]}, MONTHS[:3]), [1, 2, 3], "reset_index"),
        ({}, pd.DataFrame({"price": [3, 1, 2], "day": MONTHS[:3]}), [1, 2, 3], "that one first"),
        ({}, np.ones((3, 202)), [1, 2, 3], "limit is 200"),
    ],
)
def test_bad_input_is_named_and_the_earlier_fit_stays(arguments, X, y, message):
    model = Forecaster().fit(range(5), [1, 2, 3, 4, 6])
    before = bands(model)
    with pytest.raises(ValueError, match=message):
        model.set_params(**arguments).fit(X, y)
    assert_array_equal(bands(model), before)


def test_bad_requests(sales):
    with pytest.raises(NotFittedError):
        Forecaster().forecast(3)
    model = Forecaster().fit(PAST, sales)
    with pytest.raises(ValueError, match="percentages"):
        model.forecast(3, levels=[0.95])
    with pytest.raises(ValueError, match="horizon must be at least 1"):
        model.forecast(0)
    with pytest.raises(MemoryError, match="Draw fewer"):
        model.sample_y(NEXT, 10**11)


def test_later_changes_to_the_data_do_not_reach_the_model(sales):
    t = np.arange(96.0)
    model = Forecaster(12).fit(t, sales)
    expected = model.forecast(3)
    t[:], sales[:] = 0, 0
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).forecast(3), expected)


def test_a_search_over_splits_in_time(sales):
    search = GridSearchCV(Forecaster(), {"season": [None, 12]}, cv=TimeSeriesSplit(3, test_size=12))
    assert search.fit(PAST.to_frame(), sales).best_params_ == {"season": 12}


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 60) | st.floats(-1e6, 1e6), st.integers(0, 3) | st.floats(-1e9, 1e9)
        ),
        min_size=1,
        max_size=30,
    ),
    st.sampled_from(["auto", 4, 52.18]),
)
@example(list(enumerate([1e-300, 0.2, 3e-300, 1e9, 1e3, 1e-9, 1e-300, 1e-300])), 4)
def test_any_rows_give_ordered_bands(rows, season):
    t, y = np.array(rows, float).T
    found = bands(Forecaster(season).fit(t.round(3), y), 2)
    assert y.min() < 0 or found.min() >= 0


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize(
    ("level", "months"), [(100, 12), (500, 12), (100, 6), (300, 18), (3000, 11)]
)
def test_a_jump_in_the_level_is_not_repeated(rng, level, months, noise):
    y = np.r_[[1000] * (60 - months), [level] * months] * rng.normal(1, noise, 60)
    model = Forecaster().fit(MONTHS[:60], y)
    assert model.level_shifts_.tolist() == [60 - months]
    assert_allclose(bands(model)[:, 2], level, rtol=0.1)
    assert_allclose(bands(pickle.loads(pickle.dumps(model))), bands(model), rtol=1e-9)


def test_a_constant_that_has_just_changed_is_in_doubt():
    assert bands(Forecaster().fit(MONTHS[:48], [9.99] * 47 + [12.99]))[0, -1] > 11.5


def test_a_peak_in_one_week_of_each_year_is_a_season(rng):
    weeks = pd.date_range(end="2024-12-22", periods=188, freq="W")
    y = rng.normal(100, 5, 188) + 200 * ((weeks.month == 12) & (weeks.day >= 18) & (weeks.day < 25))
    model = Forecaster().fit(weeks[:177], y[:177])
    assert model.outliers_.size == 0
    assert model.predict(weeks[177:]).max() > 160


def test_spikes_of_many_sizes_in_a_long_series(rng):
    y, rows = rng.normal(size=18_000), np.arange(1000, 18_000, 2000)
    y[rows] = np.geomspace(10, 120, len(rows))
    assert Forecaster(None).fit(np.arange(len(y)), y).outliers_.tolist() == rows.tolist()


@pytest.mark.parametrize("epsilon", [1e-17, 1e-6, 0.01])
def test_values_that_are_as_good_as_zero_do_not_decide_the_power(rng, epsilon):
    counts = rng.poisson(0.7, 96)
    plain, moved = (bands(Forecaster().fit(PAST, y)) for y in (counts, counts + epsilon))
    assert_allclose(moved, plain, atol=0.75)


@pytest.mark.parametrize(
    "y", [[3, 40, 55, 60], [12, 30, 18, 25, 9, 22], [2, 1, 4, 1, 3, 2, 6, 1, 2, 3]]
)
def test_the_deviation_of_a_long_tailed_law_is_that_of_all_but_its_extremes(y):
    model = Forecaster().fit(MONTHS[: len(y)], y)
    times = MONTHS[[len(y), len(y) + 11]]
    paths = np.minimum(model.sample_y(times, 200_000), model.predict_quantiles(times, [0.999]))
    assert_allclose(model.predict(times, return_std=True)[1], paths.std(axis=1), rtol=0.15)


def test_the_slope_of_a_moving_average_is_not_continued_for_long(rng):
    inside = []
    for walk in np.cumsum(rng.normal(size=(30, 429)), axis=1):
        y = np.convolve(walk, np.ones(30) / 30, "valid")
        low, high = (
            Forecaster().fit(range(100), y[:100]).predict_quantiles([399], [0.025, 0.975])[0]
        )
        inside.append(low < y[399] < high)
    assert np.mean(inside) > 0.75
