"""Functions that change frequency halfway: section 6.1 of the string-GP paper."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from .._inputs.arguments import count, generator, known_name
from .._typing import Array, RandomState
from ._bunch import function_bunch

if TYPE_CHECKING:
    from sklearn.utils import Bunch


def make_local_patterns(
    name: Literal["f0", "f1", "f2", "f3"] = "f0",
    *,
    sampling_rate: int = 300,
    noise_std: float = 0.0,
    random_state: RandomState = None,
) -> Bunch:
    """Sample a test function from section 6.1 of Kom Samo and Roberts's string-GP paper.

    - f0 is sin(60 pi t) up to t = 0.5, then 15/4 sin(16 pi t).
    - f1 is sin(16 pi t) up to t = 0.5, then 1/2 sin(32 pi t).
    - f2 is f0(u) f1(v).
    - f3 is sqrt(f0(u)^2 + f1(v)^2).

    f0 and f1 are observed on [0.25, 0.75), as the text has it. The captions of Figure 5 and
    Table 2 say [0.25, 0.5], which would hide the second pattern altogether. f2 and f3 are
    observed where neither input is in [0.4, 0.6), which is a full Cartesian grid.

    Parameters
    ----------
    name : {"f0", "f1", "f2", "f3"}, default="f0"
        The function.
    sampling_rate : int, default=300
        Each input takes the values k / `sampling_rate` in [0, 1). The default gives 150
        observations of f0 or f1, and 240 by 240 of f2 or f3, for which the paper gives no rate.
    noise_std : float, default=0
        Standard deviation of the Gaussian noise.
    random_state : int, Generator or RandomState, optional
        Seeds the noise.

    Returns
    -------
    Bunch
        ``data`` (n, 1) or (n, 2), ``target``, ``signal`` (the target without noise),
        ``noise_std`` and ``DESCR``; ``X_test``, the rest of the grid, and the exact ``y_test``.

    Examples
    --------
    >>> from amble.datasets import make_local_patterns
    >>> times = make_local_patterns("f0").data
    >>> times.min().round(2).item(), times.max().round(2).item()
    (0.25, 0.75)
    """
    function = _FUNCTIONS[known_name("name", name, _FUNCTIONS)]
    sampling_rate = count("sampling_rate", sampling_rate, 4)
    axis = np.arange(sampling_rate, dtype=np.float64) / sampling_rate
    if name in ("f0", "f1"):
        grid = axis[:, None]
        is_observed = (axis >= 0.25) & (axis < 0.75)
    else:
        grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
        is_observed = np.all((grid < 0.4) | (grid >= 0.6), axis=1)
    return function_bunch(
        f"{name} from section 6.1 of Kom Samo and Roberts, 'String and membrane Gaussian "
        "processes': frequency and amplitude change where an input passes 0.5.",
        function,
        grid[is_observed],
        grid[~is_observed],
        noise_std,
        generator(random_state),
    )


def _f0(t: Array) -> Array:
    return np.where(t <= 0.5, np.sin(60 * np.pi * t), 15 / 4 * np.sin(16 * np.pi * t))


def _f1(t: Array) -> Array:
    return np.where(t <= 0.5, np.sin(16 * np.pi * t), np.sin(32 * np.pi * t) / 2)


_FUNCTIONS = {
    "f0": lambda X: _f0(X[:, 0]),
    "f1": lambda X: _f1(X[:, 0]),
    "f2": lambda X: _f0(X[:, 0]) * _f1(X[:, 1]),
    "f3": lambda X: np.hypot(_f0(X[:, 0]), _f1(X[:, 1])),
}
