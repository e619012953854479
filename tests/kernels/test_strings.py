"""String and membrane kernels, and the solvers and searches made for them."""

import numpy as np
import pytest
from comparisons import assert_moments, assert_same_model, both, with_error_bars
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

from amble import GPRegressor, datasets, select_strings
from amble import kernels as k
from amble.kernels import MembraneKernel, StringKernel

MIXED = StringKernel([k.RBF(0.5), k.Matern(1.0, variance=4.0)], [0, 1, 2.5])


def test_reference_covariance():
    expected = [
        [1, 0.208735589, -0.004511860],
        [0.208735589, 1.119828263, 0.806228323],
        [-0.004511860, 0.806228323, 3.048687024],
    ]
    assert_allclose(MIXED([[0.3], [1.2], [2.0]]), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "means", "maxima"),
    [
        (k.RBF(0.5), [0.01, 0.02, 0.03, 0.04], [0.13, 0.25, 0.37, 0.44]),
        (k.RationalQuadratic(0.5, alpha=1), [0.01, 0.03, 0.05, 0.07], [0.09, 0.20, 0.37, 0.52]),
        (k.RationalQuadratic(0.5, alpha=5), [0.01, 0.02, 0.04, 0.05], [0.12, 0.24, 0.37, 0.47]),
        (k.Matern(0.5, nu=2.5), [0.01, 0.03, 0.05, 0.08], [0.07, 0.15, 0.29, 0.48]),
    ],
    ids=["SE", "RQ 1", "RQ 5", "MA 5/2"],
)
def test_the_papers_table_1(kernel, means, maxima):
    t = np.linspace(0, 1, 101)[:, None]
    errors = [np.abs(StringKernel(kernel, n_strings=n)(t) - kernel(t)) for n in (2, 4, 8, 16)]
    assert_allclose([np.mean(errors, (1, 2)), np.max(errors, (1, 2))], [means, maxima], atol=0.02)


def test_uniform_matern_strings_are_the_plain_kernel_even_beyond_the_ends():
    t, plain = np.linspace(-1, 2, 61)[:, None], k.Matern(0.5, variance=2.0)
    assert_allclose(StringKernel(plain, n_strings=16)(t), plain(t), atol=1e-13)


@pytest.mark.parametrize(
    "kernel",
    [
        StringKernel(k.Periodic(period=0.25), [0, 0.25, 0.75, 1]),
        StringKernel([k.RBF(0.3), k.RBF(5.0), k.RBF(0.3)], [0, 0.5, 0.5 + 1e-12, 1]),
        StringKernel([k.RBF(0.3), k.Linear(), k.Cosine()], [0, 0.3, 0.6, 1]),
    ],
    ids=["whole periods", "very short", "low rank"],
)
def test_degenerate_strings_are_valid_and_smooth(kernel):
    t = np.linspace(-0.2, 1.2, 57)[:, None]
    assert k.check_kernel(kernel, t).is_positive_semidefinite
    assert np.isfinite(kernel(t, eval_gradient=True)[1]).all()
    for boundary in kernel.boundaries[1:-1]:
        values, slopes = kernel.sample([boundary - 1e-9, boundary + 1e-9], 5)
        assert_allclose(values[0], values[1], atol=1e-5)
        assert_allclose(slopes[0], slopes[1], atol=1e-3)


@pytest.mark.parametrize("gaps", [None, [1]])
def test_draws_have_the_kernels_covariance_and_its_derivatives(gaps):
    kernel = StringKernel(MIXED.kernels, MIXED.boundaries, discontinuities=gaps)
    t, h = np.array([2.0, -0.2, 0.3, 0.99, 1.2, 3.0]), 1e-5
    stencil = np.block(
        [[np.eye(6) / 2, np.eye(6) / 2], [-np.eye(6) / (2 * h), np.eye(6) / (2 * h)]]
    )
    expected = stencil @ kernel(np.r_[t - h, t + h][:, None]) @ stencil.T
    assert_moments(np.concatenate(kernel.sample(t, 40_000)), 0, expected)


def test_each_string_has_its_own_mean_and_starts_where_the_last_ended():
    kernel = StringKernel(k.Matern(0.05, variance=1e-12), [0, 1, 2])
    for first in (np.sin, (np.sin, np.cos)):
        values, slopes = kernel.sample([0.5, 1 + 1e-9, 1.9], means=[first, 7])
        assert_allclose(values[:, 0], [np.sin(0.5), np.sin(1), 7], atol=1e-4)
        assert_allclose(slopes[:, 0], [np.cos(0.5), np.cos(1), 0], atol=1e-3)


def test_a_boundary_at_every_point_draws_a_long_path():
    t = np.arange(50_000.0)
    values = StringKernel(k.Matern(3.0, variance=2.0), t).sample(t)[0][:, 0]
    assert_allclose(
        [values.var(), values[2:] @ values[:-2] / len(t)],
        k.Matern(3.0, variance=2.0)([[0]], [[0], [2]])[0],
        rtol=0.06,
    )


def test_one_kernel_for_all_strings_has_a_theta_for_each():
    shared = StringKernel(k.RBF(0.3), n_strings=3)
    assert shared.n_dims == 8
    assert [
        string.length_scale
        for string in shared.clone_with_theta(np.r_[np.log([1, 1, 2, 1, 3, 1]), 0.2, 0.7]).kernels
    ] == pytest.approx([1, 2, 3])
    assert shared.set_params(kernels__length_scale=0.5).kernels.length_scale == 0.5


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (
            StringKernel(k.OrnsteinUhlenbeck(), n_strings=2),
            r"Matern\(nu=0.5\) is not differentiable",
        ),
        (StringKernel(k.MaternWalk(), n_strings=2), "needs a proper kernel"),
        (StringKernel(k.RBF()), "needs a list of K kernels"),
        (StringKernel([k.RBF()], [0, 1, 2]), "must agree"),
        (StringKernel(k.RBF(), [0, 2, 1]), "must be increasing"),
        (
            StringKernel(k.RBF(), n_strings=2, discontinuities=[2]),
            "discontinuities must be at most 1",
        ),
        (StringKernel(k.RBF(), n_strings=10**6), "at most 200 strings"),
        (MembraneKernel([k.RBF(), k.RBF()]), "has 2 kernels, but sees 1"),
        (MembraneKernel([k.RBF()], link=2), "link must be at most 1"),
        (MembraneKernel([k.MaternWalk()], link="full"), "only by 'sum'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(kernel, message):
    with pytest.raises(ValueError, match=message):
        kernel([[0.1], [0.7]])


def test_a_high_order_over_many_columns_does_not_enumerate_subsets():
    assert_allclose(
        MembraneKernel([k.RBF()] * 60, link=30).diag(np.zeros((1, 60))), 118264581564861424
    )


@pytest.mark.parametrize("noise", ["learn", "per_string"])
@pytest.mark.parametrize("gaps", [None, [2]])
@pytest.mark.parametrize("start", [0, 4])
def test_matern_strings_in_state_space_match_dense(rng, noise, gaps, start):
    strings = [k.Matern(length, variance=v) for length, v in ((1, 1), (4, 0.3), (0.5, 2), (2, 1))]
    kernel = k.MaternWalk(9.0, variance=0.1) + StringKernel(
        strings, [0, 3, 3.01, 7, 10], discontinuities=gaps
    )
    X = rng.uniform(start, 10, (600, 1))
    models = both("state_space", kernel, X, np.sin(X[:, 0]) + rng.normal(size=600), noise=noise)
    assert_same_model(models, rng.uniform(-1, 11, (40, 1)))
    theta = models[0].theta_ + 1e-3 * rng.normal(size=len(models[0].theta_))
    assert_allclose(
        *(np.r_[m.log_marginal_likelihood(theta, True)] for m in models), rtol=1e-7, atol=1e-7
    )


def grid(rng, *sizes):
    axes = [np.sort(rng.uniform(0, 3, size)) for size in sizes]
    return rng.permutation(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(sizes)))


@pytest.mark.parametrize("trend", ["constant", "linear", "zero"])
@pytest.mark.parametrize(
    ("kernel", "sizes"),
    [
        (k.RBF([0.7, 1.4, 0.9], variance=2.0), (5, 7, 4)),
        (2 * k.Matern(0.8, active_dims=1) * k.Brownian(active_dims=0) + k.White(0.1), (9, 6)),
        (MembraneKernel([MIXED, k.Periodic(period=2.0) + k.Matern()], "product"), (11, 8)),
    ],
    ids=["RBF", "product", "strings"],
)
@with_error_bars
def test_kronecker_matches_dense(rng, kernel, sizes, trend):
    X = grid(rng, *sizes)
    y = np.c_[np.sin(X.sum(axis=1)), 9 + X[:, 0]] + 0.2 * rng.normal(size=(len(X), 2))
    models = both("kronecker", kernel, X, y, np.full(len(X), 0.01), trend=trend, noise="learn")
    assert_same_model(models, np.r_[rng.uniform(-1, 4, (20, len(sizes))), X[:2]])


def test_auto_takes_kronecker_on_a_full_grid_only(rng):
    X = grid(rng, 15, 12)
    y = np.sin(2 * X[:, 0]) * X[:, 1] + 0.1 * rng.normal(size=len(X))
    fast, dense = (GPRegressor(k.RBF(ard=True), solver=s).fit(X, y) for s in ("auto", "dense"))
    assert fast.solver_ == "kronecker"
    assert_allclose(fast.theta_, dense.theta_, atol=0.02)
    assert fast.update(X[:1] + 0.01, y[:1]).solver_ == "dense"
    for kernel, rows, reason in (
        (k.RBF(), slice(1, None), "not a full grid"),
        (k.Matern(), slice(None), "must be a product"),
    ):
        with pytest.raises(ValueError, match=f"solver='kronecker' does not apply: .*{reason}"):
            GPRegressor(kernel, solver="kronecker").fit(X[rows], y[rows])


@pytest.mark.filterwarnings(
    "ignore::amble.JitterWarning", "ignore:the hyperparameter search .* smooth data with no noise"
)
@pytest.mark.parametrize(("name", "limit"), [("f0", 0.02), ("f1", 0.01)])
def test_local_periods_are_found_and_extrapolated(name, limit):
    data = datasets.make_local_patterns(name)
    model = GPRegressor(StringKernel(k.Periodic(), n_strings=2)).fit(data.data, data.target)
    assert_allclose(model.kernel_.boundaries, [data.data.min(), 0.5, data.data.max()], atol=2e-3)
    assert np.abs(model.predict(data.X_test) - data.y_test).mean() < limit


def changing_noise(rng, rows=240):
    t = rng.uniform(0, 10, (rows, 1))
    return t, np.sin(t[:, 0]) + np.select(
        [t[:, 0] < 2, t[:, 0] < 7.5], [0.05, 0.6], 0.1
    ) * rng.normal(size=rows)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (86400, 1.7e9)])
def test_noise_per_string_finds_where_the_noise_changes(rng, scale, shift):
    t, y = changing_noise(rng)
    model = GPRegressor(StringKernel(k.Matern(), n_strings=3), noise="per_string").fit(
        scale * t + shift, y
    )
    assert model.solver_ == "state_space"
    assert_allclose((model.kernel_.boundaries[1:-1] - shift) / scale, [2, 7.5], atol=0.15)
    assert_allclose(np.sqrt(model.noise_), [0.05, 0.6, 0.1], rtol=0.3)
    assert_allclose(model.theta_, [*model.kernel_.theta, *np.log(model.noise_)])
    new = scale * np.array([[1.0], [5], [12]]) + shift
    latent, observed = (model.predict(new, True, include_noise=n)[1] for n in (False, True))
    assert_allclose(observed**2 - latent**2, model.noise_)


def test_fixed_boundaries_stay(rng):
    kernel = StringKernel(k.Matern(), [0, 5, 10], boundaries_bounds="fixed")
    assert list(
        GPRegressor(kernel, noise="per_string").fit(*changing_noise(rng)).kernel_.boundaries
    ) == [0, 5, 10]
    with pytest.raises(ValueError, match="exactly one StringKernel"):
        GPRegressor(noise="per_string").fit(*changing_noise(rng))


@pytest.mark.parametrize("rows", [1, 2, 7])
@pytest.mark.parametrize("spread", [0, 1])
def test_fewer_rows_than_strings_need(rng, rows, spread):
    t, y = spread * rng.normal(size=(rows, 1)), rng.normal(size=rows)
    model = GPRegressor(StringKernel(k.Matern(), n_strings=3), noise="per_string").fit(t, y)
    assert np.isfinite(model.predict(t + 0.1, return_std=True)).all()


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_select_strings(rng, criterion):
    t, y = changing_noise(rng)
    template = GPRegressor(StringKernel(k.Matern(), n_strings=2), noise="per_string")
    best = select_strings(template, t, y, [1, 2, 3], criterion)
    assert len(best.kernel_.kernels) == 3
    price = 2 if criterion == "aic" else np.log(240)
    assert_allclose(best.selection_scores_[2], 11 * price - 2 * best.log_marginal_likelihood_value_)
    assert not hasattr(template, "kernel_")


def test_an_additive_membrane_of_strings_on_scattered_points(rng):
    X = rng.uniform(0, 1, (150, 2))
    signal = (
        np.where(X[:, 0] < 0.5, 0, np.sin(25 * (X[:, 0] - 0.5)) * (X[:, 0] - 0.5) * 4)
        + X[:, 1] ** 2
    )
    kernel = MembraneKernel([StringKernel(k.RBF(), n_strings=2), k.RBF()])
    model = GPRegressor(kernel).fit(X, signal + 0.05 * rng.normal(size=150))
    assert np.abs(model.predict(X) - signal).mean() < 0.02


def test_motorcycle_beats_the_plain_gp(data_home):
    data, losses = datasets.load_motorcycle(data_home=data_home), []
    model = GPRegressor(StringKernel(k.Matern(), n_strings=4), noise="per_string")
    for train, test in KFold(10, shuffle=True, random_state=0).split(data.data):
        model.fit(data.data[train], data.target[train])
        mean, std = model.predict(data.data[test], return_std=True, include_noise=True)
        losses += list(
            0.5 * np.log(2 * np.pi * std**2) + 0.5 * ((data.target[test] - mean) / std) ** 2
        )
    assert np.mean(losses) < 4.4


@pytest.mark.parametrize(("name", "seed"), [("f0", 0), ("f1", 5)])
def test_spectral_strings_extrapolate_exact_data_in_any_order(name, seed):
    """A boundary a hundredth of a row off would make one string's peak widen to hide the misfit."""
    data, order = datasets.make_local_patterns(name), np.random.default_rng(seed).permutation(150)
    model = GPRegressor(StringKernel(k.SpectralMixture(1), n_strings=2))
    model.fit(data.data[order], data.target[order])
    assert np.abs(model.predict(data.X_test) - data.y_test).mean() < 1e-4
