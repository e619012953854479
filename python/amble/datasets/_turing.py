"""Series of the Turing change point benchmark."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from .._inputs.arguments import known_name
from .._typing import DataHome, Progress
from ._bunch import bunch
from ._cache import fetch
from ._registry import pinned_files

if TYPE_CHECKING:
    from sklearn.utils import Bunch

_MARKS = "tcpd/annotations.json"


def series_files() -> dict[str, str]:
    return {name: path for name, path in pinned_files("tcpd/", ".json").items() if path != _MARKS}


def load_turing_series(
    name: str = "nile", *, data_home: DataHome = None, progress: Progress = "auto"
) -> Bunch:
    """Load one of 18 series of the change point benchmark of van den Burg and Williams (2020).

    Parameters
    ----------
    name : str, default "nile"
        Such as ``"nile"``, ``"well_log"`` or ``"brent_spot"``. ``names`` in the result lists all.
    data_home : path, optional
        The data folder. By default ``$AMBLE_DATA``, else the user's cache folder.
    progress : {"auto", True, False}, default="auto"
        Whether a download shows a bar; ``"auto"`` does after two seconds, if it can be seen.

    Returns
    -------
    Bunch
        ``data`` (n, 1), the row numbers; ``target`` (n,); ``annotations``, the rows that each of
        the benchmark's five annotators marked; ``names``; ``DESCR``.

    Raises
    ------
    OSError
        If a file is damaged, or is absent and cannot be downloaded.

    Examples
    --------
    >>> from amble import datasets
    >>> datasets.load_turing_series("nile").target.shape
    (100,)
    """
    files = series_files()
    fetched = fetch([files[known_name("name", name, files)], _MARKS], data_home, progress)
    series, marks = (json.loads(file.path.read_text(encoding="utf-8")) for file in fetched)
    target = np.array(series["series"][0]["raw"], dtype=np.float64)
    return bunch(
        f"{series['longname']}, from van den Burg and Williams (2020), An evaluation of change "
        "point detection algorithms.",
        data=np.arange(len(target), dtype=np.float64)[:, None],
        target=target,
        annotations=list(marks[name].values()),
        names=list(files),
    )
