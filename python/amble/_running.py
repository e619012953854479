"""Threads and the progress bar for one call into the core."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from . import _core
from ._arguments import count
from ._dask.cluster import in_worker
from ._typing import Progress
from ._watching import shows_progress

_PATIENCE_SECONDS = 2.0


class _Bar:
    """Opens on the first report that comes after ``delay`` seconds."""

    def __init__(self, label: str, unit: str, delay: float) -> None:
        self._options = {"desc": label, "unit": f" {unit}", "leave": delay == 0}
        self._opens_at = time.monotonic() + delay
        self._bar: Any = None

    def __call__(self, done: int, total: int) -> None:
        if self._bar is None:
            if time.monotonic() < self._opens_at:
                return
            self._bar = _bar_class()(total=total or None, initial=done, **self._options)
        self._bar.total = total or None
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _bar_class() -> Any:
    # tqdm.auto warns in a notebook that has no widgets; the text bar works there.
    return import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm


@contextmanager
def running(
    n_jobs: int | None = None, progress: Progress = False, label: str = "", unit: str = "rows"
) -> Iterator[_core.Runner]:
    if n_jobs is not None and count("n_jobs", n_jobs, least=-(2**20), most=2**20) == 0:
        raise ValueError("n_jobs must be None or a non-zero integer; got 0")
    if progress not in ("auto", True, False):
        raise ValueError(f"progress must be 'auto', True or False; got {progress!r}")
    if n_jobs is None and in_worker():
        # Dask already gives each of its threads a task.
        n_jobs = 1
    if not shows_progress(progress):
        yield _core.Runner(n_jobs)
        return
    bar = _Bar(label, unit, _PATIENCE_SECONDS if progress == "auto" else 0)
    try:
        yield _core.Runner(n_jobs, bar)
    finally:
        bar.close()
