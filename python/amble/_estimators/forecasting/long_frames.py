"""A long frame in memory: into the core as arrays, and its forecasts back as a frame."""

from collections import defaultdict
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._inputs.labels import Place
from ..._inputs.regressors import Regressors
from ..._inputs.schema import give, spelling_note
from ..._inputs.times import in_ticks, look_like_codes, read_times
from ..._records import ForecastSettings, Frequency, LongTable, Panel, PanelForecast
from ..._runtime.running import running
from ..._typing import Progress, Table
from .history import CODED_DATES, read_values

_MOST_NAMED = 10


@dataclass(frozen=True)
class PanelJob:
    id: Any
    time: Any
    target: Any
    regressors: list[Any]
    settings: ForecastSettings
    frequency: Frequency | None
    horizon: int
    # By the name of its column.
    probabilities: dict[str, float]
    # 0 unless it is a backtest.
    windows: int
    step: int
    n_jobs: int | None
    progress: Progress

    def run(self, frame: Table, future: Table) -> Any:
        result, notes = self.forecasts(frame, future)
        give(notes)
        return result

    def forecasts(self, frame: Table, future: Table) -> tuple[Any, list[str]]:
        """The result, and what the user should be warned of."""
        library, rows = _library_of(frame), len(frame)
        names, numbers = _numbered(frame, self.id)
        times, time_type = read_times(frame[self.time], f"column {self.time!r} of frame")
        notes = [CODED_DATES.format("the times")] if look_like_codes(times) else []
        if names is not None:
            texts = [name for name in names.to_list() if isinstance(name, str)]
            notes += spelling_note(texts, Place("frame", self.id))
        given = frame[self.regressors] if self.regressors else None
        reader, regressors = Regressors.learn(given, rows, notes)
        ahead = None
        if future is not None:
            later = read_times(future[self.time], f"column {self.time!r} of future", time_type)[0]
            if 0 < later.tick < times.tick:
                times = in_ticks(times, later.tick)
            known = reader.read(future[self.regressors], len(future), notes)
            ahead = LongTable(_numbers_among(names, future, self.id), later, known)
        panel = Panel(
            table=LongTable(numbers, times, regressors),
            y=read_values(frame[self.target], f"column {self.target!r} of frame", rows),
            count=1 if names is None else len(names),
            zone=time_type.zone or 0,
            frequency=self.frequency,
            horizon=self.horizon,
            future=ahead,
            windows=self.windows,
            step=self.step,
        )
        with running(self.n_jobs, self.progress, "Forecasting", "series") as runner:
            quantiles = list(self.probabilities.values())
            found = _core.forecast_panel(runner, panel, self.settings, quantiles)
        columns = {}
        if names is not None:
            columns[self.id] = names[found.series.astype(np.int64)]
        columns[self.time] = time_type.as_column(found.times, library)
        if self.windows:
            columns["cutoff"] = time_type.as_column(found.cutoffs, library)
            columns[self.target] = found.truth
        columns |= dict(zip(self.probabilities, found.quantiles.T, strict=True))
        return import_module(library).DataFrame(columns), notes + _failure_note(found, names)


def _library_of(frame: Table) -> str:
    return "pandas" if hasattr(frame, "iloc") else "polars"


def _numbered(frame: Table, id: Any) -> tuple[Any, NDArray[np.uint32]]:
    """The series' names in order, and the number of each row's."""
    if id is None:
        return None, np.zeros(len(frame), np.uint32)
    if _library_of(frame) == "polars":
        names = frame[id].drop_nulls().unique().sort()
        numbers = _numbers_among(names, frame, id)
    else:
        numbers, names = frame[id].factorize(sort=True)
        numbers = numbers.astype(np.uint32)
    if (is_missing := numbers >= len(names)).any():
        raise ValueError(f"column {id!r} of frame has no id at row {is_missing.argmax()}")
    return names, numbers


def _numbers_among(names: Any, frame: Table, id: Any) -> NDArray[np.uint32]:
    """A row whose id is not among them gets a number past the last."""
    if id is None:
        return np.zeros(len(frame), np.uint32)
    if hasattr(names, "get_indexer"):
        numbers = names.get_indexer(np.asarray(frame[id]))
    elif _library_of(frame) == "polars":
        ids = frame[id]
        if not names.dtype.is_numeric():
            ids, names = ids.cast(str), names.cast(str)
        numbers = ids.replace_strict(names, np.arange(len(names)), default=-1, return_dtype=int)
    else:
        raise TypeError("frame is of polars, so future must be too")
    return np.asarray(numbers).astype(np.uint32)


def _failure_note(found: PanelForecast, names: Any) -> list[str]:
    by_cause: dict[str, dict[int, None]] = defaultdict(dict)
    for number, cause in found.failures:
        by_cause[cause][number] = None
    lines = []
    for cause, numbers in list(by_cause.items())[:_MOST_NAMED]:
        listed = [] if names is None else names[list(numbers)[:_MOST_NAMED]].to_list()
        rest = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
        lines.append(f"{', '.join(map(repr, listed)) or 'the series'}{rest}: {cause}")
    count = len({number for number, _ in found.failures})
    return (
        [f"{count} series got NaN where a forecast could not be made. {'; '.join(lines)}"]
        if count
        else []
    )
