"""A GP draw in several dimensions: experiment 6 of the generalised variogram paper."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._inputs.arguments import count, generator, positive
from .._typing import Array, RandomState
from ._bunch import noisy_bunch

if TYPE_CHECKING:
    from sklearn.utils import Bunch

# Nearby points make the correlation matrix singular to rounding error; this lifts its diagonal.
_JITTER = 1e-10
# The factorisation holds three n by n arrays: 2.4 GB at this size.
_MAX_SAMPLES = 10_000


def make_random_field(
    n_samples: int = 1000,
    *,
    n_features: int = 5,
    variance: float = 5.0,
    length_scale: float = 1.0,
    radius: float = 100.0,
    noise_std: float = 1.0,
    random_state: RandomState = None,
) -> Bunch:
    """Draw from a GP with the isotropic kernel ``variance * exp(-r^2 / (2 length_scale^2))``.

    The defaults are Figure 7, experiment 6, of Tobar, Cazelles and de Wolff (2023). The rows of
    their Table 4 have (variance, length scale, noise) equal to (5, 2, 1), (15, 2, 2), (3, 3, 0.5)
    and (0.5, 5, 0.5). That table labels the noise a variance, but in the authors' notebook it is
    a standard deviation.

    The paper does not give the inputs. As in the notebook, each has a uniform direction and a
    uniform distance from the origin, so they crowd near it and both short and long lags occur.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of observations, at most 10,000: the cost is cubic in it.
    n_features : int, default=5
        Number of inputs.
    variance : float, default=5
        Variance of the function.
    length_scale : float, default=1
        Length scale of the kernel.
    radius : float, default=100
        The greatest distance of an input from the origin.
    noise_std : float, default=1
        Standard deviation of the Gaussian noise.
    random_state : int, Generator or RandomState, optional
        Seeds the inputs, the function and the noise.

    Returns
    -------
    Bunch
        ``data`` (n, d), ``target``, ``signal`` (the target without noise), ``noise_std``,
        ``variance``, ``length_scale`` and ``DESCR``.

    Examples
    --------
    >>> from amble.datasets import make_random_field
    >>> make_random_field(100, random_state=0).data.shape
    (100, 5)
    """
    n_samples = count("n_samples", n_samples, 1, _MAX_SAMPLES)
    n_features = count("n_features", n_features, 1)
    variance = positive("variance", variance)
    length_scale = positive("length_scale", length_scale)
    radius = positive("radius", radius)
    rng = generator(random_state)

    directions = rng.standard_normal((n_samples, n_features))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    X = directions * rng.uniform(0, radius, (n_samples, 1))
    factor = np.linalg.cholesky(_correlation(X / length_scale))
    return noisy_bunch(
        f"A draw from a GP with an isotropic RBF kernel in {n_features} dimensions, after Tobar, "
        "Cazelles and de Wolff, 'Computationally-efficient initialisation of GPs'.",
        X,
        math.sqrt(variance) * (factor @ rng.standard_normal(n_samples)),
        noise_std,
        rng,
        variance=variance,
        length_scale=length_scale,
    )


def _correlation(X: Array) -> Array:
    matrix = np.empty((len(X), len(X)))
    for row, point in zip(matrix, X, strict=True):
        row[:] = np.exp(-0.5 * np.sum((X - point) ** 2, axis=1))
    np.fill_diagonal(matrix, 1 + _JITTER)
    return matrix
