"""A stray value moves no start, bound or floor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from amble import GPClassifier, GPRegressor
from amble import kernels as k

KERNELS = [None, k.RBF(), k.Matern(nu=2.5, ard=True), k.RationalQuadratic() + k.Matern()]


@pytest.fixture
def table(rng):
    X = rng.uniform(0, 6, (350, 2))
    return X, np.sin(1.5 * X[:, 0]) + 0.3 * X[:, 1]


@pytest.mark.parametrize("kernel", [*KERNELS[1:], k.MaternWalk(ard=True), k.Brownian()], ids=repr)
def test_the_start_is_the_same_however_far_the_stray(kernel, table):
    X, f = table
    starts = []
    for stray in (99, 99999):
        X[7, 0] = stray
        starts.append(GPRegressor(kernel, optimize=False).fit(X, f).theta_)
    assert_allclose(*starts, atol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("stray", [-999, 1e9])
def test_stray_inputs_do_not_switch_their_column_off(kernel, stray, table, rng):
    X, f = table
    X[:3, 0] = stray
    model = GPRegressor(kernel).fit(X[:150], rng.normal(f[:150], 0.1))
    assert model.score(X[150:], f[150:]) > 0.95


def test_a_stray_input_does_not_blind_the_classifier(table):
    X, f = table
    X[0, 0] = 99999
    assert GPClassifier().fit(X[:150], f[:150] > 1).score(X[150:], f[150:] > 1) > 0.88


def test_a_stray_among_zeros_and_ones_leaves_their_effect(rng):
    X = np.column_stack([rng.uniform(size=300) < 0.2, rng.normal(size=300)])
    y = rng.normal(3 * X[:, 0], 0.1)
    X[0, 0], y[0] = -99999, 0
    assert_allclose(
        GPRegressor(k.RBF(ard=True)).fit(X, y).predict([[0, 0], [1, 0]]), [0, 3], atol=0.1
    )


@pytest.mark.parametrize("kernel", KERNELS[:3], ids=repr)
def test_a_stray_target_that_its_error_bar_explains_does_no_harm(kernel, table, rng):
    X, f = table
    y, variances = rng.normal(f[:150], 0.1), np.full(150, 1e-3)
    y[0], variances[0] = 1e7, 1e16
    model = GPRegressor(kernel).fit(X[:150], y, noise_variance=variances)
    assert model.score(X[150:], f[150:]) > 0.98
