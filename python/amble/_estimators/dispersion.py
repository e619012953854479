"""Rows that scatter more than the model allows."""

from collections.abc import Callable

import numpy as np

from .. import _core
from .._inputs.arguments import warn
from .._records import Observations, Quantity
from .._typing import Array
from .posterior import Posterior

# The mean squared error over the mean count, in leave-one-out, above which the other law is tried.
_SUSPECT = 1.5
# In log evidence, the lead that the negative binomial law needs.
_CLEAR_LEAD = 5.0
# New rows are too loud if so many have a median score above this.
_FEWEST_ROWS, _LOUD = 5, 3.0


def warn_of_dispersion(
    runner: _core.Runner, fitted: _core.FittedGp, y: Array, refit: Callable[[], _core.FittedGp]
) -> None:
    """For a Poisson fit. ``refit`` gives the same model under the negative binomial law."""
    expected = fitted.leave_one_out(runner).mean
    if np.sum((y - expected) ** 2) <= _SUSPECT * np.sum(y):
        return
    other = refit()
    if other.log_likelihood > fitted.log_likelihood + _CLEAR_LEAD:
        warn(
            "the counts vary more than Poisson's law allows: at a mean of m, their variance is "
            f"about m + {other.parameters[0]:.2g} m². The fit follows that scatter, so its means "
            "may be far too high. Pass likelihood='negative_binomial'"
        )


def warn_of_uneven_chances(runner: _core.Runner, fitted: _core.FittedGp, y: Array) -> None:
    """For a binomial fit."""
    found = fitted.leave_one_out(runner)
    outside = np.mean((y - found.mean) ** 2 > 4 * found.variance)
    if outside > 0.1 + 3 * np.sqrt(0.05 / len(y)):
        warn(
            f"the successes vary more than the binomial law allows: {outside:.0%} of the rows lie "
            "over two standard deviations from what the others predict. Fit their shares with "
            "warp='logit', or add a White term to the kernel"
        )


def warn_of_louder_rows(runner: _core.Runner, earlier: Posterior, added: Observations) -> None:
    """For an update of a model whose noise varies, which trusts the rows that it expects quiet."""
    found = earlier.core.predict(runner, earlier.points(added.x), Quantity("observed"), True)
    variances = found.variance[:, 0] + (0 if added.noise is None else added.noise)
    scores = np.abs(added.y - found.mean)[:, 0] / np.sqrt(variances)
    if len(scores) >= _FEWEST_ROWS and (typical := np.median(scores)) > _LOUD:
        warn(
            f"the new rows typically lie {typical:.2g} standard deviations from their predictions, "
            "so the noise may have changed. update does not learn it again: call fit on all rows"
        )
