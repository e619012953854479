import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from amble import GVM, GPRegressor, PeriodWarning, datasets
from amble.kernels import Cosine, LocallyPeriodic, MaternWalk, Periodic, SpectralMixture
from amble.spectral import find_periods

SHAPES = {
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "sawtooth": lambda phase: 2 * (phase % 1),
    "pulse": lambda phase: 4 * np.exp(-30 * np.sin(np.pi * phase) ** 2),
    "weak fundamental": lambda phase: 0.35 * np.sin(2 * np.pi * phase) + np.sin(4 * np.pi * phase),
}


def nights(rng, count=70):
    """Within two hours of midnight, so each period has strong aliases."""
    return rng.choice(400, count, replace=False) + rng.uniform(-0.08, 0.08, count)


def star(rng, shape="sine"):
    t = nights(rng)
    return t, SHAPES[shape](t / 0.613) + rng.normal(0, 0.1, len(t))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_even", [False, True])
def test_a_period_is_told_from_its_aliases_half_and_double(rng, shape, is_even):
    t, period, bounds = (
        (np.arange(200), 17.3, None) if is_even else (nights(rng, 120), 0.613, (0.1, 3))
    )
    y = SHAPES[shape](t / period) + rng.normal(0, 0.1, len(t))
    periods, evidence = find_periods(t, y, bounds=bounds)
    assert periods[0] == pytest.approx(period, rel=2e-3)
    assert evidence[0] > max(evidence[1] + 3, 10)
    assert len(periods) == 5
    assert (np.diff(evidence) <= 0).all()


@pytest.mark.parametrize(
    "trend",
    [
        pytest.param(lambda t, rng: 50 * t, id="line"),
        pytest.param(lambda t, rng: 20 * np.exp(4 * t), id="growth"),
        pytest.param(lambda t, rng: 0.5 * rng.normal(size=len(t)).cumsum(), id="walk"),
    ],
)
def test_a_trend_hides_no_period(rng, trend):
    t = np.sort(rng.uniform(0, 1, 300))
    y = np.sin(2 * np.pi * t / 0.021) + trend(t, rng) + rng.normal(0, 0.3, 300)
    periods, evidence = find_periods(t, y, bounds=(0.002, np.inf))
    assert periods[0] == pytest.approx(0.021, rel=0.01)
    assert evidence[0] > 5


@pytest.mark.parametrize("memory", [0, 0.8, 1])
def test_noise_and_walks_have_no_period(rng, memory):
    series = lfilter([1], [1, -memory], rng.normal(size=(8, 200)))
    evidences = [find_periods(np.arange(200), y)[1][0] for y in series]
    assert np.median(evidences) < 0
    assert max(evidences) < 3


def test_known_errors_weight_the_rows(rng):
    t, errors = nights(rng), np.where(np.arange(70) % 2, 0.1, 10)
    y = np.sin(2 * np.pi * t / 0.613) + rng.normal(0, errors)
    assert find_periods(t, y, bounds=(0.2, 2))[1][0] < 3
    periods, evidence = find_periods(t, y, bounds=(0.2, 2), noise_variance=errors**2)
    assert periods[0] == pytest.approx(0.613, rel=1e-3)
    assert evidence[0] > 20


def test_a_few_wild_rows_do_not_hide_the_period(rng):
    t, y = star(rng)
    y[[5, 30, 31]] += [40, -900, 25]
    periods, evidence = find_periods(t, y, bounds=(0.2, 2))
    assert periods[0] == pytest.approx(0.613, rel=1e-3)
    assert evidence[0] > 50


@pytest.mark.parametrize("is_even", [False, True])
def test_a_deep_narrow_eclipse_is_a_period_and_not_outliers(rng, is_even):
    t = np.arange(1000) if is_even else rng.uniform(0, 1000, 1000)
    y = -20 * (t % 30 < 1) + rng.normal(size=1000)
    periods, evidence = find_periods(t, y, bounds=(2, 500))
    assert periods[0] == pytest.approx(30, rel=3e-3)
    assert evidence[0] > 20


@pytest.mark.parametrize(
    "trend", [np.square, lambda t: np.exp(t / 30), lambda t: 1e4 * np.tanh(t / 30 - 3)]
)
def test_a_smooth_trend_is_no_period(rng, trend):
    t = np.arange(200.0)
    assert find_periods(t, trend(t) + rng.normal(0, 0.1, 200))[1][0] < 3


def test_repeated_rows_add_nothing(rng):
    t, y = nights(rng), rng.normal(size=70)
    once = find_periods(t, y, bounds=(0.5, 9))
    assert_allclose(find_periods(np.tile(t, 3), np.tile(y, 3), bounds=(0.5, 9)), once, rtol=1e-6)


def test_a_search_that_stops_short_says_so(rng):
    with pytest.warns(PeriodWarning, match="no period below 20 was tried"):
        find_periods(np.r_[0:25, 1e6 + np.arange(25)], rng.normal(size=50))


def test_units_order_gaps_and_threads_change_nothing(rng):
    t, y = star(rng)
    periods, evidence = find_periods(t, y, n_jobs=1)
    assert periods[0] == pytest.approx(0.613, rel=1e-3)
    assert_array_equal(find_periods(t, y, n_jobs=2), [periods, evidence])
    dates = np.datetime64("2020-01-01") + (np.r_[t[::-1], 999] * 86_400e6).astype("m8[us]")
    again = find_periods(dates, np.r_[1e6 - 1e4 * y[::-1], np.nan], n_periods=1)
    assert_allclose(np.ravel(again), [periods[0], evidence[0]], rtol=1e-4)


def test_steady_times_are_searched_only_to_two_steps_unless_asked(rng):
    months = np.arange("2000-01", "2012-01", dtype="M8[M]").astype("M8[D]")
    periods, _ = find_periods(months, np.cos(np.arange(144) * np.pi / 6) + rng.normal(0, 0.3, 144))
    assert periods[0] == pytest.approx(365.25, rel=0.01)
    assert periods.min() > 60
    t = np.arange(100)
    y = np.sin(2 * np.pi * t / 1.3) + rng.normal(0, 0.1, 100)
    assert find_periods(t, y, bounds=(1.1, 1.9))[0][0] == pytest.approx(1.3, rel=1e-3)
    assert find_periods(t, y, bounds=(0.01, 50))[0][0] == pytest.approx(13 / 3, rel=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_a_season_is_not_taken_for_a_fraction_of_itself(seed):
    """On whole months, the harmonics of 12/5 are those of 12."""
    rng, t = np.random.default_rng(seed), np.arange(144)
    pattern = np.sin(np.pi * t / 6) + 0.8 * np.sin(5 * np.pi * t / 6) + 0.5 * np.cos(np.pi * t / 3)
    periods, _ = find_periods(t, pattern + rng.normal(0, 0.1, 144).cumsum())
    assert periods[0] == pytest.approx(12, rel=0.01)
    assert np.abs(periods - 2.4).min() > 0.02
    fast = np.sin(2 * np.pi * t / 2.4) + rng.normal(0, 0.3, 144)
    assert find_periods(t, fast)[0][0] == pytest.approx(2.4, rel=0.01)


@pytest.mark.parametrize("y", [np.ones(30), np.arange(30)])
def test_a_constant_or_a_line_has_no_evidence(y):
    assert -np.inf < find_periods(np.arange(30), y)[1][0] < 0


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"bounds": (3, 2)}, "bounds must be increasing"),
        ({"bounds": (0, 2)}, "shortest period in bounds must be above 0"),
        ({"bounds": 3}, "bounds must be a pair"),
        ({"bounds": (1e-9, 1)}, "frequencies to search, and the limit"),
        ({"n_periods": 0}, "n_periods must be at least 1"),
        ({"noise_variance": -1}, "noise_variance must not be negative"),
        ({"t": np.arange(70) % 5}, "6 or more distinct times; there are 5"),
        ({"y": np.full(70, np.nan)}, "there are 0"),
        ({"y": np.ones((70, 2))}, "y must be one series"),
        ({"y": 1e200 * np.arange(70)}, "rescale"),
    ],
)
def test_bad_input_is_explained(rng, changed, message):
    with pytest.raises(ValueError, match=message):
        find_periods(**dict(zip("ty", star(rng), strict=True)) | changed)


def period_of(kernel):
    values = kernel.get_params()
    if "weights" in values:
        return 1 / np.ravel(values["frequencies"])[np.argmax(values["weights"])]
    return values.get("period") or values.get("k2__period") or 1 / values["frequency"]


@pytest.mark.filterwarnings("ignore:the hyperparameter search stopped short")
@pytest.mark.parametrize("estimator", [GPRegressor, GVM])
@pytest.mark.parametrize(
    "kernel",
    [
        Periodic(),
        Periodic(period_bounds=(0.2, 1.2)),
        LocallyPeriodic(period_bounds=(0.2, 1.2)),
        MaternWalk() + Periodic(period_bounds=(0.2, 1.2)),
        Cosine(frequency_bounds=(1, 5)),
        SpectralMixture(2),
    ],
    ids=repr,
)
def test_a_kernel_starts_from_the_scan(rng, estimator, kernel):
    t, y = star(rng)
    assert period_of(estimator(kernel).fit(t[:, None], y).kernel_) == pytest.approx(0.613, rel=1e-3)


def test_so_does_a_kernel_for_counts(rng):
    t, y = star(rng)
    model = GPRegressor(Periodic(), likelihood="poisson").fit(
        t[:, None], rng.poisson(20 * np.exp(y))
    )
    assert model.kernel_.period == pytest.approx(0.613, rel=1e-3)


@pytest.mark.parametrize("estimator", [GPRegressor, GVM])
@pytest.mark.parametrize(
    "kernel",
    [
        Periodic(period_bounds=(5, 9)),
        Cosine(frequency_bounds=(0.11, 0.2)),
        SpectralMixture(1, frequencies_bounds=(0.11, 0.2)),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::amble.ResidualWarning")
def test_bounds_keep_out_a_stronger_period(rng, estimator, kernel):
    t = np.arange(400)
    y = 2 * np.sin(2 * np.pi * t / 31) + np.sin(2 * np.pi * t / 7.3) + rng.normal(0, 0.3, 400)
    assert period_of(estimator(kernel).fit(t[:, None], y).kernel_) == pytest.approx(7.3, rel=0.01)


@pytest.mark.parametrize("estimator", [GPRegressor, GVM])
def test_a_period_as_likely_as_the_fitted_one_is_named(rng, estimator):
    t = rng.choice(400, 70, replace=False) + rng.normal(0, 1e-4, 70)
    y = np.sin(2 * np.pi * t / 0.8) + rng.normal(0, 0.2, 70)
    with pytest.warns(PeriodWarning, match=r"of (1\.33|0\.[78]).* but (1\.33|0\.[78]).* nearly as"):
        estimator(Cosine(frequency_bounds=(0.6, 1.4))).fit(t[:, None], y)


def test_real_stars(data_home):
    stars = datasets.load_rr_lyrae(data_home=data_home)
    assert (len(stars.data), stars.ids[0], stars.data[0].shape[1]) == (483, 4099, 1)
    right = 0
    for k in range(0, 483, 25):
        model = GPRegressor(Periodic(period_bounds=(0.2, 1.2)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PeriodWarning)
            model.fit(stars.data[k], stars.target[k], stars.noise_variance[k])
        right += abs(model.kernel_.period / stars.periods[k] - 1) < 0.01
    assert right >= 18
