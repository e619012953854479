"""The two passes over training rows: one to choose the knots, one to place the rows on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._inputs.dates import Origins
from ..._inputs.tables import Inputs
from ..._typing import Array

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
    # For each column: some distinct values, and whether they are all.
    sketches: list[tuple[Array, bool]]
    # A few of the rows.
    probes: Inputs

    @classmethod
    def of(cls, runner: _core.Runner, inputs: Inputs, y: Array | None, limit: int) -> Self:
        x, mean, squares = inputs.values, 0.0, 0.0
        if y is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                mean = float(y[0] + np.mean(y - y[0]))
                squares = float(np.sum((y - mean) ** 2))
        sketches = [_core.sketch(runner, [(column, True)], limit) for column in x.T]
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


class Rows(Protocol):
    """Training rows, wherever they are."""

    most_knots: ClassVar[int]

    @property
    def origins(self) -> Origins:
        """What the values of each column are measured from."""

    def survey(self, runner: _core.Runner, limit: int) -> Survey:
        """The first pass, keeping at most ``limit`` values of each column."""

    def data(self, runner: _core.Runner, form: dict[str, Any]) -> dict[str, Any]:
        """The second pass, which gives what the sampler reads."""


def choose_knots(runner: _core.Runner, rows: Rows, max_knots: int | None) -> Survey:
    """A survey of ``rows`` whose sketches are the knots. ``None`` is ``max_knots="auto"``."""
    survey = rows.survey(runner, max_knots or DISTINCT)
    for column, (values, _) in enumerate(survey.sketches):
        span = float(values[-1]) - float(values[0])
        if span and not 1e-100 <= span < 1e100:
            raise ValueError(
                f"column {column} of X spans {span:e}; rescale it to between 1e-100 and 1e100"
            )
    if max_knots or all(complete for _, complete in survey.sketches):
        return survey
    varying = sum(len(values) > 1 for values, _ in survey.sketches)
    if varying == 1:
        survey = rows.survey(runner, rows.most_knots)
        if not all(complete for _, complete in survey.sketches):
            raise ValueError(
                f"X has over {rows.most_knots} distinct values; set max_knots to bin them"
            )
        return survey
    bins = max(DISTINCT // varying, 256)
    thinned = [
        sketch if sketch[1] else _core.sketch(runner, [sketch], bins) for sketch in survey.sketches
    ]
    return replace(survey, sketches=thinned)


def sizes(knots: Sequence[Array]) -> list[int]:
    """A constant column has no strand."""
    return [len(values) for values in knots if len(values) > 1]


def encode(runner: _core.Runner, x: Array, knots: Sequence[Array]) -> NDArray[np.uint32]:
    """For each input that varies, each row's nearest knot."""
    varying = [j for j, values in enumerate(knots) if len(values) > 1]
    codes = np.empty((len(varying), len(x)), np.uint32)
    for out, j in zip(codes, varying, strict=True):
        out[:] = _core.encode(runner, x[:, j], knots[j])
    return codes


def standardised(y: Array, form: dict[str, Any]) -> Array:
    centre, unit = form["scale"]
    return np.asarray((y - centre) / unit)


def has_statistics(form: dict[str, Any]) -> bool:
    is_sum = form["link"] in ("sum", 1) or len(sizes(form["knots"])) <= 1
    return is_sum and form["likelihood"] == "gaussian" and form["sampler"] == "collapsed"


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

    def data(self, runner: _core.Runner, form: dict[str, Any]) -> dict[str, Any]:
        x, knots = self.inputs.values, form["knots"]
        y = standardised(self.y, form) if self.is_numeric else np.empty(0)
        if form["sampler"] == "dense":
            return {"x": x.copy(), "y": y}
        codes = encode(runner, x, knots)
        if has_statistics(form) and _core.statistics_are_cheaper(sizes(knots), len(x)):
            return {"statistics": _core.tabulate(runner, codes, y, sizes(knots))}
        return {"codes": codes, "y": y, "observed": None if self.is_numeric else self.y}
