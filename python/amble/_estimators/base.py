"""What every estimator shares: the record of its columns, and versioned pickles."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .. import _core
from .._inputs.arguments import warn
from .._inputs.dates import Origins
from .._inputs.frames import frame_of
from .._inputs.labels import Place
from .._inputs.names import name_attributes, require_same_columns
from .._inputs.tables import Inputs, read_inputs
from .._runtime.running import running
from .._runtime.saving import opened, versioned
from .._typing import Array, Progress, Table

# The attributes that only some fits have.
_OCCASIONAL = (
    "feature_names_in_",
    "_column_labels",
    "selection_scores_",
    "target_correlation_",
    "gradient_noise_",
    "dispersion_",
    "degrees_of_freedom_",
)
_YEARS = (1800, 2200)
NUMBERS_FOR_DATES = "the model was fitted on dates, but got numbers"


class Estimator(BaseEstimator):  # type: ignore[misc]
    n_jobs: int | None
    progress: Progress
    n_features_in_: int
    _date_columns: tuple[int, ...]
    _origins: Origins
    _day_first: dict[int, bool]

    def _running(self, label: str, unit: str = "rows") -> AbstractContextManager[_core.Runner]:
        return running(self.n_jobs, self.progress, label, unit)

    def _describe_columns(self, inputs: Inputs, width: int = 0) -> dict[str, Any]:
        """The attributes that record the training columns, for ``_commit``."""
        names, width = name_attributes(inputs.labels), width or inputs.values.shape[1]
        dates = {"_date_columns": inputs.dates, "_origins": inputs.origins}
        return {**names, "n_features_in_": width, "_day_first": inputs.day_first, **dates}

    def _commit(self, fitted: dict[str, Any]) -> None:
        """Replaces the earlier fit all at once, so that a failed one leaves it as it was."""
        for name in _OCCASIONAL:
            self.__dict__.pop(name, None)
        self.__dict__.update(fitted)

    def _read_new_inputs(self, X: Table) -> Array:
        """Checked against the training columns, and measured from their origins."""
        return self._measured(X, lambda table: read_inputs(table, day_first=self._day_first))

    def _measured(self, X: Table, read: Callable[[Table], Inputs]) -> Array:
        # The names come first, since a column out of place would be misread.
        if (frame := frame_of(X)) is not None:
            require_same_columns(self, frame.names, len(frame.names))
        inputs = read(X if frame is None else frame)
        width = inputs.values.shape[1]
        is_series = inputs.dates and width == self.n_features_in_ == 1
        if frame is None and not is_series:
            require_same_columns(self, None, width)
        for column in inputs.dates:
            if column not in self._date_columns:
                raise ValueError(f"column {column} of X holds dates, but held numbers in fit")
        for column in inputs.numerals:
            if column in self._date_columns:
                raise ValueError(
                    f"column {column} of X held dates in fit, but its text is not dates"
                )
        for column in set(self._date_columns) - set(inputs.dates):
            self._warn_unless_days(inputs, column)
        return inputs.since(self._origins)

    def _warn_unless_days(self, inputs: Inputs, column: int) -> None:
        """Of numbers where fit had dates. They count as days since 1970.

        Row numbers, a spreadsheet's serial numbers and Unix times all differ from any fitted date's
        count of days by over half of their own size. Days that were meant seldom do. Years would
        pass for days in 1975, so they are told by their range.
        """
        numbers, fitted = inputs.values[:, column], self._fitted_days(column)
        nearest = np.clip(numbers, np.fmin.reduce(fitted), np.fmax.reduce(fitted))
        is_near = np.abs(numbers - nearest) <= np.abs(numbers) / 2
        may_be_year = (numbers >= _YEARS[0]) & (numbers <= _YEARS[1])
        are_years = (may_be_year | np.isnan(numbers)).all()
        is_odd = (~is_near | are_years) & ~np.isnan(numbers)
        if is_odd.any():
            place = Place("X", inputs.labels[column] if inputs.labels else column)
            warn(
                f"{NUMBERS_FOR_DATES}, such as {numbers[is_odd][0]:.10g}, in {place}. They are "
                "taken as days since 1970, which is unlikely to be what they mean. Pass dates"
            )

    def _fitted_days(self, column: int) -> Array:
        """Some or all of a column's training dates, as days since 1970."""
        return np.array([self._example()[0][column]], dtype=float)

    def _example(self) -> Any:
        """One training row, as a table in which dates are days since 1970."""
        raise NotImplementedError

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        """Replaces whatever in ``state`` is not a plain value or an array."""
        return state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        """The inverse of ``_save``."""
        return state

    def __getstate__(self) -> dict[str, Any]:
        return versioned(self._save(dict(vars(self))))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(opened(self, state, self._restore))
