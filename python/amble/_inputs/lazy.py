"""Telling Dask collections from tables in memory."""

from .._typing import Table


def is_lazy(data: Table) -> bool:
    return type(data).__module__.startswith(("dask", "amble._runtime.dask")) and hasattr(
        data, "to_delayed"
    )


def is_lazy_frame(data: Table) -> bool:
    """True of a Dask series too."""
    return is_lazy(data) and not hasattr(type(data), "chunks")


def refuse_lazy(data: Table, name: str, alternative: str = "") -> None:
    if is_lazy(data):
        raise TypeError(
            f"{name} is a Dask collection, but this needs all its rows in memory; call "
            f"{name}.compute(){alternative}. If X and y come from one frame, compute that frame, "
            "so that their rows stay paired"
        )
