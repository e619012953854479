"""The string-GP estimators as users meet them: knots, likelihoods, resuming and refusals."""

import pickle
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

from amble import StringGP, StringGPClassifier, StringGPRegressor, kernels

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

SHORT = {"n_draws": 20, "n_warmup": 20, "random_state": 0}


@pytest.mark.parametrize("sampler", ["collapsed", "elliptical", "dense"])
def test_a_run_that_is_saved_and_resumed_is_an_unbroken_one(rng, sampler):
    X, y = reference.smooth_problem(rng, 25)
    options = {"sampler": sampler, "n_warmup": 5, "thin": 2, "n_chains": 3, "random_state": 1}
    whole = StringGPRegressor(n_draws=24, n_jobs=1, **options).fit(X, y)
    parts = StringGPRegressor(n_draws=10, n_jobs=2, **options).fit(X, y)
    parts = pickle.loads(pickle.dumps(parts.resume(3))).resume(11)
    assert parts.n_change_points_.shape == (3, 24, 2)
    assert_array_equal(parts.likelihood_params_, whole.likelihood_params_)
    assert_array_equal(parts.predict(X + 0.1, True), whole.predict(X + 0.1, True))
    assert_array_equal(parts.sample_y(X + 0.1, 3), whole.sample_y(X + 0.1, 3))
    assert list(map(len, parts.change_points_)) == list(parts.n_change_points_.sum(axis=(0, 1)))
    assert len({chain.tobytes() for chain in whole.likelihood_params_}) == 3


def test_change_points_lie_in_their_own_columns(rng):
    X, y = reference.smooth_problem(rng, 30)
    frame = pd.DataFrame({"a": X[:, 0], "same": 1, "when": pd.date_range("2020", periods=30)})
    model = StringGPRegressor(expected_change_points=4, **SHORT).fit(frame, y).resume(5)
    first, none, days = model.change_points_
    assert X[:, 0].min() < first.min() < first.max() < X[:, 0].max()
    assert 18262 < days.min() < days.max() < 18291
    assert len(none) == 0
    assert "n_change_points[when]" in model.summary().quantities


def test_knots_and_binning(rng):
    smooth, rounded = rng.lognormal(0, 1.5, 6000), rng.integers(0, 4096, 6000)
    y, brief = np.log(smooth) + rng.normal(0, 0.3, 6000), {"n_draws": 4, "n_warmup": 15}
    alone = StringGPRegressor(**brief).fit(np.c_[smooth, np.ones(6000)], y)
    assert (alone.n_knots_.tolist(), alone.binned_.any()) == ([6000, 1], False)
    both = StringGPRegressor(**brief).fit(np.c_[smooth, rounded], y)
    assert both.binned_.tolist() == [True, False]
    assert both.n_knots_.tolist() == [2048, len(set(rounded))]
    few = StringGPRegressor(max_knots=100, **SHORT).fit(smooth[:, None], y)
    (knots,) = few._run.form.knots
    assert 60 < len(knots) <= 100
    assert (knots[0], knots[-1]) == (smooth.min(), smooth.max())
    assert np.abs(few.predict([[0.5], [1], [5], [30]]) - np.log([0.5, 1, 5, 30])).max() < 0.2


def test_long_runs_keep_an_even_share_of_their_paths(rng):
    X, y = reference.smooth_problem(rng, 6, 1)
    model = StringGPRegressor(change_points=False, n_draws=2048, n_warmup=0).fit(X, y)
    assert model.n_paths_ == 4096
    assert (model.resume(2).n_paths_, model.n_change_points_.shape[1]) == (2050, 2050)


class Heteroskedastic:
    """Two latent functions: the mean, and the log of the noise's standard deviation."""

    def log_likelihood(self, f, y, params):
        return -f[:, 1] - 0.5 * ((y - f[:, 0]) * np.exp(-f[:, 1])) ** 2


def test_several_latent_functions(rng):
    X = np.repeat(np.linspace(0, 1, 8), 25)[:, None]
    y = X[:, 0] + rng.normal(size=200) * np.exp(2 * X[:, 0] - 2)
    model = StringGP(Heteroskedastic(), n_latent=2, n_draws=150, n_warmup=150, random_state=0)
    mean, std = model.fit(X, y).predict(X, return_std=True)
    assert np.abs(mean - np.c_[X, 2 * X - 2]).mean() < 0.15
    assert model.sample_y(X[:3], 5).shape == (3, 2, 5)
    assert_allclose(model.sample_y(X[:3], 300).mean(axis=2), mean[:3])
    assert_allclose(model.predict(X[:3], return_cov=True)[1][1, 1], std[1] ** 2)
    assert_allclose(model.predict_components(X).sum(axis=1), mean)
    assert model.predict_gradient(X).shape == (200, 1, 2)


class CorrelatedNoise:
    """Autoregressive noise, which does not factorise over the rows."""

    initial_params: ClassVar = [0.0]
    param_names: ClassVar = ["rho"]
    level_prior = 1000, 50

    def log_prior(self, params):
        return 0.0 if abs(params[0]) < 1 else -np.inf

    def log_likelihood(self, f, y, params):
        assert abs(params[0]) < 1
        residuals = y - f
        return -50 * np.sum((residuals[1:] - params[0] * residuals[:-1]) ** 2)


def test_a_likelihood_with_its_own_parameter(rng):
    X, noise = rng.integers(0, 5, (400, 1)), rng.normal(0, 0.1, 400)
    for i in range(1, 400):
        noise[i] += 0.7 * noise[i - 1]
    model = StringGP(CorrelatedNoise(), n_draws=150, n_warmup=200, random_state=0)
    model = pickle.loads(pickle.dumps(model.fit(X, 1010 + np.sin(X) + noise[:, None]))).resume(5)
    rho = model.summary().quantities["rho"]
    # Given the noise itself, the posterior is that of least squares.
    squares = noise[:-1] @ noise[:-1]
    expected = noise[1:] @ noise[:-1] / squares, 0.1 / np.sqrt(squares)
    assert_allclose([rho["mean"], rho["std"]], expected, rtol=0.15)
    assert_allclose(model.predict(X), 1010 + np.sin(X[:, 0]), atol=0.08)


def with_members(**members):
    return type("Changed", (CorrelatedNoise,), members)()


class Failing:
    def __init__(self, calls, outcome):
        self.calls, self.outcome = calls, outcome

    def log_likelihood(self, f, y, params):
        self.calls -= 1
        if self.calls < 0 and isinstance(self.outcome, BaseException):
            raise self.outcome
        return self.outcome if self.calls < 0 else -0.5 * np.sum((y - f) ** 2)


def test_a_likelihood_that_fails_is_reported_and_loses_nothing(rng):
    X, y = reference.smooth_problem(rng, 10)
    model = StringGP(Failing(10**9, 0), **SHORT).fit(X, y)
    before, error = model.predict(X), ZeroDivisionError("mine")
    with pytest.raises(ZeroDivisionError) as caught:
        model.set_params(likelihood=Failing(300, error), n_draws=10**5).fit(X, y)
    assert caught.value is error
    assert caught.traceback[-1].name == "log_likelihood"
    for calls, outcome, message in [
        (300, np.nan, "log_likelihood returned NaN"),
        (300, np.inf, "returned infinity"),
        (300, None, "must return a number; got None"),
        (0, -np.inf, "nowhere to start"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            model.set_params(likelihood=Failing(calls, outcome)).fit(X, y)
    assert_array_equal(model.predict(X), before)


def test_an_interrupt_keeps_the_draws_so_far(rng):
    X, y = reference.smooth_problem(rng, 10)
    options = {"n_warmup": 3, "n_chains": 3, "n_jobs": 1, "random_state": 0}
    model = StringGP(Failing(100, KeyboardInterrupt()), n_draws=10**5, **options)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    assert not hasattr(model, "r_hat_")
    with pytest.raises(KeyboardInterrupt, match=r"keeps the \d+ draws per chain"):
        model.set_params(likelihood=Failing(9000, KeyboardInterrupt())).fit(X, y)
    model.likelihood.calls, draws = 10**9, model.n_change_points_.shape[1]
    whole = StringGP(model.likelihood, n_draws=draws, **options).fit(X, y)
    assert_array_equal(model.predict(X), whole.predict(X))
    assert_array_equal(model.resume(30).predict(X), whole.resume(30).predict(X))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": kernels.MaternWalk()}, "needs a proper kernel"),
        ({"kernel": kernels.Matern(nu=0.5)}, "not differentiable"),
        ({"kernel": kernels.Matern() + kernels.White()}, "no White term"),
        ({"kernel": kernels.Warped(kernels.RBF(), np.exp)}, "Warped"),
        ({"kernel": "matern"}, "kernel must be"),
        ({"link": 3}, "link must be at most 2"),
        ({"link": "max"}, "link must be one of"),
        ({"sampler": "nuts"}, "sampler must be one of"),
        ({"likelihood": "poisson"}, "y must hold counts for this likelihood; row 0"),
        ({"likelihood": "bernoulli"}, "y must hold 0 or 1"),
        ({"likelihood": "student_t", "sampler": "dense"}, "does not apply to this likelihood"),
        ({"likelihood": Heteroskedastic(), "sampler": "collapsed"}, "does not apply"),
        ({"likelihood": Heteroskedastic}, "an object with a method"),
        ({"likelihood": with_members(initial_params=[2.0])}, "-inf at initial_params"),
        ({"likelihood": with_members(param_names=["f"])}, "must not hold"),
        ({"likelihood": with_members(param_names=[])}, "its own name"),
        ({"n_latent": 2}, "n_latent must be 1"),
        ({"likelihood": Heteroskedastic(), "n_latent": 1001}, "exceed the limit of 2000"),
        ({"expected_change_points": -1}, "expected_change_points must be at least 0"),
        ({"expected_change_points": 1e6}, "at most 10000"),
        ({"max_knots": 1}, "max_knots must be at least 2"),
        ({"n_draws": 0}, "n_draws"),
        ({"thin": 10**8}, "at most 134217728 iterations"),
        ({"n_chains": 1.5}, "n_chains must be an integer"),
        ({"change_points": "yes"}, "change_points must be True or False"),
    ],
)
def test_bad_arguments(rng, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        StringGP(**{"likelihood": "gaussian", **options}).fit(*reference.smooth_problem(rng, 10))


def test_limits_name_the_alternative(rng):
    X, y = reference.smooth_problem(rng, 2001)
    with pytest.raises(ValueError, match=r"at most 2000 rows.*sampler='collapsed'"):
        StringGPRegressor(sampler="dense").fit(X, y)
    with pytest.raises(ValueError, match="at least 2 classes"):
        StringGPClassifier().fit(X, np.ones(len(X)))


def test_a_string_classifier_draws_labels_by_their_probabilities(rng):
    X = rng.integers(5, size=(150, 1))
    for y in rng.binomial(1, 0.1 + 0.2 * X[:, 0]), rng.binomial(2, 0.1 + 0.2 * X[:, 0]):
        model = StringGPClassifier(random_state=0).fit(X, np.array(list("abc"))[y])
        labels = model.sample_y([[0], [3]], 4000, latent=False)
        shares = np.mean(labels[:, :, None] == model.classes_, axis=1)
        assert_allclose(shares, model.predict_proba([[0], [3]]), atol=0.03)
        assert model.sample_y([[0]], 5).dtype == float
