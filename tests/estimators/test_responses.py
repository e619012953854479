"""``GPRegressor`` on counts and with heavy tails."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from site_list import FAMILIES, WALK, density_of
from sklearn import config_context
from sklearn.model_selection import cross_val_score

from amble import GPRegressor, OutlierWarning, kernels, plot

NUMERIC = {name: family for name, family in FAMILIES.items() if name != "probit"}
every_family = pytest.mark.parametrize("family", NUMERIC.values(), ids=NUMERIC)
counts = pytest.mark.parametrize("name", ["poisson", "negative_binomial"])
NEW = np.array([[0.5], [3.0], [6.5]])


def axes():
    return Figure().add_subplot()


def expectation(model, X, function):
    """Over the latent function at each point, by the trapezoid rule."""
    mean, std = model.predict_latent(X, return_std=True)
    z, step = np.linspace(-9, 9, 3001, retstep=True)
    weights = step * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return weights @ function(mean + std * z[:, None])


@pytest.mark.parametrize(
    ("name", "exposure"),
    [*((name, None) for name in NUMERIC), ("poisson", 900), ("negative_binomial", 900)],
)
def test_predictions_follow_from_the_latent_function(name, exposure, rng):
    family = FAMILIES[name]
    model, given = family.make(WALK).fit(*family.data(rng)), {"exposure": exposure}

    def law(f):
        return family.law(model, f + np.log(exposure or 1))

    mean = expectation(model, NEW, lambda f: law(f).mean())
    of_mean = expectation(model, NEW, lambda f: (law(f).mean() - mean) ** 2)
    total = of_mean + expectation(model, NEW, lambda f: law(f).var())
    for noisy, variance in ((False, of_mean), (True, total)):
        found = model.predict(NEW, return_std=True, include_noise=noisy, **given)
        assert_allclose(found, [mean, np.sqrt(variance)], rtol=1e-6)
        covariance = model.predict(NEW, return_cov=True, include_noise=noisy, **given)[1]
        assert_allclose(np.diag(covariance), variance, rtol=1e-6)

    levels = np.array([0.001, 0.1, 0.5, 0.975])
    for level, y in zip(levels, model.predict_quantiles(NEW, levels, **given).T, strict=True):
        below, up_to = (
            expectation(model, NEW, lambda f, y=v: law(f).cdf(y)) for v in (y - 1e-5, y)
        )
        assert (below < level).all()
        assert (up_to > level - 1e-7).all()
        density = expectation(model, NEW, lambda f, y=y: density_of(law(f), y))
        assert_allclose(model.log_predictive_density(NEW, y, **given), np.log(density), atol=1e-6)

    for noisy in (False, True):
        draws = model.sample_y(NEW, 4000, include_noise=noisy, **given)
        ends = model.predict_quantiles(NEW, [0.2, 0.8], include_noise=noisy, **given).T[..., None]
        assert ((draws < ends).mean(axis=2).T < [0.225, 0.825]).all()
        assert ((draws <= ends).mean(axis=2).T > [0.175, 0.775]).all()


@every_family
def test_components_and_gradients_agree_with_predict(family, rng):
    model = family.make(kernels.MaternWalk() + kernels.RBF()).fit(*family.data(rng))
    assert_allclose(model.predict_components(NEW).sum(axis=1), model.predict(NEW))
    slope = (model.predict(NEW + 1e-4) - model.predict(NEW - 1e-4)) / 2e-4
    assert_allclose(model.predict_gradient(NEW)[:, 0], slope, rtol=1e-4, atol=1e-6)


@every_family
def test_leaving_one_out_is_near_fitting_without_it(family, rng):
    X, y = family.data(rng)
    model = family.held()
    mean, std = model.fit(X, y).loo_predict()
    for row in range(0, 60, 6):
        model.fit(np.delete(X, row, 0), np.delete(y, row))
        expected = np.ravel(model.predict(X[[row]], return_std=True, include_noise=True))
        assert_allclose([mean[row], std[row]], expected, atol=0.06 * expected[1])


@every_family
def test_an_update_equals_a_fit_to_all_the_rows(family, rng):
    X, y = family.data(rng)
    model = family.held()
    expected = [*model.fit(X, y).predict(NEW, True), np.full(3, model.log_marginal_likelihood())]
    model.fit(X[:40], y[:40]).update(X[40:], y[40:])
    found = [*model.predict(NEW, True), np.full(3, model.log_marginal_likelihood())]
    assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_the_likelihoods_parameters_are_learned(rng):
    dispersed, heavy = (
        family.make().fit(*family.data(rng, 4000))
        for family in (FAMILIES["negative_binomial"], FAMILIES["student_t"])
    )
    assert_allclose(dispersed.dispersion_, 0.3, rtol=0.15)
    assert_allclose([heavy.degrees_of_freedom_, heavy.noise_], [3, 0.04], rtol=0.15)
    X, y = FAMILIES["poisson"].data(rng, 4000)
    assert dispersed.fit(X, y).dispersion_ < 0.03
    assert heavy.fit(X, rng.normal(X[:, 0])).degrees_of_freedom_ > 15
    assert not hasattr(dispersed.set_params(likelihood="poisson").fit(X, y), "dispersion_")


@every_family
def test_calibration_is_drawn_from_left_out_rows(family, rng):
    X = rng.uniform(0, 6, (1500, 1))
    model = family.make().fit(X, family.draw(rng, 3 + np.sin(X[:, 0])))
    levels, shares = plot.calibration(model, ax=axes()).lines[-1].get_data()
    assert_allclose(shares, levels, atol=0.06)


@counts
def test_exposure_multiplies_the_rate(name, rng):
    X, exposure = rng.uniform(0, 6, (300, 1)), np.exp(rng.uniform(0, 6, 300))
    rate = 0.1 * np.exp(np.sin(X[:, 0]))
    y = rng.poisson(rate * exposure)
    model = GPRegressor(likelihood=name, hyperparameters="best").fit(X, y, exposure=exposure)
    expected = model.predict(X)
    assert_allclose(expected, rate, rtol=0.2)
    assert_allclose(model.predict(X, exposure=exposure), expected * exposure)
    assert model.score(X, y, exposure=exposure) > 0.9
    assert plot.posterior(model, ax=axes()).get_ylim()[1] < 5
    assert (
        plot.calibration(model, X, y, exposure=exposure, ax=axes()).lines[-1].get_ydata()[-1] > 0.95
    )
    with pytest.warns(UserWarning, match="Pass exposure="):
        model.score(X, y)
    with pytest.raises(ValueError, match="update needs one too"):
        model.update(X, y)
    assert np.corrcoef(model.loo_predict()[0], y)[0, 1] > 0.95
    assert_allclose(model.predict(da.from_array(X, 100), exposure=2).compute(), 2 * expected)
    with pytest.raises((TypeError, ValueError), match="multiply it by the exposure"):
        model.predict(da.from_array(X, 100), exposure=exposure)
    days = model.fit(X, y, exposure=pd.to_timedelta(exposure, "h")).predict(X)
    assert_allclose(days, 24 * expected, rtol=1e-3)
    with config_context(enable_metadata_routing=True):
        model.set_fit_request(exposure=True).set_score_request(exposure=True)
        assert cross_val_score(model, X, y, cv=2, params={"exposure": exposure}).min() > 0.9


@counts
@pytest.mark.parametrize("solver", ["dense", "state_space", "vecchia"])
@pytest.mark.parametrize("level", [0, 0.01, 3e6, 1e11])
def test_counts_of_any_size(name, solver, level, rng):
    X = rng.uniform(0, 6, (200, 1))
    rate = level * np.exp(np.sin(X[:, 0]))
    y = np.arange(200) < 2 if level == 0.01 else rng.poisson(rate)
    model = GPRegressor(likelihood=name, solver=solver, hyperparameters="best").fit(X, y)
    mean, std = model.predict(X, return_std=True, include_noise=True)
    assert np.isfinite([mean, std, *model.loo_predict()]).all()
    if level > 1:
        assert_allclose(mean, rate, rtol=3e-3)
        low, high = model.predict_quantiles(X[:40], [0.001, 0.999]).T
        assert ((low <= y[:40]) & (y[:40] <= high)).all()
    else:
        assert_allclose(mean.sum(), max(y.sum(), 0.5), rtol=0.6)
        assert_array_equal(model.predict_quantiles(X[:5], [0.9]), 0)


@every_family
@pytest.mark.parametrize("y", [[4], [0], [0, 0], [0, 7], [5, 5, 5, 5]], ids=str)
def test_very_few_rows(family, y):
    X = np.arange(len(y), dtype=float)[:, None]
    model = family.make().fit(X, y)
    assert np.isfinite([*model.predict(X, True), model.log_predictive_density(X, y)]).all()
    assert not np.isnan(model.loo_predict()).any()
    assert np.abs(model.predict_quantiles(X, [0.5]).mean() - np.mean(y)) < 2


@counts
def test_the_expected_count_is_limited_where_the_rate_is_in_great_doubt(name, rng):
    X, y = FAMILIES[name].data(rng)
    model, far = FAMILIES[name].make(WALK).fit(X, y), [[12.0], [50.0], [1e7]]
    log_median, spread = model.predict_latent(far, return_std=True)
    most = np.maximum(np.log(3) + log_median, np.log(y.max()))
    expected = np.minimum(log_median + np.minimum(spread**2 / 2, norm.ppf(0.9) * spread), most)
    mean, std = model.predict(far, return_std=True)
    assert_allclose(np.log(mean), expected)
    assert_allclose(np.diag(model.predict(far, return_cov=True)[1]), std**2)
    assert_allclose(model.predict_components(far).sum(axis=1), mean)
    with pytest.raises(ValueError, match="predict_latent"):
        model.predict_quantiles(far, [0.5])


@counts
@pytest.mark.parametrize("rows", [slice(50, 100), slice(30, 60), slice(50, 51)], ids=str)
@pytest.mark.parametrize("level", [20, 1e5])
def test_a_run_of_zeros_is_predicted_to_be_near_zero(name, rows, level, rng):
    X, y = np.arange(100.0)[:, None], np.zeros(100)
    y[rows] = rng.poisson(level, len(y[rows]))
    model = GPRegressor(likelihood=name).fit(X, y)
    assert np.median(model.predict(X[y == 0])) < 0.5
    assert model.predict(X).max() < 30 * y.max()
    assert model.loo_predict()[0].max() < 100 * y.max()


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, {"y": [1, -2, 3]}, "row 1 is -2"),
        ({}, {"y": [1, 2, 0.5]}, "row 2 is 0.5.*exposure"),
        ({}, {"y": [1, 2, 1e13]}, "at most 1e12"),
        ({}, {"y": np.ones((3, 2))}, "one target"),
        ({}, {"exposure": [1, 0, 1]}, "exposure must be positive; row 1"),
        ({}, {"exposure": [1, np.nan, 1]}, "exposure contains NaN"),
        ({}, {"exposure": [1, 1]}, "exposure has 2"),
        ({}, {"noise_variance": [1, 1, 1]}, "noise_variance needs"),
        ({"noise": 0.1}, {}, "no noise to set"),
        ({"warp": "log"}, {}, "warp='log' needs"),
        ({"solver": "toeplitz"}, {}, "solver='toeplitz' needs"),
        ({"likelihood": "student_t", "noise": 0}, {}, "above 0"),
        ({"likelihood": "gaussian"}, {"exposure": 2}, "exposure is for counts"),
        ({"likelihood": "beta"}, {}, "likelihood must be one of"),
    ],
)
def test_bad_input_is_named_and_nothing_is_lost(options, change, message):
    model = GPRegressor(likelihood="poisson").fit(NEW, [4, 0, 2])
    before = model.predict(NEW)
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(**{"X": NEW, "y": [1, 2, 3], **change})
    if not options:
        with pytest.raises(ValueError, match=message):
            model.update(**{"X": NEW, "y": [1, 2, 3], **change})
    assert_array_equal(model.predict(NEW), before)


def wave(rng, rows=100, width=1):
    X = rng.uniform(0, 6, (rows, width))
    f = np.sin(X[:, 0]) + 0.2 * X[:, -1]
    return X, f, rng.normal(f, 0.1)


@pytest.mark.parametrize("sentinel", [8, -999, 1e12])
@pytest.mark.parametrize(("solver", "width"), [("state_space", 1), ("dense", 3), ("vecchia", 2)])
def test_student_t_withstands_outliers(rng, sentinel, solver, width):
    X, f, y = wave(rng, 200, width)
    options = {"solver": solver, "hyperparameters": "best"}
    clean = GPRegressor(**options).fit(X[10:], y[10:])
    y[:10] = sentinel
    robust = GPRegressor(likelihood="student_t", **options).fit(X, y)
    errors = [np.sqrt(np.mean((model.predict(X) - f) ** 2)) for model in (robust, clean)]
    assert errors[0] < 1.35 * errors[1]
    mean, std = robust.loo_predict()
    assert_allclose(mean, f, atol=0.35)
    assert std.max() < 1
    assert np.isfinite(robust.log_predictive_density(X, y)).all()


@pytest.mark.parametrize("function", [lambda x: 50 * np.exp(-20 * (x - 3) ** 2), np.exp])
def test_student_t_keeps_a_peak_that_several_rows_show(function, rng):
    x = np.linspace(0, 6, 200)
    model = GPRegressor(likelihood="student_t").fit(x[:, None], rng.normal(function(x), 0.3))
    assert_allclose(model.predict(x[:, None]), function(x), atol=1.5)


@pytest.mark.parametrize(("rows", "width"), [(20, 1), (100, 1), (200, 4), (3000, 1)])
def test_one_warning_names_gross_outliers(rng, rows, width):
    X, _, y = wave(rng, rows, width)
    y[[3, 17]] = 999
    with pytest.warns(OutlierWarning, match=r"rows 3, 17 \(.*student_t") as told:
        GPRegressor().fit(X, y)
    assert [warning.filename for warning in told] == [__file__]


def test_an_outlier_is_named_only_if_it_matters(rng):
    X, _, y = wave(rng, 100_000)
    y[7] = 9
    GPRegressor(warp=None).fit(X, y)
    with pytest.warns(OutlierWarning, match="row 7 "):
        GPRegressor(warp=None).fit(X[:2000], y[:2000])


def test_a_run_of_sentinels_is_named_whole(rng):
    x = np.linspace(0, 6, 100)
    y = rng.normal(np.sin(x), 0.1)
    y[40:45] = -999
    with pytest.warns(OutlierWarning, match="rows 40, 41, 42, 43, 44 "):
        GPRegressor().fit(x[:, None], y)


def test_an_outlier_in_one_of_several_targets_is_named(rng):
    X, f, y = wave(rng)
    y[40], f[::7] = -999, np.nan
    with pytest.warns(OutlierWarning, match=r"row 40 \(.*each target alone"):
        GPRegressor().fit(X, np.c_[rng.normal(f, 0.1), y])


@pytest.mark.parametrize(
    "make",
    [
        lambda x, rng: (x > 5.7) + rng.normal(0, 0.01, len(x)),
        lambda x, rng: np.exp(-20 * (x - 3) ** 2) + rng.normal(0, 0.01, len(x)),
        lambda x, rng: np.exp(2 * x) * rng.lognormal(0, 0.1, len(x)),
        lambda x, rng: rng.lognormal(np.sin(x), 1.5),
        lambda x, rng: rng.poisson(0.05, len(x)),
        lambda x, rng: np.sin(x) + 0.3 * rng.standard_t(5, len(x)),
    ],
    ids=["step", "peak", "growth", "skewed", "rare", "long tails"],
)
@pytest.mark.parametrize("rows", [30, 600])
def test_clean_data_get_no_warning(make, rows, rng):
    x = rng.uniform(0, 6, rows)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        GPRegressor().fit(x[:, None], make(x, rng))
    assert [warning for warning in told if warning.category is OutlierWarning] == []
