"""The two passes over training rows: one to choose the knots, one to place the rows on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np

from ... import _core
from ..._inputs.dates import Origins
from ..._inputs.tables import Inputs
from ..._records import CodedRows, PointRows, Sketch, SummedRows
from ..._typing import Array
from ..likelihoods import likelihood_of
from .form import StringForm

# "auto" keeps this many distinct values of each input. It bins past that, to about as many in all.
DISTINCT = 4096
UNLIMITED = 2**32 - 2
_PROBES = 20


@dataclass(frozen=True)
class Survey:
    """What the first pass finds in any part of the rows."""

    rows: int
    # Of y: its mean, and its summed squares about that.
    mean: float
    squares: float
    # One for each column.
    sketches: list[Sketch]
    # A few of the rows.
    probes: Inputs

    @classmethod
    def of(cls, runner: _core.Runner, inputs: Inputs, y: Array | None, limit: int) -> Self:
        x, mean, squares = inputs.values, 0.0, 0.0
        if y is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                mean = float(y[0] + np.mean(y - y[0]))
                squares = float(np.sum((y - mean) ** 2))
        sketches = [_core.sketch(runner, [Sketch(column, True)], limit) for column in x.T]
        return cls(len(x), mean, squares, sketches, replace(inputs, values=_spread(x)))

    @classmethod
    def merged(cls, runner: _core.Runner, parts: Sequence[Self], limit: int) -> Self:
        rows, first = sum(part.rows for part in parts), parts[0]
        mean = first.mean + sum(part.rows * (part.mean - first.mean) for part in parts) / rows
        squares = sum(part.squares + part.rows * (part.mean - mean) ** 2 for part in parts)
        columns = zip(*(part.sketches for part in parts), strict=True)
        sketches = [_core.sketch(runner, list(column), limit) for column in columns]
        probes = _spread(np.concatenate([part.probes.values for part in parts]))
        return cls(rows, mean, squares, sketches, replace(first.probes, values=probes))


def _spread(x: Array) -> Array:
    return x.take(np.linspace(0, len(x) - 1, min(len(x), _PROBES)).astype(int), axis=0)


@dataclass(frozen=True)
class PartitionedRows:
    # Delayed ``CodedRows``.
    partitions: list[Any]


Data: TypeAlias = CodedRows | PointRows | SummedRows | PartitionedRows


class Rows(Protocol):
    """Training rows, wherever they are."""

    most_knots: ClassVar[int]

    @property
    def origins(self) -> Origins:
        """What the values of each column are measured from."""

    def survey(self, runner: _core.Runner, limit: int) -> Survey:
        """The first pass, keeping at most ``limit`` values of each column."""

    def data(self, runner: _core.Runner, form: StringForm) -> Data:
        """The second pass, which gives what the sampler reads."""


def choose_knots(runner: _core.Runner, rows: Rows, max_knots: int | None) -> Survey:
    """A survey of ``rows`` whose sketches are the knots. ``None`` is ``max_knots="auto"``."""
    survey = rows.survey(runner, max_knots or DISTINCT)
    for column, sketch in enumerate(survey.sketches):
        span = float(sketch.values[-1]) - float(sketch.values[0])
        if span and not 1e-100 <= span < 1e100:
            raise ValueError(
                f"column {column} of X spans {span:e}; rescale it to between 1e-100 and 1e100"
            )
    if max_knots or all(sketch.is_complete for sketch in survey.sketches):
        return survey
    varying = sum(len(sketch.values) > 1 for sketch in survey.sketches)
    if varying == 1:
        survey = rows.survey(runner, rows.most_knots)
        if not all(sketch.is_complete for sketch in survey.sketches):
            raise ValueError(
                f"X has over {rows.most_knots} distinct values; set max_knots to bin them"
            )
        return survey
    bins = max(DISTINCT // varying, 256)
    thinned = [
        sketch if sketch.is_complete else _core.sketch(runner, [sketch], bins)
        for sketch in survey.sketches
    ]
    return replace(survey, sketches=thinned)


def encode(runner: _core.Runner, form: StringForm, x: Array, y: Any) -> CodedRows:
    """``y`` is what the likelihood has read."""
    codes = np.empty((len(form.varying), len(x)), np.uint32)
    for out, j in zip(codes, form.varying, strict=True):
        out[:] = _core.encode(runner, x[:, j], form.knots[j])
    if likelihood_of(form.likelihood).is_numeric:
        return CodedRows(codes, form.standardised(y), None)
    return CodedRows(codes, np.empty(0), y)


@dataclass(frozen=True)
class RowsInMemory:
    inputs: Inputs
    origins: Origins
    # Numbers if ``is_numeric``; otherwise whatever a user's likelihood takes.
    y: Any
    is_numeric: bool
    most_knots: ClassVar[int] = UNLIMITED

    def survey(self, runner: _core.Runner, limit: int) -> Survey:
        return Survey.of(runner, self.inputs, self.y if self.is_numeric else None, limit)

    def data(self, runner: _core.Runner, form: StringForm) -> Data:
        x = self.inputs.values
        if form.sampler == "dense":
            return PointRows(x.copy(), form.standardised(self.y))
        rows = encode(runner, form, x, self.y)
        if form.has_statistics and _core.statistics_are_cheaper(form.sizes, len(x)):
            return SummedRows(_core.tabulate(runner, rows.codes, rows.y, form.sizes))
        return rows
