"""Draws from a GP with one spectral peak, at any times, in time linear in their number.

A sum of sinusoids with independent normal coefficients is a GP, whose kernel is a quadrature of
the spectrum. This is circulant embedding carried over to times off the grid.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._typing import Array

# The width of the band that holds the peak, in scales. A Gaussian's mass beyond it is 1e-15.
BAND_WIDTHS = {"gaussian": 16.0, "rectangular": 1.0}

# The sum repeats itself, so its period is made this many times the span. With at least this
# many lines, the sinc kernel, whose tails decay slowly, is then right to 2e-5 of its variance.
_SPANS_PER_PERIOD = 8
_MIN_LINES = 1 << 12
_MAX_LINES = 1 << 23

# No phase exceeds pi / 2, and (pi / 2)^20 / 20! is 3e-15.
_TAYLOR_TERMS = 20


def draw_peak(
    times: Array, span: float, frequency: float, scale: float, shape: str, rng: np.random.Generator
) -> Array:
    """Draw a GP of variance 1 at `times`, which lie in [0, `span`]."""
    spacing, masses = spectral_lines(span, scale, shape)
    real, imaginary = np.sqrt(masses) * rng.standard_normal((2, len(masses)))
    envelope = fourier_sum(real + 1j * imaginary, spacing * times)
    # The sum numbers its lines from -n/2 to n/2 - 1, half a spacing below symmetry.
    carrier = np.exp(2j * np.pi * (frequency + spacing / 2) * times)
    return np.asarray((envelope * carrier).real)


def spectral_lines(span: float, scale: float, shape: str) -> tuple[float, Array]:
    """Cut a peak into lines placed evenly about its centre; return their spacing and masses."""
    band = BAND_WIDTHS[shape] * scale
    needed = max(_SPANS_PER_PERIOD * span * band, _MIN_LINES)
    if needed > _MAX_LINES:
        raise ValueError(
            f"span is too long for a peak this wide: at most {span * _MAX_LINES / needed:.3g} "
            f"is possible, got {span:g}."
        )
    n_lines = 1 << math.ceil(math.log2(needed))
    spacing = band / n_lines
    offsets = (np.arange(n_lines) - (n_lines - 1) / 2) * spacing
    density = np.exp(-0.5 * (offsets / scale) ** 2) if shape == "gaussian" else np.ones(n_lines)
    return spacing, density / density.sum()


def fourier_sum(coefficients: NDArray[np.complex128], x: Array) -> NDArray[np.complex128]:
    """Evaluate the sum over k = -n/2, ..., n/2 - 1 of c_k exp(2 pi i k x), for even n.

    Inverse FFTs give the sum and its derivatives at the multiples of 1/n, and a Taylor series
    steps from the nearest of these to each x.
    """
    n = len(coefficients)
    nearest = np.rint(x * n)
    step = x * n - nearest
    index = nearest.astype(np.intp) % n
    term = np.fft.ifftshift(coefficients)
    derivative = 2j * np.pi * np.fft.fftfreq(n)
    total = np.zeros(len(x), dtype=np.complex128)
    step_power = np.ones(len(x))
    for order in range(1, _TAYLOR_TERMS + 1):
        total += np.fft.ifft(term, norm="forward")[index] * step_power
        term = term * derivative / order
        step_power *= step
    return total
