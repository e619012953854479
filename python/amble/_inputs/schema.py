"""How a fit read its table's categories and gaps, so that later rows are read the same way.

A category reaches the core as a code that is only ever compared for equality. Text is coded by its
place among the levels, and a number by itself.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._typing import Array, Table
from .arguments import warn
from .cells import Cells, Reading
from .columns import shape_of
from .labels import Labels, Place
from .objects import to_labels
from .tables import Inputs, read_table
from .text_dates import look_like_compact_dates

# The code of a missing category, which is a level like any other. No column would hold it.
MISSING_LEVEL = -math.pi
_MOST_NAMED = 3


@dataclass(frozen=True)
class Schema:
    """All but ``ignored`` are by column."""

    levels: dict[int, list[Any]] = field(default_factory=dict)
    # The levels of an ordered categorical, whose place among them is its number.
    ranks: dict[int, list[str]] = field(default_factory=dict)
    # Identifiers and empty columns, which are read as 0.
    ignored: tuple[int, ...] = ()
    # For numbers with gaps: their mean and their standard deviation, with any strays drawn in.
    gaps: dict[int, tuple[float, float]] = field(default_factory=dict)

    def markers(self, width: int) -> dict[int, int]:
        """For each column with gaps, the column after the inputs that marks them."""
        return {j: width + k for k, j in enumerate(self.gaps)}

    @classmethod
    def learn(
        cls, X: Table, categorical: Any, notes: list[str], *, ignores_identifiers: bool = True
    ) -> tuple[Self, Inputs]:
        """Adds to ``notes`` whatever the user should be warned of."""
        is_automatic, listed = _read_setting(categorical)
        refusal = ", but categorical=[] allows no categories"
        cells = read_table(X, "X", Reading(listed, is_automatic or bool(listed), refusal))
        notes.extend([*_heading_note(cells.names), *cells.notes])
        levels, ranks, ignored = {}, {}, []
        for j, values in enumerate(cells.values.T):
            place, labels = cells.place("X", j), cells.labels.get(j)
            if j in cells.listed and j in cells.ticks:
                raise ValueError(f"{place} holds dates, which can be categories only as text")
            if labels and labels.order is not None and j not in cells.listed:
                ranks[j] = list(labels.order)
            elif (
                labels
                or j in cells.listed
                or (is_automatic and j in cells.unordered and j not in cells.ticks)
            ):
                found = sorted(labels.texts) if labels else _distinct_numbers(values)
                count = int((labels.codes >= 0).sum()) if labels else -1
                if ignores_identifiers and len(found) == count > 1 and 2 * count > len(values):
                    notes.append(
                        f"{place} is different in every row, like an identifier, so it is ignored"
                    )
                    ignored.append(j)
                else:
                    levels[j] = found
                    notes.extend(spelling_note(found, place) if labels else [])
            elif np.isnan(values[0]) and np.isnan(values).all():
                ignored.append(j)
            elif cells.names and look_like_compact_dates(values):
                notes.append(
                    f"{place} looks like dates such as {values[0]:.0f}, but is read as numbers. "
                    "If they are dates, pass parse_dates= and date_format='%Y%m%d' to read_csv"
                )
        schema = cls(levels, ranks, tuple(ignored))
        inputs = schema._coded(cells, notes)[1]
        columns = np.flatnonzero(np.isnan(inputs.values).any(axis=0)).tolist()
        measured = inputs.measured() if columns else inputs.values
        return replace(
            schema, gaps={j: _mean_and_deviation(measured[:, j]) for j in columns}
        ), inputs

    @property
    def text_columns(self) -> list[int]:
        return [j for j, levels in self.levels.items() if not levels or isinstance(levels[0], str)]

    def read(
        self, X: Table, width: int, day_first: Mapping[int, bool], notes: list[str], is_update: bool
    ) -> tuple[Self, Inputs]:
        """Later rows, with this schema extended by any new levels. Gaps among numbers stay NaN."""
        labelled = (*self.text_columns, *self.ranks, *self.ignored)
        refusal = ", which held numbers or dates in fit"
        shape = shape_of(X) if labelled or self.levels else ()
        if (found := (shape[1:] or [width])[0]) != width:
            raise ValueError(
                f"X has {found} features, but the model is expecting {width} features as input"
            )
        if width > 1 and shape == (width,):
            raise ValueError(
                f"X must be a table of {width} columns, but is 1-D. For one row of a frame, write "
                "frame.iloc[[row]]"
            )
        cells = read_table(X, "X", Reading(labelled, False, refusal, day_first))
        if is_update:
            notes.extend(
                f"{cells.place('X', j)} was ignored by fit, and still is. Call fit to use it"
                for j in self.ignored
                if _is_informative(cells, j)
            )
        # An update learns its new levels, and so has no need to warn of them.
        return self._coded(cells, [] if is_update else notes)

    def _coded(self, cells: Cells, notes: list[str]) -> tuple[Self, Inputs]:
        if not (self.levels or self.ranks or self.ignored):
            return self, Inputs.of(cells)
        cells.values, levels, unseen = np.array(cells.values, order="F"), dict(self.levels), []
        is_text = {*self.text_columns, *self.ranks}
        for j, known in (self.levels | self.ranks).items():
            values = cells.values[:, j]
            if np.isnan(values).all():
                cells.ticks.pop(j, None)
            if j in is_text:
                labels = cells.labels.get(j) or to_labels(values)
                new = _code_text(labels, known, values, is_ranked=j in self.ranks)
            else:
                new = _distinct_numbers(values[~np.isin(values, known)])
            if j in self.levels:
                values[np.isnan(values)] = MISSING_LEVEL
                levels[j] = [*known, *new] if new else known
            if new:
                unseen.append(f"{_some(new)} in {cells.place('X', j)}")
        for j in self.ignored:
            cells.values[:, j] = 0
            cells.ticks.pop(j, None)
        if unseen:
            notes.append(
                f"levels not seen in fit are taken to be unlike any that were: {'; '.join(unseen)}"
            )
        return replace(self, levels=levels), Inputs.of(cells)

    def decoded(self, x: Array) -> NDArray[Any]:
        """Coded rows as a table that ``read`` takes."""
        if not (self.levels or self.ranks):
            return x
        table = x.astype(object)
        for j, levels in ({j: self.levels[j] for j in self.text_columns} | self.ranks).items():
            table[:, j] = [levels[int(code)] if code >= 0 else None for code in x[:, j]]
        table[x == MISSING_LEVEL] = None
        return table


def give(notes: list[str]) -> None:
    """Warns of each, at the line that called amble."""
    for note in notes:
        warn(note)


def _read_setting(categorical: Any) -> tuple[bool, list[Any]]:
    if isinstance(categorical, str) and categorical == "auto":
        return True, []
    if isinstance(categorical, str | bytes) or not np.iterable(categorical):
        raise ValueError(
            f"categorical must be 'auto', or a list of names or positions; got {categorical!r}"
        )
    return False, list(categorical)


def _is_informative(cells: Cells, j: int) -> bool:
    """Whether the column is neither empty nor an identifier."""
    if labels := cells.labels.get(j):
        return bool(len(labels.texts) < (labels.codes >= 0).sum())
    return not np.isnan(cells.values[:, j]).all()


def _distinct_numbers(values: Array) -> list[Any]:
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    return [int(value) if value.is_integer() else value for value in distinct]


def _code_text(labels: Labels, known: list[str], out: Array, *, is_ranked: bool) -> list[Any]:
    """Returns the new labels. Those are coded after the known ones, but have no rank."""
    code_of: dict[str, float] = {level: code for code, level in enumerate(known)}
    new = sorted(text for text in labels.texts if text not in code_of)
    code_of |= {text: np.nan if is_ranked else code for code, text in enumerate(new, len(known))}
    out[:] = labels.spread([code_of[text] for text in labels.texts])
    return new


def _mean_and_deviation(values: Array) -> tuple[float, float]:
    known = _core.strays_drawn_in(values[~np.isnan(values)])
    low, high = known.min(), known.max()
    varies = high - low > 4 * np.spacing(max(-low, high))
    return float(np.clip(known.mean(), low, high)), float(known.std()) if varies else 1.0


def spelling_note(levels: list[str], place: Place) -> list[str]:
    counts = Counter(map(_essence, levels))
    if alike := sorted((level for level in levels if counts[_essence(level)] > 1), key=_essence):
        return [
            f"{place} has labels that differ only in case, spacing or a full stop, which count as "
            f"different levels: {_some(alike)}"
        ]
    return []


def _essence(label: str) -> str:
    plain = unicodedata.normalize("NFKC", label).casefold()
    return "".join(filter(str.isprintable, plain)).replace(" ", "").rstrip(".")


def _heading_note(names: tuple[Any, ...] | None) -> list[str]:
    """pandas splits such a file at its decimal commas, and leaves a column of their fractions."""
    if names and len(names) == 1 and str(names[0]).count(";"):
        return [f"X has the one column {names[0]!r}. Pass sep=';' and decimal=',' to read_csv"]
    return []


def _some(levels: list[Any]) -> str:
    rest = len(levels) - _MOST_NAMED
    return ", ".join(map(repr, levels[:_MOST_NAMED])) + (f" and {rest} more" if rest > 0 else "")
