"""GVM on averaged segments, whose blur must not be taken for the width of a peak."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from amble import GVM, datasets
from amble.kernels import SpectralMixture


def errors(options, shape="rectangular", **data):
    """The mean absolute relative error of the location, the scale, the weight and the noise."""
    found = []
    for seed in range(100, 110):
        peak = datasets.make_spectral_peak(shape=shape, random_state=seed, **data)
        model = GVM(SpectralMixture(1, shape=shape), **{"metric": "w2", **options})
        fit = model.fit(peak.data, peak.target).kernel_
        estimates = np.r_[fit.frequencies, fit.scales, fit.weights, model.noise_]
        found.append(estimates / np.r_[peak.frequencies, peak.scales, 1, peak.noise_std**2 or 1])
    return np.abs(np.subtract(found, 1)).mean(axis=0)


@pytest.mark.parametrize(
    ("method", "window", "published"),
    [
        ("welch", None, 0.3887),
        ("welch", "hann", 0.1952),
        ("welch", "hamming", 0.1651),
        ("bartlett", "hamming", 0.5062),
    ],
)
def test_a_rectangle_is_found_as_well_as_in_the_papers_table_2(method, window, published):
    assert errors({"method": method, "window": window})[1] < published


@pytest.mark.parametrize("metric", ["w1", "kl"])
def test_a_search_allows_for_the_blur_too(metric):
    assert errors({"metric": metric, "method": "welch", "window": "hann"}, noise_std=0.1)[1] < 0.2


@pytest.mark.parametrize("sampling", ["even", "uneven"])
@pytest.mark.parametrize("shape", ["gaussian", "rectangular"])
def test_a_peak_and_the_floor_under_strong_noise(shape, sampling):
    found = errors({"method": "welch", "window": "hann"}, shape, sampling=sampling, noise_std=3.0)
    assert (found < [0.1, 0.3, 0.3, 0.2]).all()


def test_the_noise_of_several_targets(rng):
    t = np.arange(2000.0)[:, None]
    model = GVM(SpectralMixture(1), metric="w2").fit(t, np.sin(t) + rng.normal(size=(2000, 5)))
    assert_allclose(model.noise_, 1, rtol=0.06)


@pytest.mark.parametrize("window", [None, "hann"])
def test_stray_cells_from_uneven_times_do_not_widen_a_peak(window):
    assert errors({"method": "welch", "window": window}, sampling="uneven", noise_std=0.1)[1] < 0.25


def sine(frequency, shape, window):
    """Its segments resolve only 0.01."""
    t = np.arange(800.0)[:, None]
    model = GVM(SpectralMixture(1, shape=shape), metric="w2", method="welch", window=window)
    return model.fit(t, 2 * np.sin(2 * np.pi * frequency * t[:, 0])).kernel_


@pytest.mark.parametrize("shape", ["gaussian", "rectangular", "student", "dirac"])
def test_a_windowed_sine_keeps_its_frequency_and_power_and_stays_narrow(shape):
    fit = sine(0.2137, shape, "hann")
    assert_allclose(fit.frequencies, 0.2137, atol=5e-4)
    assert_allclose(fit.weights, 2, rtol=0.03)
    assert shape == "dirac" or fit.scales[0] < 0.002


@pytest.mark.parametrize("frequency", [0.2102, 0.2137])
def test_an_unwindowed_sine_keeps_its_power_on_a_cell_or_between_two(frequency):
    fit = sine(frequency, "gaussian", None)
    assert_allclose(fit.frequencies, frequency, atol=2e-3)
    assert_allclose(fit.weights, 2, rtol=0.03)
