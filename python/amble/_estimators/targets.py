"""Whether several targets may each have a scale."""

import warnings
from typing import Any

from .. import _core
from .._typing import Array

# Targets that must share a scale get a warning if their sizes differ by more than this factor.
_MOST_UNLIKE = 10


def may_scale(y: Array, noise: Any, variances: Array | None) -> bool:
    """A known noise variance holds for every target, which ties them to one scale."""
    if (isinstance(noise, str) or noise == 0) and (variances is None or not variances.any()):
        return True
    if y.shape[1] > 1 and (ratio := _core.target_spreads(y).ratio) > _MOST_UNLIKE:
        warnings.warn(
            f"the targets differ in size {ratio:.0f} times over, but share one scale because they "
            "share a known noise variance, so the smaller ones' bands may be too wide. Fit each "
            "target separately, or let the noise be learned",
            stacklevel=3,
        )
    return False
