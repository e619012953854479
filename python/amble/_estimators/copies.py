"""Rows that were given twice.

Copies agree exactly, so the likelihood rises without end as the noise falls. That is right for a
function with no noise, and wrong for a table that was pasted twice. The distinct rows tell which.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._inputs.arguments import warn
from .._records import Observations
from .posterior import Posterior
from .weights import number_rows

# As shares of the variance of y: a noise that counts as none, and one that clearly is some.
_NO_NOISE, _SOME_NOISE = 1e-6, 1e-5
# Fewer distinct rows leave the noise in far more doubt than their weights do.
_FEWEST_ROWS = 20


def warn_of_copies(
    posterior: Posterior, data: Observations, refit: Callable[[Observations], Posterior]
) -> None:
    """For a fit that learned its noise. ``refit`` learns it again, from other rows."""
    if posterior.form.gradients or posterior.plan.columns.objects or data.has_error_bars:
        return
    if _noise_share(posterior, data) >= _NO_NOISE:
        return
    table = np.hstack([data.x, data.y])
    distinct = np.sort(np.unique(number_rows(table), return_index=True)[1])
    if len(distinct) == len(table):
        return
    once = replace(data, noise=None).select(distinct)
    if _noise_share(refit(once), once) > _SOME_NOISE:
        warn(
            f"{len(table) - len(distinct)} of the rows are exact copies of others, in X and in y, "
            "and that has driven the noise to zero. The other rows alone seem to have some. Unless "
            "y is exact, drop the copies, or give the variance of the noise as noise="
        )


def warn_of_merging(posterior: Posterior, data: Observations, copies: int) -> None:
    """For a fit in which so many ``copies`` were counted as weights."""
    if len(data.y) >= _FEWEST_ROWS and _noise_share(posterior, data) > _SOME_NOISE:
        warn(
            f"{copies} of the rows are exact copies of others, in X and in y, so they were counted "
            f"as weights. A new row's noise is then about {data.mean_weight:.2g} times what the "
            "rows show. If the copies are a mistake, drop them"
        )


def _noise_share(posterior: Posterior, data: Observations) -> float:
    """A likelihood's own noise is the first of its parameters. Constant targets have no noise."""
    core, variances = posterior.core, np.nanvar(data.y, axis=0)
    noise = np.mean(core.noise) + sum(core.parameters[:1])
    typical = np.mean(variances / np.square(core.state.scales))
    return float(noise / (typical * data.mean_weight)) if typical else 0.0
