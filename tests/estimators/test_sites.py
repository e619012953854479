"""The Gaussian approximation of other likelihoods, held to exact answers."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from site_list import FAMILIES, WALK
from sklearn.base import clone

from amble import GPClassifier, kernels

every_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def flat_prior(kernel, X):
    """The precision of the function at X, and the logarithm of its density's constant."""
    differences = np.c_[-np.ones(len(X) - 1), np.eye(len(X) - 1)]
    covariance = differences @ kernel(X) @ differences.T
    precision = differences.T @ np.linalg.solve(covariance, differences)
    return precision, -0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]


@pytest.mark.parametrize(
    ("name", "y", "slack"),
    [
        ("probit", [0, 1, 1, 0], 0.03),
        ("poisson", [0, 3, 7], 0.02),
        ("negative_binomial", [1, 0, 9], 0.02),
        ("student_t", [0.1, 0.9, 0.7], 0.15),
    ],
)
def test_a_few_rows_match_quadrature(name, y, slack):
    family, X = FAMILIES[name], np.array([[0.0], [1.0], [2.5], [4.5]])[: len(y)]
    model = family.held()
    model.fit(X, y)
    reach, count = (3.5, 141) if name == "student_t" else (7, {3: 101, 4: 35}[len(y)])
    axis, step = np.linspace(-reach, reach, count, retstep=True)
    f = axis[np.indices([count] * len(y)).reshape(len(y), -1).T]
    precision, constant = flat_prior(WALK, X)
    logs = constant - 0.5 * ((f @ precision) * f).sum(axis=1)
    for values, observed in zip(f.T, y, strict=True):
        logs += family.log_density(model, axis, observed)[np.searchsorted(axis, values)]
    weights = np.exp(logs)
    mean = np.average(f, axis=0, weights=weights)
    std = np.sqrt(np.average((f - mean) ** 2, axis=0, weights=weights))

    found = model.predict_latent(X, return_std=True)
    assert_allclose((found[0] - mean) / std, 0, atol=slack)
    assert_allclose(found[1], std, rtol=slack)
    shortfall = np.log(weights.sum() * step ** len(y)) - model.log_marginal_likelihood_value_
    # The Student-t's is a lower bound.
    assert 0 < shortfall < 0.6 if name == "student_t" else abs(shortfall) < slack


def hamiltonian_draws(rng, log_density, precision, start, information, chains=40, steps=130):
    """Many chains side by side. The start and the information affect only how fast they mix."""
    root = np.linalg.inv(np.linalg.cholesky(precision + np.diag(information)))

    def energy(u):
        f = start + u @ root
        near = log_density(f + np.array([0, 1e-5])[:, None, None])
        slope = ((near[1] - near[0]) / 1e-5 - f @ precision) @ root.T
        return (0.5 * (f @ precision) * f - near[0]).sum(axis=1), slope

    u, draws = rng.normal(0, 0.5, (chains, len(start))), []
    level, slope = energy(u)
    for _ in range(steps):
        momentum, size = rng.normal(size=u.shape), rng.uniform(0.2, 0.4)
        v, p, new_slope = u, momentum, slope
        for _ in range(5):
            p = p + 0.5 * size * new_slope
            v = v + size * p
            new_level, new_slope = energy(v)
            p = p + 0.5 * size * new_slope
        gain = level - new_level + 0.5 * (momentum**2 - p**2).sum(axis=1)
        moves = np.log(rng.random(chains)) < gain
        u[moves], level[moves], slope[moves] = v[moves], new_level[moves], new_slope[moves]
        draws.append(start + u @ root)
    return np.concatenate(draws[15:])


@every_family
def test_a_hundred_rows_match_a_long_chain(family, rng):
    X, y = family.data(rng, 100, width=2)
    model = family.held()
    mean, std = model.fit(X, y).predict_latent(X, return_std=True)
    information = {"probit": 0.5, "student_t": 7}.get(family.name, np.exp(mean)) + np.zeros(100)
    draws = hamiltonian_draws(
        rng, lambda f: family.log_density(model, f, y), flat_prior(WALK, X)[0], mean, information
    )
    errors, ratios = (mean - draws.mean(axis=0)) / draws.std(axis=0), std / draws.std(axis=0)
    slack = 3 if family.name == "student_t" else 1
    assert np.abs(errors).max() < 0.07 * slack
    assert np.abs(ratios - 1).max() < 0.07 * slack
    assert abs(ratios.mean() - 1) < 0.02 * slack


@every_family
@pytest.mark.parametrize(("solver", "width"), [("dense", 2), ("state_space", 1), ("vecchia", 2)])
def test_the_gradient_matches_differences(family, rng, solver, width):
    X, y = family.data(rng, 30, width)
    kernel = kernels.MaternWalk(ard=True) + kernels.Matern()
    model = family.make(kernel, solver=solver, optimize=False).fit(X, y)
    theta = model.theta_ + rng.normal(0, 0.3, len(model.theta_))
    expected = reference.finite_differences(model.log_marginal_likelihood, theta, step=1e-3)
    assert_allclose(model.log_marginal_likelihood(theta, True)[1], expected, atol=2e-4)


def test_the_gradient_of_several_classes_matches_differences(rng):
    X = rng.uniform(0, 6, (45, 2))
    model = GPClassifier().fit(X, np.digitize(X[:, 0] + rng.normal(size=45), [2, 4]))
    expected = reference.finite_differences(model.log_marginal_likelihood, model.theta_, step=1e-3)
    assert_allclose(model.log_marginal_likelihood(None, True)[1], expected, atol=2e-4)


@every_family
@pytest.mark.parametrize("solver", ["state_space", "vecchia"])
@pytest.mark.parametrize("kernel", [WALK, kernels.Matern(1.0) + kernels.White(0.1)], ids=str)
def test_the_fast_solvers_match_the_dense_one(family, rng, solver, kernel):
    """With every other row a neighbour, Vecchia's is exact."""
    X, y = family.data(rng)
    new, options = rng.uniform(-1, 7, (20, 1)), {"optimize": False, "n_neighbors": 60}
    fast, dense = (family.make(kernel, solver=s, **options).fit(X, y) for s in (solver, "dense"))
    assert_allclose(fast.predict_latent(new, True), dense.predict_latent(new, True), atol=3e-4)
    assert_allclose(fast.log_marginal_likelihood(), dense.log_marginal_likelihood(), atol=1e-4)
    if family.name != "probit":
        assert_allclose(fast.loo_predict(), dense.loo_predict(), rtol=1e-3, atol=3e-4)
        for method, option in (("predict", "return_cov"), ("predict_gradient", "return_std")):
            found = [getattr(m, method)(new, **{option: True})[1] for m in (fast, dense)]
            assert_allclose(*found, rtol=2e-3, atol=3e-4)


@every_family
def test_vecchia_with_few_neighbours_is_near_the_dense_solver(family, rng):
    X, y = family.data(rng, 500, width=2)
    dense = family.make(WALK, optimize=False).fit(X, y)
    local = clone(dense).set_params(solver="vecchia").fit(X, y)
    (mean, std), (near, spread) = (m.predict_latent(X[:100] + 0.1, True) for m in (dense, local))
    assert np.sqrt(np.mean(((near - mean) / std) ** 2)) < 0.5
    assert_allclose(np.mean(spread / std), 1, atol=0.15)


@pytest.mark.parametrize("name", ["probit", "poisson"])
def test_vecchia_keeps_rare_events_rare(name, rng):
    """Most neighbourhoods hold none, and so cannot find the level alone."""
    X, y = rng.uniform(size=(1500, 2)), np.arange(1500) < 4
    model = FAMILIES[name].make(solver="vecchia", n_neighbors=15).fit(X, y)
    found = model.predict_proba(X[::5])[:, 1] if name == "probit" else model.predict(X[::5])
    assert 0.5 < found.mean() / y.mean() < 2


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "student_t"])
def test_a_search_ends_where_the_gradient_is_zero(name, rng):
    X, y = FAMILIES[name].data(rng, 150, width=2)
    model = FAMILIES[name].make(kernels.Matern()).fit(X, y)
    value, gradient = model.log_marginal_likelihood(model.theta_, eval_gradient=True)
    assert_allclose(value, model.log_marginal_likelihood_value_, atol=1e-3)
    assert np.abs(gradient).max() < 0.3
    assert value > clone(model).set_params(optimize=False).fit(X, y).log_marginal_likelihood() + 0.3


@every_family
def test_a_long_series_is_searched_on_part_of_it_first(family, rng):
    t = np.arange(200_000.0)
    f = np.sin(t / 300)
    model = family.make().fit(t[:, None], family.draw(rng, f))
    assert model.solver_ == "state_space"
    assert model.n_evaluations_ < 40
    mean, std = model.predict_latent(t[::50, None], return_std=True)
    assert np.sqrt(np.mean((mean - f[::50]) ** 2)) < 0.12
    assert np.mean(np.abs(mean - f[::50]) < 2 * std) > 0.9


@every_family
def test_a_period_is_found_from_the_spectrum(family, rng):
    t = np.arange(300.0)
    y = family.draw(rng, 1.2 * np.sin(2 * np.pi * t / 17))
    assert_allclose(
        family.make(kernels.Periodic()).fit(t[:, None], y).kernel_.period, 17, rtol=0.02
    )
