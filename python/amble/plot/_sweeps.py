"""The values that a column takes in turn, in a few rows of the table, to show its effect."""

import calendar
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._estimators.table_estimator import TableEstimator
from .._inputs.dates import since_1970
from .._inputs.schema import MISSING_LEVEL, Schema
from .._typing import Array, Table
from ._columns import Column
from ._model import Model
from ._rows import given_rows, native, taken, training_rows, with_column

# Joint draws cost the cube of the product of the first two.
_ROWS, _VALUES, _LEVELS = 20, 30, 15


@dataclass(frozen=True)
class Sweep:
    column: Column
    # Where each value goes on the axis, and its name if it has one.
    places: Array
    names: list[str] | None
    # The rows with the first value, then the same rows with the second, and so on.
    table: Table


def sweeps(model: Model, X: Table) -> list[Sweep]:
    """One for each column that varies, and one more for each cycle that the model sees in dates."""
    estimator, cycles = model.estimator, dict[int, list[float]]()
    table, names = training_rows(model) if X is None else given_rows(X)
    if isinstance(estimator, TableEstimator) and not model.steps:
        posterior, dates = estimator._posterior, estimator._date_columns
        x, schema = (posterior.data().x, posterior.form.schema) if X is None else estimator._read(X)
        x = since_1970(x, estimator._origins)
        table, ensemble = schema.decoded(x), posterior.core.ensemble
        for view in ensemble.views if ensemble else []:
            if view.kind == "cycle" and view.source in dates:
                cycles.setdefault(view.source, []).extend(view.numbers)
    else:
        schema, inputs = Schema.learn(native(table), "auto", [])
        x, dates = inputs.values, inputs.dates
    rows, found = np.random.default_rng(0).permutation(len(x))[:_ROWS], list[Sweep]()
    for j, name in enumerate(names):
        if j in cycles and not np.isnan(x[rows, j]).all():
            found += _of_dates(name, j, table[rows], x[:, j], cycles[j])
            continue
        sources, levels = _sources(x[:, j], j, schema)
        if len(sources) > 1:
            base, other = np.tile(rows, len(sources)), np.repeat(sources, len(rows))
            varied = native(with_column(taken(table, base), taken(table, other), j))
            places = np.arange(len(sources), dtype=float) if levels else x[sources, j]
            found.append(Sweep(Column(name, j in dates), places, levels, varied))
    if not found:
        raise ValueError("no column of X varies, so none has an effect to show")
    return found


def _sources(x: Array, j: int, schema: Schema) -> tuple[list[int], list[str] | None]:
    """The rows whose values column ``j`` is to take, and the names of any levels."""
    known = np.flatnonzero(~np.isnan(x))
    values, firsts, counts = np.unique(x[known], return_index=True, return_counts=True)
    if (levels := (schema.levels | schema.ranks).get(j)) is not None:
        chosen = np.sort(np.argsort(-counts, kind="stable")[:_LEVELS])
        is_text = j in schema.ranks or j in schema.text_columns
        names = [
            "missing" if it == MISSING_LEVEL else levels[int(it)] if is_text else f"{it:.15g}"
            for it in values[chosen]
        ]
        return known[firsts[chosen]].tolist(), names
    chosen = np.flatnonzero(_core.strays_drawn_in(values) == values) if len(values) else firsts
    if len(chosen) > _VALUES:
        chosen = chosen[np.linspace(0, len(chosen) - 1, _VALUES).round().astype(int)]
    return known[firsts[chosen]].tolist(), None


def _of_dates(name: str, j: int, rows: Table, days: Array, periods: list[float]) -> Iterator[Sweep]:
    """A few dates would sample the cycles erratically, so each is shown apart from the trend."""

    def sweep(column: Column, places: Array, times: Array, names: list[str] | None = None) -> Sweep:
        table = np.tile(rows, (len(places), 1))
        table[:, j] = times.ravel()
        return Sweep(column, places, names, table)

    own, longest = rows[:, j].astype(float), max(periods)
    own[np.isnan(own)] = np.nanmax(own)
    usual = _core.strays_drawn_in(days[~np.isnan(days)])
    if np.ptp(usual) > longest:
        # The rows are spread over a whole cycle, which then averages out.
        middles = np.linspace(usual.min() + longest / 2, usual.max() - longest / 2, _VALUES)
        spread = longest * ((np.arange(len(own)) + 0.5) / len(own) - 0.5)
        yield sweep(Column(name, is_date=True), middles, middles[:, None] + spread)
    if 1 in periods:
        hours = np.arange(24.0)
        yield sweep(Column(f"{name}: hour in UTC"), hours, np.floor(own) + hours[:, None] / 24)
    if 7 in periods:
        # 1970 began on a Thursday.
        weekdays, mondays = np.arange(7.0), own - (np.floor(own) + 3) % 7
        names = list(calendar.day_abbr)
        yield sweep(Column(f"{name}: weekday"), weekdays, mondays + weekdays[:, None], names)
    if longest > 7:
        months = np.arange(12.0)
        weeks = np.rint(((months[:, None] + 0.5) * longest / 12 - own % longest) / 7)
        yield sweep(Column(f"{name}: month"), months + 1, own + 7 * weeks)
