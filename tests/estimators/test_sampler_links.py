"""Links that users write."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from amble import StringGP, StringGPRegressor
from amble.kernels import Matern

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")


class Envelope:
    """The second function sets the size of the first."""

    def value(self, z):
        return z[:, 0] * np.exp(z[:, 1])

    def gradient(self, z):
        return np.c_[np.exp(z[:, 1]), self.value(z)]


class Root:
    """Defined only where the second function is positive."""

    def value(self, z):
        return z[:, 0] * np.sqrt(z[:, 1])

    def gradient(self, z):
        return np.c_[np.sqrt(z[:, 1]), 0.5 * z[:, 0] / np.sqrt(z[:, 1])]


class Readings:
    level_prior = (0.0, 0.5)

    def log_likelihood(self, f, y, params):
        return -2 * (y - f) ** 2

    def gradient(self, f, y, params):
        return 4 * (y - f)


@pytest.mark.parametrize("sampler", ["preconditioned", "elliptical"])
def test_the_posterior_is_the_prior_weighted_by_the_likelihood(rng, sampler):
    kernel = Matern(1.5, variance=0.5, length_scale_bounds="fixed", variance_bounds="fixed")
    X, y = np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]]), np.array([-0.5, 0.4, -1.5, 1.2])
    model = StringGP(Readings(), kernel=kernel, link=Envelope(), sampler=sampler, n_chains=1)
    model.set_params(change_points=False, n_draws=1500, n_warmup=100, random_state=0).fit(X, y)
    first, second = (rng.multivariate_normal(np.zeros(4), kernel(x[:, None]), 300_000) for x in X.T)
    f = rng.normal(0, 0.5, (300_000, 1)) + first * np.exp(second)
    weights = special.softmax(-2 * ((y - f) ** 2).sum(axis=1))
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, weights @ f, atol=0.06)
    assert_allclose(std, np.sqrt(weights @ f**2 - (weights @ f) ** 2), rtol=0.1)


@pytest.mark.parametrize("link", [Envelope(), Root()], ids=["envelope", "root"])
def test_a_link_learns_an_interaction_and_is_saved(rng, link):
    X = rng.uniform(0, 3, (300, 2)).round(1)
    f = np.sin(2 * X[:, 0]) * (1 + 0.6 * np.cos(X[:, 1]))
    model = StringGPRegressor(link=link, n_draws=30, n_warmup=100, n_chains=1, random_state=0)
    model.fit(X, f + rng.normal(0, 0.1, 300))
    assert model.sampler_ == "preconditioned"
    assert np.sqrt(np.mean((model.predict(X) - f) ** 2)) < 0.05
    new, step = rng.uniform(0.2, 2.8, (20, 2)), 1e-6 * np.eye(2)
    slopes = [(model.predict(new + shift) - model.predict(new - shift)) / 2e-6 for shift in step]
    assert np.abs(model.predict_gradient(new) - np.transpose(slopes)).mean() < 0.02
    saved = pickle.dumps(model)
    assert b"amble._" not in saved
    assert_array_equal(pickle.loads(saved).predict(new), model.predict(new))


def changed(**methods):
    link = Envelope()
    return SimpleNamespace(**{"value": link.value, "gradient": link.gradient} | methods)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"link": np.sum}, TypeError, r"methods value\(z\) and gradient\(z\)"),
        ({"link": Envelope}, TypeError, "must be an object"),
        ({"link": changed(gradient=None)}, TypeError, "must be an object"),
        ({"link": changed(gradient=np.exp)}, ValueError, "gradient does not match its value"),
        ({"link": changed(value=np.exp)}, ValueError, "value must return an array of shape"),
        ({"link": changed(value=lambda z: z[:, 0] * np.nan)}, ValueError, "nowhere to start"),
        ({"link": changed(value=lambda z: 1 // 0)}, ZeroDivisionError, "by zero"),
        ({"link": Envelope(), "sampler": "collapsed"}, ValueError, "a link of your own"),
        ({"link": Envelope(), "sampler": "dense"}, ValueError, "a link of your own"),
    ],
)
def test_a_bad_link_is_explained(rng, settings, error, message):
    with pytest.raises(error, match=message):
        StringGPRegressor(**settings).fit(rng.normal(size=(9, 2)), rng.normal(size=9))


def test_a_constant_column_would_shift_the_columns_of_z(rng):
    with pytest.raises(ValueError, match="column 0 of X is constant"):
        StringGPRegressor(link=Envelope()).fit(np.c_[np.ones(9), np.arange(9)], np.arange(9))


def test_a_prediction_outside_the_domain_is_refused(rng):
    X = rng.uniform(0, 3, (40, 2)).round()
    model = StringGPRegressor(link=Root(), n_draws=30, n_warmup=30, random_state=0)
    model.fit(X, X[:, 0] + rng.normal(size=40))
    for method in (model.predict, lambda X: model.sample_y(X, 60)):
        with pytest.raises(ValueError, match="link is not finite"):
            method([[1, 1e6]])
