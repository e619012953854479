"""Random kernel trees, data and options: a sound answer, or a refusal that the case calls for."""

import os
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from amble import GVM, ChangePointDetector, GPRegressor, KarhunenLoeve, StringGP, StringGPClassifier
from amble import kernels as k
from amble.spectral import find_periods

SEEDS = range(int(os.environ.get("AMBLE_SEEDS", "40")))
SMOOTH = [k.RBF, k.Matern, lambda: k.Matern(nu=2.5), k.RationalQuadratic, k.Periodic, k.Linear]
PROPER = [*SMOOTH, k.OrnsteinUhlenbeck, k.GammaExponential, k.Cosine, k.Constant, k.LocallyPeriodic]
PROPER += [lambda: k.SpectralMixture(2), lambda: k.Polynomial(2), lambda: k.RBF(ard=True, rank=1)]
WALKS = [k.BrownianWalk, k.SmoothWalk, k.MaternWalk, k.GaussianWalk, lambda: k.Walk(k.RBF())]


def pick(rng, options):
    return options[rng.integers(len(options))]


def tree(rng, leaves, walks=(), depth=2):
    shape = pick(rng, ["leaf", "leaf", "sum", "product"]) if depth else "leaf"
    if shape == "sum":
        return tree(rng, leaves, walks, depth - 1) + tree(rng, leaves, walks, depth - 1)
    if shape == "product":
        return tree(rng, leaves, (), depth - 1) * tree(rng, leaves, (), depth - 1)
    return pick(rng, [*leaves, *walks, *walks])()


def data(rng):
    rows, width = pick(rng, [1, 2, 5, 16, 36]), pick(rng, [1, 1, 2, 3])
    X = pick(
        rng,
        [
            rng.normal(size=(rows, width)),
            rng.integers(0, 3, (rows, width)),
            rng.lognormal(0, 4, (rows, width)),
            np.arange(rows)[:, None] // 4 ** np.arange(width) % ([4] * (width - 1) + [rows]),
            np.round(rng.normal(size=(rows, width))) + 1e-9 * rng.normal(size=(rows, width)),
        ],
    )
    y = pick(rng, [np.sin(X[:, 0]), X.sum(axis=1), np.ones(rows), rng.standard_cauchy(rows)])
    y = y + pick(rng, [0, 0.1]) * rng.normal(size=rows)
    scales = 10.0 ** rng.integers(-8, 9, width + 1)
    return X * scales[1:] + pick(rng, [0, 1e4]) * scales[1:], y * scales[0]


def attempt(call, *allowed):
    """The result, or None after one of the ``allowed`` refusals. A panic is a RuntimeError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return call()
    except ValueError as error:
        if not any(reason and reason in str(error) for reason in allowed):
            raise
    return None


def assert_sound(model, X, no_gradient="", no_components=""):
    """Only a method that is given a reason may refuse."""
    new = np.r_[X[:4], 2 * X[-3:] - X[0]]
    refusals = {"predict": "", "predict_gradient": no_gradient, "predict_components": no_components}
    for name, reason in refusals.items():
        method = getattr(model, name, None)
        if method and (found := attempt(partial(method, new, return_std=True), reason)):
            assert np.isfinite(found).all(), name
    std, covariance = model.predict(new, return_std=True)[1], model.predict(new, return_cov=True)[1]
    assert_allclose(np.diag(covariance), std**2, rtol=1e-3, atol=1e-9 * (std**2).max())
    assert np.isfinite(model.sample_y(new, 2)).all()


def is_rough(kernel):
    parts = [kernel, *kernel.get_params().values()]
    rough = k.OrnsteinUhlenbeck | k.GammaExponential | k.BrownianWalk
    return any(isinstance(part, rough) for part in parts)


def regression_case(solver, seed):
    rng = np.random.default_rng([seed, len(solver)])
    (X, y), kernel = data(rng), tree(rng, PROPER, WALKS)
    if solver == "structured":
        solver = pick(rng, ["state_space", "toeplitz"]) if X.shape[1] == 1 else "kronecker"
    model = GPRegressor(
        kernel,
        solver=solver,
        noise=pick(rng, ["learn", "learn", 0, 0.01 * y.var()]),
        trend=pick(rng, ["constant", "constant", "linear", "zero"]),
        optimize=rng.random() < 0.7,
        n_neighbors=pick(rng, [1, 4, 30]),
    )
    return model, X, y


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("solver", ["auto", "vecchia", "structured"])
def test_regressor(solver, seed):
    model, X, y = regression_case(solver, seed)
    if model.trend == "zero" and not model.kernel.is_proper:
        with pytest.raises(ValueError, match="needs a proper kernel"):
            model.fit(X, y)
    elif attempt(lambda: model.fit(X, y), "does not apply" * (solver == "structured")):
        no_gradient = "not differentiable" * is_rough(model.kernel)
        assert_sound(model, X, no_gradient, "cannot separate components" * (solver == "vecchia"))
        assert not np.isnan(model.loo_predict()).any()


def test_the_structured_solvers_take_some_of_the_cases():
    cases = (regression_case("structured", seed) for seed in range(400))
    fits = (partial(model.set_params(optimize=False).fit, X, y) for model, X, y in cases)
    fitted = filter(None, (attempt(fit, "does not apply", "needs a proper kernel") for fit in fits))
    counts = Counter(model.solver_ for model in fitted)
    assert min(counts[name] for name in ("state_space", "toeplitz", "kronecker")) >= 3


@pytest.mark.parametrize("seed", SEEDS)
def test_periods_and_change_points(seed):
    X, y = data(np.random.default_rng([seed, 1]))
    if found := attempt(lambda: find_periods(X[:, 0], y), "distinct times"):
        assert np.isfinite(found).all()
    model = attempt(lambda: ChangePointDetector().fit(X[:, 0], y))
    assert np.isfinite(model.predict(2 * X[:, 0], return_std=True)).all()
    assert model.n_change_points_probability_.sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", SEEDS)
def test_gvm_and_karhunen_loeve(seed):
    rng = np.random.default_rng([seed, 0])
    X, y = data(rng)
    model = GVM(tree(rng, PROPER, WALKS, 1), metric=pick(rng, ["whittle", "l1", "l2"]))
    if attempt(lambda: model.fit(X, y), "needs a stationary" * (not model.kernel.is_stationary())):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            assert_sound(model, X)
    expansion = KarhunenLoeve(tree(rng, PROPER[:-1]), 1).fit(X)
    assert expansion.eigenvalues_[0] >= 0
    assert np.isfinite(expansion.transform(X)).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sampler", ["collapsed", "elliptical", "dense"])
def test_string_gps(sampler, seed):
    rng = np.random.default_rng([seed, 100 + len(sampler)])
    X, y = data(rng)
    options = {
        "kernel": pick(rng, [None, tree(rng, SMOOTH, depth=1)]),
        "link": pick(rng, ["sum", "sum", "product", "full", min(2, X.shape[1])]),
        "expected_change_points": pick(rng, ["auto", "paper", 0, 6]),
        "max_knots": pick(rng, ["auto", 2, 7]),
        "sampler": sampler,
        "n_draws": pick(rng, [1, 5]),
        "n_warmup": 8,
        "random_state": seed,
    }
    likelihood = pick(rng, ["gaussian", "student_t", "classes"][: 1 if sampler == "dense" else 3])
    if likelihood == "classes":
        fit = partial(StringGPClassifier(**options).fit, X, np.argsort(y) % 3)
        if model := attempt(fit, "at least 2 classes" * (len(y) == 1)):
            assert np.allclose(model.predict_proba(2 * X).sum(axis=1), 1)
    else:
        model = attempt(lambda: StringGP(likelihood, **options).fit(X, y))
        assert_sound(model, X, no_components="only link='sum'" * (options["link"] != "sum"))
