"""What a regression fit may have to tell its user."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._records import Fit
from .._runtime.warnings import ApproximationWarning, JitterWarning
from .._typing import Array
from .posterior import Posterior

_IF_NOISE_FREE = (
    "This is usual for smooth data with no noise, or a kernel with more parts than they need, and "
    "the predictions may still be accurate. To reach an optimum, fix the noise variance or use a "
    "rougher or simpler kernel"
)
_OBSTACLES = {
    "iterations": "it ran out of iterations. Try n_restarts, or a simpler kernel",
    "stalled": "no step gains what the gradient promises. Try n_restarts, or a simpler kernel",
    "rounding": f"rounding error in the likelihood hides any further gain. {_IF_NOISE_FREE}",
    "singular": "further on, the covariance matrix is too near singular to factorise accurately. "
    + _IF_NOISE_FREE,
    "solver_limit": "further on, the covariance matrix is too near singular for this solver. Use "
    "solver='auto'",
    "collapsed": "the kernel, or its spectral mixture, has collapsed and explains no more than "
    "noise does, though a start from the data finds a signal. Leave its values as None, or try "
    "n_restarts",
}


def warn_of_obstacle(fit: Fit[Posterior]) -> None:
    if fit.obstacle:
        warnings.warn(
            f"the hyperparameter search stopped short of an optimum after {fit.iterations} "
            f"iterations, and its best point is kept: {_OBSTACLES[fit.obstacle]}",
            ConvergenceWarning,
            stacklevel=4,
        )


def warn_of_jitter(posterior: Posterior, earlier: float, stacklevel: int) -> None:
    if (jitter := posterior.core.state.jitter) > earlier:
        warnings.warn(
            f"a noise variance of {jitter:.1e} (jitter_) was added to every row, "
            "because the covariance matrix is singular to working precision: rows repeat, or the "
            "kernel is very smooth for so little noise",
            JitterWarning,
            stacklevel=stacklevel,
        )


def warn_of_approximation(posterior: Posterior, earlier: str | None, stacklevel: int) -> None:
    if posterior.core.state.solver == "vecchia" and "vecchia" not in (
        posterior.form.solver,
        earlier,
    ):
        warnings.warn(
            "no exact solver is practical for over 10,000 rows like these, so each is conditioned "
            f"on its {posterior.form.neighbors} nearest neighbours. Pass solver='vecchia' to "
            "accept that silently, or solver='dense' for the exact answer in cubic time",
            ApproximationWarning,
            stacklevel=stacklevel,
        )


def warn_of_undetermined_slopes(posterior: Posterior, x: Array) -> None:
    if posterior.form.trend == "linear":
        varying = [
            j for j in posterior.form.numeric_columns if np.nanmin(x[:, j]) < np.nanmax(x[:, j])
        ]
        if left_out := sorted(set(varying) - set(posterior.core.sloped_columns)):
            warnings.warn(
                f"the linear trend has no slope in column(s) {left_out}: on these rows they are "
                "combinations of earlier columns",
                stacklevel=4,
            )
