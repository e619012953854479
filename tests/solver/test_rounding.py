"""Bands on noise-free data include their own rounding error. The reference has 60 digits."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from amble import GVM, GPRegressor, StringGPRegressor
from amble.kernels import RBF, Matern, MaternWalk

pytestmark = pytest.mark.filterwarnings(
    "ignore::amble.JitterWarning", "ignore:the hyperparameter search stopped"
)

SERIES = np.linspace(0, 1, 36)[:, None]
GRID = np.indices((6, 6)).reshape(2, -1).T / 5


def gaussian(r):
    return mpmath.exp(-(r**2) / 2)


def matern(r):
    s = mpmath.sqrt(5) * r
    return (1 + s + s**2 / 3) * mpmath.exp(-s)


def walk(r):
    a = mpmath.sqrt(5)
    return -r - ((15 + 7 * a * r + 5 * r**2) * mpmath.exp(-a * r) - 15) / (8 * a)


KERNELS = {
    "gaussian": (RBF(), gaussian),
    "matern": (Matern(nu=2.5), matern),
    "walk": (MaternWalk(nu=2.5), walk),
}


def exact(model, profile, X, y, new):
    """The mean and variance of ordinary kriging, at the model's hyperparameters."""
    with mpmath.workdps(60):

        def against_rows(point):
            lags = (mpmath.norm(mpmath.matrix(point) - mpmath.matrix(row)) for row in X)
            length, variance = model.kernel_.length_scale, model.kernel_.variance
            return [variance * profile(lag / length) for lag in lags] + [1]

        system = mpmath.matrix([*map(against_rows, X), [1] * len(X) + [0]])
        system += mpmath.diag([model.noise_ + model.jitter_] * len(X) + [0])
        links = mpmath.matrix(list(map(against_rows, new))).T
        weights, prior = system**-1 * links, model.kernel_.variance * profile(mpmath.mpf(0))
        means = [mpmath.fdot(y, weights[: len(X), j]) for j in range(len(new))]
        variances = [prior - mpmath.fdot(weights[:, j], links[:, j]) for j in range(len(new))]
        return np.array(means, dtype=float), np.array(variances, dtype=float)


@pytest.mark.parametrize("noise", [0, "learn"])
@pytest.mark.parametrize(
    ("solver", "kernel", "X"),
    [
        ("dense", "gaussian", GRID),
        ("dense", "walk", SERIES),
        ("kronecker", "gaussian", GRID),
        ("state_space", "matern", SERIES),
        ("state_space", "walk", SERIES),
        ("toeplitz", "matern", SERIES),
        ("toeplitz", "walk", SERIES),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_band_holds_the_exact_band_and_little_more(rng, solver, kernel, X, noise):
    kernel, profile = KERNELS[kernel]
    y = np.sin(2 * X.sum(axis=1))
    new = np.r_[X[:4], X[:4] + 0.01, rng.uniform(-0.3, 1.3, (20, X.shape[1]))]
    model = GPRegressor(kernel, noise=noise, solver=solver).fit(X, y)
    mean, std = model.predict(new, return_std=True)
    true_mean, true_variance = exact(model, profile, X, y, new)
    assert (std**2 > 0.99 * true_variance).all()
    assert (abs(mean - true_mean) < std).all()
    assert (std < 2 * np.sqrt(abs(true_variance)) + 1e-5).all()
    covariance = model.predict(new, return_cov=True)[1]
    assert_allclose(np.diag(covariance), std**2, rtol=1e-3)
    assert np.linalg.eigvalsh(covariance / np.outer(std, std))[0] > -0.1


@pytest.mark.parametrize("level", [0, 1e9])
@pytest.mark.parametrize(
    ("model", "X"),
    [
        *((GPRegressor(RBF(), noise=0, solver=name), GRID) for name in ("dense", "kronecker")),
        (GPRegressor(RBF(), noise=0, solver="vecchia"), GRID),
        *((GPRegressor(noise=0, solver=name), SERIES) for name in ("state_space", "toeplitz")),
        (GVM(RBF(), noise=0), GRID),
    ],
    ids=lambda value: getattr(value, "solver", ""),
)
def test_no_band_has_zero_width(rng, model, X, level):
    new = np.r_[X, rng.uniform(size=(200, X.shape[1]))]
    model.fit(X, level + X.sum(axis=1))
    mean, std = model.predict(new, return_std=True)
    assert std.min() > 0
    assert (abs(mean - level - new.sum(axis=1)) < 1.96 * std)[: len(X)].all()
    assert np.diag(model.predict(new, return_cov=True)[1]).min() > 0
    if isinstance(model, GPRegressor):
        assert model.predict_gradient(new, return_std=True)[1].min() > 0


@pytest.mark.filterwarnings("ignore:the chains disagree")
@pytest.mark.parametrize("sampler", ["collapsed", "elliptical", "dense"])
def test_nor_has_a_samplers(sampler):
    model = StringGPRegressor(sampler=sampler, n_draws=50, n_warmup=200, random_state=0)
    model.fit(SERIES, 2 * SERIES[:, 0])
    assert model.predict(np.r_[SERIES, SERIES + 0.01], return_std=True)[1].min() > 0


@pytest.mark.parametrize("gap_after", [20, 502, 503])
def test_bands_before_a_series_and_in_its_gaps_are_the_dense_solvers(gap_after):
    """There the filter knows nothing yet. It keeps its rows in stretches of 504."""
    t = np.arange(560.0)[:, None] / 20
    t[gap_after:] += 100
    new = np.r_[t[:3] - 0.02, t[gap_after] - [[1], [0.1], [-0.02], [-0.07]]]
    kernel = Matern(30.0, nu=2.5, variance=1e4)
    models = (
        GPRegressor(kernel, noise=1e-6, optimize=False, solver=name) for name in ("auto", "dense")
    )
    fast, dense = (model.fit(t, np.sin(t[:, 0])) for model in models)
    assert fast.solver_ == "state_space"
    std, covariance = dense.predict(new, return_std=True)[1], dense.predict(new, return_cov=True)[1]
    assert_allclose(fast.predict(new, return_std=True)[1], std, rtol=1e-3)
    difference = fast.predict(new, return_cov=True)[1] - covariance
    assert np.abs(difference / np.outer(std, std)).max() < 1e-3


def test_a_huge_prior_variance_leaves_a_noisy_series_its_band(rng):
    """So stiff a kernel draws only lines, whose least-squares band is known."""
    t = np.linspace(0, 10, 5000)[:, None]
    model = GPRegressor(Matern(3e5, nu=2.5, variance=1e10), noise=0.01, optimize=False)
    std = model.fit(t, 3 * t[:, 0] + rng.normal(0, 0.1, 5000)).predict([[5]], return_std=True)[1]
    assert_allclose(std, 0.1 / np.sqrt(5000), rtol=0.01)
