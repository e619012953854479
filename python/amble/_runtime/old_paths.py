"""The private modules that earlier pickles name. Importing amble makes them importable."""

import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

# Where each module's classes are now.
_MOVED = {
    "amble._gvm": "amble",
    "amble._karhunen_loeve": "amble",
    "amble._posterior": "amble",
    "amble._regressor": "amble",
    "amble._selection": "amble",
    "amble._strings": "amble",
    "amble._strings.estimators": "amble",
    "amble._strings.trace": "amble._estimators.sampling.trace",
    "amble._warnings": "amble",
    "amble.compat._regressor": "amble.compat",
    "amble.kernels._constant": "amble.kernels",
}
# These open as plain namespaces, which the migrations then replace.
_RETIRED = {"StringNoise", "_Engine"}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in _RETIRED:
            return SimpleNamespace
        return getattr(import_module(_MOVED[self.__name__]), name)


def register() -> None:
    sys.modules.update((name, _OldModule(name)) for name in _MOVED)
