"""A noise variance for each cell of a membrane."""

import pickle

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

from amble import GPRegressor
from amble import kernels as k
from amble.kernels import MembraneKernel, StringKernel

TWO = StringKernel(k.Matern(), n_strings=2)


@pytest.mark.parametrize("link", ["sum", "product", 2, "full"])
def test_each_row_gets_the_noise_of_its_cell(rng, link):
    parts = [
        StringKernel(k.Matern(), [0, 0.4, 1]),
        k.RBF(),
        StringKernel(k.RBF(), [0, 0.3, 0.7, 1]),
    ]
    X, y = rng.uniform(0, 1, (30, 3)), rng.normal(size=30)
    kernel = k.RBF() + MembraneKernel(parts, link)
    model = GPRegressor(kernel, noise="per_string", optimize=False).fit(X, y)
    assert model.noise_.shape == (2, 3)
    noise = rng.uniform(0.1, 1, (2, 3))
    theta = np.r_[model.kernel_.theta, np.log(noise).ravel()]
    by_row = noise[np.searchsorted([0.4], X[:, 0]), np.searchsorted([0.3, 0.7], X[:, 2])]
    expected = reference.log_likelihood(model.kernel_(X) + np.diag(by_row), np.ones((30, 1)), y)
    value, gradient = model.log_marginal_likelihood(theta, True)
    assert_allclose(value, expected)
    differences = reference.finite_differences(model.log_marginal_likelihood, theta, 1e-5)
    assert_allclose(gradient, differences, rtol=1e-4, atol=1e-6)


def test_boundaries_that_show_only_in_the_noise_are_found(rng):
    X, deviations = rng.uniform(0, 1, (200, 2)), np.array([[0.05, 0.6], [0.5, 0.1]])
    by_row = deviations[(X[:, 0] > 0.35).astype(int), (X[:, 1] > 0.6).astype(int)]
    y = np.sin(9 * X).sum(axis=1) + by_row * rng.normal(size=200)
    model = GPRegressor(MembraneKernel([TWO, TWO]), noise="per_string").fit(X, y)
    assert_allclose([axis.boundaries[1] for axis in model.kernel_.kernels], [0.35, 0.6], atol=0.03)
    assert_allclose(np.sqrt(model.noise_), deviations, rtol=0.3)
    corners = [[0.1, 0.1], [0.1, 0.9], [0.9, 0.1], [2, 2]]
    for each in (model, pickle.loads(pickle.dumps(model))):
        latent, observed = (each.predict(corners, True, include_noise=n)[1] for n in (False, True))
        assert_allclose(observed**2 - latent**2, model.noise_.ravel())


def test_an_empty_cell_has_about_the_noise_of_all_the_rows(rng):
    X = rng.uniform(0, 1, (80, 2))
    X = X[(X < 0.5).any(axis=1)]
    axis = StringKernel(k.Matern(), [0, 0.5, 1], boundaries_bounds="fixed")
    model = GPRegressor(MembraneKernel([axis, axis]), noise="per_string")
    model.fit(X, X.sum(axis=1) + 0.2 * rng.normal(size=len(X)))
    assert np.sqrt(model.noise_[1, 1]) == pytest.approx(0.2, rel=0.3)


def test_a_string_term_keeps_the_noise_beside_a_membrane(rng):
    kernel = MembraneKernel([TWO, TWO]) + StringKernel(k.RBF(), n_strings=3, active_dims=0)
    model = GPRegressor(kernel, noise="per_string", optimize=False)
    assert model.fit(*reference.smooth_problem(rng)).noise_.shape == (3,)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (MembraneKernel([k.RBF(), k.RBF()]), "MembraneKernel term that has strings"),
        (MembraneKernel([TWO, TWO]) + MembraneKernel([TWO, TWO]), "or else one MembraneKernel"),
        (MembraneKernel([TWO, 2 * TWO]), "must be the whole kernel of its column"),
        (MembraneKernel([StringKernel(k.RBF(), n_strings=40)] * 2), "at most 1000 cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(rng, kernel, message):
    with pytest.raises(ValueError, match=message):
        GPRegressor(kernel, noise="per_string").fit(*reference.smooth_problem(rng))
