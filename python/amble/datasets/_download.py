"""Downloads that leave either a verified file or nothing."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from http import HTTPStatus
from pathlib import Path
from types import ModuleType
from typing import NoReturn

from tqdm import tqdm

from .._runtime.extras import require
from .._runtime.progress import shows_progress
from .._typing import Progress
from ._registry import DataFile

RETRY_PAUSES_SECONDS = (1.0, 2.0)
TIMEOUT_SECONDS = 30.0
BAR_DELAY_SECONDS = 2.0
_CHUNK_BYTES = 1 << 16


def download(files: Sequence[DataFile], progress: Progress) -> None:
    """Download `files` one after another, under a single progress bar."""
    try:
        pooch = require("pooch", "data")
    except ImportError as error:
        raise type(error)(f"{error} {_by_hand(files[0])}", name=error.name) from error
    automatic = progress == "auto"
    with tqdm(
        total=len(files),
        desc="Downloading",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        miniters=0,
        delay=BAR_DELAY_SECONDS if automatic else 0,
        disable=not shows_progress(progress),
    ) as bar:
        for position, file in enumerate(files):
            try:
                _download_atomically(pooch, file, _ShareOfBar(bar, position))
            except OSError as error:
                raise OSError(
                    f"Could not download {file.path.name}: {error}\n{_by_hand(file)}"
                ) from error
            bar.update(position + 1 - bar.n)


def _download_atomically(pooch: ModuleType, file: DataFile, bar: _ShareOfBar) -> None:
    try:
        file.path.parent.mkdir(parents=True, exist_ok=True)
        # Beside the destination, so that the rename is atomic. A folder and not a temporary
        # file, which only its owner could read afterwards.
        scratch = tempfile.TemporaryDirectory(prefix=".partial-", dir=file.path.parent)
    except OSError as error:
        raise OSError(
            f"cannot write to {file.path.parent} ({error.strerror}). "
            "Set data_home or $AMBLE_DATA to a writable folder."
        ) from error
    with scratch as folder:
        copy = Path(folder, file.path.name)
        for pause in (*RETRY_PAUSES_SECONDS, None):
            try:
                _transfer(pooch, file.url, copy, bar)
                if defect := file.defect_of(copy):
                    raise OSError(f"what arrived is incomplete or corrupt: {defect}.")
                break
            except OSError as error:  # Network errors are OSErrors too.
                if pause is None or _is_refusal(error):
                    raise
                time.sleep(pause)
        copy.replace(file.path)


def _transfer(pooch: ModuleType, url: str, destination: Path, bar: _ShareOfBar) -> None:
    # Pooch leaves the connection open when a transfer fails, so a hook collects it for closing.
    with ExitStack() as responses:
        downloader = pooch.HTTPDownloader(
            progressbar=bar,
            chunk_size=_CHUNK_BYTES,
            timeout=TIMEOUT_SECONDS,
            hooks={"response": lambda response, **_: responses.enter_context(response)},
        )
        downloader(url, destination, None)


def _is_refusal(error: OSError) -> bool:
    """Whether the server gave an answer that asking again will not change."""
    status = getattr(getattr(error, "response", None), "status_code", None)
    return status in range(400, 500) and status not in (
        HTTPStatus.REQUEST_TIMEOUT,
        HTTPStatus.TOO_MANY_REQUESTS,
    )


def _by_hand(file: DataFile) -> str:
    return f"To supply the file yourself, save {file.url} as {file.path}"


class _ShareOfBar:
    """Lets pooch, which counts the bytes of one file, drive a bar that counts files."""

    def __init__(self, bar: tqdm[NoReturn], position: int) -> None:
        self._bar = bar
        self._position = position
        self.total = 0  # Set by pooch; 0 if the server does not give the size.

    def update(self, n_bytes: int) -> None:
        # Retries and compressed transfers report more bytes than the total.
        remaining = self._position + 1 - self._bar.n
        self._bar.update(min(n_bytes / self.total, remaining) if self.total else 0)

    def reset(self) -> None:
        """Do nothing: the bar outlives this file."""

    close = reset
