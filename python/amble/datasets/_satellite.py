"""The land-surface temperatures of the spatial prediction contest of Heaton et al. (2019)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._runtime.extras import require
from .._typing import DataHome, Progress
from ._bunch import bunch
from ._cache import fetch

if TYPE_CHECKING:
    from sklearn.utils import Bunch


def load_satellite_temperatures(
    *, data_home: DataHome = None, progress: Progress = "auto"
) -> Bunch:
    """Load a map of land-surface temperatures, with the split of Heaton et al. (2019).

    The test cells lie under a pattern of clouds, so many are far from any training cell. Cells of
    the 500 x 300 grid that have no temperature at all are dropped.

    Parameters
    ----------
    data_home : path, optional
        The data folder. By default ``$AMBLE_DATA``, else the user's cache folder.
    progress : {"auto", True, False}, default="auto"
        Whether a download shows a bar; ``"auto"`` does after two seconds, if it can be seen.

    Returns
    -------
    Bunch
        ``data`` (148309, 2), longitude and latitude in degrees; ``target`` (148309,) in degrees
        Celsius; ``X_train`` and ``y_train``, 105,569 of the rows; ``X_test`` and ``y_test``, the
        other 42,740; ``feature_names``; ``DESCR``.

    Raises
    ------
    ImportError
        If rdata is not installed.
    OSError
        If the file is damaged, or is absent and cannot be downloaded.

    Examples
    --------
    >>> from amble.datasets import load_satellite_temperatures
    >>> load_satellite_temperatures().X_train.shape
    (105569, 2)
    """
    rdata = require("rdata", "data")
    (file,) = fetch(["heaton/AllSatelliteTemps.RData"], data_home, progress)
    (cells,) = rdata.read_rda(file.path, default_encoding="ascii").values()
    cells = cells.dropna(subset="TrueTemp")
    X, y = cells[["Lon", "Lat"]].to_numpy(np.float64), cells["TrueTemp"].to_numpy(np.float64)
    is_train = cells["MaskTemp"].notna().to_numpy()
    return bunch(
        "Land-surface temperatures in degrees Celsius, against longitude and latitude, measured "
        "by the MODIS instrument. From Heaton et al. (2019), with their split.",
        data=X.copy(),
        target=y.copy(),
        X_train=X[is_train],
        y_train=y[is_train],
        X_test=X[~is_train],
        y_test=y[~is_train],
        feature_names=["longitude", "latitude"],
    )
