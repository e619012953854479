"""Functions that settle away from their mean: Figures 2 to 4 of Ambrogioni's improper-GP paper."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from .._inputs.arguments import count, generator, known_name
from .._typing import Array, RandomState
from ._bunch import function_bunch

if TYPE_CHECKING:
    from sklearn.utils import Bunch


def make_step(
    n_samples: int = 2, *, noise_std: float = 0.0, random_state: RandomState = None
) -> Bunch:
    """Sample sign(t), the problem of Figure 2 in Ambrogioni's paper on improper GPs.

    The paper does not say where its two points are. Here the inputs are evenly spaced from
    -1 to 1.

    Parameters
    ----------
    n_samples : int, default=2
        Number of observations, at least 2.
    noise_std : float, default=0
        Standard deviation of the Gaussian noise.
    random_state : int, Generator or RandomState, optional
        Seeds the noise.

    Returns
    -------
    Bunch
        ``data`` (n, 1), ``target``, ``signal`` (the target without noise), ``noise_std`` and
        ``DESCR``; ``X_test``, 601 points from -3 to 3, and the exact ``y_test``.

    Examples
    --------
    >>> from amble.datasets import make_step
    >>> make_step(4).target.tolist()
    [-1.0, -1.0, 1.0, 1.0]
    """
    n_samples = count("n_samples", n_samples, 2)
    return function_bunch(
        "sign(t): Figure 2 of Ambrogioni, 'Stationarity without mean reversion'.",
        lambda X: np.sign(X[:, 0]),
        _centred_grid(1, n_samples)[:, None],
        _centred_grid(3, 601)[:, None],
        noise_std,
        generator(random_state),
    )


def make_level_shift(
    n_samples: int = 25,
    *,
    formula: Literal["text", "caption"] = "text",
    noise_std: float = 0.05,
    random_state: RandomState = None,
) -> Bunch:
    """Sample an oscillation whose level drops at 0, as in Figure 3 of Ambrogioni's paper.

    The inputs are normal about 0 with standard deviation 2.5, and sorted.

    Parameters
    ----------
    n_samples : int, default=25
        Number of observations.
    formula : {"text", "caption"}, default="text"
        The paper gives two different functions for this figure: sin(6t) - 6 tanh(4t) in the
        text of section 11, and sin(6t) + 0.4t - 5 tanh(t) in the caption.
    noise_std : float, default=0.05
        Standard deviation of the Gaussian noise.
    random_state : int, Generator or RandomState, optional
        Seeds the inputs and the noise.

    Returns
    -------
    Bunch
        ``data`` (n, 1), ``target``, ``signal`` (the target without noise), ``noise_std`` and
        ``DESCR``; ``X_test``, 1001 points from -10 to 10, and the exact ``y_test``.

    Examples
    --------
    >>> from amble.datasets import make_level_shift
    >>> make_level_shift(random_state=0).data.shape
    (25, 1)
    """
    n_samples = count("n_samples", n_samples, 1)
    in_text = known_name("formula", formula, ("text", "caption")) == "text"
    rng = generator(random_state)

    def oscillation(X: Array) -> Array:
        t = X[:, 0]
        level = -6 * np.tanh(4 * t) if in_text else 0.4 * t - 5 * np.tanh(t)
        return np.asarray(np.sin(6 * t) + level)

    return function_bunch(
        f"An oscillation with a shift in level: Figure 3 (the formula in the {formula}) of "
        "Ambrogioni, 'Stationarity without mean reversion'.",
        oscillation,
        np.sort(rng.normal(0, 2.5, n_samples))[:, None],
        _centred_grid(10, 1001)[:, None],
        noise_std,
        rng,
    )


def make_disc(
    n_samples: int = 100, *, noise_std: float = 0.05, random_state: RandomState = None
) -> Bunch:
    """Sample tanh(5 - x^2 - y^2), which is near 1 on a disc and near -1 outside it.

    This is Figure 4 of Ambrogioni's paper on improper GPs (its text calls it Figure 5). The
    paper gives only the function, so the noise and the inputs' distribution, normal about 0 with
    standard deviation 2.5, are borrowed from its Figure 3.

    Parameters
    ----------
    n_samples : int, default=100
        Number of observations.
    noise_std : float, default=0.05
        Standard deviation of the Gaussian noise.
    random_state : int, Generator or RandomState, optional
        Seeds the inputs and the noise.

    Returns
    -------
    Bunch
        ``data`` (n, 2), ``target``, ``signal`` (the target without noise), ``noise_std`` and
        ``DESCR``; ``X_test``, a 101 by 101 grid from -10 to 10 whose second column varies
        fastest, and the exact ``y_test``.

    Examples
    --------
    >>> from amble.datasets import make_disc
    >>> make_disc(50, random_state=0).data.shape
    (50, 2)
    """
    n_samples = count("n_samples", n_samples, 1)
    rng = generator(random_state)
    axis = _centred_grid(10, 101)
    return function_bunch(
        "tanh(5 - x^2 - y^2): Figure 4 of Ambrogioni, 'Stationarity without mean reversion'.",
        lambda X: np.tanh(5 - np.sum(X**2, axis=1)),
        rng.normal(0, 2.5, (n_samples, 2)),
        np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2),
        noise_std,
        rng,
    )


def _centred_grid(half_width: float, n_points: int) -> Array:
    # Unlike linspace, this puts a middle point at exactly 0, where the step is.
    return half_width * np.arange(1 - n_points, n_points, 2, dtype=np.float64) / (n_points - 1)
