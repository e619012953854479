"""Gaussian processes whose forecasts do not fall back to the mean."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._core import __version__

if TYPE_CHECKING:
    from . import compat, datasets, finance, kernels, plot, spectral
    from ._gvm import GVM
    from ._karhunen_loeve import KarhunenLoeve
    from ._regressor import GPRegressor
    from ._selection import select_strings
    from ._strings.estimators import StringGP, StringGPClassifier, StringGPRegressor
    from ._warnings import ApproximationWarning, JitterWarning

__all__ = [
    "GVM",
    "ApproximationWarning",
    "GPRegressor",
    "JitterWarning",
    "KarhunenLoeve",
    "StringGP",
    "StringGPClassifier",
    "StringGPRegressor",
    "__version__",
    "compat",
    "datasets",
    "finance",
    "kernels",
    "plot",
    "select_strings",
    "spectral",
]

# Loaded on first use: scikit-learn is slow to import, and imports pandas if it is installed.
_HOMES = {
    "GPRegressor": "_regressor",
    "GVM": "_gvm",
    "select_strings": "_selection",
    "JitterWarning": "_warnings",
    "ApproximationWarning": "_warnings",
    "KarhunenLoeve": "_karhunen_loeve",
    "StringGP": "_strings.estimators",
    "StringGPClassifier": "_strings.estimators",
    "StringGPRegressor": "_strings.estimators",
}


def _load(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'amble' has no attribute {name!r}")
    module = import_module(f".{_HOMES.get(name, name)}", __name__)
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:
    __getattr__ = _load
