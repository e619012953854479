"""The data folder, and verified files in it."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from .._inputs.arguments import progress_setting
from .._typing import DataHome, Progress
from ._download import download
from ._registry import DataFile


def data_folder(data_home: DataHome) -> Path:
    """Return `data_home`, else ``$AMBLE_DATA``, else the user's cache, creating nothing."""
    if data_home is None:
        origin, data_home = "$AMBLE_DATA", os.environ.get("AMBLE_DATA") or _user_cache()
    elif isinstance(data_home, str | os.PathLike):
        origin = "data_home"
    else:
        raise TypeError(f"data_home must be a path or None, got {data_home!r}.")
    folder = Path(data_home).expanduser().absolute()
    if folder.is_file():
        raise ValueError(f"{origin} must be a folder, but {folder} is a file.")
    return folder


def fetch(names: Sequence[str], data_home: DataHome, progress: Progress) -> list[DataFile]:
    """Verify the named files that are on disk, and download the rest."""
    progress_setting(progress)
    home = data_folder(data_home)
    files = [DataFile.named(name, home) for name in names]
    missing = []
    for file in files:
        if not file.path.exists():
            missing.append(file)
        elif defect := file.defect_of(file.path):
            # The folder may be the user's own, so an edited file is reported, never overwritten.
            raise file.damaged(defect)
    if missing:
        download(missing, progress)
    return files


def _user_cache() -> Path:
    # Not taken from pooch, which must not be needed to find files that are already there.
    system = sys.platform
    if system == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or "~/AppData/Local", "amble", "Cache")
    if system == "darwin":
        return Path("~/Library/Caches/amble")
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "amble")
