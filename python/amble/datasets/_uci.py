"""The 35 UCI regression benchmarks, with their ten standard folds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._inputs.arguments import count, known_name
from .._typing import Array, DataHome, Progress
from ._bunch import bunch
from ._cache import data_folder, fetch
from ._registry import DataFile

if TYPE_CHECKING:
    from sklearn.utils import Bunch

_N_FOLDS = 10

# Rows and inputs; each file has one more column, the target.
SHAPES = {
    "3droad": (434874, 3),
    "airfoil": (1503, 5),
    "autompg": (392, 7),
    "autos": (159, 25),
    "bike": (17379, 17),
    "breastcancer": (194, 33),
    "buzz": (583250, 77),
    "concrete": (1030, 8),
    "concreteslump": (103, 7),
    "elevators": (16599, 18),
    "energy": (768, 8),
    "fertility": (100, 9),
    "forest": (517, 12),
    "gas": (2565, 128),
    "houseelectric": (2049280, 11),
    "housing": (506, 13),
    "keggdirected": (48827, 20),
    "keggundirected": (63608, 27),
    "kin40k": (40000, 8),
    "machine": (209, 7),
    "parkinsons": (5875, 20),
    "pendulum": (630, 9),
    "pol": (15000, 26),
    "protein": (45730, 9),
    "pumadyn32nm": (8192, 32),
    "servo": (167, 4),
    "skillcraft": (3338, 19),
    "slice": (53500, 385),
    "sml": (4137, 26),
    "solar": (1066, 10),
    "song": (515345, 90),
    "stock": (536, 11),
    "tamielectric": (45781, 3),
    "wine": (1599, 11),
    "yacht": (308, 6),
}


def list_uci(*, downloaded: bool = False, data_home: DataHome = None) -> list[str]:
    """List the names that `load_uci` accepts.

    Parameters
    ----------
    downloaded : bool, default=False
        If True, list only the sets whose files are all on disk. Their contents are checked
        when they are loaded, not here.
    data_home : path, optional
        The data folder. By default ``$AMBLE_DATA``, else the user's cache folder.

    Returns
    -------
    list of str
        In alphabetical order.

    Examples
    --------
    >>> from amble.datasets import list_uci
    >>> len(list_uci()), "yacht" in list_uci()
    (35, True)
    """
    if not isinstance(downloaded, bool | np.bool_):
        raise TypeError(f"downloaded must be True or False, got {downloaded!r}.")
    home = data_folder(data_home)
    return [
        name
        for name in sorted(SHAPES)
        if not downloaded or all((home / file).is_file() for file in _file_names(name))
    ]


def load_uci(
    name: str, fold: int = 0, *, data_home: DataHome = None, progress: Progress = "auto"
) -> Bunch:
    """Load a UCI regression set, split into about 90% training and 10% test rows.

    Columns are centred over the whole set but not scaled. No checksum is known for 3droad,
    buzz, houseelectric, slice and song, so their contents are checked by shape only.

    Parameters
    ----------
    name : str
        One of `list_uci`.
    fold : int, default=0
        Which of the ten folds, 0 to 9, is the test set.
    data_home : path, optional
        The data folder. By default ``$AMBLE_DATA``, else the user's cache folder.
    progress : {"auto", True, False}, default="auto"
        Whether a download shows a bar; ``"auto"`` does after two seconds, if it can be seen.

    Returns
    -------
    Bunch
        ``X_train``, ``y_train``, ``X_test`` and ``y_test``; ``data`` (n, d) and ``target`` (n,)
        with all rows; ``DESCR``.

    Raises
    ------
    OSError
        If a file is damaged, or is absent and cannot be downloaded.

    Examples
    --------
    >>> from amble.datasets import load_uci
    >>> load_uci("yacht").X_train.shape
    (278, 6)
    """
    name = known_name("name", name, SHAPES)
    fold = count("fold", fold, 0, _N_FOLDS - 1)
    n_rows, n_inputs = SHAPES[name]
    *parts, mask_file = fetch(_file_names(name), data_home, progress)

    table = _read_table(parts, n_rows, n_inputs + 1)
    masks = _read_table([mask_file], n_rows, _N_FOLDS)
    if not ((masks == 0) | (masks == 1)).all():
        raise mask_file.damaged("it holds values other than 0 and 1")
    is_test = masks[:, fold] == 1
    X, y = table[:, :-1].copy(), table[:, -1].copy()
    return bunch(
        f"UCI regression set {name!r}: {n_rows} rows, {n_inputs} inputs; fold {fold} is the test "
        "set. Columns are centred but not scaled, and some targets are transformed. From the UCI "
        "Machine Learning Repository and other public collections, under each set's own terms, "
        "as packaged by Trefor Evans (uci_datasets, MIT licence).",
        data=X,
        target=y,
        X_train=X[~is_test],
        y_train=y[~is_test],
        X_test=X[is_test],
        y_test=y[is_test],
    )


def _file_names(name: str) -> list[str]:
    parts = ["data", "data1"] if name == "song" else ["data"]
    return [f"uci/{name}/{stem}.csv.gz" for stem in (*parts, "test_mask")]


def _read_table(parts: list[DataFile], n_rows: int, n_columns: int) -> Array:
    table = np.concatenate([_read_part(part, n_columns) for part in parts])
    if len(table) != n_rows:
        others = "".join(f" together with {part.path.name}" for part in parts[1:])
        raise parts[0].damaged(f"it has {len(table)} rows{others}, not {n_rows}")
    return table


def _read_part(file: DataFile, n_columns: int) -> Array:
    try:
        part = np.loadtxt(file.path, delimiter=",", comments=None, ndmin=2, encoding="utf-8-sig")
    except ValueError as error:
        raise file.damaged(
            f"it is not plain comma-separated numbers without a header ({error})"
        ) from error
    if part.shape[1] != n_columns:
        raise file.damaged(f"it has {part.shape[1]} columns, not {n_columns}")
    is_finite = np.isfinite(part).all(axis=1)
    if not is_finite.all():
        raise file.damaged(f"row {np.argmin(is_finite) + 1} holds NaN or infinity")
    return part
