"""Light curves of RR Lyrae stars, from Stripe 82 of the Sloan Digital Sky Survey."""

from __future__ import annotations

import tarfile
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

import numpy as np

from .._inputs.arguments import choice
from .._typing import DataHome, Progress
from ._bunch import bunch
from ._cache import fetch

if TYPE_CHECKING:
    from sklearn.utils import Bunch

_BANDS = ("u", "g", "r", "i", "z")


def load_rr_lyrae(
    band: str = "g", *, data_home: DataHome = None, progress: Progress = "auto"
) -> Bunch:
    """Load 483 variable stars with their published periods, from Sesar et al. (2010).

    Each was seen on about 55 nights over some nine years, and has a period of under a day.

    Parameters
    ----------
    band : {"u", "g", "r", "i", "z"}, default "g"
        The colour of the filter.
    data_home : path, optional
        The data folder. By default ``$AMBLE_DATA``, else the user's cache folder.
    progress : {"auto", True, False}, default="auto"
        Whether a download shows a bar; ``"auto"`` does after two seconds, if it can be seen.

    Returns
    -------
    Bunch
        A list with an entry per star in ``data`` (n, 1), the modified Julian dates; ``target``
        (n,), the magnitudes; and ``noise_variance`` (n,), their squared errors. Then ``periods``
        (483,) in days, ``ids`` and ``DESCR``.

    Raises
    ------
    OSError
        If a file is damaged, or is absent and cannot be downloaded.

    Examples
    --------
    >>> from amble import datasets
    >>> stars = datasets.load_rr_lyrae()
    >>> print(len(stars.target), stars.periods[0].round(3))
    483 0.642
    """
    # Two columns of position come first, and then a time, a magnitude and an error in each band.
    first = 2 + 3 * _BANDS.index(choice("band", band, _BANDS))
    curves, catalogue = fetch(
        ["rr_lyrae/table1.tar.gz", "rr_lyrae/table2.dat.gz"], data_home, progress
    )
    ids, periods = np.loadtxt(catalogue.path, usecols=(0, 2), unpack=True)
    tables = {}
    with tarfile.open(curves.path) as archive:
        for member in archive:
            if (path := PurePosixPath(member.name)).suffix == ".dat" and (
                text := archive.extractfile(member)
            ):
                rows = np.loadtxt(text, usecols=range(first, first + 3))
                # A missed observation is negative.
                tables[int(path.stem)] = rows[rows.min(axis=1) > 0]
    stars = [tables[int(star)] for star in ids]
    return bunch(
        f"RR Lyrae stars in the {band} band. Sesar et al. (2010), Light curve templates and "
        "galactic distribution of RR Lyrae stars from Sloan Digital Sky Survey Stripe 82.",
        data=[star[:, :1].copy() for star in stars],
        target=[star[:, 1].copy() for star in stars],
        noise_variance=[star[:, 2] ** 2 for star in stars],
        periods=periods,
        ids=ids.astype(np.int64),
    )
