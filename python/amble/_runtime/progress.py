"""The progress bar, and whether anyone would see it."""

import sys
import time
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .._typing import Progress


def shows_progress(progress: Progress) -> bool:
    return is_watched() if progress == "auto" else bool(progress) and sys.stderr is not None


def is_watched() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    try:
        return in_notebook or bool(sys.stderr.isatty())
    except (AttributeError, ValueError, OSError):
        # It is None, closed, or a writer that is not a file.
        return False


class Bar:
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
