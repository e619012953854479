"""Spectra and variograms, and a GVM in the other plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import kernels as sklearn_kernels
from sklearn.linear_model import LinearRegression

from amble import GVM, GPRegressor, plot, spectral
from amble import kernels as k

T = np.arange(200.0)[:, None]


@pytest.fixture
def y():
    return GPRegressor(k.Matern(5.0), noise=0.1).sample_y(T, include_noise=True)[:, 0]


def line(ax, label):
    (found,) = (drawn for drawn in ax.lines if drawn.get_label() == label)
    return found.get_xydata().T


def held(kernel, noise=0.1, **options):
    return GPRegressor(kernel, noise=noise, optimize=False, **options)


def test_spectrum_shows_what_a_gvm_matched(y):
    grid = np.linspace(0.01, 0.3, 60)
    model = GVM(k.SpectralMixture(2), metric="l2", frequencies=grid).fit(T, y)
    ax = plot.spectrum(model, log=False)
    assert_allclose(line(ax, "data"), spectral.periodogram(T, y, frequencies=grid))
    expected = 2 * (model.kernel_.spectral_density(grid) + model.noise_)
    assert_allclose(line(ax, "model"), [grid, expected], rtol=1e-6)
    assert (ax.get_yscale(), ax.get_xlabel()) == ("linear", "frequency")


@pytest.mark.parametrize(
    "model",
    [
        held(k.RBF(3.0, variance=2.0)),
        held(k.RBF(3.0, variance=2.0) + k.White(0.1), noise="learn"),
        held(2.0 * sklearn_kernels.RBF(3.0)),
    ],
)
def test_a_regressor_is_drawn_at_its_own_hyperparameters(model, y):
    model.fit(T, y)
    ax = plot.spectrum(model, xlim=(0.02, 0.4))
    grid, drawn = line(ax, "model")
    density = 2 * 3 * np.sqrt(2 * np.pi) * np.exp(-2 * (3 * np.pi * grid) ** 2)
    assert_allclose(drawn, 2 * (density + 0.1), rtol=0.05)
    assert (ax.get_yscale(), ax.get_xlim()) == ("log", (0.02, 0.4))

    ax = plot.variogram(model)
    lags, drawn = line(ax, "model")
    assert_allclose(drawn, 0.1 + 2 * (1 - np.exp(-(lags**2) / 18)))
    assert_allclose(line(ax, "data"), spectral.variogram(T, y)[:2])


@pytest.mark.parametrize("domain", ["spectral", "temporal"])
@pytest.mark.parametrize("draw", [plot.spectrum, plot.variogram])
def test_a_gvm_is_drawn_in_either_domain(draw, domain, y):
    model = GVM(k.Matern(), domain=domain).fit(T, y)
    same = held(model.kernel_, model.noise_).fit(T, y)
    assert_allclose(line(draw(model), "model"), line(draw(same), "model"))


def test_a_gvm_of_the_covariance_shows_that(y):
    model = GVM(k.RBF(), domain="covariance").fit(T, y)
    ax = plot.variogram(model)
    assert_allclose(line(ax, "data"), spectral.covariance(T, y)[:2])
    lags, drawn = line(ax, "model")
    latent = model.kernel_.variance * np.exp(-0.5 * (lags / model.kernel_.length_scale) ** 2)
    assert_allclose(drawn, latent + model.noise_ * (lags == 0), atol=1e-12)
    assert ax.get_ylabel() == "covariance"
    same = held(model.kernel_, model.noise_).fit(T, y)
    assert_allclose(line(plot.spectrum(model), "model"), line(plot.spectrum(same), "model"))


def test_known_noise_and_a_linear_trend_are_accounted_for(y):
    plain = plot.variogram(held(k.RBF(3.0, variance=1.0), 0.3, trend="linear").fit(T, y))
    model = held(k.RBF(3.0, variance=1.0), trend="linear")
    tilted = plot.variogram(model.fit(T, y + T[:, 0], noise_variance=np.tile([0.1, 0.3], 100)))
    for label in ("data", "model"):
        assert_allclose(line(tilted, label), line(plain, label))


def test_a_walk_on_dates_is_shown_by_its_increments(y):
    dates = np.datetime64("2024-01-01") + np.arange(200)
    model = held(k.BrownianWalk(), noise=0).fit(dates, np.cumsum(y))
    ax = plot.spectrum(model)
    step = -2 * model.kernel_([[0.0]], [[1.0]])[0, 0]
    assert_allclose(line(ax, "model")[1, 2:-1], 2 * step, rtol=1e-3)
    assert ax.get_ylabel() == "spectral density of the increments"
    assert ax.get_xlabel() == "frequency (cycles per day)"
    assert plot.variogram(model).get_xlabel() == "lag (days)"


def test_a_fitted_line_is_a_finite_peak(y):
    model = held(k.Cosine(frequency=0.2, variance=3.0)).fit(T, y)
    grid, drawn = line(plot.spectrum(model), "model")
    assert_allclose([grid[drawn.argmax()], drawn.sum() / 200], [0.2, 3.1], rtol=0.01)


def test_bins_by_direction_are_markers_and_named_columns_work(rng):
    X = pd.DataFrame(rng.uniform(size=(100, 2)) * [1, 50], columns=["a", "b"])
    z = np.sin(4 * X["a"]) + rng.normal(0, 0.1, 100)
    ax = plot.variogram(held(k.RBF([0.3, 40.0])).fit(X, z))
    assert (ax.lines[1].get_linestyle(), ax.get_xlabel()) == ("None", "lag")
    ax = plot.variogram(held(k.RBF(9.0, active_dims=["b"])).fit(X, z))
    assert_allclose(line(ax, "data"), spectral.variogram(X["b"], z)[:2])
    assert (ax.lines[1].get_linestyle(), ax.get_xlabel()) == ("-", "lag")


def test_a_kernels_spectrum_is_one_sided_and_covers_its_variance():
    kernel = k.SpectralMixture(2, weights=[1, 2], frequencies=[30, 80], scales=[2, 5])
    ax = plot.spectrum(kernel)
    grid, density = ax.lines[0].get_xydata().T
    assert_allclose(np.sum(np.diff(grid) * density[1:]), 3, rtol=1e-3)
    assert ax.get_ylim()[0] > 1e-9 * density.max()
    assert not ax.collections


@pytest.mark.parametrize(
    ("kernel", "lines"),
    [
        (k.Cosine(frequency=0.123) + k.RBF(), [0.123]),
        (k.Periodic(period=365.25), np.arange(6) / 365.25),
        (k.SpectralMixture(2, frequencies=[0.1, 0.37], shape="dirac"), [0.1, 0.37]),
        (k.MaternWalk() + k.Cosine(frequency=0.3), [0.3]),
    ],
)
def test_a_kernels_lines_are_marked(kernel, lines):
    ax = plot.spectrum(kernel)
    assert_allclose([segment[0, 0] for segment in ax.collections[0].get_segments()], lines)
    assert np.isfinite(ax.lines[0].get_ydata()).all()
    ax.figure.canvas.draw()


def test_the_other_plots_take_a_gvm(rng, y):
    X = pd.DataFrame({"$t$": T[:, 0]})
    model = GVM(k.Matern()).fit(X, y)
    same = held(model.kernel_, model.noise_).fit(X, y)
    for draw in (plot.posterior, plot.samples, lambda fitted: plot.calibration(fitted, X + 0.5, y)):
        ours, theirs = draw(model), draw(same)
        assert ours.get_xlabel() == theirs.get_xlabel()
        for a, b in zip(ours.lines, theirs.lines, strict=True):
            assert_allclose(a.get_xydata(), b.get_xydata())
    field = rng.uniform(size=(40, 2))
    ax = plot.surface(GVM(k.RBF()).fit(field, y[:40]))
    assert_array_equal(ax.collections[1].get_offsets(), field)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda y: plot.spectrum(GVM()), NotFittedError, "not fitted"),
        (lambda y: plot.spectrum(LinearRegression().fit(T, y)), TypeError, "GVM or a GPRegressor"),
        (lambda y: plot.spectrum(GVM().fit(T**1.5, y)), ValueError, "plot.variogram"),
        (lambda y: plot.spectrum(GVM().fit(np.c_[T, y], y)), ValueError, "plot.variogram"),
        (lambda y: plot.spectrum(GVM().fit(T, y), xlim=(1, 2)), ValueError, "xlim holds none"),
        (lambda y: plot.spectrum(GVM().fit(T, np.c_[y, y])), ValueError, "one target"),
        (lambda y: plot.spectrum(k.RBF(), xlim=(-2, -1)), ValueError, "xlim must reach"),
        (lambda y: plot.spectrum(k.Linear()), ValueError, "not stationary"),
        (lambda y: plot.spectrum(sklearn_kernels.RBF()), TypeError, "amble.kernels"),
        (lambda y: plot.variogram(held(k.Linear()).fit(T, y)), ValueError, "stationary"),
        (lambda y: plot.variogram(GVM().fit(T[:1], y[:1])), ValueError, "too few"),
        (lambda y: plot.calibration(GVM().fit(T, y)), ValueError, "held-out X and y"),
    ],
)
def test_refusals_open_no_figure(y, call, error, message):
    with pytest.raises(error, match=message):
        call(y)
    assert plt.get_fignums() == []
