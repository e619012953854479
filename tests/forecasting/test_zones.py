"""Time zones follow the rules that the user's own dates show."""

import datetime
import os
import pickle
import subprocess
import sys
import zoneinfo
from pathlib import Path

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import amble
from amble import ChangePointDetector, Forecaster


def fit(times, **settings):
    y = 10 + np.random.default_rng(0).normal(size=len(times))
    return Forecaster(season=None, **settings).fit(times, y)


ZONES = {
    "by name": lambda name: name,
    "zoneinfo": zoneinfo.ZoneInfo,
    "dateutil": dateutil.tz.gettz,
}


@pytest.mark.parametrize("kind", ZONES)
@pytest.mark.parametrize("name", ["Europe/Paris", "America/Vancouver", "Australia/Lord_Howe"])
def test_midnights_stay_midnights_for_two_centuries(kind, name):
    """pytz and dateutil have no summer time after 2037, and zoneinfo has it for ever."""
    dates = pd.date_range("2020", periods=40, freq="MS", tz=ZONES[kind](name))
    found = fit(dates).forecast(2400, levels=())["ds"]
    assert found.dtype == dates.dtype
    expected = pd.date_range("2023-05", periods=2400, freq="MS")
    assert_array_equal(found.dt.tz_localize(None), expected)


@pytest.mark.parametrize("name", ["Europe/Paris", "America/Vancouver", "Africa/Casablanca"])
def test_polars_has_rules_of_its_own(name):
    months = pl.Series(np.arange("2020-01", "2220-01", dtype="M8[M]").astype("M8[us]"))
    dates = months.dt.replace_time_zone(name)
    found = fit(dates[:40]).forecast(len(dates) - 40, levels=())["ds"]
    assert found.dtype == dates.dtype
    assert_array_equal(found.to_numpy(), dates[40:].to_numpy())


@pytest.mark.parametrize(
    "name", ["America/Sao_Paulo", "Pacific/Apia", "Europe/Dublin", "Asia/Gaza"]
)
def test_the_wall_clock_is_that_of_zoneinfo_to_the_second(rng, name):
    zone = zoneinfo.ZoneInfo(name)
    hours = pd.date_range("2024", periods=5, freq="h", tz=zone)
    history = fit(hours)._history
    seconds = np.r_[history.zone.changes, history.zone.changes - 1]
    seconds = np.r_[seconds, rng.integers(-4e9, 2e10, 2000)]
    elapsed, clock = history.calendar.positions(amble._records.Times(seconds, 10**9))
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    moments = [(epoch + datetime.timedelta(0, int(it))).astimezone(zone) for it in seconds]
    expected = [(it.utcoffset() - hours[-1].utcoffset()).total_seconds() for it in moments]
    assert_allclose(3600 * (clock - elapsed), expected, atol=0.01)


@pytest.mark.parametrize("hour", [2, 1])
def test_a_time_that_the_clock_skips_or_repeats_is_read_as_python_does(hour):
    zone = zoneinfo.ZoneInfo("America/New_York")
    start = datetime.datetime(2024, 2, 1, hour, 30, tzinfo=zone)
    days = [start + datetime.timedelta(k) for k in range(300)]
    found = fit(days[:20]).forecast(280)["ds"]
    assert [it.timestamp() for it in found] == [it.timestamp() for it in days[20:]]


def test_a_zone_with_no_name():
    zone = dateutil.tz.tzstr("AAA3BBB,M3.2.0,M11.1.0")
    days = [datetime.datetime(2024, 2, 1, tzinfo=zone) + datetime.timedelta(k) for k in range(70)]
    model = fit(days[:50])
    assert model.freq_ == "D"
    with pytest.warns(UserWarning, match="shown in UTC"):
        found = pickle.loads(pickle.dumps(model)).forecast(20)
    assert [it.timestamp() for it in found["ds"]] == [it.timestamp() for it in days[50:]]
    assert_allclose(model.predict(days[50:]), found["forecast"])


@pytest.mark.parametrize("zone", ["+05:30", "-03:00", "UTC", "Europe/Paris"])
@pytest.mark.parametrize("convert", [pa.array, lambda it: pa.table({"time": it})])
def test_the_zone_of_arrow(zone, convert):
    dates = pd.date_range("2024-03-01", periods=40, tz=zone)
    found = fit(convert(pa.array(dates[:20]))).forecast(20)["ds"]
    assert [it.isoformat() for it in found] == [it.isoformat() for it in dates[20:]]


@pytest.mark.parametrize("freq", ["B", "MS"])
def test_dates_with_fixed_offsets_are_read_as_their_text_is(freq):
    dates = pd.date_range(end="2024-11-29", periods=140, freq=freq, tz="America/New_York")
    text = [it.isoformat() for it in dates]
    objects = pd.Series([datetime.datetime.fromisoformat(it) for it in text], dtype=object)
    model, expected = fit(objects), fit(text)
    assert model.freq_ == freq
    pd.testing.assert_frame_equal(model.forecast(3), expected.forecast(3))
    assert_allclose(model.predict(objects), expected.predict(text))


@pytest.mark.parametrize("freq", ["12h", "8h", "6h"])
@pytest.mark.parametrize("rows", [100, 200])
def test_readings_at_fixed_clock_times_or_at_fixed_intervals(freq, rows):
    """Most of the rows come before the clocks change, or most after."""
    local = pd.date_range(end="2024-04-15 20:00", periods=rows, freq=freq)
    later = pd.date_range(local[-1], periods=900, freq=freq)[1:]
    for zoned in (
        lambda times: times.tz_localize("Asia/Nicosia"),
        lambda times: times.tz_localize("UTC").tz_convert("Asia/Nicosia"),
    ):
        model = pickle.loads(pickle.dumps(fit(zoned(local))))
        assert model.freq_ == freq
        assert model.forecast(len(later))["ds"].tolist() == zoned(later).tolist()


def test_many_series_and_the_detector_follow_the_zone():
    dates = pd.date_range("2024-03-01", periods=50, tz=dateutil.tz.gettz("US/Eastern"))
    y = np.random.default_rng(0).normal(size=50) + 9 * (np.arange(50) >= 30)
    found = amble.forecast(pd.DataFrame({"ds": dates, "y": y})[:5], 45, id=None)
    assert found["ds"].tolist() == dates[5:].tolist()
    assert ChangePointDetector().fit(dates, y).change_points_.tolist() == [dates[30]]


def test_a_saved_model_keeps_the_rules_of_a_zone_that_is_unknown_here():
    dates = pd.date_range("2024-03-01", periods=60, tz="Europe/Paris")
    model = fit(dates[:20])
    saved = pickle.dumps(model).replace(b"Europe/Paris", b"Europe/Troie")
    with pytest.warns(UserWarning, match="'Europe/Troie' is not known here"):
        found = pickle.loads(saved).forecast(40)
    assert found["ds"].tolist() == dates[20:].tolist()
    assert_allclose(found["forecast"], model.forecast(40)["forecast"])


def test_a_system_with_no_time_zones(tmp_path):
    """Format 6 saved only the zone's name."""
    path = Path(__file__).parents[1] / "saved" / "Forecaster-zone-6.pickle"
    code = f"""
import pickle, numpy as np, pandas as pd, amble
model, X, expected, _ = pickle.load(open({str(path)!r}, "rb"))
assert np.allclose(model.predict(X, return_std=True), expected)
days = pd.date_range("2024-03-01", periods=12, tz="US/Eastern")
assert amble.Forecaster().fit(days[:9], range(9)).forecast(3)["ds"].tolist() == list(days[9:])
"""
    nowhere = {"TZDIR": str(tmp_path), "PYTHONTZPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=os.environ | nowhere, check=True)


@pytest.mark.parametrize(
    ("name", "skipped"), [("America/Santiago", "2024-09-08"), ("America/Sao_Paulo", "2018-11-04")]
)
def test_days_that_end_on_a_skipped_midnight_go_on_at_midnight(name, skipped):
    days = pd.date_range(end=skipped, periods=48).tz_localize(name, nonexistent="shift_forward")
    expected = pd.date_range(skipped, periods=4)[1:].tz_localize(name)
    assert fit(days).forecast(3)["ds"].tolist() == expected.tolist()


def test_a_model_of_polars_dates_opens_where_its_zone_is_unknown():
    dates = pd.date_range("2024-03-01", periods=40, tz="Europe/Paris")
    model = fit(pl.Series(dates))
    opened = pickle.loads(pickle.dumps(model).replace(b"Europe/Paris", b"Europe/Parix"))
    with pytest.warns(UserWarning, match="'Europe/Parix' is not known here"):
        found = opened.forecast(2)["ds"]
    assert found.to_list() == model.forecast(2)["ds"].dt.convert_time_zone("UTC").to_list()
