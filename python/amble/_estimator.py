"""What every estimator shares: the record of its columns, and versioned pickles."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from . import _core
from ._dates import Origins
from ._running import running
from ._tables import Inputs, read_inputs
from ._typing import Array, Progress, Table

FORMAT_VERSION = 2

State: TypeAlias = dict[str, Any]


class Estimator(BaseEstimator):  # type: ignore[misc]
    n_jobs: int | None
    progress: Progress
    n_features_in_: int
    _date_columns: tuple[int, ...]
    _origins: Origins

    def _running(self, label: str, unit: str = "rows") -> AbstractContextManager[_core.Runner]:
        return running(self.n_jobs, self.progress, label, unit)

    def _describe_columns(self, X: Table, inputs: Inputs, width: int = 0) -> dict[str, Any]:
        """The attributes that record the training columns, for :meth:`_commit`."""
        probe = BaseEstimator()
        if inputs.labels is not None:
            validate_data(probe, X, skip_check_array=True)
        width = width or inputs.values.shape[1]
        dates = {"_date_columns": inputs.dates, "_origins": inputs.origins}
        return {**vars(probe), "n_features_in_": width, **dates}

    def _commit(self, fitted: dict[str, Any]) -> None:
        """Replaces the earlier fit all at once, so that a failed one leaves it as it was."""
        if "feature_names_in_" not in fitted:
            self.__dict__.pop("feature_names_in_", None)
        self.__dict__.pop("selection_scores_", None)
        self.__dict__.update(fitted)

    def _read_new_inputs(self, X: Table) -> Array:
        """Checked against the training columns, and measured from their origins."""
        inputs = read_inputs(X)
        values = inputs.values
        named = inputs.labels is not None or hasattr(self, "feature_names_in_")
        if named or values.shape[1] != self.n_features_in_:
            is_series = inputs.labels is None
            if not (is_series and inputs.dates and values.shape[1] == self.n_features_in_ == 1):
                validate_data(self, values if is_series else X, reset=False, skip_check_array=True)
        for column in inputs.dates:
            if column not in self._date_columns:
                raise ValueError(f"column {column} of X holds dates, but held numbers in fit")
        return inputs.since(self._origins)

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        """Replaces whatever in ``state`` is not a plain value or an array."""
        return state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        """The inverse of :meth:`_save`."""
        return state

    def _from_format_1(self, state: State) -> State:
        """Format 1 measured every date from 1970."""
        return {**state, "_origins": {}} if "_date_columns" in state else state

    def __getstate__(self) -> dict[str, Any]:
        return versioned(self._save(dict(vars(self))))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(opened(self, state, self._restore))


def versioned(state: State) -> State:
    return {**state, "_format_version": FORMAT_VERSION}


def opened(estimator: Any, state: State, restore: Callable[[State], State]) -> State:
    """A saved state, brought up to date, checked and restored."""
    name = type(estimator).__name__
    version = state.get("_format_version") if isinstance(state, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError(f"this saved {name} is damaged: it has no format version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this {name} was saved in format {version} by a newer amble; version "
            f"{_core.__version__} reads up to format {FORMAT_VERSION}. Upgrade amble"
        )
    state = {key: value for key, value in state.items() if key != "_format_version"}
    try:
        if version == 1:
            state = estimator._from_format_1(state)
        needed = [*estimator._get_param_names(), *["_origins"] * ("_date_columns" in state)]
        if missing := set(needed) - set(state):
            raise KeyError(*sorted(missing))
        return restore(state)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"this saved {name} is damaged: {error!r}") from error
