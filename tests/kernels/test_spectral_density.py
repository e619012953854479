"""Spectral densities, against numerical transforms of the kernels."""

import numpy as np
import pytest
from kernel_list import ENTRIES, LOADINGS
from numpy.testing import assert_allclose
from scipy import integrate, special

from amble import kernels as k

FREQUENCIES = np.array([0.07, 0.31, 0.9])
GAUSS_LEGENDRE = special.roots_legendre(3000)


def has_lines(entry):
    return any(
        word in str(entry)
        for word in ("Constant", "White", "dirac", "Membrane", "Walk(kernel=Cosine")
    ) or isinstance(entry.kernel, k.Periodic | k.Cosine)


CONTINUOUS = [e for e in ENTRIES if e.kernel.is_stationary() and not has_lines(e)]


@pytest.mark.parametrize("entry", [e for e in CONTINUOUS if e.width == 1], ids=str)
def test_one_column(entry):
    """Under a Gaussian window even a walk has a transform: its density, a little smoothed."""
    lags, weights = (part / 2 for part in GAUSS_LEGENDRE)
    lags, weights = 400 * (lags + 0.5) ** 2, 800 * (lags + 0.5) * weights
    windowed = weights * entry.kernel([[0.0]], lags[:, None])[0] * np.exp(-0.5 * (lags / 50) ** 2)
    expected = 2 * np.cos(2 * np.pi * np.outer(FREQUENCIES, lags)) @ windowed
    offsets, shares = special.roots_hermitenorm(9)
    grid = FREQUENCIES[:, None] + offsets / (100 * np.pi)
    found = entry.kernel.spectral_density(grid.ravel()).reshape(3, 9) @ shares / shares.sum()
    assert_allclose(found, expected, rtol=1e-5, atol=1e-7)
    assert_allclose(entry.kernel.spectral_density(-grid[0]), entry.kernel.spectral_density(grid[0]))


def isotropic(entry):
    params = entry.kernel.get_params()
    return entry.width == 3 and 1.3 in [v for v in params.values() if isinstance(v, float)]


@pytest.mark.parametrize(
    "entry", [e for e in CONTINUOUS if isotropic(e) and "[" not in str(e)], ids=str
)
def test_three_columns(entry):
    """For a radial kernel, the density in three dimensions is -S'(f) / (2 pi f) of that in one."""
    along = np.array([2, -1, 2]) / 3
    f, step = FREQUENCIES[:2], 1e-5
    slope = np.diff([entry.kernel.spectral_density(f + h) for h in (-step, step)], axis=0)[0]
    found = entry.kernel.spectral_density(np.outer(f, along))
    assert_allclose(found, -slope / (2 * step) / (2 * np.pi * f), rtol=1e-5)


@pytest.mark.parametrize(
    "kernel",
    [
        k.RBF([0.5, 0.9], rank=1, loadings=LOADINGS[:2, :1], variance=2.0),
        k.SpectralMixture(2, frequencies=[[0.3, -0.4], [0, 0.2]], scales=[[0.2, 0.1], [0.3, 0.2]]),
        k.RBF(0.5, active_dims=0) * k.RBF(0.8, active_dims=1) * k.Cosine(frequency=[0.2, 0.3]),
        k.LocallyPeriodic(2.0, period=[3, 4], decay=0.7),
    ],
    ids=str,
)
def test_the_density_transforms_back_in_two_columns(kernel):
    axis, lag = np.linspace(-3, 3, 121), np.array([0.4, -0.3])
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    total = kernel.spectral_density(grid) @ np.cos(2 * np.pi * grid @ lag) * 0.05**2
    assert_allclose(total, kernel([lag], [[0, 0]])[0, 0], rtol=1e-6)


@pytest.mark.parametrize(
    "kernel",
    [k.RationalQuadratic(alpha=2.0), k.GammaExponential(gamma=0.8), k.Matern(nu=0.7) * k.RBF()],
    ids=str,
)
def test_at_zero_frequency_it_is_the_integral(kernel):
    area = integrate.quad(lambda lag: kernel([[lag]], [[0.0]])[0, 0], 0, np.inf)[0]
    assert_allclose(kernel.spectral_density([0.0]), 2 * area, rtol=1e-7)


def test_lines_are_infinite_where_they_lie():
    f = [0, 0.25, 0.3, -0.5]
    assert k.Periodic(period=4).spectral_density(f).tolist() == [np.inf, np.inf, 0, np.inf]
    assert k.Cosine(frequency=0.3).spectral_density(f).tolist() == [0, 0, np.inf, 0]
    assert k.Constant().spectral_density(f).tolist() == [np.inf, 0, 0, 0]
    assert k.MaternWalk().spectral_density(f)[0] == np.inf
    assert_allclose((k.RBF() + k.White()).spectral_density(f), k.RBF().spectral_density(f))
    assert_allclose(
        (3 * k.SmoothWalk()).spectral_density(f), 3 * k.SmoothWalk().spectral_density(f)
    )


def test_what_has_no_density_is_refused():
    with pytest.raises(ValueError, match="not stationary"):
        k.Linear().spectral_density([0.1])
    with pytest.raises(ValueError, match="one column only"):
        (k.RBF() * k.Matern()).spectral_density([[0.1, 0.2]])
