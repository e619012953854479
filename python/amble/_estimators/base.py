"""What every estimator shares: the record of its columns, and versioned pickles."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .. import _core
from .._inputs.dates import Origins
from .._inputs.lazy import is_lazy
from .._inputs.tables import Inputs, read_inputs
from .._runtime.running import running
from .._runtime.saving import opened, versioned
from .._typing import Array, Progress, Table

# The attributes that only some fits have.
_OCCASIONAL = (
    "feature_names_in_",
    "selection_scores_",
    "target_correlation_",
    "gradient_noise_",
    "dispersion_",
    "degrees_of_freedom_",
)


class Estimator(BaseEstimator):  # type: ignore[misc]
    n_jobs: int | None
    progress: Progress
    n_features_in_: int
    _date_columns: tuple[int, ...]
    _origins: Origins
    _day_first: dict[int, bool]

    def _running(self, label: str, unit: str = "rows") -> AbstractContextManager[_core.Runner]:
        return running(self.n_jobs, self.progress, label, unit)

    def _describe_columns(self, X: Table, inputs: Inputs, width: int = 0) -> dict[str, Any]:
        """The attributes that record the training columns, for ``_commit``."""
        probe = BaseEstimator()
        if inputs.labels is not None:
            validate_data(probe, X, skip_check_array=True)
        width = width or inputs.values.shape[1]
        dates = {"_date_columns": inputs.dates, "_origins": inputs.origins}
        return {**vars(probe), "n_features_in_": width, "_day_first": inputs.day_first, **dates}

    def _commit(self, fitted: dict[str, Any]) -> None:
        """Replaces the earlier fit all at once, so that a failed one leaves it as it was."""
        for name in _OCCASIONAL:
            self.__dict__.pop(name, None)
        self.__dict__.update(fitted)

    def _read_new_inputs(self, X: Table) -> Array:
        """Checked against the training columns, and measured from their origins."""
        return self._measured(X, lambda: read_inputs(X, day_first=self._day_first))

    def _measured(self, X: Table, read: Callable[[], Inputs]) -> Array:
        # The names come first, since a column out of place would be misread.
        is_frame = hasattr(X, "columns") and not is_lazy(X)
        if is_frame:
            validate_data(self, X, reset=False, skip_check_array=True)
        inputs = read()
        width = inputs.values.shape[1]
        is_series = inputs.dates and width == self.n_features_in_ == 1
        if not (is_frame or is_series) and (
            width != self.n_features_in_ or hasattr(self, "feature_names_in_")
        ):
            validate_data(self, inputs.values, reset=False, skip_check_array=True)
        for column in inputs.dates:
            if column not in self._date_columns:
                raise ValueError(f"column {column} of X holds dates, but held numbers in fit")
        for column in inputs.numerals:
            if column in self._date_columns:
                raise ValueError(
                    f"column {column} of X held dates in fit, but its text is not dates"
                )
        return inputs.since(self._origins)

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
