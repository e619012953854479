"""Gaussian processes whose forecasts do not fall back to the mean."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._core import __version__
from ._runtime import old_paths as _old_paths

if TYPE_CHECKING:
    from . import compat, datasets, finance, kernels, plot, priors, spectral
    from ._estimators.change_point_detector import ChangePointDetector
    from ._estimators.forecasting.forecaster import Forecaster
    from ._estimators.forecasting.panel import backtest, forecast
    from ._estimators.gp_classifier import GPClassifier
    from ._estimators.gp_regressor import GPRegressor
    from ._estimators.gvm import GVM
    from ._estimators.karhunen_loeve import KarhunenLoeve
    from ._estimators.selection import select_strings
    from ._estimators.string_classifier import StringGPClassifier
    from ._estimators.string_gp import StringGP
    from ._estimators.string_regressor import StringGPRegressor
    from ._runtime.warnings import (
        ApproximationWarning,
        JitterWarning,
        OutlierWarning,
        PeriodWarning,
        ResidualWarning,
    )

__all__ = [
    "GVM",
    "ApproximationWarning",
    "ChangePointDetector",
    "Forecaster",
    "GPClassifier",
    "GPRegressor",
    "JitterWarning",
    "KarhunenLoeve",
    "OutlierWarning",
    "PeriodWarning",
    "ResidualWarning",
    "StringGP",
    "StringGPClassifier",
    "StringGPRegressor",
    "__version__",
    "backtest",
    "compat",
    "datasets",
    "finance",
    "forecast",
    "kernels",
    "plot",
    "priors",
    "select_strings",
    "spectral",
]

# Loaded on first use: scikit-learn is slow to import, and imports pandas if it is installed.
_HOMES = {
    "ApproximationWarning": "_runtime.warnings",
    "ChangePointDetector": "_estimators.change_point_detector",
    "Forecaster": "_estimators.forecasting.forecaster",
    "GPClassifier": "_estimators.gp_classifier",
    "GPRegressor": "_estimators.gp_regressor",
    "GVM": "_estimators.gvm",
    "JitterWarning": "_runtime.warnings",
    "KarhunenLoeve": "_estimators.karhunen_loeve",
    "OutlierWarning": "_runtime.warnings",
    "PeriodWarning": "_runtime.warnings",
    "ResidualWarning": "_runtime.warnings",
    "StringGP": "_estimators.string_gp",
    "StringGPClassifier": "_estimators.string_classifier",
    "StringGPRegressor": "_estimators.string_regressor",
    "backtest": "_estimators.forecasting.panel",
    "forecast": "_estimators.forecasting.panel",
    "select_strings": "_estimators.selection",
}


def _load(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'amble' has no attribute {name!r}")
    module = import_module(f".{_HOMES.get(name, name)}", __name__)
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


_old_paths.register()

if not TYPE_CHECKING:
    __getattr__ = _load
