"""Draws are repeatable, and those of models fitted to different data are independent."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import gaussian_process

from amble import (
    GVM,
    ChangePointDetector,
    Forecaster,
    GPClassifier,
    GPRegressor,
    KarhunenLoeve,
    StringGPClassifier,
    StringGPRegressor,
    compat,
    kernels,
)

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")

CHAINS = {"n_draws": 100, "n_warmup": 30, "random_state": 0}
X = np.arange(40.0)[:, None]
FITS = {
    "averaged": lambda y: GPRegressor().fit(X, y),
    "one kernel": lambda y: GPRegressor(kernels.Matern()).fit(X, y),
    "counts": lambda y: GPRegressor(likelihood="poisson").fit(X, np.round(3 * y + 9)),
    "GPClassifier": lambda y: GPClassifier().fit(X, y > 0),
    "GVM": lambda y: GVM().fit(X, y),
    "Forecaster": lambda y: Forecaster().fit(X, y),
    "ChangePointDetector": lambda y: ChangePointDetector().fit(X, y),
    "StringGPRegressor": lambda y: StringGPRegressor(**CHAINS).fit(X, y),
    "StringGPClassifier": lambda y: StringGPClassifier(**CHAINS).fit(X, y > 0),
    "KarhunenLoeve": lambda y: KarhunenLoeve(kernels.RBF(9.0), 4).fit(X + y[:, None]),
}


def series(rng):
    return np.sin(X[:, 0] / 6) + rng.normal(0, 0.5, len(X))


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_the_variance_of_a_total_is_the_sum_of_the_variances(rng, fit):
    models = [fit(series(rng)) for _ in range(6)]
    draws = np.array([model.sample_y([[20.0]], 400)[0] for model in models], float)
    # Draws that moved together would give up to 6.
    assert np.var(draws.sum(axis=0)) / np.var(draws, axis=1).sum() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_the_same_data_and_seed_give_the_same_draws(rng, fit):
    y = series(rng)
    model = fit(y)
    expected = model.sample_y(X[18:22], 20).astype(float)
    for again in (fit(y), pickle.loads(pickle.dumps(model))):
        assert_allclose(again.sample_y(X[18:22], 20), expected, atol=1e-6)
    assert (model.sample_y(X[18:22], 20, random_state=1) != expected).any()


def test_the_stream_depends_on_which_y_goes_with_which_x_and_not_on_the_rows_order(rng):
    y, order = series(rng), rng.permutation(len(X))

    def draws(X, y):
        model = GPRegressor(kernels.RBF(3.0, variance=1.0), noise=0.3, optimize=False).fit(X, y)
        return model.sample_y([[99.0]], 400)[0]

    assert_allclose(draws(X[order], y[order]), draws(X, y), atol=1e-8)
    for other in (draws(X[order], y), draws(X, -y), draws(X - 1, y)):
        assert abs(np.corrcoef(other, draws(X, y))[0, 1]) < 0.2


def test_compat_keeps_the_draws_of_scikit_learn(rng):
    y, options = series(rng), {"alpha": 0.3, "optimizer": None}
    ours, theirs = (
        module.GaussianProcessRegressor(**options).fit(X, y).sample_y([[3.5]], 5).round(6)
        for module in (compat, gaussian_process)
    )
    assert_array_equal(ours, theirs)


def test_the_same_counts_under_other_exposures_draw_apart():
    X, y = np.arange(12.0)[:, None], np.resize([0, 1, 0, 2], 12)
    models = [GPRegressor(likelihood="poisson").fit(X, y, exposure=np.full(12, e)) for e in (2, 3)]
    draws = [np.log(model.sample_y([[5.5]], 2000)[0]) for model in models]
    assert abs(np.corrcoef(draws)[0, 1]) < 0.1


def test_a_row_of_zeros_changes_the_draws():
    X, y = np.arange(6.0)[:, None], np.array([0.0, 1, 3, 2, 5, 4])
    draws = [GPRegressor().fit(X[k:], y[k:]).sample_y([[7]], 2000)[0] for k in (0, 1)]
    assert abs(np.corrcoef(draws)[0, 1]) < 0.1
