"""What a picture of a model covers: its axes, their limits and the observations to draw."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._inputs.cells import Reading
from .._inputs.frames import target_names_of
from .._inputs.tables import Inputs, read_inputs, read_table, read_targets
from .._typing import Array, Table
from ._columns import Column, columns_of, read_limits, table_like
from ._model import Model, single_target

# Shares of the data's range that are added before and after it. Time is read forwards.
_MARGINS = np.array([-0.15, 0.15])
_DATE_MARGINS = np.array([-0.02, 0.25])
_FEWEST_GRID_POINTS, _MOST_GRID_POINTS = 400, 2000


@dataclass(frozen=True)
class Scene:
    model: Model
    # The user's X, if any.
    source: Table
    columns: list[Column]
    # A (low, high) row per column.
    limits: Array
    # The observations within the limits.
    x: Array
    y: Array
    target_name: str

    @classmethod
    def of(cls, model: Model, X: Table, y: Table, **limits: Any) -> "Scene":
        """``limits`` has an entry per axis, under the name of the user's argument."""
        inputs, x, targets = _gather(model, X, y, limits)
        columns = columns_of(inputs)
        if len(columns) != len(limits):
            raise ValueError(
                f"this plot needs {len(limits)} input(s), but there are {len(columns)}; "
                "amble.plot.posterior draws one and amble.plot.surface two"
            )
        covered = np.concatenate([inputs.values, x])
        extent = np.column_stack([np.nanmin(covered, axis=0), np.nanmax(covered, axis=0)])
        scene = cls(model, X, columns, extent, x, targets, name_of(y))
        box = np.array(
            [
                scene._widened(j)
                if given is None
                else read_limits(given, name, columns[j].is_date).values[:, 0]
                for j, (name, given) in enumerate(limits.items())
            ]
        )
        inside = ((box[:, 0] <= x) & (x <= box[:, 1])).all(axis=1)
        return replace(scene, limits=box, x=x[inside], y=targets[inside])

    def call(self, method: str, grid: Array, **options: Any) -> Any:
        """Evaluates the model at rows of numbers, in which dates are days."""
        return self.model.call(method, self._table(grid), **options)

    def line(self) -> Array:
        """Where to evaluate a curve over the one input."""
        size = int(np.clip(4 * len(self.x), _FEWEST_GRID_POINTS, _MOST_GRID_POINTS))
        even = np.linspace(self.limits[0, 0], self.limits[0, 1], size)
        # A band is narrowest at the observations, which an even grid would step over.
        return np.union1d(even, self.x[:, 0]) if len(self.x) < _FEWEST_GRID_POINTS else even

    def _table(self, grid: Array) -> Table:
        return table_like(self.source, grid, self.columns) if self.model.steps else grid

    def _widened(self, j: int) -> Array:
        ends = self.limits[j]
        margins = _DATE_MARGINS if self.columns[j].is_date else _MARGINS
        wider = ends + (np.ptp(ends) * margins if np.ptp(ends) else [-1, 1])
        return np.asarray(np.where([self._accepts(j, end) for end in wider], wider, ends))

    def _accepts(self, j: int, value: float) -> bool:
        """A margin must not leave the domain of a pipeline's step, such as a logarithm."""
        if not self.model.steps:
            return True
        row = self.limits[:, :1].T.copy()
        row[0, j] = value
        try:
            with np.errstate(invalid="raise", divide="raise"):
                read_inputs(self.model.transform(self._table(row)))
        except (ValueError, FloatingPointError):
            return False
        return True


def read_observed(y: Table, rows: int) -> Array:
    return single_target(read_targets(y, rows, "the plot"))


def _gather(model: Model, X: Table, y: Table, limits: Any) -> tuple[Inputs, Array, Array]:
    """The inputs to cover, and the observations to draw."""
    if X is None and y is not None:
        raise ValueError("y was given without X")
    if X is None and model.steps:
        raise ValueError("a pipeline does not keep its raw inputs: pass the X it was fitted to")
    training = model.training_data()
    if training is None:
        seen, targets = None, np.empty(0)
    else:
        seen, targets = training[0], single_target(training[1])
    if X is not None:
        inputs = Inputs.of(read_table(X, "X", Reading(refusal=", which has no place on an axis")))
    elif seen is not None:
        inputs = seen
    elif len(limits) == 1 and limits["xlim"] is not None:
        inputs = read_limits(limits["xlim"], "xlim", None)
    else:
        raise ValueError("the model holds no training data to take a range from: pass X or xlim")

    if seen is not None and not model.steps:
        inputs = _as_in_fit(inputs, seen)
    if y is not None:
        return inputs, inputs.values, read_observed(y, len(inputs.values))
    if seen is not None and not model.steps:
        return inputs, seen.values, targets
    if seen is not None and _same_rows(
        read_table(model.transform(X), "X", Reading()).values, seen.values
    ):
        return inputs, inputs.values, targets
    return inputs, inputs.values[:0], targets[:0]


def _as_in_fit(inputs: Inputs, seen: Inputs) -> Inputs:
    """Checks X against the fit, because the model itself will see only a grid of numbers."""
    width, expected = inputs.values.shape[1], seen.values.shape[1]
    if width != expected:
        raise ValueError(f"X has {width} column(s), but the model was fitted to {expected}")
    if inputs.labels and seen.labels and inputs.labels != seen.labels:
        raise ValueError(f"X has the columns {inputs.labels}, but the fit had {seen.labels}")
    if set(inputs.dates) - set(seen.dates):
        raise ValueError("X holds dates where it held numbers in fit")
    return Inputs(inputs.values, inputs.labels or seen.labels, seen.dates)


def _same_rows(a: Array, b: Array) -> bool:
    # A step's transform and fit_transform may round differently.
    return a.shape == b.shape and bool((abs(a - b) <= 1e-6 * np.ptp(b, axis=0)).all())


def name_of(y: Table) -> str:
    names = target_names_of(y)
    return "y" if names[0] in (None, "") else str(names[0])
