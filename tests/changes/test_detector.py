import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from amble import ChangePointDetector, datasets

ROWS = np.arange(300)
LATE = ROWS >= 180


def found(y, times=None, **settings):
    times = np.arange(len(y)) if times is None else times
    return ChangePointDetector(**settings).fit(times, y).change_indices_


@pytest.mark.parametrize(
    ("make", "within"),
    [
        pytest.param(lambda e: e + 3 * LATE, 2, id="level"),
        pytest.param(lambda e: e + 0.2 * LATE * (ROWS - 180), 12, id="slope"),
        pytest.param(lambda e: e * (1 + 3 * LATE), 6, id="noise"),
        pytest.param(lambda e: 0.01 * e + 10 * ROWS + LATE, 0, id="on a steep trend"),
        pytest.param(lambda e: lfilter([1], [1, -0.8], e) + 9 * LATE, 0, id="correlated"),
        pytest.param(lambda e: 1.0 * LATE, 0, id="no noise"),
        pytest.param(lambda e: 1.0 * (e > 1.3 - 2 * LATE), 8, id="zeros and ones"),
        pytest.param(lambda e: 1e9 + 1e-3 * (e + 3 * LATE), 2, id="far from zero"),
        pytest.param(lambda e: 1e-60 * (e + 3 * LATE), 2, id="tiny"),
    ],
)
def test_one_change_is_one_change_point(rng, make, within):
    (index,) = found(make(rng.normal(size=300)))
    assert abs(index - 180) <= within


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda rng: rng.normal(size=300), id="white"),
        pytest.param(lambda rng: lfilter([1], [1, -0.8], rng.normal(size=300)), id="correlated"),
        pytest.param(lambda rng: rng.standard_t(3, 300), id="heavy tails"),
        pytest.param(lambda rng: rng.lognormal(size=300), id="skewed"),
        pytest.param(lambda rng: rng.poisson(0.3, 300), id="rare counts"),
        pytest.param(lambda rng: np.tile(rng.normal(size=(300, 1)), 6), id="copies"),
    ],
)
def test_a_steady_series_seldom_has_one(rng, make):
    assert sum(len(found(make(rng))) > 0 for _ in range(20)) <= 4


def test_only_the_named_changes_are_found(rng):
    y = rng.normal(size=300) * (1 + 2 * LATE)
    assert len(found(y, changes="noise")) == 1
    model = ChangePointDetector("level").fit(ROWS, rng.normal(size=300) + 4 * LATE)
    assert np.ptp(model.predict([-1000, 0])) < 1e-12


def test_a_small_step_is_found_beside_a_huge_one(rng):
    y = rng.normal(size=300) + 1e4 * (ROWS >= 60) + 4 * LATE
    assert_allclose(found(y), [60, 180], atol=1)


def test_spikes_are_set_aside_and_a_burst_is_not(rng):
    y = rng.normal(size=300)
    y[[0, 50, 51]] += 40
    y[200:206] += 40
    model = ChangePointDetector().fit(ROWS, y)
    assert {0, 50, 51} <= set(model.outliers_) - set(range(200, 206))
    assert len(model.outliers_) <= 10
    assert_array_equal(model.change_indices_, [200, 206])
    assert len(found(y, outliers=None)) > 2
    assert np.diff(found(y, min_size=20)).min() >= 20


def test_a_steep_trend_on_uneven_times_hides_no_step_or_spike(rng):
    times = rng.exponential(size=300).cumsum()
    y = rng.normal(size=300) + 20 * times + 6 * LATE + 25 * (ROWS == 60)
    model = ChangePointDetector().fit(times, y)
    assert_array_equal(model.change_indices_, [180])
    assert 60 in model.outliers_


def test_no_more_changes_are_listed_than_the_posterior_holds(rng):
    model = ChangePointDetector(expected_change_points=30).fit(ROWS, rng.normal(size=300))
    assert model.n_change_points_probability_[len(model.change_points_) :].sum() > 0.5


def test_targets_share_a_change_that_is_faint_in_each(rng):
    y = rng.normal(size=(300, 12)) + 0.6 * LATE[:, None] * rng.choice([-1, 1], 12)
    y[rng.random(y.shape) < 0.2] = np.nan
    y[:, 3] = 7
    model = ChangePointDetector().fit(ROWS, y * 10.0 ** np.arange(12))
    assert_allclose(model.change_indices_, [180], atol=3)
    assert model.correlation_.shape == (12,)
    assert_array_equal(np.array(model.predict([5], return_std=True))[:, 0, 3], [7000, 0])


def test_rows_may_be_shuffled_repeated_and_missing(rng):
    times = np.repeat(np.sort(rng.uniform(0, 50, 100)), 2)
    y = rng.normal(size=200) + 8 * (times > times[119])
    y[[3, 120, 121]] = np.nan
    order = rng.permutation(200)
    model = ChangePointDetector().fit(times[order], y[order])
    assert_array_equal(model.times_, times)
    assert_array_equal(model.change_points_, [times[122]])
    assert model.probability_.argmax() == model.change_indices_[0] == 122
    assert not model.probability_[1::2].any()
    assert model.score(times, y) > 0.9


def test_units_change_nothing(rng):
    y = rng.normal(size=300) + LATE
    plain = ChangePointDetector().fit(ROWS, y)
    scaled = ChangePointDetector(n_jobs=1).fit(1.7e9 + 60 * ROWS, 273 - 5e4 * y)
    assert_allclose(scaled.probability_, plain.probability_, atol=1e-9)
    assert_allclose(scaled.predict([1.7e9 + 630]), 273 - 5e4 * plain.predict([10.5]))


MONTHS = pd.date_range("2001-01", periods=300, freq="MS")


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (MONTHS, np.datetime64("2016-01-01")),
        (MONTHS.strftime("%Y-%m-%d").to_frame(name="month"), np.datetime64("2016-01-01")),
        (MONTHS.tz_localize("Europe/Paris"), pd.Timestamp("2016-01-01", tz="Europe/Paris")),
        (MONTHS.to_period(), pd.Period("2016-01")),
        (pl.DataFrame({"month": MONTHS.to_numpy().astype("M8[D]")}), np.datetime64("2016-01-01")),
        (range(1701, 2001), 1881),
    ],
)
def test_change_points_are_times_of_the_kind_given(rng, times, expected):
    y = rng.normal(size=300) + 9 * LATE
    model, plain = ChangePointDetector().fit(times, y), ChangePointDetector().fit(ROWS, y)
    assert list(model.change_points_) == [expected]
    assert_allclose(model.predict(times), plain.predict(ROWS))
    assert model.predict(model.change_points_) > 7


def test_the_band_with_noise_follows_the_noise(rng):
    model = ChangePointDetector().fit(ROWS, rng.normal(size=300) * (1 + 4 * LATE))
    assert_allclose(model.predict([50, 250], True, include_noise=True)[1], [1, 5], rtol=0.2)


@pytest.mark.parametrize(
    ("times", "y"),
    [([3], [1]), ([1, 2], [4, 9]), ([5] * 20, range(20)), (range(20), [2] * 20), (ROWS, 3 * ROWS)],
)
def test_degenerate_series_have_no_change(times, y):
    model = ChangePointDetector().fit(times, list(y))
    assert len(model.change_points_) == 0
    assert model.n_change_points_probability_[0] > 0.9
    assert np.isfinite(model.predict([0, 7], return_std=True)).all()
    assert np.isfinite(model.sample_y([0, 7], 3)).all()


def test_a_long_series_is_the_same_on_any_number_of_threads(rng):
    y = np.repeat(2.0 * np.arange(30), 1000) + rng.normal(size=30_000)
    one, two = (ChangePointDetector(n_jobs=k).fit(np.arange(30_000), y) for k in (1, 2))
    assert_array_equal(one.probability_, two.probability_)
    assert_allclose(one.change_indices_, np.arange(1000, 30_000, 1000), atol=10)


@pytest.mark.parametrize(
    ("settings", "X", "y", "message"),
    [
        ({"changes": ("level", "mean")}, ROWS, ROWS, "each of changes must be one of"),
        ({"changes": ()}, ROWS, ROWS, "each of changes must be one of"),
        ({"min_size": 0}, ROWS, ROWS, "min_size must be at least 1"),
        ({"expected_change_points": 0}, ROWS, ROWS, "expected_change_points must be above 0"),
        ({"expected_change_points": "few"}, ROWS, ROWS, "expected_change_points"),
        ({"expected_change_points": 300}, ROWS, ROWS, "below the 300 rows"),
        ({}, np.c_[ROWS, ROWS], ROWS, "X has 2 features"),
        ({}, [0, np.nan], [1, 2], "missing .* at row 1"),
        ({}, ROWS, ROWS[1:], "inconsistent numbers"),
        ({}, ROWS, None, "requires y"),
        ({}, [0, 1], [1, np.inf], "infinity"),
        ({}, [0, 1], [np.nan, np.nan], "column 0 of y has no value"),
        ({}, ROWS, 1e200 * ROWS, "rescale y"),
    ],
)
def test_bad_input_is_explained_and_leaves_the_fit(settings, X, y, message):
    model = ChangePointDetector().fit(ROWS, 1.0 * LATE)
    with pytest.raises(ValueError, match=message):
        model.set_params(**settings).fit(X, y)
    assert_array_equal(model.change_points_, [180])


def test_the_nile_fell_in_1899(data_home):
    flow = datasets.load_turing_series("nile", data_home=data_home)
    assert_array_equal(
        ChangePointDetector().fit(1871 + flow.data, flow.target).change_points_, [1899]
    )
