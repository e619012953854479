"""Optional dependencies, imported on first use."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        # An installed package that lacks one of its own dependencies needs another remedy.
        if error.name not in (module, _package_of(module)):
            raise
        raise missing_extra(module, extra) from error


def missing_extra(module: str, extra: str) -> ImportError:
    """Build the error for an absent `module` that belongs to amble's extra `extra`."""
    package = _package_of(module)
    return ModuleNotFoundError(
        f"This part of amble needs {package}, which is not installed. "
        f'Run `pip install {package}`, or `pip install ".[{extra}]"` in a clone of amble.',
        name=package,
    )


def _package_of(module: str) -> str:
    return module.partition(".")[0]
