"""A fit tests its own residuals: it finds the structure in them, or else names the column."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from amble import GPClassifier, GPRegressor, ResidualWarning
from amble import kernels as k


def rmse(predicted, truth):
    return np.sqrt(np.mean((predicted - truth) ** 2))


def cycle(X, cycles=25):
    return np.cos(2 * np.pi * cycles * X[:, 0]) + X[:, 1]


def searched_again(model):
    return [it for it in model._posterior.search.stages if it.kind == "residuals"]


@pytest.mark.parametrize("kernel", [None, k.RBF(ard=True), k.Matern(nu=2.5, ard=True)], ids=repr)
@pytest.mark.parametrize("solver", ["dense", "vecchia"])
@pytest.mark.parametrize("columns", [2, 6])
def test_a_cycle_beside_other_columns_is_found(kernel, solver, columns, rng):
    X = rng.uniform(size=(900, columns))
    model = GPRegressor(kernel, solver=solver).fit(X[:600], rng.normal(cycle(X[:600]), 0.1))
    assert rmse(model.predict(X[600:]), cycle(X[600:])) < 0.2


def test_a_cycle_is_found_on_a_grid(rng):
    X = np.mgrid[:150, :8].reshape(2, -1).T / [150, 8]
    model = GPRegressor(k.RBF(ard=True), solver="kronecker").fit(X, rng.normal(cycle(X, 20), 0.3))
    assert rmse(model.predict(X), cycle(X, 20)) < 0.15


def test_a_chequerboard_is_found_though_no_one_column_shows_it(rng):
    X = rng.uniform(size=(1100, 6))
    f = np.sin(25 * X[:, 2]) * np.sin(25 * X[:, 4])
    model = GPRegressor(k.RBF(ard=True)).fit(X[:800], rng.normal(f[:800], 0.1))
    assert rmse(model.predict(X[800:]), f[800:]) < 0.1
    assert searched_again(model)[0].columns == [2, 4]


@pytest.mark.parametrize("likelihood", ["student_t", "poisson", "negative_binomial"])
def test_a_cycle_is_found_under_other_likelihoods(likelihood, rng):
    X = rng.uniform(size=(400, 4))
    f = cycle(X, 15) + 2
    y = f + 0.1 * rng.standard_t(3, 400) if likelihood == "student_t" else rng.poisson(np.exp(f))
    model = GPRegressor(likelihood=likelihood, hyperparameters="best").fit(X, y)
    assert rmse(model.predict_latent(X), f) < 0.3


@pytest.mark.parametrize("classes", [2, 3])
def test_a_cycle_is_found_in_classes(classes, rng):
    X = rng.uniform(size=(800, 3))
    y = np.digitize(rng.normal(cycle(X, 12), 0.2), [0.5] if classes == 2 else [0, 1])
    assert GPClassifier().fit(X[:500], y[:500]).score(X[500:], y[500:]) > 0.7


def test_a_cycle_in_any_one_target_is_found(rng):
    X = rng.uniform(size=(500, 2))
    f = np.column_stack([X[:, 1], cycle(X)])
    assert rmse(GPRegressor().fit(X, rng.normal(f, 0.1)).predict(X), f) < 0.15


def test_a_model_that_searched_again_has_the_neighbours_that_its_copy_finds(rng):
    X = rng.uniform(size=(1500, 2))
    model = GPRegressor(k.RBF(ard=True), solver="vecchia").fit(X, rng.normal(cycle(X, 60), 0.1))
    assert searched_again(model)[0].gain > 100
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy.predict(X[:50]), model.predict(X[:50]), atol=1e-10)


def test_given_scales_are_kept_though_a_subset_and_the_residuals_hide_their_structure(rng):
    X = rng.uniform(size=(4000, 3))
    f = np.sin(28 * X).prod(axis=1)
    kernel = k.RBF([0.06] * 3, variance=0.2) + k.White(0.01)
    model = GPRegressor(kernel, solver="vecchia").fit(X, rng.normal(f, 0.1))
    assert model.noise_ < 0.02


@pytest.mark.parametrize(
    "kernel",
    [k.Linear(), k.RBF(5.0, length_scale_bounds="fixed"), k.RBF(5.0, length_scale_bounds=(2, 9))],
    ids=repr,
)
def test_structure_that_the_kernel_cannot_fit_gets_one_warning_that_names_the_column(kernel, rng):
    X = pd.DataFrame(rng.uniform(size=(300, 3)), columns=["age", "hour", "dose"])
    y = rng.normal(np.sin(40 * X["hour"]) + X["dose"], 0.3)
    with pytest.warns(ResidualWarning, match="in column 'hour' of X") as told:
        GPRegressor(kernel).fit(X, y)
    assert len(told) == 1


def test_a_function_of_columns_is_named_by_those_columns(rng):
    X = pd.DataFrame(rng.uniform(1, 2, size=(300, 2)), columns=["a", "b"])
    kernel = k.Warped(k.Linear(), np.log, active_dims=["b"])
    with pytest.warns(ResidualWarning, match="in column 'b' of X"):
        GPRegressor(kernel).fit(X, np.sin(30 * X["b"]))


NOISES = {
    "normal": lambda rng, X: rng.normal(size=len(X)),
    "skewed": lambda rng, X: rng.exponential(size=len(X)),
    "heavy tails": lambda rng, X: rng.standard_t(2, len(X)),
    "loud in one place": lambda rng, X: rng.normal(0, np.where(X[:, 0] < 0.1, 3, 0.1)),
    "rare events": lambda rng, X: 5.0 * (rng.uniform(size=len(X)) < 0.03),
}


@pytest.mark.filterwarnings("ignore::amble.OutlierWarning")
@pytest.mark.parametrize("noise", NOISES)
def test_noise_of_any_kind_seldom_starts_another_search_and_never_warns(noise, rng):
    tables = rng.uniform(size=(30, 200, 4))
    fits = [GPRegressor(k.RBF()).fit(X, X[:, 1] + NOISES[noise](rng, X)) for X in tables]
    assert sum(bool(searched_again(fit)) for fit in fits) <= 3


def test_what_copies_share_is_no_structure(rng):
    X = rng.uniform(size=(100, 2)).repeat(9, axis=0)
    y = X[:, 0] + rng.normal(size=100).repeat(9)
    assert GPRegressor(k.Linear()).fit(X, y)._posterior.search.structure is None


def test_structure_shows_in_a_column_of_few_values(rng):
    hour = np.arange(300)[:, None] % 24
    with pytest.warns(ResidualWarning, match="column 0"):
        GPRegressor(k.Linear()).fit(hour, rng.normal(np.sin(hour[:, 0] * np.pi / 6), 0.1))


@pytest.mark.parametrize("likelihood", ["gaussian", "student_t"])
def test_copies_that_drive_the_noise_to_zero_are_counted_in_a_warning(likelihood, rng):
    X = rng.uniform(0, 6, (100, 2))
    y = rng.normal(np.sin(X[:, 0]), 0.5)
    with pytest.warns(UserWarning, match="100 of the rows are exact copies"):
        GPRegressor(likelihood=likelihood).fit(np.r_[X, X], np.r_[y, y])


def test_copies_of_values_with_no_noise_get_no_warning(rng):
    X = rng.uniform(0, 6, (60, 2))
    y = np.sin(X[:, 0]) + X[:, 1]
    model = GPRegressor().fit(np.r_[X, X[:20]], np.r_[y, y[:20]])
    assert model.noise_ < 1e-6


def test_the_correlation_that_an_oscillating_kernel_expects_is_no_structure(rng):
    t = np.arange(1000.0)[:, None]
    truth = k.SpectralMixture(1, weights=[1.0], frequencies=[0.3], scales=[0.04])
    y = np.linalg.cholesky(truth(t) + 0.05 * np.eye(1000)) @ rng.normal(size=1000)
    model = GPRegressor(k.SpectralMixture(1)).fit(t, y)
    assert model.kernel_.frequencies == pytest.approx(0.3, abs=0.02)


def test_only_a_term_that_reads_the_column_is_shortened(rng):
    X = rng.uniform(size=(500, 4))
    kernel = k.RBF(ard=True, active_dims=[0, 1]) + k.RBF(active_dims=[2, 3])
    model = GPRegressor(kernel).fit(X * [1e6, 1e6, 1, 1], rng.normal(cycle(X), 0.1))
    assert model.noise_ < 0.03
