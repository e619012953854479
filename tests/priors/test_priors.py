"""Priors on hyperparameters."""

import copy
import pickle

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from amble import GVM, GPRegressor, StringGP, StringGPRegressor, compat
from amble import kernels as k
from amble.priors import LogNormal, Normal, Pooled

SHORT = {"n_draws": 5, "n_warmup": 5, "random_state": 0}


def assert_is_the_optimum(model, log_prior):
    """SciPy's search of the log likelihood plus the formula gains nothing more."""

    def loss(theta):
        return -model.log_marginal_likelihood(theta) - log_prior(theta)

    found = optimize.minimize(loss, model.theta_ + 0.01, method="Nelder-Mead")
    assert found.fun > loss(model.theta_) - 2e-3
    assert_allclose(found.x, model.theta_, atol=0.1)


@pytest.mark.parametrize("solver", ["dense", "state_space", "toeplitz", "vecchia"])
@pytest.mark.parametrize("index", [0, 1, 2])
def test_the_fit_maximises_the_posterior(rng, solver, index):
    X = np.linspace(0, 10, 40)[:, None]
    y = np.sin(X[:, 0]) + rng.normal(0, 0.2, 40)
    name, median = [("k1__length_scale", 0.6), ("k1__variance", 9), ("k2__variance", 0.2)][index]
    kernel = (k.Matern() + k.White()).with_prior(**{name: LogNormal(median, 0.3)})
    model = GPRegressor(kernel, solver=solver, n_neighbors=39).fit(X, y)
    assert_is_the_optimum(model, lambda theta: -0.5 * ((theta[index] - np.log(median)) / 0.3) ** 2)
    plain = GPRegressor(k.Matern() + k.White()).fit(X, y)
    assert abs(plain.theta_[index] - model.theta_[index]) > 0.3


def test_a_normal_prior_on_a_signed_value(rng):
    X = rng.uniform(0, 8, (25, 1))
    y = np.cos(2 * np.pi * 0.25 * X[:, 0]) + rng.normal(0, 0.4, 25)
    model = GPRegressor(k.Cosine().with_prior(frequency=Normal(0.28, 0.008))).fit(X, y)
    assert_is_the_optimum(model, lambda theta: -0.5 * ((theta[0] - 0.28) / 0.008) ** 2)
    assert 0.26 < model.kernel_.frequency < 0.28


def test_the_default_is_the_pooled_prior(rng):
    X = rng.uniform(-2, 2, (60, 4))
    y = np.sin(2 * X[:, 0]) + np.cos(X[:, 1]) + rng.normal(0, 0.2, 60)
    X *= [1, 10, 1e3, 0.01]
    kernel = k.MaternWalk(ard=True).with_prior(length_scale=Pooled(1.5))
    default, spelled_out = GPRegressor().fit(X, y), GPRegressor(kernel).fit(X, y)
    assert_array_equal(default.theta_, spelled_out.theta_)
    assert_is_the_optimum(default, lambda theta: -2 * np.var(theta[:4] - np.log(X.std(0))) / 2.25)
    assert "with_prior" in repr(spelled_out.kernel_)
    assert "with_prior" not in repr(default.kernel_)


def test_a_median_per_column_holds_even_where_the_data_say_nothing(rng):
    X, y = reference.smooth_problem(rng)
    prior = LogNormal([2.0, 3.0, 1e9], [1e-3, 1e-3, 1])
    model = GPRegressor(k.RBF(ard=True).with_prior(length_scale=prior)).fit(np.c_[X, 0 * y], y)
    assert_allclose(model.kernel_.length_scale, [2, 3, 1e9], rtol=0.01)


@pytest.mark.filterwarnings("ignore::amble.ResidualWarning")
def test_a_prior_chooses_between_two_periods(rng):
    t = np.sort(rng.uniform(0, 60, 90))[:, None]
    y = np.sin(2 * np.pi * t[:, 0] / 3.1) + 0.9 * np.sin(2 * np.pi * t[:, 0] / 11.3)
    y += rng.normal(0, 0.1, 90)
    for period in (3.1, 11.3):
        kernel = k.Periodic().with_prior(period=LogNormal(1.01 * period, 0.1))
        assert GPRegressor(kernel).fit(t, y).kernel_.period == pytest.approx(period, rel=0.02)


def test_a_prior_cannot_make_a_kernel_invalid(rng):
    kernel = k.GammaExponential().with_prior(gamma=LogNormal(5, 0.01))
    assert GPRegressor(kernel).fit(*reference.smooth_problem(rng)).kernel_.gamma == pytest.approx(2)


def test_a_boundary_among_dates(rng):
    days = np.datetime64("2024-01-01") + np.arange(80)
    place = float(days[25].astype(float)) + 0.3
    kernel = k.StringKernel(k.Matern(), n_strings=2).with_prior(
        boundaries=Normal(place, 0.02), kernels__length_scale=LogNormal(7, 1e-3)
    )
    y = np.sin(np.arange(80) / 4) + rng.normal(0, 0.1, 80)
    fitted = GPRegressor(kernel).fit(days, y).kernel_
    assert fitted.boundaries[1] == pytest.approx(place, abs=0.05)
    assert_allclose([string.length_scale for string in fitted.kernels], 7, rtol=0.01)


class NoData:
    level_prior = 0, 0

    def log_likelihood(self, f, y, params):
        return 0.0


@pytest.mark.filterwarnings("ignore:the chains disagree")
def test_the_sampler_draws_from_the_prior():
    kernel = k.Matern().with_prior(variance=LogNormal(50, 0.6))
    options = {"change_points": False, "n_draws": 4000, "n_warmup": 20, "random_state": 0}
    model = StringGP(NoData(), kernel=kernel, **options).fit([[0.0], [1.0]])
    std = model.predict([[0.0]], return_std=True)[1]
    assert std**2 == pytest.approx(50 * np.exp(0.6**2 / 2), rel=0.08)


def test_priors_travel_with_a_kernel_and_leave_the_original_alone():
    plain = k.RBF() + sk.ConstantKernel() * k.Matern()
    kernel = plain.with_prior(k1__variance=Pooled(1), k2__k2__length_scale=LogNormal([1, 2], 3))
    for again in clone(kernel), copy.deepcopy(kernel), pickle.loads(pickle.dumps(kernel)):
        assert again == kernel != plain
    assert kernel.clone_with_theta(kernel.theta).k1 != plain.clone_with_theta(kernel.theta).k1
    assert eval(repr(kernel.k1), {"RBF": k.RBF, "Pooled": Pooled}) == kernel.k1
    assert kernel.with_prior(k1__variance=None, k2__k2__length_scale=None) == plain
    assert "with_prior" not in repr(plain)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: LogNormal(0, 1), ValueError, "median must be above 0"),
        (lambda: LogNormal(1, [1, np.nan]), ValueError, "spread must be finite"),
        (lambda: Normal("0", 1), TypeError, "mean must be a number"),
        (lambda: Pooled(-1), ValueError, "spread must be above 0"),
        (lambda: k.RBF().with_prior(period=Pooled(1)), ValueError, "it has .*length_scale"),
        (lambda: k.RBF().with_prior(variance=(1, 2)), TypeError, "from amble.priors"),
        (lambda: (k.RBF() + sk.RBF()).with_prior(k2__length_scale=Pooled(1)), TypeError, "only"),
        (lambda: k.RBF().with_prior(variance=Normal(1, 1)), ValueError, "is positive, so"),
        (lambda: k.Cosine().with_prior(frequency=Pooled(1)), ValueError, "must be Normal"),
        (lambda: k.RBF().with_prior(length_scale=LogNormal([1, 2], 1)), ValueError, "1 value"),
    ],
)
def test_a_bad_prior_is_explained(rng, make, error, message):
    with pytest.raises(error, match=message):
        GPRegressor(make()).fit(*reference.smooth_problem(rng))


def test_no_estimator_ignores_a_prior(rng):
    X, y = reference.smooth_problem(rng)
    kernel = k.Matern().with_prior(length_scale=LogNormal(1, 1))
    for model, message in (
        (GVM(kernel), "GVM cannot use the prior on length_scale"),
        (compat.GaussianProcessRegressor(kernel), "cannot use the prior on length_scale"),
        (StringGPRegressor(kernel.with_prior(variance=Pooled(1)), **SHORT), "LogNormal or Normal"),
        (StringGPRegressor(clone(kernel).set_params(length_scale_bounds=(1, 2))), "with a range"),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit(X, y)
    assert GVM(kernel.set_params(length_scale_bounds="fixed")).fit(X, y).kernel_.variance > 0
