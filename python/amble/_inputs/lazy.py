"""Telling Dask collections from tables in memory."""

import sys

from .._typing import Table


def is_lazy(data: Table) -> bool:
    return _is_of(data, "dask.array", "Array") or is_lazy_frame(data)


def is_lazy_frame(data: Table) -> bool:
    """True of a Dask series or index too."""
    return _is_of(data, "dask.dataframe", "DataFrame") or _is_of(data, "dask.dataframe", "Series")


def _is_of(data: Table, module: str, name: str) -> bool:
    """Until a module has been imported, nothing is of its classes."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def refuse_lazy(data: Table, name: str, alternative: str = "") -> None:
    if is_lazy(data):
        raise TypeError(
            f"{name} is a Dask collection, but this needs all its rows in memory; call "
            f"{name}.compute(){alternative}. If X and y come from one frame, compute that frame, "
            "so that their rows stay paired"
        )
