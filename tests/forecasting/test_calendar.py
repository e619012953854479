"""Steps and seasons from times of every kind. pandas gives the dates that should come next."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from amble import Forecaster

WEEK = 365.25 / 7


def fit(times, **settings):
    y = 10 + np.random.default_rng(0).normal(size=len(times))
    return Forecaster(**settings).fit(times, y)


@pytest.mark.parametrize("share_kept", [1, 0.7])
@pytest.mark.parametrize(
    ("freq", "rows", "name", "seasons"),
    [
        ("YS", 20, "YS", ()),
        ("YE-JUN", 20, "YE", ()),
        ("5YS", 12, "5YS", ()),
        ("QS-FEB", 30, "QS", (4,)),
        ("QE", 30, "QE", (4,)),
        ("6MS", 30, "2QS", (2,)),
        ("MS", 40, "MS", (12,)),
        ("ME", 40, "ME", (12,)),
        ("BME", 40, "BME", (12,)),
        ("BMS", 40, "BMS", (12,)),
        ("4W", 40, "4W", (WEEK / 4,)),
        ("30D", 9, "30D", ()),
        ("W-WED", 120, "W", (WEEK,)),
        ("D", 400, "D", (7, 365.25)),
        ("B", 60, "B", (5,)),
        ("12h", 60, "12h", (2, 14)),
        ("h", 100, "h", (24,)),
        ("15min", 120, "15min", (96,)),
        ("250ms", 30, "250ms", ()),
    ],
)
def test_even_dates_with_or_without_gaps(rng, freq, rows, name, seasons, share_kept):
    dates = pd.date_range("1991-03-06", periods=rows + 9, freq=freq)
    kept = (rng.random(rows) < share_kept) | (np.arange(rows) == rows - 1)
    model = fit(dates[:rows][kept])
    assert model.freq_ == name
    assert model.seasons_ == pytest.approx(seasons)
    pd.testing.assert_series_equal(model.forecast(9)["ds"], pd.Series(dates[rows:], name="ds"))
    assert fit(dates[:rows], freq=name).forecast(9)["ds"].tolist() == dates[rows:].tolist()


def test_the_thirtieth_of_each_month():
    dates = pd.DatetimeIndex(
        [pd.Timestamp("2021-01-30") + pd.DateOffset(months=k) for k in range(30)]
    )
    assert fit(dates[:26]).forecast(4)["ds"].tolist() == dates[26:].tolist()


def test_a_shop_that_is_closed_on_sundays():
    dates = pd.date_range("2024-01-01", periods=80)
    dates = dates[dates.day_of_week < 6]
    model = fit(dates[:60])
    assert (model.freq_, model.seasons_) == ("Mon Tue Wed Thu Fri Sat", (6,))
    assert model.forecast(9)["ds"].tolist() == dates[60:].tolist()
    assert fit(dates[:60], freq="D").forecast(1)["ds"][0].day_name() == "Sunday"


@pytest.mark.parametrize("freq", ["D", "h", "MS"])
@pytest.mark.parametrize("zone", ["Europe/Paris", "America/New_York", "+05:30"])
def test_the_steps_cross_a_clock_change(freq, zone):
    dates = pd.date_range(end="2024-04-01", periods=700 if freq == "h" else 70, freq=freq, tz=zone)
    for first in (len(dates) - 40, len(dates) - 1):
        model = fit(dates[:first], season=None)
        assert model.freq_ == freq
        assert model.forecast(len(dates) - first)["ds"].tolist() == dates[first:].tolist()


def test_a_daily_pattern_follows_the_wall_clock(rng):
    hours = pd.date_range("2024-03-25", "2024-04-02", freq="h", tz="Europe/Paris")
    y = 10 + 5 * (hours.hour == 9) + rng.normal(0, 0.1, len(hours))
    found = Forecaster().fit(hours[:140], y[:140]).forecast(len(hours) - 140)
    assert_allclose(found["forecast"], y[140:], atol=0.6)


def test_days_of_utc_seen_from_another_zone():
    dates = pd.date_range("2024-03-01", periods=300, tz="UTC").tz_convert("Europe/Paris")
    assert fit(dates[:200]).forecast(100)["ds"].tolist() == dates[200:].tolist()


def test_readings_that_come_moments_apart_are_repeats(rng):
    hours = pd.date_range("2024-01-01", periods=96, freq="h")
    times = hours.repeat(3) + pd.to_timedelta(np.tile([0, 1, 2], 96), unit="ms")
    model = Forecaster().fit(times, np.sin(np.pi * times.hour / 12) + rng.normal(0, 0.1, 288))
    assert (model.freq_, model.seasons_) == ("h", (24,))
    assert model.forecast(1)["ds"][0] == pd.Timestamp("2024-01-05")
    # Long bursts are series in themselves.
    bursts = hours[:3].repeat(50) + pd.to_timedelta(np.tile(np.arange(50), 3), unit="s")
    assert Forecaster().fit(bursts, rng.normal(size=150)).freq_ == "s"


def test_uneven_dates_get_a_round_step(rng):
    seconds = np.cumsum(rng.uniform(1800, 5400, 150)).astype("m8[s]")
    model = fit(np.datetime64("2024-01-01") + seconds)
    assert (model.freq_, model.seasons_) == ("h", (24,))


MONTHS = pd.date_range("2019-01-01", periods=40, freq="MS")
FORMS = {
    "numpy": lambda dates: dates.to_numpy().astype("M8[M]"),
    "nanoseconds": lambda dates: dates.as_unit("ns"),
    "objects": lambda dates: [date.date() for date in dates],
    "aware objects": lambda dates: [
        datetime.datetime(it.year, it.month, 1, tzinfo=zoneinfo.ZoneInfo("Asia/Tokyo"))
        for it in dates
    ],
    "text": lambda dates: list(dates.strftime("%Y-%m")),
    "words": lambda dates: pd.Series(dates.strftime("%b %Y")),
    "offsets": lambda dates: [it.isoformat() for it in dates.tz_localize("Europe/Paris")],
    "periods": lambda dates: dates.to_period("M"),
    "frame": lambda dates: pd.DataFrame({"month": dates}),
    "polars": lambda dates: pl.Series(dates.to_numpy()).cast(pl.Date),
    "polars zone": lambda dates: pl.Series(dates.to_numpy()).dt.replace_time_zone("Europe/Paris"),
    "integers": lambda dates: np.asarray(12 * dates.year + dates.month, np.int64),
    "decimal years": lambda dates: np.round(dates.year + (dates.month - 1) / 12, 3).to_numpy(),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_the_same_months_gives_the_same_forecast(form):
    model, expected = fit(form(MONTHS[:34]), season=12), fit(MONTHS[:34]).predict(MONTHS[34:])
    found = model.forecast(6)
    assert_allclose(model.predict(form(MONTHS[34:])), expected, rtol=1e-7)
    assert_allclose(found["forecast"], expected, rtol=1e-7)
    assert_allclose(model.predict(found["ds"]), expected, rtol=1e-7)


@pytest.mark.parametrize("name", ["periods", "polars", "polars zone", "integers", "nanoseconds"])
def test_the_times_come_back_in_their_own_type(name):
    found, expected = fit(FORMS[name](MONTHS[:34])).forecast(6)["ds"], FORMS[name](MONTHS[34:])
    assert found.dtype == expected.dtype
    assert list(found) == list(expected)


def test_durations():
    elapsed = pd.to_timedelta(np.arange(60), "h")
    assert_array_equal(fit(elapsed[:50]).forecast(10)["ds"], elapsed[50:])


@pytest.mark.parametrize("rows", [32, 40, 48, 72])
def test_a_strong_short_season_is_not_taken_for_a_longer_one(rng, rows):
    t = np.arange(rows)
    growth = 1.02**t * (1 + (0.3 + t / 200) * np.cos(np.pi * t / 2))
    assert Forecaster().fit(t, growth * rng.normal(100, 2, rows)).seasons_ == (4,)


@pytest.mark.parametrize(
    ("rows", "periods"),
    [
        (40, [4]),
        (72, [12]),
        (100, [7]),
        (150, [10]),
        (300, [WEEK]),
        (500, [17.3]),
        (600, [24, 168]),
    ],
)
def test_the_spectrum_finds_the_seasons_of_plain_numbers(rng, rows, periods):
    t = np.arange(rows)
    waves = sum(np.exp(1.5 * np.sin(2 * np.pi * t / period + 1)) for period in periods)
    y = 20 + t / 20 + waves + np.cumsum(rng.normal(0, 0.1, rows)) + rng.normal(0, 0.3, rows)
    assert Forecaster().fit(t, y).seasons_ == pytest.approx(periods, rel=0.003)


@pytest.mark.parametrize("shape", [np.asarray, np.cumsum])
def test_noise_and_walks_seldom_get_a_season(rng, shape):
    fits = (Forecaster().fit(np.arange(80), shape(rng.normal(size=80))) for _ in range(40))
    assert sum(bool(model.seasons_) for model in fits) <= 4


def test_a_short_smooth_rise_seldom_gets_a_season(rng):
    changes = (np.convolve(rng.normal(0.5, 1, 29), np.ones(5) / 5, "valid") for _ in range(300))
    fits = (Forecaster().fit(np.arange(25), 100 + np.cumsum(each)) for each in changes)
    assert sum(bool(model.seasons_) for model in fits) <= 0.07 * 300


@pytest.mark.parametrize(
    ("fitted_to", "given", "message"),
    [
        (MONTHS, [1.0], "holds numbers, but the series has dates"),
        (range(9), MONTHS, "holds dates with no time zone, but the series has numbers"),
        (MONTHS.tz_localize("UTC"), MONTHS, "but the series has dates with a time zone"),
        (MONTHS, [MONTHS[0], pd.NaT], "missing .* at row 1"),
    ],
)
def test_times_of_another_kind_are_refused(fitted_to, given, message):
    with pytest.raises(ValueError, match=message):
        fit(fitted_to).predict(given)


@pytest.mark.parametrize(("unit", "horizon"), [("ns", 4000), ("us", 10**8)])
def test_a_horizon_past_the_last_date_is_refused(unit, horizon):
    with pytest.raises(ValueError, match="date"):
        fit(MONTHS.as_unit(unit)).forecast(horizon)


@pytest.mark.parametrize("form", ["%Y%m", "%Y%m%d"])
def test_dates_written_as_integers_get_a_warning(form):
    with pytest.warns(UserWarning, match="look like dates"):
        fit(MONTHS.strftime(form).astype(int))


@pytest.mark.parametrize("freq", ["MS", "B"])
@pytest.mark.parametrize("end", ["2024-07-01", "2024-12-01"])
def test_text_whose_offset_changes_with_summer_time(freq, end):
    dates = pd.date_range(end=end, periods=120, freq=freq, tz="Europe/Paris")
    model = fit(dates[:-3].astype(str))
    found = model.forecast(3)
    assert (model.freq_, found["ds"].dt.date.tolist()) == (freq, dates[-3:].date.tolist())
    assert_allclose(model.predict(dates[-3:].astype(str)), found["forecast"])


def test_a_month_may_be_named_by_either_end():
    ends = MONTHS + pd.offsets.MonthEnd()
    for model in (fit(MONTHS[:30]), fit(ends[:30])):
        assert_allclose(model.predict(ends), model.predict(MONTHS))


@pytest.mark.parametrize(("freq", "shift"), [("W-FRI", "-1D"), ("D", "14h"), ("h", "7min")])
def test_one_odd_last_time_does_not_move_the_steps(freq, shift):
    dates = pd.date_range("2024-01-01", periods=23, freq=freq)
    given = [*dates[:19], dates[19] + pd.Timedelta(shift)]
    assert fit(given).forecast(3)["ds"].tolist() == dates[20:].tolist()
