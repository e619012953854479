import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

from amble import GPRegressor, KarhunenLoeve
from amble.kernels import RBF, Brownian, Matern, MaternWalk


def test_brownian_motion_has_its_closed_form():
    expansion = KarhunenLoeve(Brownian(), 5).fit((np.arange(600)[:, None] + 0.5) / 600)
    rates, new = (np.arange(5) + 0.5) * np.pi, np.linspace(0, 1, 37)[:, None]
    assert_allclose(expansion.eigenvalues_, rates**-2, rtol=1e-4)
    assert_allclose(expansion.transform(new), np.sqrt(2) * np.sin(rates * new), atol=2e-4)


@pytest.mark.parametrize("kernel", [Matern(0.8), RBF(3.0)], ids=str)
def test_the_full_expansion_gives_the_dense_posterior_and_the_data(rng, kernel):
    X, y = reference.smooth_problem(rng, 60)
    expansion = KarhunenLoeve(kernel, 60).fit(X)
    dense = GPRegressor(
        kernel.clone_with_theta(kernel.theta), trend="zero", noise=0.1, optimize=False
    )
    assert_allclose(
        expansion.posterior_mean(y, X + 0.1, 0.1), dense.fit(X, y).predict(X + 0.1), atol=1e-5
    )
    assert_allclose(expansion.reconstruct(expansion.project(y)), y, atol=1e-10)
    assert expansion.posterior_mean(np.c_[y, y], X[:3], 0.1).shape == (3, 2)


def test_truncation_is_a_least_squares_projection(rng):
    X, y = reference.smooth_problem(rng, 60)
    expansion = KarhunenLoeve(Matern(), 8).fit(X)
    features = expansion.transform(X)
    assert_allclose(features.T @ features / 60, np.eye(8), atol=1e-10)
    assert_allclose(expansion.project(y), np.linalg.lstsq(features, y)[0], atol=1e-10)
    assert_allclose(expansion.reconstruct([1, 2], X[:4]), features[:4, :2] @ [1, 2])


def test_draws_have_the_truncated_covariance(rng):
    X = rng.uniform(0, 3, (50, 1))
    expansion = KarhunenLoeve(Matern(), 3).fit(X)
    features = expansion.transform(X[:5])
    expected = features * expansion.eigenvalues_ @ features.T
    assert_allclose(np.cov(expansion.sample_y(X[:5], 40_000)), expected, atol=0.03)


def test_components_beyond_the_rank_are_zero():
    expansion = KarhunenLoeve(RBF(), 4).fit([[0.0], [0.0], [1.0]])
    assert (expansion.eigenvalues_ > 0).tolist() == [True, True, False, False]
    assert (expansion.transform([[0.3]])[:, 2:] == 0).all()


def test_a_walk_is_refused():
    with pytest.raises(ValueError, match="improper"):
        KarhunenLoeve(MaternWalk(), 2).fit([[0.0], [1.0]])
