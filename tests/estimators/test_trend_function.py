import numpy as np
import pytest
import reference
from comparisons import assert_alike, both
from numpy.testing import assert_allclose

from amble import GPRegressor
from amble.kernels import Matern, MaternWalk


def wave(X):
    return np.c_[np.sin(X[:, 0]), X[:, 0] ** 2]


def test_it_is_kriging_with_those_columns_and_a_level(rng):
    (X, y), new = reference.smooth_problem(rng), rng.normal(size=(5, 2))
    kernel = MaternWalk(0.8, variance=1.5)
    model = GPRegressor(kernel, noise=0.02, trend=wave, optimize=False).fit(X, y)
    C, (H, H_new) = (
        kernel(X) + 0.02 * np.eye(40),
        (np.c_[np.ones(len(x)), wave(x)] for x in (X, new)),
    )
    expected = reference.kriging(C, H, y, kernel(new, X), kernel(new), H_new)
    assert_allclose(np.vstack(model.predict(new, return_cov=True)), np.vstack(expected), atol=1e-9)
    assert_allclose(model.log_marginal_likelihood_value_, reference.log_likelihood(C, H, y))
    slopes = reference.finite_differences(lambda step: model.predict(new + step), [0, 0])
    assert_allclose(model.predict_gradient(new), slopes, atol=1e-6)


@pytest.mark.parametrize("solver", ["state_space", "toeplitz", "vecchia"])
def test_every_solver_takes_it(rng, solver):
    X = np.linspace(0, 6, 25)[:, None]
    models = both(solver, Matern(0.8), X, rng.normal(size=25), trend=wave)
    new = rng.uniform(-1, 7, (5, 1))
    assert_alike(models, lambda model: model.log_marginal_likelihood(eval_gradient=True))
    assert_alike(models, lambda model: model.predict(new, return_std=True))
    assert_alike(models, lambda model: model.predict_gradient(new, return_std=True))


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda X: X[:1], "one row per row"), (lambda X: np.nan * X, "output of trend contains NaN")],
)
def test_a_bad_function_is_named(rng, function, message):
    with pytest.raises(ValueError, match=message):
        GPRegressor(trend=function).fit(*reference.smooth_problem(rng))
