"""Lets a model's data enter the seed of its draws.

Draws from separate models with one seed would otherwise move together, and their total would vary
far too much.
"""

import numpy as np

from .._typing import Array

# Odd, with bits that follow no pattern: 2 to the power 64, over the golden ratio.
_MULTIPLIER = np.uint64(0x9E37_79B9_7F4A_7C15)


def fingerprint(*tables: Array) -> int:
    """64 bits from the rows of tables that stand side by side. The rows' order does not matter."""
    # From a start of 0, a row of zeros would add nothing.
    rows = np.full(len(tables[0]), _MULTIPLIER)
    for table in tables:
        for column in np.atleast_2d(np.transpose(table)):
            # Zero has two patterns of bits, and NaN many.
            rows += np.where(np.isnan(column), np.inf, column + 0.0).view(np.uint64)
            for _ in range(2):
                rows ^= rows >> np.uint64(32)
                rows *= _MULTIPLIER
    return int(np.sum(rows ^ (rows >> np.uint64(32))))
