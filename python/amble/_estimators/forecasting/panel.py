"""``forecast`` and ``backtest``: many series in one long frame."""

from typing import Any

import numpy as np

from ..._inputs.arguments import count, progress_setting
from ..._inputs.frames import names_of
from ..._inputs.lazy import is_lazy_frame
from ..._inputs.steps import read_step
from ..._typing import Progress, Table
from .forecaster import MOST_STEPS, Forecaster
from .lazy import run_lazily
from .long_frames import PanelJob
from .settings import read_levels

_MOST_WINDOWS = 10**5


def forecast(
    frame: Table,
    horizon: int,
    *,
    model: Forecaster | None = None,
    levels: Any = (80, 95),
    id: Any = "unique_id",
    time: Any = "ds",
    target: Any = "y",
    future: Table = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Any:
    """Forecast every series of a long frame, each by its own ``Forecaster``.

    A series that cannot be fitted gets rows of NaN, and one warning names all such series.

    Parameters
    ----------
    frame : pandas, polars or Dask frame, or Arrow table
        A row for each series and time, in any order.
    horizon : int
        How many steps after each series' last row.
    model : Forecaster, optional
        Its settings are used for every series.
    levels : sequence of floats, default (80, 95)
        The percentage of new values that each band should hold.
    id : str or None, default "unique_id"
        The column that names the series. With ``None`` the frame is one series.
    time : str, default "ds"
        The column of times.
    target : str, default "y"
        The column of values.
    future : frame, optional
        The id, the time and the regressors, for at least ``horizon`` later rows of each series.
        Only its other columns are regressors, and ``frame`` must have them too.
    n_jobs : int, optional
        Threads; by default all that the process may use, or one on a Dask worker.
    progress : "auto" or bool, default "auto"
        ``"auto"`` shows a bar after two seconds, in a terminal or notebook.

    Returns
    -------
    frame
        Of the same kind, with the id, the time, ``forecast``, ``lo_80``, ``hi_80`` and so on,
        ordered by id and time. A Dask frame is lazy, and an Arrow table gives a pandas frame.

    Examples
    --------
    >>> import pandas as pd
    >>> import amble
    >>> sales = pd.DataFrame({"unique_id": list("aaaabbbb"), "ds": [2021, 2022, 2023, 2024] * 2})
    >>> sales["y"] = [10, 12, 13, 15, 7, 7, 7, 7]
    >>> amble.forecast(sales, 1, levels=()).round().values.tolist()
    [['a', 2025, 16.0], ['b', 2025, 7.0]]
    """
    columns = _columns_of(frame, "frame", id=id, time=time, target=target)
    regressors = []
    if future is not None:
        regressors = _regressors(_columns_of(future, "future", id=id, time=time), id, time, target)
    job = _job(model, horizon, levels, (id, time, target), regressors, columns, n_jobs, progress)
    return _run(job, frame, future)


def backtest(
    frame: Table,
    horizon: int,
    *,
    n_windows: int = 3,
    step: int | None = None,
    model: Forecaster | None = None,
    levels: Any = (80, 95),
    id: Any = "unique_id",
    time: Any = "ds",
    target: Any = "y",
    future: Any = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Any:
    """Forecast the end of every series from its earlier rows, to see how well that does.

    Each window is fitted afresh to the rows up to its cutoff, and forecasts the series' rows in
    the next ``horizon`` steps. The last window ends with the series. The other arguments are
    those of ``forecast``.

    Parameters
    ----------
    n_windows : int, default 3
        The number of cutoffs.
    step : int, optional
        Steps from one cutoff to the next; by default ``horizon``.
    future : list of str, optional
        The columns of ``frame`` that are regressors, or a frame that has those columns.

    Returns
    -------
    frame
        As from ``forecast``, with ``cutoff`` and the target after the time. It is ordered by
        id, cutoff and time.

    Examples
    --------
    >>> import pandas as pd
    >>> import amble
    >>> sales = pd.DataFrame({"ds": range(2001, 2025), "y": range(100, 340, 10)})
    >>> amble.backtest(sales, 1, n_windows=2, id=None, levels=()).round().values.tolist()
    [[2023.0, 2022.0, 320.0, 320.0], [2024.0, 2023.0, 330.0, 330.0]]
    """
    columns = _columns_of(frame, "frame", id=id, time=time, target=target)
    listed = [] if future is None else names_of(future, "future") or np.atleast_1d(future).tolist()
    regressors = _regressors(listed, id, time, target)
    windows = (
        count("n_windows", n_windows, 1, _MOST_WINDOWS),
        count(
            "horizon" if step is None else "step", horizon if step is None else step, 1, MOST_STEPS
        ),
    )
    keys = (id, time, target)
    job = _job(model, horizon, levels, keys, regressors, columns, n_jobs, progress, windows)
    return _run(job, frame, None)


def _columns_of(frame: Table, name: str, **needed: Any) -> list[Any]:
    if (names := names_of(frame, name)) is None:
        raise TypeError(
            f"{name} must be a pandas, polars or Dask frame, or an Arrow table; got "
            f"{type(frame).__name__}"
        )
    columns = list(names)
    for argument, column in needed.items():
        if columns.count(column) != 1 and not (argument == "id" and column is None):
            advice = ", or id=None for one series" if argument == "id" else ""
            raise ValueError(
                f"{name} must have one column {column!r}, but has {columns}. Name the right one "
                f"with {argument}={advice}"
            )
    if len(set(needed.values())) < len(needed):
        raise ValueError("id, time and target must be different columns")
    return columns


def _regressors(columns: Any, *others: Any) -> list[Any]:
    return [column for column in dict.fromkeys(columns) if column not in others]


def _job(
    model: Forecaster | None,
    horizon: int,
    levels: Any,
    keys: tuple[Any, Any, Any],
    regressors: list[Any],
    columns: list[Any],
    n_jobs: int | None,
    progress: Progress,
    windows: tuple[int, int] = (0, 0),
) -> PanelJob:
    if not isinstance(model := Forecaster() if model is None else model, Forecaster):
        raise TypeError(f"model must be a Forecaster; got {type(model).__name__}")
    if missing := [column for column in regressors if column not in columns]:
        raise ValueError(f"future has the regressors {missing}, which frame does not have")
    progress_setting(progress)
    probabilities = read_levels(levels)
    added = [*probabilities, *["cutoff"] * bool(windows[0])]
    if taken := [key for key in keys[: 3 if windows[0] else 2] if key in added]:
        raise ValueError(f"the result needs the name {taken[0]!r}; rename that column of frame")
    return PanelJob(
        *keys,
        regressors=regressors,
        settings=model._settings(),
        hints=read_step(model.freq),
        horizon=count("horizon", horizon, 1, MOST_STEPS),
        probabilities=probabilities,
        windows=windows[0],
        step=windows[1],
        n_jobs=model.n_jobs if n_jobs is None else n_jobs,
        progress=progress,
    )


def _run(job: PanelJob, frame: Table, future: Table) -> Any:
    if is_lazy_frame(frame):
        return run_lazily(job, frame, future)
    if is_lazy_frame(future):
        raise TypeError("future is a Dask frame, but frame is not; call future.compute()")
    if not len(frame):
        raise ValueError("frame has no rows")
    return job.run(frame, future)


forecast.__module__ = backtest.__module__ = "amble"
