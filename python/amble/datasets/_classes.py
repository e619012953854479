"""Four small classification problems, as Duvenaud, Nickisch and Rasmussen (2011) used them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._inputs.arguments import choice
from .._typing import DataHome, Progress
from ._bunch import bunch
from ._cache import fetch

if TYPE_CHECKING:
    from sklearn.utils import Bunch


def load_classes(name: str, *, data_home: DataHome = None, progress: Progress = "auto") -> Bunch:
    """Load a UCI data set of two classes, from Duvenaud, Nickisch and Rasmussen (2011).

    Parameters
    ----------
    name : {"breast", "ionosphere", "pima", "sonar"}
        They have 449 rows of 9 columns, 351 of 32, 768 of 8 and 208 of 60.
    data_home : path, optional
        The data folder. By default ``$AMBLE_DATA``, else the user's cache folder.
    progress : {"auto", True, False}, default="auto"
        Whether a download shows a bar; ``"auto"`` does after two seconds, if it can be seen.

    Returns
    -------
    Bunch
        ``data`` (n, d); ``target`` (n,), which is 0 or 1; ``DESCR``.

    Raises
    ------
    OSError
        If the file is damaged, or is absent and cannot be downloaded.

    Examples
    --------
    >>> from amble.datasets import load_classes
    >>> load_classes("sonar").data.shape
    (208, 60)
    """
    from scipy.io import loadmat

    name = choice("name", name, ("breast", "ionosphere", "pima", "sonar"))
    (file,) = fetch([f"classes/r_{name}.mat"], data_home, progress)
    arrays = loadmat(file.path)
    return bunch(
        f"The {name} data of the UCI Machine Learning Repository, as in Duvenaud, Nickisch and "
        "Rasmussen (2011), Additive Gaussian Processes.",
        data=np.array(arrays["X"], dtype=np.float64, order="C"),
        target=(arrays["y"].ravel() > 0).astype(np.int64),
    )
