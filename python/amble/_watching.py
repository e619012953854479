"""Whether anyone would see a progress bar."""

import sys

from ._typing import Progress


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
