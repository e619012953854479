"""Threads and the progress bar for one call into the core."""

from collections.abc import Iterator
from contextlib import contextmanager

from .. import _core
from .._inputs.arguments import count, progress_setting
from .._typing import Progress
from .dask.cluster import in_worker
from .progress import Bar, shows_progress

_PATIENCE_SECONDS = 2.0


@contextmanager
def running(
    n_jobs: int | None = None, progress: Progress = False, label: str = "", unit: str = "rows"
) -> Iterator[_core.Runner]:
    if n_jobs is not None and count("n_jobs", n_jobs, least=-(2**20), most=2**20) == 0:
        raise ValueError("n_jobs must be None or a non-zero integer; got 0")
    progress_setting(progress)
    if n_jobs is None and in_worker():
        # Dask already gives each of its threads a task.
        n_jobs = 1
    if not shows_progress(progress):
        yield _core.Runner(n_jobs)
        return
    bar = Bar(label, unit, _PATIENCE_SECONDS if progress == "auto" else 0)
    try:
        yield _core.Runner(n_jobs, bar)
    finally:
        bar.close()
