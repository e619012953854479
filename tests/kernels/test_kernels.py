"""The checks that every kernel passes, and the rules of the algebra."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
import reference
from kernel_list import ENTRIES
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from amble import GPRegressor, kernels
from amble.kernels import RBF, Constant, GaussianWalk, Matern, MaternWalk, SmoothWalk, White

each_kernel = pytest.mark.parametrize("entry", ENTRIES, ids=str)


def test_every_public_kernel_is_enrolled():
    def classes(kernel):
        parts = [value for value in kernel.get_params().values() if isinstance(value, sk.Kernel)]
        return {type(part).__name__ for part in [kernel, *parts]}

    public = {name for name in kernels.__all__ if name[0].isupper()} - {"Kernel", "KernelCheck"}
    assert public <= set().union(*(classes(entry.kernel) for entry in ENTRIES))


@each_kernel
def test_formula_symmetry_and_diagonal(rng, entry):
    X, Y = entry.points(rng, 140), entry.points(rng, 11)
    tolerance = getattr(entry.formula, "tolerance", 1e-11)
    assert_allclose(entry.kernel(X, Y), entry.formula(X, Y), rtol=1e-10, atol=tolerance)
    assert_allclose(entry.kernel(Y), entry.formula(Y, Y), rtol=1e-10, atol=tolerance)
    matrix = entry.kernel(X)
    assert_array_equal(matrix, matrix.T)
    assert_allclose(np.tril(matrix, -1), np.tril(entry.kernel(X, X), -1), atol=1e-12)
    assert_allclose(entry.kernel.diag(X), np.diag(matrix), atol=1e-12)
    if entry.kernel.is_stationary():
        assert_allclose(entry.kernel(X + 1e3, Y + 1e3), entry.kernel(X, Y), atol=1e-9)


@each_kernel
def test_definiteness(rng, entry):
    matrix = entry.kernel(entry.points(rng, 40))
    contrasts = null_space(np.ones((1, 40)))
    tolerance = 1e-12 * np.abs(matrix).sum(axis=0).max()
    assert np.linalg.eigvalsh(contrasts.T @ matrix @ contrasts)[0] > -tolerance
    assert (np.linalg.eigvalsh(matrix)[0] > -tolerance) == entry.kernel.is_proper


@each_kernel
def test_hyperparameter_gradient(rng, entry):
    X, kernel = entry.points(rng, 12)[[*range(12), 0]], entry.kernel
    matrix, gradient = kernel(X, eval_gradient=True)
    assert_allclose(matrix, kernel(X))
    expected = reference.finite_differences(lambda t: kernel.clone_with_theta(t)(X), kernel.theta)
    assert_allclose(gradient, expected, rtol=1e-6, atol=1e-7)


@each_kernel
def test_input_gradient(rng, entry):
    X, new = entry.points(rng, 10), entry.points(rng, 1)
    model = GPRegressor(entry.kernel, noise=0.1, optimize=False, solver="dense")
    model.fit(X, rng.normal(size=10))
    if not entry.differentiable:
        with pytest.raises(ValueError, match="no gradient"):
            model.predict_gradient(new)
        return
    mean, std = model.predict_gradient(new, return_std=True)
    for column, step in enumerate(1e-4 * np.eye(entry.width)):
        ends, cov = model.predict(np.r_[new + step, new - step], return_cov=True)
        slope = np.array([1, -1]) / 2e-4
        assert_allclose(mean[0, column], slope @ ends, rtol=1e-5, atol=1e-6)
        assert_allclose(std[0, column] ** 2, slope @ cov @ slope, rtol=2e-2, atol=1e-5)


@each_kernel
def test_scikit_learn_protocol(rng, entry):
    kernel, X = entry.kernel, entry.points(rng, 5)
    for again in (clone(kernel), pickle.loads(pickle.dumps(kernel))):
        assert again == kernel
        assert_array_equal(again(X), kernel(X))
    assert kernel.clone_with_theta(kernel.theta + 0.01) != kernel
    assert_allclose(kernel.clone_with_theta(kernel.theta + 0.01).theta, kernel.theta + 0.01)
    low, high = kernel.bounds.T
    assert ((low < kernel.theta) & (kernel.theta < high)).all()
    free = [item for item in kernel.hyperparameters if not item.fixed]
    assert sum(item.n_elements for item in free) == kernel.n_dims
    assert {item.name for item in free} <= set(kernel.get_params())


@each_kernel
@pytest.mark.filterwarnings("ignore:the hyperparameter search .* has collapsed")
def test_fitting_improves_the_likelihood(rng, entry):
    X = entry.points(rng, 30)
    y = np.sin(2 * X[:, 0]) + 0.2 * rng.normal(size=30)
    start, fitted = (GPRegressor(entry.kernel, optimize=o).fit(X, y) for o in (False, True))
    assert fitted.log_marginal_likelihood_value_ > start.log_marginal_likelihood_value_ + 0.01
    assert_allclose(fitted.theta_[: entry.kernel.n_dims], fitted.kernel_.theta, atol=1e-12)


EXACT = [
    (MaternWalk(), lambda r: r + mpmath.exp(-r) - 1),
    (
        MaternWalk(nu=2.5),
        lambda r, a=5**0.5: r + ((15 + 7 * a * r + 5 * r * r) * mpmath.exp(-a * r) - 15) / (8 * a),
    ),
    (SmoothWalk(), lambda r: r * mpmath.tanh(r)),
    (
        GaussianWalk(),
        lambda r: (
            r * mpmath.erf(r / mpmath.sqrt(2))
            + mpmath.sqrt(2 / mpmath.pi) * mpmath.expm1(-r * r / 2)
        ),
    ),
]


@pytest.mark.parametrize(("kernel", "psi"), EXACT, ids=[str(kernel) for kernel, _ in EXACT])
def test_walks_keep_their_digits_at_any_distance(kernel, psi):
    r = np.geomspace(1e-12, 1e12, 97)
    with mpmath.workdps(80):
        extra = (mpmath.sqrt(5),) if getattr(kernel, "nu", 0) == 2.5 else ()
        expected = [-float(psi(mpmath.mpf(distance), *extra)) for distance in r]
    assert_allclose(kernel([[0.0]], r[:, None])[0], expected, rtol=2e-14)


@pytest.mark.parametrize(
    "other", [RBF(), MaternWalk(), White(), sk.RBF(), Constant() + RBF()], ids=str
)
def test_a_walk_cannot_be_multiplied_by_a_kernel(rng, other):
    with pytest.raises(ValueError, match="only by a positive constant"):
        (MaternWalk() + RBF()) * other
    with pytest.raises(ValueError, match="only by a positive constant"):
        GPRegressor(other * MaternWalk()).fit(*reference.smooth_problem(rng))


def test_a_walk_cannot_be_raised_to_a_power(rng):
    with pytest.raises(ValueError, match="cannot be raised to a power"):
        MaternWalk() ** 2
    with pytest.raises(ValueError, match="cannot be raised to a power"):
        GPRegressor(sk.Exponentiation(MaternWalk(), 2)).fit(*reference.smooth_problem(rng))


@pytest.mark.parametrize("nu", [0.02, 0.7, 1.0, 3.3, 40.5, 2000.0])
def test_matern_of_any_order_at_any_distance(nu):
    r = np.geomspace(1e-9, 8, 15)
    with mpmath.workdps(40):
        s = [mpmath.sqrt(2 * nu) * distance for distance in r]
        expected = [float(2 * (x / 2) ** nu / mpmath.gamma(nu) * mpmath.besselk(nu, x)) for x in s]
    assert_allclose(Matern(nu=nu)([[0.0]], r[:, None])[0], expected, rtol=1e-13, atol=1e-14)


def test_a_kernel_nested_too_deeply_is_refused():
    kernel = RBF()
    for _ in range(40):
        kernel = kernel * RBF()
    with pytest.raises(ValueError, match="at most 32 deep"):
        kernel([[0.0]])


def test_coregion_learns_how_outputs_relate(rng):
    X = np.c_[rng.uniform(0, 6, 90), np.arange(90) % 3]
    y = np.array([1, -2, 0.5])[X[:, 1].astype(int)] * np.sin(X[:, 0]) + 0.05 * rng.normal(size=90)
    seen = (X[:, 1] != 1) | (X[:, 0] < 3)
    kernel = RBF(active_dims=0) * kernels.Coregion(3, active_dims=1)
    model = GPRegressor(kernel).fit(X[seen], y[seen])
    assert np.abs(model.predict(X[~seen]) - y[~seen]).max() < 0.25


def test_a_factor_metric_finds_the_direction_in_which_nothing_changes(rng):
    X = rng.uniform(-2, 2, (100, 2))
    for sign in (1, -1):
        y = np.sin(3 * (X[:, 0] + sign * X[:, 1])) + 0.05 * rng.normal(size=100)
        loadings = GPRegressor(RBF(rank=1)).fit(X, y).kernel_.loadings[:, 0]
        assert_allclose(loadings[0] / loadings[1], -sign, atol=0.02)


def test_check_kernel(rng):
    X = rng.uniform(0, 3, (40, 2))
    proper, improper = (kernels.check_kernel(kernel, X) for kernel in (RBF(), MaternWalk()))
    assert proper.is_positive_semidefinite
    assert improper
    assert not improper.is_positive_semidefinite
    S, contrasts = MaternWalk()(X), null_space(np.ones((1, 40)))
    assert_allclose(improper.smallest_eigenvalue, np.linalg.eigvalsh(S)[0])
    expected = np.linalg.eigvalsh(contrasts.T @ S @ contrasts)[0]
    assert_allclose(improper.smallest_conditional_eigenvalue, expected)
    assert kernels.check_kernel(kernels.Periodic(), X)
    assert not kernels.check_kernel(sk.ExpSineSquared(), X)
    assert not kernels.check_kernel(lambda X: np.triu(RBF()(X)), X).is_symmetric


def test_algebra_with_numbers():
    assert 2 * MaternWalk() + 1 == Constant(2.0) * MaternWalk() + Constant(1.0)
    assert sum([RBF(), Matern()]) == RBF() + Matern()
    assert (
        repr((RBF(2.0) + White()) * Matern()) == "(RBF(length_scale=2) + White()) * Matern(nu=1.5)"
    )
    with pytest.raises(ValueError, match="positive numbers"):
        -1 * MaternWalk()


def test_none_is_one_and_fixed_values_leave_theta(rng):
    X = rng.normal(size=(4, 2))
    assert_array_equal(RBF()(X), RBF(1.0, variance=1.0)(X))
    kernel = RBF([2, 3], variance=5, variance_bounds="fixed")
    assert_allclose(kernel.theta, np.log([2, 3]))
    assert kernel(X, eval_gradient=True)[1].shape == (4, 4, 2)


def test_active_dims_by_name(rng):
    frame = pd.DataFrame(rng.normal(size=(4, 3)), columns=["a", "b", "c"])
    assert_array_equal(RBF(active_dims="b")(frame), RBF()(frame[["b"]]))


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (RBF(-1.0), "RBF's length_scale must be positive"),
        (RBF(np.inf), "length_scale must be finite"),
        (RBF("long"), "length_scale must be numeric"),
        (RBF([1, 2, 3]), "3 values of length_scale, but sees 2"),
        (RBF(variance=[1, 2]), "variance must have one value"),
        (RBF(variance_bounds=(2, 1)), "low <= high"),
        (RBF(variance_bounds="free"), "'auto', 'fixed' or"),
        (RBF(active_dims=2), "asks for column 2"),
        (RBF(active_dims=[0, 0]), "each once"),
        (RBF(active_dims="a"), "no column names"),
        (RBF(rank=1), "give loadings"),
        (Matern(nu=0), "nu must be above 0"),
        (MaternWalk(nu=-1), "nu must be"),
        (kernels.GammaExponential(gamma=2.5), "gamma must be at most 2"),
        (kernels.SpectralMixture(0), "n_components must be at least 1"),
        (kernels.SpectralMixture(2, weights=[1, 2, 3]), "weights must have shape"),
        (kernels.SpectralMixture(2, shape="bell"), "shape must be one of"),
        (kernels.Polynomial(1.5), "degree must be an integer"),
        (kernels.Coregion(2), "takes one column"),
        (kernels.Warped(kernels.Coregion(2), lambda X: X[:, 0] + 2), "from 0 to 1; found 2"),
        (kernels.Warped(RBF(), "log"), "function must be callable"),
        (kernels.FeatureMap(lambda X: X[:1]), "one row per row"),
        (kernels.FeatureMap(lambda X: X * np.nan), "output of function contains NaN"),
        (kernels.Walk(kernels.Linear()), "proper stationary"),
        (kernels.Walk(MaternWalk()), "proper stationary"),
        (kernels.Walk(kernels.RationalQuadratic(alpha=0.4)), "finite integral"),
        (kernels.Walk(kernels.Periodic()), "exactly one column"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_hyperparameter_is_named(kernel, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kernel(np.zeros((3, 2)))
