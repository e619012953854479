"""Several targets: their scales, and any correlation between them."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.metrics import r2_score

from .. import _core
from .._inputs.arguments import warn
from .._typing import Array, Table
from ..kernels._tree import parts_of
from .form import Form, StringNoise
from .posterior import Posterior

# Targets that must share a scale get a warning if their sizes differ by more than this factor.
_MOST_UNLIKE = 10
_MOST_CORRELATED = 100
# Observed values, over all the targets, for which the dense solver is taken unasked.
_MOST_DENSE_VALUES = 10_000
# The filter's time for each observed value grows with the square of the targets. With more than a
# few of them, a search past this product of the two could take hours.
_FEW_CORRELATED = 20
_MOST_FILTER_WORK = 250_000_000


def score_of_observed(y: Array, predicted: Array, sample_weight: Table) -> float:
    """The mean R² of the targets, each over the rows where it is not NaN."""
    if y.shape != predicted.shape:
        raise ValueError(f"y has {y.shape[1]} targets, but the model has {predicted.shape[1]}")
    weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight)
    scores = [
        r2_score(y[rows, j], predicted[rows, j], sample_weight=weights[rows])
        for j, rows in enumerate(~np.isnan(y.T))
        if rows.any()
    ]
    return float(np.mean(scores))


def may_scale(y: Array, noise: Any, has_error_bars: bool = False) -> bool:
    """A known noise variance holds for every target, which ties them to one scale."""
    if (isinstance(noise, str) or noise == 0) and not has_error_bars:
        return True
    if y.shape[1] > 1 and (ratio := _core.target_spreads(y).ratio) > _MOST_UNLIKE:
        warnings.warn(
            f"the targets differ in size {ratio:.0f} times over, but share one scale because they "
            "share a known noise variance, so the smaller ones' bands may be too wide. Fit each "
            "target separately, or let the noise be learned",
            stacklevel=3,
        )
    return False


def correlated(form: Form, y: Array, is_searched: bool) -> Form:
    """The form for correlated targets, if they are within its limits."""
    if y.shape[1] == 1:
        return form
    if y.shape[1] > _MOST_CORRELATED:
        raise ValueError(
            f"targets='correlated' takes at most {_MOST_CORRELATED} targets; y has {y.shape[1]}"
        )
    if isinstance(form.noise, StringNoise):
        raise ValueError(
            "targets='correlated' learns a noise per target, and cannot take noise='per_string'"
        )
    if form.solver not in ("auto", "dense", "state_space"):
        raise ValueError(
            f"targets='correlated' needs the dense or the state-space solver; got {form.solver!r}"
        )
    if form.solver == "auto" and (values := np.count_nonzero(~np.isnan(y))) > _MOST_DENSE_VALUES:
        if form.width > 1 and all(
            getattr(part, "active_dims", None) is None for part in parts_of(form.kernel)
        ):
            raise ValueError(
                f"with several inputs, targets='correlated' takes at most {_MOST_DENSE_VALUES} "
                f"observed values, and y has {values}. Fit a subset, use targets='independent', or "
                "pass solver='dense' to wait for cubic time"
            )
        most = _MOST_FILTER_WORK // y.shape[1] ** 2
        if is_searched and y.shape[1] > _FEW_CORRELATED and values > most:
            warn(
                f"correlating {y.shape[1]} targets is slow past {most} observed values, and y has "
                f"{values}, so the search may take hours. Use fewer targets or rows, or "
                "targets='independent'. Pass solver='state_space' to accept that silently"
            )
        form = replace(form, solver="state_space")
    return replace(form, correlates_targets=True, takes_means=False)


def between_targets(posterior: Posterior) -> dict[str, Any]:
    """The fitted attributes of correlated targets."""
    if (found := posterior.core.target_covariance) is None:
        return {"target_correlation_": np.ones((1, 1))}
    scales = np.sqrt(np.diag(found.signal))
    correlation = found.signal / np.outer(scales, scales)
    np.fill_diagonal(correlation, 1)
    return {"target_correlation_": correlation, "target_scales_": scales, "noise_": found.noise}
