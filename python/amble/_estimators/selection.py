"""Choosing the number of strings."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import clone

from .._inputs.arguments import choice, count
from .._typing import Table
from ..kernels import StringKernel
from .gp_regressor import GPRegressor


def select_strings(
    estimator: GPRegressor, X: Table, y: Table, candidates: Iterable[Any], criterion: str = "bic"
) -> GPRegressor:
    """Fit each candidate, and return the best by an information criterion.

    Parameters
    ----------
    estimator : GPRegressor
        It is not changed. Its kernel holds one or more ``StringKernel``.
    X, y
        As for ``fit``.
    candidates : iterable of int or kernel
        Numbers of strings, given to every ``StringKernel`` in the kernel (each must have been made
        from one kernel for all strings), or whole kernels.
    criterion : {"bic", "aic"}, default "bic"
        ``-2 log L`` plus, per entry of ``theta_``, ``log(n)`` or 2.

    Returns
    -------
    GPRegressor
        Fitted, with ``selection_scores_``: each candidate's criterion, in order.

    Examples
    --------
    The noise changes once, so two strings are better than one:

    >>> import numpy as np, amble
    >>> from amble.kernels import Matern, StringKernel
    >>> x = np.linspace(0, 10, 100)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, np.where(x < 6, 0.05, 0.5))
    >>> model = amble.GPRegressor(StringKernel(Matern(), n_strings=2), noise="per_string")
    >>> len(amble.select_strings(model, x[:, None], y, [1, 2]).noise_)
    2
    """
    if not isinstance(estimator, GPRegressor):
        raise TypeError(f"estimator must be a GPRegressor; got {estimator!r}")
    price = np.log(np.size(y)) if choice("criterion", criterion, ("bic", "aic")) == "bic" else 2
    models = [
        clone(estimator).set_params(kernel=_kernel_for(estimator.kernel, candidate))
        for candidate in candidates
    ]
    if not models:
        raise ValueError("candidates must not be empty")
    scores, best = [], models[0]
    while models:
        model = models.pop(0).fit(X, y)
        scores.append(price * len(model.theta_) - 2 * model.log_marginal_likelihood_value_)
        best = model if scores[-1] == min(scores) else best
    best.selection_scores_ = np.array(scores)
    found: GPRegressor = best
    return found


def _kernel_for(template: Any, candidate: Any) -> Any:
    if hasattr(candidate, "theta"):
        return candidate
    kernel = clone(template) if template is not None else None
    parts: list[Any] = [] if kernel is None else [kernel]
    strings = []
    while parts:
        part = parts.pop()
        if isinstance(part, StringKernel):
            strings.append(part)
        else:
            values = part.get_params(deep=False).values()
            nested = [
                item
                for value in values
                for item in (value if isinstance(value, list | tuple) else [value])
            ]
            parts += [item for item in nested if hasattr(item, "get_params")]
    if not strings or any(isinstance(string.kernels, list | tuple) for string in strings):
        raise ValueError(
            "to try numbers of strings, the estimator's kernel must hold a StringKernel made from "
            "one kernel, such as StringKernel(Matern(), n_strings=2); or pass kernels as candidates"
        )
    for string in strings:
        string.set_params(n_strings=count("candidates", candidate, least=1), boundaries=None)
    return kernel
