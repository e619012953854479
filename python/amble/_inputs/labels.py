"""A column of text, as its distinct labels and a code for each row."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._typing import Array

# A byte-order mark and a space of no width, which `str.strip` leaves.
_INVISIBLE = "\ufeff\u200b"


@dataclass(frozen=True)
class Place:
    """One column of an argument, for messages. ``column`` is any name or position."""

    table: str
    column: Any = None

    def at(self, row: int) -> str:
        return f"row {row}" if self.column is None else f"row {row}, column {self.column!r}"

    def __str__(self) -> str:
        return self.table if self.column is None else f"column {self.column!r} of {self.table}"


def tidied(text: str) -> str:
    text = text.strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text.strip(_INVISIBLE).strip())


@dataclass(frozen=True)
class Labels:
    # In the order in which they first appear. The code of a missing or blank cell is -1.
    texts: list[str]
    codes: NDArray[np.intp]
    # All the levels of an ordered categorical, from lowest to highest.
    order: tuple[str, ...] | None = None

    @classmethod
    def of(cls, cells: Sequence[str]) -> Self:
        numbers = {"": -1}
        code_of = {
            cell: numbers.setdefault(tidied(cell), len(numbers) - 1)
            for cell in dict.fromkeys(cells)
        }
        return cls(
            list(numbers)[1:], np.fromiter(map(code_of.__getitem__, cells), np.intp, len(cells))
        )

    def spread(self, values: Any, missing: Any = np.nan) -> Array:
        """From a value per label to one per row."""
        return np.asarray(np.append(values, missing)[self.codes])

    def cell(self, code: int, place: Place) -> str:
        """A label and its first row, for a message."""
        text = self.texts[code]
        shown = text if len(text) <= 60 else f"{text[:57]}..."
        return f"{shown!r} at {place.at(int(np.argmax(self.codes == code)))}"

    def are_mostly(self, is_chosen: Sequence[bool]) -> bool:
        """Whether half the labels are, or several that fill half the rows: not 4 among f and r."""
        count, rows = sum(is_chosen), self.spread(is_chosen, False).sum()
        fill_half = count > 1 and 2 * rows >= (self.codes >= 0).sum()
        return bool(2 * count >= len(self.texts) or fill_half)
