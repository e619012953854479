"""amble's rule for ending a search, in the forms that its peers can take.

amble stops when its next step promises too little log likelihood. The peers do not tell what a step
promises, so they stop when their last one gained too little.
"""

import numpy as np
from scipy import optimize

VECCHIA_GAIN = 0.1


def exact_gain(rows):
    """The bar of src/regression/search/schedule.rs."""
    return 1e-4 if rows < 1000 else max(0.1, 5e-5 * rows)


def class_gain(rows, is_exact=True):
    """The bar of src/regression/inference/sites/attempt.rs, if every row counts in full."""
    return float(np.clip(2e-5 * rows, 2e-3, 0.5)) if is_exact else 4e-4 * rows


def relative(gain, log_likelihood):
    """For a peer that takes only a share of its objective. amble's optimum gives the size."""
    return gain / max(abs(log_likelihood), 1)


def minimized(loss, start, bounds, gain, method="L-BFGS-B"):
    """The best point and its value, as scikit-learn asks of an ``optimizer``."""
    last = np.inf

    def check(intermediate_result):
        nonlocal last
        gained, last = last - intermediate_result.fun, intermediate_result.fun
        if gained < gain:
            raise StopIteration

    found = optimize.minimize(loss, start, jac=True, bounds=bounds, method=method, callback=check)
    return found.x, found.fun
