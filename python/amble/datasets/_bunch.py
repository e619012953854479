"""The container that every loader and generator returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._inputs.arguments import number
from .._typing import Array

if TYPE_CHECKING:
    from sklearn.utils import Bunch


def bunch(description: str, **fields: object) -> Bunch:
    """Collect `fields`, with `description` as ``DESCR``."""
    # Imported late because scikit-learn loads pandas whenever pandas is installed.
    from sklearn.utils import Bunch

    return Bunch(**fields, DESCR=description)


def noisy_bunch(
    description: str,
    X: Array,
    signal: Array,
    noise_std: float,
    rng: np.random.Generator,
    **fields: object,
) -> Bunch:
    """Collect a synthetic problem whose target is `signal` plus Gaussian noise."""
    noise_std = number("noise_std", noise_std, least=0)
    target = signal + noise_std * rng.standard_normal(len(signal))
    return bunch(description, data=X, target=target, signal=signal, noise_std=noise_std, **fields)


def function_bunch(
    description: str,
    function: Callable[[Array], Array],
    X: Array,
    X_test: Array,
    noise_std: float,
    rng: np.random.Generator,
) -> Bunch:
    """Collect noisy values of `function` at `X` and exact ones at `X_test`."""
    return noisy_bunch(
        description, X, function(X), noise_std, rng, X_test=X_test, y_test=function(X_test)
    )
