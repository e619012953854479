"""A long frame in memory: into the core as arrays, and its forecasts back as a frame."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._inputs.frames import Frame, as_frame, library_of, numbered
from ..._inputs.labels import Place
from ..._inputs.regressors import Regressors
from ..._inputs.schema import give, spelling_note
from ..._inputs.steps import with_period
from ..._inputs.times import in_ticks, look_like_codes, read_times
from ..._records import ForecastSettings, LongTable, Panel, PanelForecast, StepHints
from ..._runtime.extras import require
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
    hints: StepHints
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

    def forecasts(self, table: Table, later_rows: Table) -> tuple[Any, list[str]]:
        """The result, and what the user should be warned of."""
        frame, library, rows = as_frame(table), library_of(table), len(table)
        frames = require(library, "data")
        names, numbers = _numbered(frame, self.id)
        times, time_type = read_times(frame.named(self.time), f"column {self.time!r} of frame")
        notes = [CODED_DATES.format("the times")] if look_like_codes(times) else []
        if names is not None:
            texts = [name for name in names.to_list() if isinstance(name, str)]
            notes += spelling_note(texts, Place("frame", self.id))
        given = frame.select(self.regressors) if self.regressors else None
        reader, regressors = Regressors.learn(given, rows, notes)
        ahead = None
        if later_rows is not None:
            future = as_frame(later_rows)
            later = read_times(
                future.named(self.time), f"column {self.time!r} of future", time_type
            )[0]
            if 0 < later.tick < times.tick:
                times = in_ticks(times, later.tick)
            known = reader.read(future.select(self.regressors), len(future), notes)
            ahead = LongTable(_numbers_among(names, future, self.id), later, known)
        panel = Panel(
            table=LongTable(numbers, times, regressors),
            y=read_values(frame.named(self.target), f"column {self.target!r} of frame", rows),
            count=1 if names is None else len(names),
            zone=time_type.rules,
            hints=with_period(self.hints, time_type.period),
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
        return frames.DataFrame(columns), notes + _failure_note(found, names)


def _numbered(frame: Frame, id: Any) -> tuple[Any, NDArray[np.uint32]]:
    """The series' names in order, and the number of each row's."""
    if id is None:
        return None, np.zeros(len(frame), np.uint32)
    names, numbers = numbered(frame.named(id))
    if (is_missing := numbers < 0).any():
        raise ValueError(f"column {id!r} of frame has no id at row {is_missing.argmax()}")
    return names, numbers.astype(np.uint32)


def _numbers_among(names: Any, frame: Frame, id: Any) -> NDArray[np.uint32]:
    """A row whose id is not among them gets a number past the last."""
    if id is None:
        return np.zeros(len(frame), np.uint32)
    known = {name: number for number, name in enumerate(names.to_list())}
    given, numbers = numbered(frame.named(id))
    among = [known.get(name, known.get(str(name), len(known))) for name in given.to_list()]
    return np.array([*among, len(known)], np.uint32)[numbers]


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
