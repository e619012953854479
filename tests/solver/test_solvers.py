"""Every fast solver against the dense one."""

import mpmath
import numpy as np
import pytest
from comparisons import assert_alike, assert_moments, assert_same_model, both, with_error_bars
from numpy.testing import assert_allclose
from sklearn.gaussian_process import kernels as sk

from amble import GPRegressor
from amble import kernels as k

V = {"variance": 1.3}
PEAKS = {"weights": [1.0, 0.4], "frequencies": [0.0, 0.3], "scales": [0.05, 0.02]}
BOTH = [
    k.BrownianWalk(2.0, **V),
    *(k.MaternWalk(2.0, nu=nu, **V) for nu in (0.5, 1.5, 2.5, 5.5)),
    *(k.Matern(2.0, nu=nu, **V) for nu in (1.5, 2.5, 5.5)),
    k.OrnsteinUhlenbeck(2.0, **V) + k.Constant(0.5) + k.White(0.2),
    k.Cosine(frequency=0.13, **V),
    *(k.SpectralMixture(2, shape=shape, **PEAKS) for shape in ("cauchy", "student", "dirac")),
    k.MaternWalk(3.0, **V) + 2 * k.MaternWalk(0.7, nu=1.5, **V) + k.Periodic(0.9, period=7.3, **V),
    k.Periodic(1.5, period=5.1, **V) * k.Matern(9.0, **V),
    (k.Matern(2.0, **V) + k.White(0.1)) ** 2 * k.Cosine(frequency=0.1, **V),
    2.0 * sk.Matern(2.0) + sk.WhiteKernel(0.1),
]
STATE_SPACE = [
    k.Brownian(origin=-40, **V),
    k.Brownian(origin=11.3, **V) * k.Matern(5.0, **V),
    k.Linear(bias=0.5, offset=3.0, variance=0.01) + k.Matern(2.0, **V),
    k.Linear(bias=0.5, offset=3.0, variance=0.01) * k.Matern(2.0, **V),
    k.Polynomial(2, bias=9.0, variance=1e-5),
]
TOEPLITZ = [
    k.SmoothWalk(2.0, **V),
    k.GaussianWalk(2.0, **V) + k.RBF(1.0, **V),
    k.SpectralMixture(2, **PEAKS),
    k.RationalQuadratic(2.0, alpha=0.7, **V) * k.Periodic(1.0, period=4.0, **V),
]
GRID = [
    (solver, kernel, trend)
    for solver, specific in (("state_space", STATE_SPACE), ("toeplitz", TOEPLITZ))
    for kernel in BOTH + specific
    for trend in ("constant", "linear", "zero")
    if trend != "zero" or getattr(kernel, "is_proper", True)
]


def series(rng, solver, rows):
    """Shuffled; for the state-space solver also tied, very uneven, and with per-row noise."""
    t, known = np.linspace(0, 30, rows), np.full(rows, 0.01)
    if solver == "state_space":
        gaps = rng.exponential(size=rows) ** 4 * (rng.uniform(size=rows) > 0.1)
        t, known = 30 * np.cumsum(gaps) / gaps.sum(), rng.uniform(0, 0.1, rows)
    t = rng.permutation(t)
    return t[:, None], np.c_[np.sin(t), 50 + t / 9] + 0.2 * rng.normal(size=(rows, 2)), known


@pytest.mark.parametrize(("solver", "kernel", "trend"), GRID, ids=str)
@with_error_bars
def test_every_method_matches_dense(rng, solver, kernel, trend):
    X, y, known = series(rng, solver, 60)
    models = both(solver, kernel, X, y, known, trend=trend, noise="learn")
    assert models[0].solver_ == solver
    assert_same_model(
        models, np.r_[rng.uniform(-8, 38, (25, 1)), X[:3], X[:1], [[X.min()], [X.max()]]]
    )


@pytest.mark.parametrize("solver", ["state_space", "toeplitz"])
@pytest.mark.parametrize("kernel", [BOTH[1], BOTH[6], BOTH[13]], ids=str)
@pytest.mark.parametrize("rows", [504, 1100])
@with_error_bars
def test_long_series_match_dense(rng, solver, kernel, rows):
    X, y, known = series(rng, solver, rows)
    assert_same_model(both(solver, kernel, X, y, known), rng.uniform(-3, 33, (700, 1)))


@pytest.mark.parametrize("solver", ["state_space", "toeplitz"])
@pytest.mark.parametrize("noise", [1e-5, 1e-2, 1e2])
@pytest.mark.parametrize("length", [1e-3, 1, 1e3, 1e6])
@pytest.mark.parametrize("family", ["Matern", "MaternWalk"])
def test_any_length_scale_matches_extended_precision(rng, solver, family, length, noise):
    """Matern 3/2 and the default walk, the walk scaled so that its slope keeps its size."""
    t = np.arange(14.0) + (solver == "state_space") * rng.uniform(-0.4, 0.4, 14)
    y, new = np.sin(t / 3) + np.sqrt(noise) * rng.normal(size=14), 5.3
    theta = np.log([length, max(length, 1) ** 2 / 100 if family == "MaternWalk" else 1, noise])

    def exact(log_length, log_variance, log_noise):
        def kernel(lag):
            r = abs(lag) / mpmath.exp(log_length)
            s = mpmath.sqrt(3) * r
            shape = (1 + s) * mpmath.exp(-s) if family == "Matern" else 1 - r - mpmath.exp(-r)
            return mpmath.exp(log_variance) * shape

        times = [mpmath.mpf(time) for time in t]
        rows = [
            [kernel(a - b) + (a == b) * mpmath.exp(log_noise) for b in times] + [1] for a in times
        ]
        bordered = mpmath.matrix([*rows, [1] * 14 + [0]])
        data, cross = mpmath.matrix([*y, 0]), mpmath.matrix([kernel(new - a) for a in times] + [1])
        inverse = bordered**-1
        quadratic, determinant = (data.T * inverse * data)[0], abs(mpmath.det(bordered))
        likelihood = -(quadratic + mpmath.log(determinant) + 13 * mpmath.log(2 * mpmath.pi)) / 2
        return likelihood, (cross.T * inverse * data)[0], kernel(0) - (cross.T * inverse * cross)[0]

    with mpmath.workdps(60):
        value, mean, variance = exact(*theta)
        step = mpmath.mpf(10) ** -15
        slope = (exact(theta[0] + step, *theta[1:])[0] - value) / step
    kernel = getattr(k, family)().clone_with_theta(theta[:2])
    model = GPRegressor(kernel, noise=noise, optimize=False, solver=solver).fit(t[:, None], y)
    likelihood, gradient = model.log_marginal_likelihood(eval_gradient=True)
    found = [likelihood, gradient[0], *np.ravel(model.predict([[new]], return_std=True))]
    assert_allclose(
        found, np.array([value, slope, mean, mpmath.sqrt(variance)], float), rtol=1e-7, atol=1e-7
    )


@pytest.mark.parametrize("solver", ["state_space", "toeplitz"])
@pytest.mark.parametrize("kernel", [None, k.Matern(), k.MaternWalk() + k.Matern(nu=2.5)], ids=str)
def test_a_fit_finds_the_dense_optimum(rng, solver, kernel):
    X, y, _ = series(rng, solver, 300)
    fast, dense = both(solver, kernel, X, y[:, 0] + y[:, 1], noise="learn", optimize=True)
    assert_allclose(
        fast.log_marginal_likelihood_value_, dense.log_marginal_likelihood_value_, atol=0.02
    )
    assert fast.n_evaluations_ < 3 * dense.n_evaluations_


@pytest.mark.parametrize("kernel", [BOTH[1], BOTH[13], STATE_SPACE[3]], ids=str)
@pytest.mark.parametrize("include_noise", [False, True])
@with_error_bars
def test_state_space_draws(rng, kernel, include_noise):
    X, y, known = series(rng, "state_space", 30)
    fast, dense = both("state_space", kernel, X, y[:, 0], known, trend="linear")
    new = np.array([[35], [-4], [12], [12], [12.5], X[0]])
    draws = fast.sample_y(new, 8000, include_noise=include_noise)
    assert_moments(draws, *dense.predict(new, return_cov=True, include_noise=include_noise))


@pytest.mark.parametrize("solver", ["state_space", "toeplitz"])
@pytest.mark.parametrize("later", [True, False])
@with_error_bars
def test_update(rng, solver, later):
    X, y, known = series(rng, solver, 90)
    order = np.argsort(X[:, 0] if later else -X[:, 0])
    X, y, known = X[order], y[order], known[order]
    model = both(solver, BOTH[13], X[:50], y[:50], known[:50], trend="linear")[0]
    for rows in (slice(50, 51), slice(51, 90)):
        model.update(X[rows], y[rows], known[rows])
    models = [model, both(solver, BOTH[13], X, y, known, trend="linear")[1]]
    assert_alike(models, lambda m: [m.log_marginal_likelihood_value_, *m.predict(X + 31, True)])
    assert_same_model(models, X + 0.1)


def test_a_kernel_on_one_of_several_columns(rng):
    X, y = rng.uniform(0, 9, (50, 3)), rng.normal(size=50)
    assert_same_model(both("state_space", k.MaternWalk(active_dims=1), X, y, trend="linear"), X + 1)


def test_auto_takes_the_cheapest_exact_solver(rng):
    even, uneven = np.arange(400.0)[:, None], rng.uniform(0, 400, (400, 1))
    y = np.sin(even[:, 0] / 9) + rng.normal(size=400)
    for kernel, X, expected in [
        (None, even, "state_space"),
        (None, uneven, "state_space"),
        (None, np.c_[even, uneven], "dense"),
        (k.SmoothWalk(), even, "toeplitz"),
        (k.SmoothWalk(), even.astype("M8[h]"), "toeplitz"),
        (k.SmoothWalk(), uneven, "dense"),
        (k.Periodic(0.01, period=9.0), uneven, "dense"),
    ]:
        assert GPRegressor(kernel, optimize=False).fit(X, y).solver_ == expected


@pytest.mark.filterwarnings("ignore:the hyperparameter search .* smooth data with no noise")
def test_auto_turns_to_dense_where_toeplitz_loses_accuracy():
    x = np.linspace(0, 1, 300)[:, None]
    model = GPRegressor(k.RBF()).fit(x, np.sin(5 * x[:, 0]))
    assert model.solver_ == "dense"
    with pytest.raises(ValueError, match="too near singular"):
        GPRegressor(model.kernel_, noise=1e-12, optimize=False, solver="toeplitz").fit(
            x, np.sin(5 * x)
        )


@pytest.mark.parametrize(
    ("solver", "kernel", "change", "reason"),
    [
        ("state_space", k.RBF(), {}, "RBF has no finite state"),
        ("state_space", k.Matern(nu=1.2), {}, r"Matern\(nu=1.2\) has no finite state"),
        ("state_space", k.SpectralMixture(1), {}, "only Cauchy, Student and Dirac"),
        ("state_space", k.Periodic(0.01), {}, "too many harmonics"),
        ("state_space", None, {"X": np.eye(20)[:, :2]}, "reads 2 columns"),
        ("toeplitz", k.Linear(), {}, "not stationary"),
        ("toeplitz", None, {"X": np.arange(20.0)[:, None] ** 1.01}, "not evenly spaced"),
        ("toeplitz", None, {"noise_variance": np.arange(20.0)}, "differs between rows"),
    ],
)
def test_a_solver_that_does_not_apply_says_why(solver, kernel, change, reason):
    data = {"X": np.arange(20.0)[:, None], "y": np.sin(np.arange(20)), **change}
    with pytest.raises(ValueError, match=f"solver='{solver}' does not apply: .*{reason}"):
        GPRegressor(kernel, solver=solver).fit(**data)


def test_a_long_series_takes_few_steps_to_the_optimum_of_all_its_rows(rng):
    t = rng.uniform(0, 200_000, (200_000, 1))
    y = np.sin(t[:, 0] / 30) + np.sin(t[:, 0] / 77) + rng.normal(0, 0.3, len(t))
    gp = GPRegressor(k.Matern()).fit(t, y)
    assert gp.converged_
    assert gp.n_evaluations_ <= 8
    for step in 0.02 * np.r_[np.eye(3), -np.eye(3)]:
        assert gp.log_marginal_likelihood(gp.theta_ + step) < gp.log_marginal_likelihood_value_
