"""``ChangePointDetector``."""

from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _core
from .._inputs.arguments import choice, count, flag, positive, read_draws
from .._inputs.frames import names_of, target_names_of
from .._inputs.names import name_attributes
from .._inputs.schema import give
from .._inputs.tables import read_targets
from .._records import Changes, ChangeSettings, PartitionPrior, StepHints, TargetPrior, Times
from .._runtime.running import running
from .._typing import Array, Progress, RandomState, Table
from .base import Estimator
from .forecasting.history import History, split_columns
from .targets import score_of_observed

_KINDS = ("level", "slope", "noise")
_MOST_TARGETS = 1000


class ChangePointDetector(RegressorMixin, Estimator):  # type: ignore[misc]
    """Finds where a series jumps, bends or changes its noise, and how sure that is.

    Between changes the series is a line with correlated noise. The posterior over all the ways to
    cut it is exact up to 2048 rows, and pruned beyond.

    Parameters
    ----------
    changes : str or sequence of "level", "slope" and "noise", default all three
        What may change. Without ``"slope"`` every stretch is flat. With it, each is a new line,
        and so may jump too.
    expected_change_points : "auto" or float, default "auto"
        The prior mean of their number. ``"auto"`` learns it.
    min_size : int, default 3
        The fewest rows between two changes.
    outliers : "auto" or None, default "auto"
        Whether to treat spikes of one or two rows, if shorter than ``min_size``, as gaps.
    n_jobs : int, optional
        Threads; by default all that the process may use.
    progress : "auto" or bool, default "auto"
        ``"auto"`` shows a bar after two seconds, in a terminal or notebook.

    Attributes
    ----------
    change_points_ : ndarray or pandas index
        The first time of each new stretch. Dates stay dates.
    change_indices_ : ndarray of ints
        The same, as positions in ``times_``.
    times_ : ndarray or pandas index
        The times, in ascending order.
    probability_ : ndarray of shape (n,)
        Of a change at each of ``times_``.
    n_change_points_probability_ : ndarray
        Of 0, 1, 2 and more changes.
    outliers_ : ndarray of ints
        The positions in ``times_`` of the rows that had a spike.
    correlation_ : float or ndarray of shape (t,)
        Of each target's noise from one row to the next.

    Examples
    --------
    >>> import numpy as np
    >>> from amble import ChangePointDetector
    >>> years = np.arange(1950, 2020)
    >>> flow = 10 - 4 * (years >= 1990) + np.random.default_rng(0).normal(size=70)
    >>> model = ChangePointDetector().fit(years, flow)
    >>> model.change_points_
    array([1990])
    >>> model.predict([1960, 2000]).round()
    array([10.,  6.])
    """

    __module__ = "amble"
    # Its y has a column per target, and keeps the spikes.
    _history: History
    _partitions: _core.Partitions
    _spikes: list[list[int]]
    _is_one_target: bool
    _targets: list[str]
    probability_: Array
    n_change_points_probability_: Array
    change_indices_: NDArray[np.intp]
    outliers_: NDArray[np.intp]

    def __init__(
        self,
        changes: Any = ("level", "slope", "noise"),
        *,
        expected_change_points: Any = "auto",
        min_size: int = 3,
        outliers: str | None = "auto",
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.changes = changes
        self.expected_change_points = expected_change_points
        self.min_size = min_size
        self.outliers = outliers
        self.n_jobs = n_jobs
        self.progress = progress

    def _settings(self) -> ChangeSettings:
        is_several = np.iterable(self.changes) and not isinstance(self.changes, str)
        given = list(self.changes) if is_several else [self.changes]
        chosen = [choice("each of changes", kind, _KINDS) for kind in given or [None]]
        expected: float | None = None
        if isinstance(self.expected_change_points, str):
            choice(
                "expected_change_points, unless a number,", self.expected_change_points, ["auto"]
            )
        else:
            expected = positive("expected_change_points", self.expected_change_points)
        return ChangeSettings(
            Changes(*(kind in chosen for kind in _KINDS)),
            expected,
            count("min_size", self.min_size, least=1),
            choice("outliers", self.outliers, ("auto", None)) == "auto",
        )

    def fit(self, X: Table, y: Table) -> Self:
        """Find the changes in a series.

        Parameters
        ----------
        X : sequence of times, or a table of one column
            Dates, periods or numbers, in any order. For plain positions, pass ``range(len(y))``.
        y : array of shape (n,) or (n, t)
            NaN is a gap. Several targets share their change points.
        """
        settings = self._settings()
        _refuse_further_columns(X)
        notes: list[str] = []
        history = History.of_times(X, StepHints(), notes)
        give(notes)
        rows = len(history.times.values)
        values = _read_values(y, rows)
        if (is_empty := np.isnan(values).all(axis=0)).any():
            raise ValueError(f"column {is_empty.argmax()} of y has no value: all of it is NaN")
        history = replace(history, y=values.copy())
        order, kept, steps = _in_time_order(history)
        if settings.expected and settings.expected >= len(kept):
            raise ValueError(
                f"expected_change_points must be below the {len(kept)} rows that have a value; "
                f"got {settings.expected:g}"
            )
        with self._running("Fitting") as runner:
            found = _core.Partitions.fit(runner, settings, steps, values[order[kept]])
        probability = np.zeros(rows)
        probability[kept] = found.posterior.probability
        correlations = np.array([target.correlation for target in found.posterior.prior.targets])
        is_one = values.shape[1] == 1
        names = names_of(y) or target_names_of(y) * values.shape[1]
        self._commit(
            {
                **name_attributes(history.names),
                "n_features_in_": 1,
                "change_indices_": kept[found.change_points],
                "probability_": probability,
                "n_change_points_probability_": found.posterior.count_chances,
                "outliers_": np.unique(kept[[row for rows in found.spikes for row in rows]]),
                "correlation_": float(correlations[0]) if is_one else correlations,
                "_history": history,
                "_partitions": found.posterior,
                "_spikes": found.spikes,
                "_is_one_target": is_one,
                "_targets": [
                    str(name) if name is not None else "y" if len(names) == 1 else f"y{j}"
                    for j, name in enumerate(names)
                ],
            }
        )
        return self

    @property
    def times_(self) -> Any:
        """The times, in ascending order."""
        return self._times_at(slice(None))

    @property
    def change_points_(self) -> Any:
        """The first time of each new stretch."""
        check_is_fitted(self)
        return self._times_at(self.change_indices_)

    def _times_at(self, positions: Any) -> Any:
        check_is_fitted(self)
        history = self._history
        times = Times(np.sort(history.times.values)[positions], history.times.tick)
        if history.time_type.zone is not None or history.time_type.kind == "period":
            return history.time_type.as_column(times, history.library)
        values = history.time_type.as_array(times)
        return values.astype("M8[D]") if history.time_type.kind == "day" else values

    def _steps(self, X: Table) -> Array:
        check_is_fitted(self)
        _refuse_further_columns(X)
        return steps_of(self._history, self._history.read_rows(X, "X")[0])

    def predict(self, X: Table, return_std: bool = False, include_noise: bool = False) -> Any:
        """The line at each time, averaged over the partitions. The end stretches run on.

        Returns
        -------
        mean : ndarray of shape (m,) or (m, t)
        std : ndarray of the same shape
            Only with ``return_std``.
            That of the line, or with ``include_noise`` that of an observation about it.
        """
        steps, is_noisy = self._steps(X), flag("include_noise", include_noise)
        with self._running("Predicting") as runner:
            found = self._partitions.moments(runner, steps)
        mean, std = found.mean, np.sqrt(found.variance + is_noisy * found.noise)
        if self._is_one_target:
            mean, std = mean[:, 0], std[:, 0]
        return (mean, std) if return_std else mean

    def sample_y(self, X: Table, n_samples: int = 1, random_state: RandomState = 0) -> Array:
        """Lines from partitions drawn at random: ``(m, n_samples)``, or ``(m, t, n_samples)``."""
        steps = self._steps(X)
        draws = read_draws(n_samples, random_state, fingerprint=self._history.fingerprint)
        with self._running("Drawing") as runner:
            found = self._partitions.draws(runner, steps, draws.count, draws.seed)
        if self._is_one_target:
            return found
        return found.reshape(-1, len(steps), draws.count).swapaxes(0, 1)

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """R², as in scikit-learn, over the rows where ``y`` is known."""
        predicted = self.predict(X)
        values = _read_values(y, len(predicted))
        return score_of_observed(values, predicted.reshape(len(values), -1), sample_weight)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_history")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        if "_history" in state:
            state["_history"] = self._history.save()
            state["_prior"] = asdict(state.pop("_partitions").prior)
        return state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "change_indices_" in state:
            state["_history"] = history = History.restore(state["_history"])
            if len(history.y) != len(history.times.values):
                raise ValueError("the times and the values differ in length")
            order, kept, steps = _in_time_order(history)
            y, saved = history.y[order[kept]], state.pop("_prior")
            for target, rows in enumerate(state["_spikes"]):
                y[rows, target] = np.nan
            records: dict[str, Any] = {
                "changes": Changes(**saved["changes"]),
                "targets": [TargetPrior(**target) for target in saved["targets"]],
            }
            with running(state["n_jobs"]) as runner:
                prior = PartitionPrior(**saved | records)
                state["_partitions"] = _core.Partitions(runner, steps, y, prior)
        return state


def _refuse_further_columns(X: Table) -> None:
    if (rest := split_columns(X)[1]) is not None:
        raise ValueError(
            f"X has {1 + rest.shape[1]} features, but ChangePointDetector is expecting 1 "
            "features as input: the time. Pass the series themselves as y"
        )


def _read_values(y: Table, rows: int) -> Array:
    values = read_targets(y, rows, "ChangePointDetector", allows_any_gaps=True)
    if values.shape[1] > _MOST_TARGETS:
        raise ValueError(f"y has {values.shape[1]} targets, and the limit is {_MOST_TARGETS}")
    return values


def steps_of(history: History, times: Times) -> Array:
    """From the last row. Dates count in calendar steps, and numbers as they are."""
    if times.tick:
        return history.calendar.positions(times)[0]
    return np.asarray(times.values - history.times.values.max())


def _in_time_order(history: History) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """The rows in order, the positions among them that have a value, and those ones' steps."""
    order = np.argsort(history.times.values, kind="stable")
    kept = np.flatnonzero(~np.isnan(history.y[order]).all(axis=1))
    return order, kept, steps_of(history, history.times)[order[kept]]
