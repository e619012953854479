"""The string-GP samplers, held to dense Gaussian processes, the prior and ArviZ.

The joint-distribution (Geweke) tests are in src/strings/validation.rs.
"""

import itertools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from amble import GPRegressor, StringGP, StringGPClassifier, StringGPRegressor, _core
from amble.kernels import RBF, Matern, MembraneKernel, StringKernel

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

HELD = {"length_scale_bounds": "fixed", "variance_bounds": "fixed"}
FIXED = Matern(0.8, variance=1.5, **HELD)


def additive(rng, rows, correlation, decimals=None):
    X = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], rows)
    X = X if decimals is None else X.round(decimals)
    return X, 5 + np.sin(2 * X[:, 0]) + 0.3 * X[:, 1] ** 2 + rng.normal(0, 0.3, rows)


def mixture_over_noise(kernel, X, y, model, ask):
    """The dense GP's mean and std, averaged over the quantiles of the sampled noise."""
    noises = np.quantile(model.likelihood_params_, (np.arange(8) + 0.5) / 8)
    fits = (GPRegressor(kernel, noise=noise, optimize=False, solver="dense") for noise in noises)
    means, stds = np.array([ask(fit.fit(X, y)) for fit in fits]).swapaxes(0, 1)
    return means.mean(0), np.sqrt(means.var(0) + (stds**2).mean(0))


def assert_within_monte_carlo_error(found, expected, draws):
    assert np.abs((found[0] - expected[0]) / expected[1]).max() < 4.5 / np.sqrt(draws)
    assert_allclose(found[1], expected[1], rtol=3.5 / np.sqrt(draws))


@pytest.mark.parametrize(
    ("correlation", "decimals", "rows", "source"),
    [(0, None, 120, "codes"), (0.98, None, 120, "codes"), (0.98, 1, 500, "statistics")],
)
def test_collapsed_matches_the_dense_additive_gp(rng, correlation, decimals, rows, source):
    X, y = additive(rng, rows, correlation, decimals)
    model = StringGPRegressor(FIXED, change_points=False, n_draws=2000, n_warmup=50, random_state=0)
    model.fit(X, y)
    assert hasattr(model._run.data, source)
    # On knots, between them, beyond both ends, and off the diagonal, where only a joint move mixes.
    new = np.r_[X[:5], X[:5] + 0.013, [[-4, 4], [5, 0], [1, -1], [-0.5, 0.7]]]
    kernel = MembraneKernel([FIXED, FIXED])
    for ask in (
        lambda fitted: fitted.predict(new, return_std=True),
        lambda fitted: fitted.predict(new, return_std=True, include_noise=True),
        lambda fitted: fitted.predict_gradient(new, return_std=True),
    ):
        assert_within_monte_carlo_error(
            ask(model), mixture_over_noise(kernel, X, y, model, ask), 2500
        )
    assert (
        min(row["ess"] for name, row in model.summary().quantities.items() if "f[" in name) > 2000
    )


def test_the_noise_has_the_posterior_of_the_dense_likelihood(rng):
    X, y = additive(rng, 40, 0.5)
    model = StringGPRegressor(FIXED, change_points=False, n_draws=3000, random_state=0).fit(X, y)
    logs = np.linspace(-7, 1, 120)
    dense = GPRegressor(MembraneKernel([FIXED, FIXED])).fit(X, y)
    likelihood = np.array([dense.log_marginal_likelihood([log]) for log in logs])
    weights = np.exp(likelihood) * stats.norm.pdf(logs, np.log(0.1 * y.var()), 3)
    mean = np.average(logs, weights=weights)
    spread = np.sqrt(np.average((logs - mean) ** 2, weights=weights))
    found = np.log(model.likelihood_params_)
    assert_allclose([found.mean(), found.std()], [mean, spread], atol=0.08 * spread)
    assert_allclose(model.noise_, np.exp(found).mean())


@pytest.mark.parametrize("kernel", [FIXED, RBF(0.8, variance=1.5, **HELD)], ids=["Matern", "RBF"])
@pytest.mark.parametrize("sampler", ["collapsed", "elliptical"])
def test_paths_are_those_of_a_string_kernel_with_a_boundary_at_each_knot(rng, kernel, sampler):
    knots = np.array([0, 0.7, 1.1, 2.4, 3])
    X = np.repeat(knots, 3)[:, None]
    y = np.sin(2 * X[:, 0]) + rng.normal(0, 0.5, 15)
    options = {"sampler": sampler, "change_points": False, "n_draws": 2000, "random_state": 0}
    model = StringGPRegressor(kernel, thin=1 if sampler == "collapsed" else 8, **options).fit(X, y)
    strings = StringKernel(kernel, boundaries=[-9, *knots, 9], boundaries_bounds="fixed")
    new = np.array([[-1.5], [-0.6], [-0.2], [0.7], [1.3], [1.7], [2.2], [3.4], [3.9]])
    for ask in (
        lambda fitted: fitted.predict(new, True),
        lambda fitted: fitted.predict_gradient(new, True),
    ):
        expected = mixture_over_noise(strings, X, y, model, ask)
        assert_within_monte_carlo_error(ask(model), expected, 1200)
    dense = GPRegressor(strings, noise=model.noise_, optimize=False).fit(X, y)
    expected, found = (fitted.predict(new, return_cov=True)[1] for fitted in (dense, model))
    assert_allclose(found, expected, atol=0.07 * expected.max())
    assert_allclose(np.diag(found), model.predict(new, return_std=True)[1] ** 2)
    assert_allclose(np.cov(model.sample_y(new, 4000)), expected, atol=0.1 * expected.max())


@pytest.mark.parametrize("link", ["sum", "product"])
def test_the_dense_sampler_is_the_gp_with_the_membrane_kernel(rng, link):
    X, y = additive(rng, 30, 0.3)
    # The factors of a product have no units, so y must have none.
    y /= y.std()
    options = {"link": link, "change_points": False, "n_draws": 120, "n_warmup": 50}
    model = StringGPRegressor(FIXED, sampler="dense", random_state=0, **options).fit(X, y)
    kernel, new = MembraneKernel([FIXED, FIXED], link), rng.normal(0, 1.5, (8, 2))
    for ask in (
        lambda fitted: fitted.predict(new, True),
        lambda fitted: fitted.predict_gradient(new, True),
    ):
        assert_within_monte_carlo_error(
            ask(model), mixture_over_noise(kernel, X, y, model, ask), 2000
        )
    assert model.sample_y(new, 3).shape == (8, 3)


@pytest.mark.parametrize("sampler", ["collapsed", "dense"])
def test_components_are_centred_and_add_up(rng, sampler):
    X, y = additive(rng, 50, 0)
    X = np.c_[X[:, 0], np.ones(50), X[:, 1]]
    options = {"change_points": False, "n_draws": 100, "n_warmup": 50, "random_state": 0}
    model = StringGPRegressor(FIXED, sampler=sampler, **options).fit(X, y)
    parts, stds = model.predict_components(X, return_std=True)
    assert_allclose(parts.sum(axis=1), model.predict(X), atol=1e-8)
    assert_allclose(parts[:, :3].mean(axis=0), 0, atol=1e-8)
    assert not parts[:, 1].any()
    truth = np.sin(2 * X[:, 0])
    assert np.mean(np.abs(parts[:, 0] - (truth - truth.mean())) < 2 * stds[:, 0]) > 0.85
    assert np.median(stds[:, 0]) < 0.25


class Constant:
    def log_likelihood(self, f, y, params):
        return 0.0


@pytest.mark.parametrize(
    ("expected", "mean", "shape", "draws"), [("auto", 1, 0.5, 3000), ("paper", 0.3, 0.3 / 49, 6000)]
)
def test_a_constant_likelihood_gives_the_stated_prior(expected, mean, shape, draws):
    X = np.linspace(10, 50, 6)[:, None]
    options = {"n_draws": draws, "n_warmup": 0, "n_chains": 1, "random_state": 0}
    model = StringGP(Constant(), expected_change_points=expected, **options).fit(X)
    form = model._run.form
    assert_allclose([form.expected_counts, form.count_shapes], [[mean], [shape]])
    counts = np.bincount(model.n_change_points_.ravel(), minlength=2)
    prior = stats.nbinom(shape, shape / (shape + mean))
    assert_allclose(counts[1] / counts[0], prior.pmf(1) / prior.pmf(0), rtol=0.15 + 0.004 / shape)
    if expected == "auto":
        assert_allclose(
            np.quantile(model.change_points_[0], [0.25, 0.5, 0.75]), [20, 30, 40], atol=1.5
        )
    # Too few for the default kernel's variance of 1 to show beside the level's 100.
    assert 9 < model.predict(X[:1], return_std=True)[1] < 12.5


def rough_in_the_middle(rng, rows, lengths):
    t = np.sort(rng.uniform(0, 30, rows))
    kernel = StringKernel([Matern(length) for length in lengths], boundaries=[0, 10, 20, 30])
    dense = GPRegressor(kernel, noise=0).sample_y(t[:, None], random_state=rng)[:, 0]
    return t[:, None], dense, dense + rng.normal(0, 0.1, rows)


@pytest.mark.parametrize(
    ("sampler", "rows", "draws"), [("collapsed", 900, 300), ("dense", 150, 80)]
)
def test_two_changes_in_roughness_are_found(rng, sampler, rows, draws):
    X, _, y = rough_in_the_middle(rng, rows, [6.0, 0.3, 6.0])
    model = StringGPRegressor(sampler=sampler, n_draws=draws, n_warmup=draws, random_state=0).fit(
        X, y
    )
    assert np.bincount(model.n_change_points_.ravel()).argmax() in (2, 3)
    assert model.n_change_points_.min() >= 2
    for place in (10, 20):
        near = np.abs(model.change_points_[0] - place) < 450 / rows
        assert near.sum() > 0.9 * model.n_change_points_.size


def test_a_homogeneous_series_favours_none_and_bands_cover(rng):
    covered = []
    for lengths in [[1.5] * 3] * 3 + [[6.0, 0.5, 3.0]] * 3:
        X, f, y = rough_in_the_middle(rng, 800, lengths)
        model = StringGPRegressor(n_draws=200, n_warmup=150, random_state=0).fit(X[::2], y[::2])
        if len(set(lengths)) == 1:
            assert np.mean(model.n_change_points_ == 0) > 0.58, "the prior's share"
        for truth, noisy in ((f, False), (y, True)):
            mean, std = model.predict(X[1::2], return_std=True, include_noise=noisy)
            covered.append(np.mean(np.abs(truth[1::2] - mean) < 1.96 * std))
    assert all(0.9 < share < 0.98 for share in np.reshape(covered, (2, 3, 2)).mean(axis=1).ravel())


@pytest.mark.parametrize(("link", "orders"), [("product", [3]), (2, [2]), ("full", [1, 2, 3])])
def test_links_learn_interactions_and_give_their_gradients(rng, link, orders):
    X = rng.uniform(-1, 1, (600, 3))
    z = np.c_[np.sin(2 * X[:, 0]) + 0.5, X[:, 1] + 0.3, np.cos(2 * X[:, 2])]
    terms = (
        z[:, subset].prod(axis=1) for k in orders for subset in itertools.combinations(range(3), k)
    )
    f = sum(terms)
    y = f + rng.normal(0, 0.05, 600)
    model = StringGPRegressor(link=link, n_draws=30, n_warmup=120, random_state=0).fit(
        X[:500], y[:500]
    )
    new, step = X[500:], 1e-6 * np.eye(3)
    assert np.sqrt(np.mean((model.predict(new) - f[500:]) ** 2)) < 0.04
    slopes = [(model.predict(new + shift) - model.predict(new - shift)) / 2e-6 for shift in step]
    assert np.abs(model.predict_gradient(new) - np.transpose(slopes)).mean() < 0.01
    with pytest.raises(ValueError, match="only link='sum' has components"):
        model.predict_components(new)


def test_student_t_ignores_outliers(rng):
    X = rng.uniform(0, 6, (400, 1))
    y = 1e4 * (np.sin(X[:, 0]) + 0.1 * rng.standard_t(2.5, 400) + 8 * (rng.random(400) < 0.03))
    model = StringGP("student_t", n_draws=150, n_warmup=100, random_state=0).fit(X, y)
    assert model.sampler_ == "collapsed"
    assert np.abs(model.predict(X) / 1e4 - np.sin(X[:, 0])).max() < 0.1
    assert model.summary().quantities["degrees_of_freedom"]["mean"] < 3
    assert stats.kurtosis(model.sample_y(X[:1], 3000, include_noise=True)[0]) > 3


@pytest.mark.parametrize("classes", [2, 3])
def test_class_probabilities_approach_the_truth(rng, classes):
    X = rng.uniform(-2, 2, (2500, 2))
    scores = np.exp([0 * X[:, 0], 2 * np.sin(2 * X[:, 0]) + X[:, 1], X[:, 1] ** 2 - 1][:classes]).T
    truth = scores / scores.sum(axis=1, keepdims=True)
    names = np.array(["a", "b", "c"])[(truth.cumsum(axis=1) < rng.random((2500, 1))).sum(axis=1)]
    model = StringGPClassifier(max_knots=40, n_draws=60, n_warmup=40, random_state=0).fit(X, names)
    found = model.predict_proba(X)
    assert np.abs(found - truth).mean() < 0.03
    assert_array_equal(model.predict(X), model.classes_[found.argmax(axis=1)])
    assert_allclose(model.predict_components(X[:4]).sum(axis=1), model.predict_latent(X[:4]))
    assert model.predict_components(X[:4]).shape == (4, 3, 3)[: 2 + (classes > 2)]


@pytest.mark.parametrize("likelihood", ["bernoulli", "student_t"])
def test_the_samplers_agree(rng, likelihood):
    X = rng.integers(0, 4, (60, 2)).astype(float)
    y = 0.7 * np.cos(2 * X[:, 0]) + rng.logistic(size=60)
    y = y > 0 if likelihood == "bernoulli" else y
    collapsed, *others = (
        StringGP(likelihood, sampler=name, n_draws=2000, thin=thin, random_state=0).fit(X, y)
        for name, thin in (("collapsed", 1), ("elliptical", 3), ("preconditioned", 1))
    )
    for other in others:
        assert_within_monte_carlo_error(other.predict(X, True), collapsed.predict(X, True), 600)


def test_poisson_recovers_a_log_rate(rng):
    X = rng.integers(0, 25, (300, 1))
    rate = 4 + np.sin(X[:, 0] / 4)
    model = StringGP("poisson", n_draws=100, n_warmup=100, random_state=0)
    assert np.abs(model.fit(X, rng.poisson(np.exp(rate))).predict(X) - rate).mean() < 0.04
    assert (model.sampler_, model.noise_) == ("preconditioned", None)
    with pytest.raises(ValueError, match="include_noise needs"):
        model.predict(X, include_noise=True)


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


@pytest.mark.parametrize("shape", [(2, 500), (4, 101), (3, 8), (2, 5)])
@pytest.mark.parametrize("kind", ["slow", "alternating", "apart", "wider", "counts"])
def test_diagnostics_are_those_of_arviz(rng, arviz, shape, kind):
    draws = rng.normal(size=shape)
    for i in range(1, shape[1]):
        draws[:, i] += (-0.6 if kind == "alternating" else 0.9) * draws[:, i - 1]
    draws[0] = {"apart": draws[0] + 3, "wider": 4 * draws[0]}.get(kind, draws[0])
    draws = np.floor(np.abs(draws)) if kind == "counts" else draws
    (found,) = _core.diagnose(_core.Runner(), draws.reshape(-1, 1), shape[0])
    expected = arviz.rhat(draws), arviz.ess(draws)
    assert_allclose([found.r_hat, found.effective_size], expected, rtol=1e-9)


def test_the_summary_agrees_with_arviz_and_disagreement_is_reported(rng, arviz):
    X, y = additive(rng, 2000, 0.98)
    model = StringGPRegressor(sampler="elliptical", n_draws=40, n_warmup=0, random_state=0)
    with pytest.warns(ConvergenceWarning, match=r"the chains disagree: R-hat is \d"):
        model.fit(X, y)
    data, summary = model.to_arviz(), model.summary()
    assert_allclose(arviz.rhat(data, var_names="f")["f"][3], summary.quantities["f[3]"]["r_hat"])
    assert_allclose(arviz.ess(data)["noise"], summary.quantities["noise"]["ess"])
    assert_array_equal(data.posterior["n_change_points"], model.n_change_points_)
    assert model.r_hat_ == np.nanmax([row["r_hat"] for row in summary.quantities.values()])
    assert "n_change_points[x1]" in repr(summary)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert StringGPRegressor(max_knots=30, random_state=0).fit(X[:, :1], y).r_hat_ < 1.1
