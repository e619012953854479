"""``freq`` and the type of periods say what they say in pandas, whose offsets give the answers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas import offsets

import amble
from amble import Forecaster


def fit(times, **settings):
    y = 10 + np.random.default_rng(0).normal(size=len(times))
    return Forecaster(season=None, **settings).fit(times, y)


DAYS = pd.date_range("2024-01-01", "2024-05-07")
ENDS = pd.date_range(end="2024-02-29", periods=20, freq=offsets.MonthEnd())
STARTS = pd.date_range(end="2024-05-01", periods=20, freq=offsets.MonthBegin())


@pytest.mark.parametrize(
    ("times", "freq", "offset"),
    [
        (DAYS, "W-FRI", offsets.Week(weekday=4)),
        (DAYS, "W-SUN", offsets.Week(weekday=6)),
        (DAYS[::7], "W-MON", offsets.Week(weekday=0)),
        (DAYS, "MS", offsets.MonthBegin()),
        (DAYS, "ME", offsets.MonthEnd()),
        (DAYS, "QS-FEB", offsets.QuarterBegin(startingMonth=2)),
        (DAYS, "YE-NOV", offsets.YearEnd(month=11)),
        (ENDS, "BME", offsets.BMonthEnd()),
        (ENDS, "MS", offsets.MonthBegin()),
        (ENDS, "QE-JAN", offsets.QuarterEnd(startingMonth=1)),
        (STARTS, "BMS", offsets.BMonthBegin()),
        (STARTS, "BYS-JAN", offsets.BYearBegin()),
    ],
)
def test_the_day_or_month_that_an_alias_names(times, freq, offset):
    expected = [times[-1] + k * offset for k in range(1, 8)]
    model = pickle.loads(pickle.dumps(fit(times, freq=freq)))
    assert model.forecast(7)["ds"].tolist() == expected
    frame = pd.DataFrame({"ds": times, "y": np.arange(len(times))})
    assert amble.forecast(frame, 7, id=None, model=model)["ds"].tolist() == expected


@pytest.mark.parametrize(
    ("times", "freq", "expected"),
    [
        (STARTS + pd.Timedelta(days=14), "MS", "2024-06-15"),
        (STARTS, "M", "2024-06-01"),
        # Not the 31st of May, which is the same month again.
        (STARTS, "ME", "2024-06-30"),
        # Not the 1st of January 2024, which is but a day on.
        (pd.date_range("2000", "2024", freq=offsets.YearEnd()), "YS", "2024-12-31"),
    ],
)
def test_a_forecast_is_a_whole_step_on(times, freq, expected):
    assert fit(times, freq=freq).forecast(1)["ds"][0] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    ("old", "new"),
    [("H", "h"), ("15T", "15min"), ("S", "s"), ("L", "ms"), ("AS-JAN", "YS"), ("A-DEC", "YS")],
)
def test_the_aliases_of_pandas_2_1(old, new):
    assert fit(pd.date_range("2001", periods=9, freq=new), freq=old).freq_ == new


@pytest.mark.parametrize("freq", ["W-FRY", "QS-13", "BH", "SMS", "2B"])
def test_other_aliases_are_refused(freq):
    with pytest.raises(ValueError, match="freq must be"):
        fit(DAYS, freq=freq)


@pytest.mark.parametrize("rows", [1, 2, 20])
@pytest.mark.parametrize("freq", ["Y", "Q-NOV", "M", "2M", "W-WED", "D", "h", "15min"])
def test_periods_know_their_step(freq, rows):
    periods = pd.period_range("2020-01-01", periods=rows + 3, freq=freq)
    for form in (pd.PeriodIndex, list):
        assert fit(form(periods[:rows])).forecast(3)["ds"].tolist() == list(periods[rows:])
    frame = pd.DataFrame({"ds": periods[:rows], "y": 1.0})
    assert amble.forecast(frame, 3, id=None)["ds"].tolist() == list(periods[rows:])


def test_periods_saved_under_any_pandas():
    model = fit(pd.period_range("1600", periods=20, freq="Y"))
    for alias in ("A-DEC", "Y-DEC"):
        state, opened = model.__getstate__(), object.__new__(Forecaster)
        state["_history"]["time_type"]["period"] = alias
        opened.__setstate__(state)
        assert opened.forecast(1)["ds"][0] == pd.Period("1620", "Y")
