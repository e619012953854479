"""The rows of a series that was fitted, and how later ones are to be read."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import column_or_1d

from ... import _core
from ..._inputs.cells import Reading, read_cells
from ..._inputs.columns import column_of, shape_of
from ..._inputs.frames import frame_of, has_date_index, library_of, names_of
from ..._inputs.labels import Place
from ..._inputs.lazy import refuse_lazy
from ..._inputs.regressors import Regressors
from ..._inputs.schema import Schema, give
from ..._inputs.steps import with_period
from ..._inputs.times import TimeType, is_missing, joined, look_like_codes, read_times
from ..._inputs.zones import fixed_rules
from ..._records import Covariates, Frequency, StepHints, Times, ZoneRules
from ..._typing import Array, Table
from ..fingerprint import fingerprint

CODED_DATES = (
    "{} look like dates such as 202403 or 20240301, but are read as numbers, with jumps between "
    "months or years. Convert them by pandas.to_datetime(column, format=...)"
)


@dataclass(frozen=True)
class History:
    times: Times
    regressors: Array
    y: Array
    time_type: TimeType
    reader: Regressors
    # The columns of X, if it had named ones.
    names: tuple[Any, ...] | None
    # The kind of frame that forecasts come in.
    library: str
    frequency: Frequency
    origin: Times
    # The zone whose days the steps follow.
    zone: ZoneRules

    @classmethod
    def read(cls, X: Table, y: Table, hints: StepHints) -> Self:
        notes: list[str] = []
        history = cls.of_times(X, hints, notes)
        values = read_values(y, "y", len(history.times.values))
        if len(shape_of(y)) == 2:
            column_or_1d(values[:, None], warn=True)
        history.require_regressors(history.regressors, "X", ~np.isnan(values))
        give(notes)
        return replace(history, y=values.copy())

    @classmethod
    def of_times(cls, X: Table, hints: StepHints, notes: list[str]) -> Self:
        """With no values yet. Any warnings are added to ``notes``."""
        column, rest = split_columns(X)
        times, time_type = read_times(column, "X")
        _require_times(times)
        notes += [CODED_DATES.format("the times")] * look_like_codes(times)
        if time_type.description == "numbers":
            _refuse_misplaced_dates(X, rest)
        reader, regressors = Regressors.learn(rest, len(times.values), notes)
        zone = time_type.rules
        calendar = _core.Calendar.find(times, zone, with_period(hints, time_type.period))
        return cls(
            times=Times(times.values.copy(), times.tick),
            regressors=regressors,
            y=np.empty(0),
            time_type=time_type,
            reader=reader,
            names=names_of(X),
            library=library_of(X),
            frequency=calendar.frequency,
            origin=calendar.origin(times),
            zone=fixed_rules() if calendar.is_utc else zone,
        )

    @property
    def calendar(self) -> _core.Calendar:
        return _core.Calendar(self.frequency, self.origin, self.zone)

    @property
    def fingerprint(self) -> int:
        return fingerprint(self.calendar.positions(self.times)[0], self.regressors, self.y)

    def covariates(self, times: Times, regressors: Array) -> Covariates:
        return Covariates(*self.calendar.positions(times), regressors)

    def read_rows(self, X: Table, name: str) -> tuple[Times, Array]:
        column, rest = split_columns(X)
        if (width := 1 + (0 if rest is None else rest.shape[1])) != 1 + self.reader.width:
            raise ValueError(
                f"{name} has {width} features, but Forecaster is expecting {1 + self.reader.width} "
                "features as input: the time, then the regressors. Reshape your data"
            )
        times = read_times(column, name, self.time_type)[0]
        _require_times(times, name)
        return times, self.read_regressors(rest, len(times.values))

    def read_future(self, horizon: int, future: Table) -> tuple[Times, Array]:
        """The times to forecast at, and the regressors there."""
        width = self.reader.width
        if future is None:
            if width:
                listed = list(self.names[1:]) if self.names else width
                raise ValueError(
                    f"the model has regressors ({listed}): pass their values as future="
                )
            return self.calendar.after(self.times, horizon), np.empty((horizon, 0))
        refuse_lazy(future, "future")
        future = self._in_order(future)
        if len(shape_of(future)) == 1 and width:
            future = column_of(future).cells[:, None]
        if width and shape_of(future)[1:] == (width,):
            regressors = self.read_regressors(future, len(future))[:horizon]
            times = self.calendar.after(self.times, len(regressors))
        else:
            times, regressors = self.read_rows(future, "future")
            steps, last = (
                self.calendar.positions(times)[0],
                self.calendar.positions(self.times)[0].max(),
            )
            rows = np.argsort(steps, kind="stable")[np.count_nonzero(steps <= last) :][:horizon]
            times, regressors = Times(times.values[rows], times.tick), regressors[rows]
        if len(regressors) < horizon:
            raise ValueError(
                f"future has {len(regressors)} rows after the series, but horizon is {horizon}"
            )
        self.require_regressors(regressors, "future")
        return times, regressors

    def _in_order(self, future: Table) -> Table:
        """A frame's columns by name, as they were in X. Its index may hold the times."""
        frame = frame_of(future, "future")
        if not self.names or frame is None or len(self.names) == len(frame.names) == 1:
            return future
        if missing := [name for name in self.names[1:] if name not in frame.names]:
            raise ValueError(f"future lacks the regressors {missing}")
        if self.names[0] not in frame.names and has_date_index(frame):
            return future[list(self.names[1:])].reset_index()
        if frame.names == self.names:
            return frame
        return frame.select(name for name in self.names if name in frame.names)

    def read_regressors(self, table: Table, rows: int) -> Array:
        notes: list[str] = []
        regressors = self.reader.read(table, rows, notes)
        give(notes)
        return regressors

    def require_regressors(self, regressors: Array, name: str, where: Any = True) -> None:
        if (gaps := np.argwhere(np.isnan(regressors).T & where)).size:
            column = 1 + self.reader.sources[gaps[0, 0]]
            place = Place(name, self.names[column] if self.names else column).at(gaps[0, 1])
            raise ValueError(
                f"{name} contains NaN or a missing value at {place}. A regressor must be known "
                "wherever y is, and at each time to be forecast"
            )

    def extended(self, X: Table, y: Table) -> Self:
        times, regressors = self.read_rows(X, "X")
        values = read_values(y, "y", len(times.values))
        self.require_regressors(regressors, "X", ~np.isnan(values))
        return replace(
            self,
            times=joined(self.times, times),
            regressors=np.vstack([self.regressors, regressors]),
            y=np.r_[self.y, values],
        )

    def save(self) -> dict[str, Any]:
        return asdict(replace(self, time_type=replace(self.time_type, tzinfo=None)))

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        reader = {**saved["reader"], "schema": Schema(**saved["reader"]["schema"])}
        records: dict[str, Any] = {
            "times": Times(**saved["times"]),
            "origin": Times(**saved["origin"]),
            "time_type": TimeType(**saved["time_type"]),
            "frequency": Frequency(**saved["frequency"]),
            "zone": ZoneRules(**saved["zone"]),
            "reader": Regressors(**reader),
        }
        return cls(**saved | records)


def split_columns(X: Table) -> tuple[Table, Table]:
    """The times, and the regressors or None."""
    refuse_lazy(X, "X", ", or use amble.forecast")
    frame = frame_of(X)
    if frame is None and (issparse(X) or len(shape_of(X)) != 2):
        return X, None
    table: Any = column_of(X).cells if frame is None else frame
    if not (width := table.shape[1]):
        raise ValueError(
            f"X has 0 feature(s) (shape={table.shape}) while a minimum of 1 is required."
        )
    if frame is None:
        return table[:, 0], table[:, 1:] if width > 1 else None
    return frame.column(0), frame.at(range(1, width)) if width > 1 else None


def read_values(y: Table, name: str, rows: int) -> Array:
    """One number a row, with NaN in a gap."""
    if y is None:
        raise ValueError("Forecaster requires y to be passed, but the target y is None")
    cells = read_cells(y, name, Reading(refusal=", where a number is needed"))
    if cells.ticks:
        raise TypeError(f"{name} must hold numbers, not dates or durations")
    if cells.values.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"{name} must be one series; got the shape {cells.values.shape}. amble.forecast takes "
            "many"
        )
    if len(cells.values) != rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {rows} rows, y has {len(cells.values)}"
        )
    return np.ravel(cells.values)


def _require_times(times: Times, name: str = "X") -> None:
    if not len(times.values):
        raise ValueError(f"{name} has 0 sample(s), but at least one is required")
    if (missing := is_missing(times)).any():
        raise ValueError(
            f"{name} has a time that is missing (NaN, NaT) or infinity, at row {missing.argmax()}"
        )


def _refuse_misplaced_dates(X: Table, rest: Table) -> None:
    """A first column of numbers beside dates would be taken for the time, without a sign."""
    if has_date_index(frame_of(X)):
        raise ValueError(
            "the first column of X must be the time, but it holds numbers and the index holds "
            "dates. Pass X.index, or X.reset_index() to keep the columns as regressors"
        )
    if rest is not None and read_cells(rest, "X", Reading(finds_labels=True)).ticks:
        raise ValueError(
            "the first column of X must be the time, but it holds numbers and a later one holds "
            "dates. Put that one first"
        )
