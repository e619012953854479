"""Holding draws to moments, and a solver to the dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from amble import GPRegressor

# For a test of formulas that gives noise_variance. estimators/test_error_bars.py tests the advice.
with_error_bars = pytest.mark.filterwarnings(
    "ignore:fit was given noise_variance", "ignore:optimize=False learns no noise"
)


def assert_moments(draws, mean, cov):
    """Within five standard errors."""
    count, variance = draws.shape[1], np.diag(cov)
    assert (np.abs(draws.mean(axis=1) - mean) <= 5 * np.sqrt(variance / count) + 1e-9).all()
    error = np.sqrt((np.outer(variance, variance) + cov**2) / count)
    assert (np.abs(np.cov(draws) - cov) <= 5 * error + 1e-9).all()


def both(solver, kernel, X, y, known=None, **options):
    options = {"noise": 0.03, "optimize": False, **options}
    return [GPRegressor(kernel, solver=s, **options).fit(X, y, known) for s in (solver, "dense")]


def assert_alike(models, call, tolerance=1e-7):
    found, expected = map(call, models)
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, rtol=tolerance, atol=tolerance)


def variances(result):
    """A standard deviation near zero has only half the digits."""
    return result[0], result[1] ** 2


def assert_same_model(models, new):
    assert_alike(models, lambda m: m.log_marginal_likelihood(eval_gradient=True))
    assert_alike(models, lambda m: m.predict(new, return_std=True))
    assert_alike(models, lambda m: m.predict(new, return_std=True, include_noise=True))
    assert_alike(models, lambda m: m.predict(new, return_cov=True, include_noise=True))
    assert_alike(models, lambda m: variances(m.predict_components(new, return_std=True)))
    assert_alike(models, lambda m: m.loo_predict())
    outcomes = []
    for model in models:
        try:
            outcomes.append(variances(model.predict_gradient(new, return_std=True)))
        except ValueError as error:
            outcomes.append(str(error))
    if isinstance(outcomes[1], str):
        assert outcomes[0] == outcomes[1]
    else:
        assert_alike(outcomes, lambda outcome: outcome)
