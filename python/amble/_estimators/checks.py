"""After a regression is fitted: the warnings for rows that do not suit its model."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Protocol

from .. import _core
from .._records import Fit, Observations, SiteLikelihood
from .copies import warn_of_copies, warn_of_merging
from .dispersion import warn_of_dispersion, warn_of_uneven_chances
from .fit_warnings import warn_of_outliers
from .posterior import Posterior
from .recipe import Recipe
from .responses import name_of


class Searcher(Protocol):
    """What is needed here of ``GPRegressor``, which imports this file."""

    def _running(self, label: str) -> AbstractContextManager[_core.Runner]: ...
    def _searched(self, recipe: Recipe, data: Observations) -> Fit[Posterior]: ...


def check_rows(
    model: Searcher, recipe: Recipe, posterior: Posterior, data: Observations, copies: int
) -> None:
    """``data`` are the rows that were fitted, once so many ``copies`` were merged into them."""
    plain = recipe.search_alone()
    if recipe.checks_outliers:
        with model._running("Checking") as runner:
            warn_of_outliers(posterior.outliers(runner), data.y.shape[1])
    if recipe.checks_copies and copies:
        warn_of_merging(posterior, data, copies)
    elif recipe.checks_copies:
        warn_of_copies(posterior, data, lambda rows: model._searched(plain, rows).fitted)
    if not recipe.options.search.optimize:
        return
    if name_of(recipe.form) == "binomial":
        with model._running("Checking") as runner:
            warn_of_uneven_chances(runner, posterior.core, data.y)
    if name_of(recipe.form) == "poisson":
        form = replace(plain.form, likelihood=SiteLikelihood("negative_binomial"))
        other = replace(plain, form=form)
        with model._running("Checking") as runner:
            warn_of_dispersion(
                runner, posterior.core, data.y, lambda: model._searched(other, data).fitted.core
            )
