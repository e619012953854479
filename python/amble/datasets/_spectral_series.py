"""GP draws with known spectra: experiments 1 to 3 of the generalised variogram paper."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._inputs.arguments import count, generator, known_name, number, positive
from .._typing import RandomState
from ._bunch import noisy_bunch

_SHAPES = ("gaussian", "rectangular")

if TYPE_CHECKING:
    from sklearn.utils import Bunch

# Experiment 1's envelope exp(-gamma tau^2), gamma = 1e-4, written as exp(-2 (pi scale tau)^2).
_EXPERIMENT_1_SCALE = math.sqrt(1e-4 / 2) / math.pi


def make_spectral_mixture(
    n_samples: int = 4000,
    *,
    weights: ArrayLike = 4.0,
    frequencies: ArrayLike = (0.02, 0.03),
    scales: ArrayLike = _EXPERIMENT_1_SCALE,
    shape: Literal["gaussian", "rectangular"] = "gaussian",
    span: float = 2000.0,
    sampling: Literal["even", "uneven"] = "uneven",
    noise_std: float = 1.0,
    random_state: RandomState = None,
) -> Bunch:
    """Draw a series from a GP with a spectral mixture kernel.

    The kernel is the sum over components of ``weight * envelope(scale * tau) *
    cos(2 pi frequency tau)``, as in `amble.kernels.SpectralMixture`. The defaults are experiment
    1 of Tobar, Cazelles and de Wolff (2023). The paper does not give the times; the authors'
    notebook scatters them uniformly over [0, 2000].

    Parameters
    ----------
    n_samples : int, default=4000
        Number of observations. The cost is linear in it.
    weights : float or sequence of float, default=4
        The variance of each component. One number serves for all.
    frequencies : float or sequence of float, default=(0.02, 0.03)
        The centre of each peak, in cycles per unit of time.
    scales : float or sequence of float, default=0.00225
        The standard deviation of each Gaussian peak, or the full width of each rectangular one.
        One number serves for all. The paper's gamma is ``2 * (pi * scale)**2``.
    shape : {"gaussian", "rectangular"}, default="gaussian"
        The envelope of u is exp(-2 pi^2 u^2) or sin(pi u) / (pi u).
    span : float, default=2000
        The times lie in [0, `span`].
    sampling : {"even", "uneven"}, default="uneven"
        Evenly spaced times, both ends included, or sorted uniform draws.
    noise_std : float, default=1
        Standard deviation of the Gaussian noise.
    random_state : int, Generator or RandomState, optional
        Seeds the times, the function and the noise.

    Returns
    -------
    Bunch
        ``data`` (n, 1), ``target``, ``signal`` (the target without noise), ``noise_std`` and
        ``DESCR``; ``weights``, ``frequencies`` and ``scales`` with one entry per component;
        ``shape``.

    Notes
    -----
    The draw is Gaussian, and its covariance is the kernel's to rounding error for Gaussian
    peaks, and to 2e-5 of the variance for rectangular ones.

    Examples
    --------
    >>> from amble.datasets import make_spectral_mixture
    >>> make_spectral_mixture(500, frequencies=[0.01, 0.05], random_state=0).target.shape
    (500,)
    """
    n_samples = count("n_samples", n_samples, 1)
    centres = np.array(
        [number("frequencies", entry, 0) for entry in _flat("frequencies", frequencies)]
    )
    variances = _per_component("weights", weights, len(centres))
    widths = _per_component("scales", scales, len(centres))
    known_name("shape", shape, _SHAPES)
    span = positive("span", span)
    is_even = known_name("sampling", sampling, ("even", "uneven")) == "even"
    rng = generator(random_state)

    times = np.linspace(0, span, n_samples) if is_even else np.sort(rng.uniform(0, span, n_samples))
    signal = np.zeros(n_samples)
    for variance, centre, width in zip(variances, centres, widths, strict=True):
        lines = _core.SpectralLines(span, width, shape == "gaussian")
        normals = rng.standard_normal((2, len(lines))).T
        signal += math.sqrt(variance) * lines.draw(_core.Runner(), times, centre, normals)
    return noisy_bunch(
        f"A draw from a GP whose spectrum has {shape} peaks at {centres.tolist()}, after Tobar, "
        "Cazelles and de Wolff, 'Computationally-efficient initialisation of GPs'.",
        times[:, None],
        signal,
        noise_std,
        rng,
        weights=np.array(variances),
        frequencies=centres,
        scales=np.array(widths),
        shape=shape,
    )


def make_spectral_peak(
    n_samples: int = 4000,
    *,
    location: float | None = None,
    width: float | None = None,
    shape: Literal["gaussian", "rectangular"] = "gaussian",
    span: float = 1000.0,
    sampling: Literal["even", "uneven"] = "even",
    noise_std: float = 0.0,
    random_state: RandomState = None,
) -> Bunch:
    """Draw a series from a GP of variance 1 whose spectrum is a single peak.

    The defaults are one run of experiment 2 of Tobar, Cazelles and de Wolff (2023). Their
    experiment 3 is ``location=0.05, width=0.01, sampling="uneven"``. The kernels in their
    Table 1 differ from these by a constant factor, on which neither experiment depends.

    Parameters
    ----------
    n_samples : int, default=4000
        Number of observations. The cost is linear in it.
    location : float, optional
        The centre of the peak in cycles per unit of time. By default uniform on [0.025, 0.075].
    width : float, optional
        The paper's scale, which it calls both sigma and l: sqrt(2) times the standard deviation
        of a Gaussian peak, or the full width of a rectangular one. By default uniform on
        [0.01, 0.02].
    shape : {"gaussian", "rectangular"}, default="gaussian"
        The paper's Exp-cos or Sinc kernel.
    span : float, default=1000
        The times lie in [0, `span`].
    sampling : {"even", "uneven"}, default="even"
        Evenly spaced times, both ends included, or sorted uniform draws.
    noise_std : float, default=0
        Standard deviation of the Gaussian noise.
    random_state : int, Generator or RandomState, optional
        Seeds the peak, the times, the function and the noise.

    Returns
    -------
    Bunch
        The fields of `make_spectral_mixture`, which follow amble's convention for ``scales``,
        and ``location`` and ``width``, which follow the paper's.

    Examples
    --------
    >>> from amble.datasets import make_spectral_peak
    >>> series = make_spectral_peak(500, location=0.05, width=0.01, random_state=0)
    >>> series.target.shape, series.location
    ((500,), 0.05)
    """
    known_name("shape", shape, _SHAPES)
    rng = generator(random_state)
    if location is None:
        location = rng.uniform(0.025, 0.075)
    if width is None:
        width = rng.uniform(0.01, 0.02)
    location = number("location", location, least=0)
    width = positive("width", width)
    series = make_spectral_mixture(
        n_samples,
        weights=1.0,
        frequencies=location,
        scales=width / math.sqrt(2) if shape == "gaussian" else width,
        shape=shape,
        span=span,
        sampling=sampling,
        noise_std=noise_std,
        random_state=rng,
    )
    series.update(location=location, width=width)
    return series


def _flat(argument: str, values: ArrayLike) -> list[Any]:
    entries = np.atleast_1d(np.asarray(values, dtype=object))
    if entries.ndim != 1 or entries.size == 0:
        raise ValueError(f"{argument} must be a number or a flat, non-empty sequence of numbers.")
    return list(entries)


def _per_component(argument: str, values: ArrayLike, n_components: int) -> list[float]:
    magnitudes = [positive(argument, entry) for entry in _flat(argument, values)]
    if len(magnitudes) not in (1, n_components):
        raise ValueError(
            f"{argument} must be one number, or one for each of the {n_components} frequencies, "
            f"got {len(magnitudes)}."
        )
    return [float(value) for value in np.broadcast_to(magnitudes, n_components)]
