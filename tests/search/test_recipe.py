"""The recipe says what a fit will do, before any search."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from amble import GPRegressor
from amble._estimators.recipe import Member, for_regression
from amble._records import Observations
from amble.kernels import Matern


def recipe_of(model, X, y, known=None):
    data = Observations(X, y[:, None], known)
    return for_regression(model, model._prepare(X, [])[1], data), data


@pytest.fixture
def table(rng):
    X = rng.uniform(0, 6, (40, 2))
    return X, np.sin(X[:, 0]) + 0.2 * rng.normal(size=40)


@pytest.mark.parametrize(
    ("settings", "has_error_bars", "warp", "most_rows_to_average"),
    [
        ({}, False, "auto", 499),
        ({}, True, "none", 499),
        ({"noise": 0.1}, False, "none", 499),
        ({"optimize": False}, False, "none", 0),
        ({"kernel": Matern()}, False, "none", 0),
        ({"kernel": Matern(), "warp": "learn"}, False, "learn", 0),
        ({"hyperparameters": "best", "warp": None}, False, "none", 0),
    ],
)
def test_auto_is_resolved(table, settings, has_error_bars, warp, most_rows_to_average):
    known = np.full(40, 0.01) if has_error_bars else None
    options = recipe_of(GPRegressor(**settings), *table, known)[0].options
    assert (options.warp, options.most_rows_to_average) == (warp, most_rows_to_average)


def test_members_with_different_kernels_are_each_fitted_as_they_would_be_alone(table):
    models = [GPRegressor(kernel, hyperparameters="best", warp=None) for kernel in (None, Matern())]
    recipe, data = recipe_of(models[0], *table)
    smooth = Member(replace(recipe.members[0].form, kernel=Matern()))
    fits = models[0]._searched(replace(recipe, members=(*recipe.members, smooth)), data)
    for fit, model in zip(fits, models, strict=True):
        assert_array_equal(fit.fitted.theta, model.fit(*table).theta_)
