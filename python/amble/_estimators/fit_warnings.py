"""What a regression fit may have to tell its user."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._inputs.arguments import warn
from .._records import Fit, PeriodDoubt
from .._runtime.warnings import (
    ApproximationWarning,
    JitterWarning,
    OutlierWarning,
    PeriodWarning,
    ResidualWarning,
)
from .._typing import Array
from .posterior import Posterior

_MOST_NAMED = 20
# Clear structure in the residuals gets a warning if it holds this share of their variance.
# Modelling it would then cut the error of a prediction by a twentieth.
_LARGE_SHARE = 0.1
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
    if fit.obstacle == "unsettled":
        warn(
            "the Gaussian approximation of the likelihood did not settle, so the predictions may "
            "be off. A trend that separates the zeros from the other counts can cause that. Try "
            "trend='constant', or a simpler kernel",
            ConvergenceWarning,
        )
    elif fit.obstacle:
        warn(
            f"the hyperparameter search stopped short of an optimum after {fit.iterations} "
            f"iterations, and its best point is kept: {_OBSTACLES[fit.obstacle]}",
            ConvergenceWarning,
        )


def warn_of_structure(fit: Fit[Posterior]) -> None:
    """A search that stopped short has its own warning, and objects have no columns."""
    found, columns = fit.structure, fit.fitted.plan.columns
    if not found or fit.obstacle or columns.objects:
        return
    if found.is_clear and found.share > _LARGE_SHARE:
        warn(
            f"the fit takes some signal in {columns.names_of(found.columns)} of X for noise: rows "
            f"that are near there share {found.share:.0%} of the variance of their leave-one-out "
            "errors, and no better hyperparameters were found. The kernel may need a further "
            "term with those active_dims, or a length scale for each column",
            ResidualWarning,
        )


def warn_of_period(doubt: PeriodDoubt | None) -> None:
    if doubt and doubt.rival:
        warn(
            f"the fit started from a period of {doubt.period:.7g}, but {doubt.rival:.7g} is nearly "
            "as likely. amble.spectral.find_periods lists the candidates; give the kernel a value, "
            "or narrower bounds, to choose one",
            PeriodWarning,
        )
    elif doubt:
        warn(
            f"the times span too many cycles to search in full, so no period below "
            f"{doubt.period:.4g} was tried. Give the kernel narrower bounds, or a value",
            PeriodWarning,
        )


def warn_of_jitter(posterior: Posterior, earlier: float) -> None:
    if (jitter := posterior.core.state.jitter) > earlier:
        warn(
            f"a noise variance of {jitter:.1e} (jitter_) was added to every row, "
            "because the covariance matrix is singular to working precision: rows repeat, or the "
            "kernel is very smooth for so little noise",
            JitterWarning,
        )


def warn_of_approximation(posterior: Posterior, earlier: str | None) -> None:
    if posterior.core.state.solver == "vecchia" and "vecchia" not in (
        posterior.form.solver,
        earlier,
    ):
        warn(
            "no exact solver is practical for over 10,000 rows like these, so each is conditioned "
            f"on its {posterior.form.neighbors} nearest neighbours. Pass solver='vecchia' to "
            "accept that silently, or solver='dense' for the exact answer in cubic time",
            ApproximationWarning,
        )


def warn_of_undetermined_slopes(posterior: Posterior, x: Array) -> None:
    if posterior.form.trend == "linear":
        varying = [
            j for j in posterior.form.numeric_columns if np.nanmin(x[:, j]) < np.nanmax(x[:, j])
        ]
        if left_out := sorted(set(varying) - set(posterior.core.sloped_columns)):
            warn(
                f"the linear trend has no slope in column(s) {left_out}: on these rows they are "
                "combinations of earlier columns",
            )


def warn_of_outliers(rows: list[int], targets: int) -> None:
    """``rows`` come with the worst first."""
    if rows:
        named = ", ".join(map(str, sorted(rows[:_MOST_NAMED])))
        more = f" and {len(rows) - _MOST_NAMED} more" * (len(rows) > _MOST_NAMED)
        where = f"row {named}" if len(rows) == 1 else f"rows {named}{more}"
        warn(
            f"y has gross outliers at {where} (counting from 0), far from what the other rows "
            "predict. They distort a fit with Gaussian noise. Correct or drop them, or pass "
            f"likelihood='student_t'{' for each target alone' * (targets > 1)}",
            OutlierWarning,
        )


def warn_of_outlying_values(values: Array) -> None:
    """For rows that have no numbers. The worst comes first."""
    if len(values):
        warn(
            f"y has gross outliers, such as {values[0]:.6g}, far from what the other rows predict. "
            "They distort a fit with Gaussian noise. Correct or drop them",
            OutlierWarning,
        )


def warn_of_tiles() -> None:
    warn(
        "these rows stay on the workers, so the hyperparameters come from a sample, and each "
        "prediction from the nearest rows. Pass solver='vecchia' to accept that silently",
        ApproximationWarning,
    )
