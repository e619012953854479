"""A series' regressors as numbers, with a column of 0 and 1 for each level of a category."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .._typing import Array, Table
from .schema import Schema
from .tables import Inputs

MOST_REGRESSORS = 200


@dataclass(frozen=True)
class Regressors:
    width: int = 0
    schema: Schema = field(default_factory=Schema)
    day_first: dict[int, bool] = field(default_factory=dict)

    @classmethod
    def learn(cls, table: Table, rows: int, notes: list[str]) -> tuple[Self, Array]:
        """``table`` is None if there are none. Adds to ``notes`` what the user should know."""
        if table is None:
            return cls(), np.empty((rows, 0))
        schema, inputs = Schema.learn(table, "auto", notes)
        found = cls(inputs.values.shape[1], schema, inputs.day_first)
        count = found.width + sum(len(levels) - 1 for levels in schema.levels.values())
        if count > MOST_REGRESSORS:
            raise ValueError(
                f"there are {count} regressors, counting each level of a category; the limit is "
                f"{MOST_REGRESSORS}"
            )
        return found, found._numbers(inputs)

    def read(self, table: Table, rows: int, notes: list[str]) -> Array:
        if not (self.width and rows):
            return np.empty((rows, len(self.sources)))
        return self._numbers(self.schema.read(table, self.width, self.day_first, notes, False)[1])

    @property
    def sources(self) -> list[int]:
        """The column of the table that each column of numbers came from."""
        return [j for j in range(self.width) for _ in self.schema.levels.get(j, [0])]

    def _numbers(self, inputs: Inputs) -> Array:
        columns = []
        for j, values in enumerate(inputs.values.T):
            if (levels := self.schema.levels.get(j)) is None:
                columns.append(values[:, None])
            else:
                codes = range(len(levels)) if j in self.schema.text_columns else levels
                columns.append(values[:, None] == np.array(codes))
        return np.hstack(columns, dtype=float)
