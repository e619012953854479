"""A string GP apart from its rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs.dates import Origins
from ..._records import SamplerDesign
from ..._typing import Array


@dataclass(frozen=True)
class StringForm(SamplerDesign):
    kernel: Any
    # A name, or the user's object.
    likelihood: Any
    origins: Origins

    @property
    def varying(self) -> list[int]:
        """The columns that have a strand: a constant one does not."""
        return [j for j, knots in enumerate(self.knots) if len(knots) > 1]

    @property
    def sizes(self) -> list[int]:
        return [len(self.knots[j]) for j in self.varying]

    @property
    def has_statistics(self) -> bool:
        """Whether sums over the rows are all that the sampler needs."""
        is_sum = self.link in ("sum", 1) or len(self.varying) <= 1
        return is_sum and self.likelihood == "gaussian" and self.sampler == "collapsed"

    def standardised(self, y: Array) -> Array:
        return np.asarray((y - self.centre) / self.unit)
