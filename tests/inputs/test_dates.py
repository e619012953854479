"""Dates keep their full resolution, and positions are still reported in days since 1970."""

import pickle
from fractions import Fraction

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from estimator_list import BRIEF, CASES, outputs
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from amble import GPRegressor, StringGPRegressor, plot, spectral
from amble import kernels as k
from amble._inputs.dates import Ticks

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

START = np.datetime64("2024-05-06T23:59:59.999999", "ns")
START_DAYS = (START - np.datetime64(0, "D")) / np.timedelta64(1, "D")
STEPS = np.arange(120)
TIMES = START + 20 * STEPS
STEP_DAYS = 20 / 86_400e9
Y = np.sin(STEPS / 5) + np.random.default_rng(0).normal(0, 0.05, len(STEPS))


@pytest.mark.parametrize("unit", ["W", "D", "15m", "s", "ms", "ns", "ps", "as"])
@pytest.mark.parametrize("first", [0, 1234567, -(2**62), 2**63 - 100])
def test_differences_are_exact_in_any_unit(unit, first):
    ticks = Ticks.of((first + np.arange(3)).astype(f"M8[{unit}]"))
    origin = float(ticks.days_since(0.0)[0])
    exact = [float(Fraction(first + step) / ticks.per_day - Fraction(origin)) for step in range(3)]
    assert_allclose(ticks.days_since(origin), exact, rtol=1e-15, atol=1e-15 / ticks.per_day)


def test_dates_further_apart_than_64_bits_of_nanoseconds():
    dates = np.array(["1700-01-01T12", "2000-01-01", "2250-01-01"], "M8[ns]")
    days = dates.astype("M8[h]").astype(float)[:, None] / 24
    assert_allclose(k.RBF(1e5)(dates), k.RBF(1e5)(days))


@pytest.mark.parametrize("name", CASES)
def test_nanoseconds_give_the_fit_of_the_same_numbers(rng, name):
    X, y = CASES[name].data(rng)
    counts = np.round(X * 9).astype(int)
    dates = START + counts
    if name == "KarhunenLoeve":
        # It learns nothing, so its length scale has to be in days.
        models = [CASES[name].make().set_params(kernel=k.Matern(s)) for s in (9 / 86_400e9, 9.0)]
    else:
        models = [CASES[name].make(), CASES[name].make()]
    on_dates, on_numbers = models[0].fit(dates, y), models[1].fit(counts, y)
    expected = outputs(on_numbers, counts + 1)
    # Rounding decides which bin a lag on an edge falls in, and which neighbour is nearest in a tie.
    tolerance = 0.1 if name in ("GVM-temporal", "vecchia") else 1e-4
    assert_allclose(outputs(on_dates, dates + 1), expected, atol=tolerance)
    again = pickle.loads(pickle.dumps(on_dates))
    assert_allclose(outputs(again, dates + 1), outputs(on_dates, dates + 1), atol=1e-9)


INDEX = pd.DatetimeIndex(TIMES)
ZONED = INDEX.tz_localize("UTC").tz_convert("Asia/Tokyo")
SPELLINGS = {
    "index": INDEX,
    "zoned": ZONED,
    "timestamps": list(INDEX),
    "zoned timestamps": list(ZONED),
    "scalars": np.fromiter(TIMES, object),
    "periods": INDEX.to_period("ns"),
    "durations": INDEX - pd.Timestamp(0),
    "duration objects": list(INDEX - pd.Timestamp(0)),
    "polars": pl.Series(TIMES).dt.replace_time_zone("UTC"),
    "arrow": pa.table({"t": pa.array(ZONED)}),
    "arrow-backed": pd.Series(ZONED).astype(pd.ArrowDtype(pa.timestamp("ns", "UTC"))),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_date_type_keeps_its_nanoseconds(spelling):
    expected = GPRegressor(k.RBF()).fit(STEPS[:, None], Y).kernel_.length_scale
    model = GPRegressor(k.RBF(), solver="toeplitz").fit(SPELLINGS[spelling], Y)
    assert model.kernel_.length_scale == pytest.approx(expected * STEP_DAYS, rel=1e-5, abs=0)


def test_new_rows_may_come_in_another_unit_or_as_days():
    times = pd.date_range("2024-05-06 07:00", periods=120, freq="1ms", unit="ms")
    model = GPRegressor(hyperparameters="best").fit(times[:100], Y[:100])
    model.update(times[100:].as_unit("ns"), Y[100:])
    whole = GPRegressor(model.kernel_, noise=model.noise_, optimize=False).fit(times, Y)
    assert_allclose(model.predict(times.as_unit("us")), whole.predict(times), atol=1e-9)
    days = times.to_numpy().astype(float)[:, None] / 86_400e3
    assert_allclose(model.predict(days), whole.predict(times), atol=1e-3)


HOURS = np.datetime64("2024-05-06T07") + STEPS
DAYS = HOURS.astype(float)[:, None] / 24


class InPython(sk.DotProduct):
    """A subclass, and so called back."""


def yearly(days):
    return np.sin(days / 58)


@pytest.mark.parametrize("solver", ["dense", "auto"])
@pytest.mark.parametrize(
    "kernel",
    [
        k.Linear(offset_bounds=(19_000, 20_000)),
        k.Linear(offset=19_850.0, offset_bounds="fixed"),
        k.Polynomial(1, bias=1.0, variance=1e-6),
        k.Brownian(origin=np.datetime64("2024-05-08")),
        k.Brownian(),
        k.FeatureMap(yearly),
        k.Warped(k.RBF(), yearly),
        1e-6 * InPython(),
        k.StringKernel(k.Matern(), n_strings=2),
        k.StringKernel(k.Matern(), [HOURS[0], HOURS[41], HOURS[-1]], discontinuities=[1]),
    ],
    ids=lambda kernel: type(kernel).__name__,
)
def test_positions_are_in_days_since_1970(kernel, solver):
    model = GPRegressor(kernel, solver=solver, optimize=False)
    found, expected = clone(model).fit(HOURS, Y), clone(model).fit(DAYS, Y)
    assert_allclose(found.theta_, expected.theta_, atol=1e-5)
    assert_allclose(found.kernel_.theta, expected.kernel_.theta, atol=1e-5)
    assert_allclose(found.predict(HOURS, True), expected.predict(DAYS, True), atol=1e-5)
    theta = expected.theta_ + 0.01
    assert_allclose(*(gp.log_marginal_likelihood(theta) for gp in (found, expected)), rtol=1e-5)
    if not isinstance(kernel, sk.Product):
        assert_allclose(found.kernel_(HOURS, HOURS[:3]), found.kernel_(DAYS, DAYS[:3]), atol=1e-7)


def test_one_offset_may_serve_dates_and_numbers():
    frame, numbers = pd.DataFrame({"t": HOURS, "x": Y}), np.c_[DAYS, Y]
    for kernel in k.Linear(offset=3.0), k.Linear(), k.Brownian():
        assert_allclose(kernel(frame), kernel(numbers))


def test_a_boundary_between_nanoseconds_is_found_and_saved():
    y = np.where(STEPS < 70, np.sin(STEPS / 20), np.sin(STEPS / 2)) + 0.05 * np.cos(STEPS**2)
    model = GPRegressor(k.StringKernel(k.Matern(), n_strings=2))
    found, expected = clone(model).fit(TIMES, y), clone(model).fit(STEPS[:, None], y)
    assert_allclose(found.predict(TIMES), expected.predict(STEPS[:, None]), atol=1e-3)
    in_days = START_DAYS + STEP_DAYS * expected.kernel_.boundaries
    assert_allclose(found.kernel_.boundaries, in_days, rtol=1e-15)
    assert found.log_marginal_likelihood(found.theta_) == found.log_marginal_likelihood_value_
    assert_allclose(pickle.loads(pickle.dumps(found)).predict(TIMES), found.predict(TIMES))


def test_change_points_and_plots_are_in_days_since_1970():
    model = StringGPRegressor(expected_change_points=5, **BRIEF).fit(HOURS, Y).resume(5)
    assert DAYS.min() < model.change_points_[0].min() < model.change_points_[0].max() < DAYS.max()
    for draw in plot.change_points, plot.components, plot.posterior:
        axes = draw(model)
        assert_allclose(axes.get_xlim(), DAYS[[0, -1], 0], atol=1.5)
        plt.close(axes.figure)


def test_partitions_share_one_origin():
    table = pd.DataFrame({"t": np.tile(TIMES, 3), "y": np.tile(Y, 3)})
    lazy = dd.from_pandas(table, npartitions=7)
    lazy = lazy.map_partitions(lambda part: part[part.index >= 60])
    model = StringGPRegressor(**BRIEF).fit(lazy[["t"]], lazy["y"])
    assert model.n_knots_ == [120]
    assert model.score(lazy[["t"]], lazy["y"]) > 0.98


def test_spectra_kernels_and_draws():
    numbers = STEPS[:, None]
    frequencies, density = spectral.periodogram(TIMES, Y)
    assert_allclose(
        [frequencies * STEP_DAYS, density / STEP_DAYS], spectral.periodogram(STEPS, Y), atol=1e-9
    )
    lags, *rest = spectral.variogram(TIMES, Y)
    assert_allclose([lags / STEP_DAYS, *rest], spectral.variogram(STEPS, Y))
    fine, plain = k.Matern(5 * STEP_DAYS), k.Matern(5.0)
    assert_allclose(fine(TIMES, TIMES[:9]), plain(numbers, numbers[:9]), atol=1e-12)
    draws = GPRegressor(fine).sample_y(TIMES[:1] + np.array([0, 20, 60]))
    assert_allclose(draws, GPRegressor(plain).sample_y([[0], [1], [3]]))
    values = k.StringKernel(fine, TIMES[[0, 50, 119]]).sample(TIMES)[0]
    assert 0 < np.abs(np.diff(values, axis=0)).min() < np.abs(np.diff(values, axis=0)).max() < 1.5


def test_times_that_must_merge_are_reported():
    bursts = np.r_[TIMES[:60], TIMES[60:] + np.timedelta64(20_000, "D")]
    with pytest.warns(UserWarning, match="distinct times in column 0 .* so long a span"):
        GPRegressor(optimize=False).fit(bursts, Y)
    with pytest.warns(UserWarning, match="distinct times in column 0 .* written in Python"):
        GPRegressor(k.Warped(k.RBF(), np.negative), optimize=False).fit(TIMES, Y)
    with pytest.raises(TypeError, match=r"row 1.* out of range"):
        GPRegressor().fit(np.fromiter([TIMES[1], np.datetime64("2500")], object), [0, 1])
