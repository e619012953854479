"""The recipe says what a fit will do, before any search."""

import numpy as np
import pytest

from amble import GPRegressor
from amble._estimators.recipe import for_regression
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
