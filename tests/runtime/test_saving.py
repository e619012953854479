"""Pickles.

``PYTHONPATH=tests python tests/runtime/test_saving.py`` writes the fixtures of a new format. Never
rewrite old ones.
"""

import copy
import datetime
import io
import pickle
import subprocess
import sys
import warnings
import zoneinfo
from pathlib import Path

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from small_tiles import small_tiles

from amble import (
    GVM,
    ChangePointDetector,
    Forecaster,
    GPClassifier,
    GPRegressor,
    KarhunenLoeve,
    StringGP,
    StringGPClassifier,
    StringGPRegressor,
    compat,
    finance,
    kernels,
)
from amble._runtime.saving import FORMAT_VERSION

SAVED = Path(__file__).parents[1] / "saved"


def models():
    rng = np.random.default_rng(0)
    X, y = reference.smooth_problem(rng, 24)
    kernel = kernels.MaternWalk(ard=True) + kernels.Constant() * kernels.RBF(active_dims=0)
    updated = GPRegressor(kernel, trend="linear").fit(X[:20], y[:20], np.full(20, 0.01))
    hours = np.datetime64("2024-05-06T07") + np.arange(24)
    days = hours.astype(float)[:, None] / 24
    few = {"n_draws": 3, "n_warmup": 5, "expected_change_points": 3, "random_state": 0}
    portfolio = finance.PortfolioLikelihood(rng.normal(0, 0.01, (6, 4)))
    labels = ["ash", "oak", None]
    table = [[np.nan if i % 7 == 0 else x, labels[i % 3]] for i, x in enumerate(X[:, 0].tolist())]
    wide = 1.5 * np.c_[X, X**2]
    related = np.c_[y, np.where(X[:, 1] > 0, np.nan, X[:, 0] - 2 * y)]
    months = np.arange("2019-01", "2023-01", dtype="M8[M]").astype("M8[D]").astype(str)
    sales = 50 + 5 * np.sin(np.arange(48) * np.pi / 6) + np.r_[y, y] + 900 * (np.arange(48) == 7)
    offers = np.array([[day, labels[i % 3], X[i % 24, 0]] for i, day in enumerate(months)], object)
    start = datetime.datetime(2024, 3, 8, tzinfo=datetime.UTC)
    eastern = zoneinfo.ZoneInfo("US/Eastern")
    zoned = np.array([(start + datetime.timedelta(hours=k)).astimezone(eastern) for k in range(90)])
    rush = [9 + 4 * (it.hour in (8, 17)) + y[k % 23] for k, it in enumerate(zoned)]
    counts = GPRegressor(likelihood="negative_binomial")
    local = GPClassifier(solver="vecchia", n_neighbors=8)
    sloped = GPRegressor(kernels.RBF(), noise=0.01)
    sloped.fit(X, np.where(y > 0.5, np.nan, y), gradients=np.c_[np.cos(X @ [1.5, 0.5]), np.nan * y])
    axis = kernels.StringKernel(kernels.Matern(), [-2, 0, 2], means=[np.sin, 0.5])
    cells = GPRegressor(kernels.MembraneKernel([axis, axis]), noise="per_string", optimize=False)
    with (
        small_tiles(SURVEYED_ROWS=40, KEPT_ROWS=12, TILE_ROWS=24),
        dask.config.set(scheduler="sync"),
    ):
        lazy = da.from_array(np.r_[X, X + 0.05], (20, 2)), np.r_[y, y + rng.normal(0, 0.2, 24)]
        tiled = GPRegressor(solver="vecchia", n_neighbors=4, hyperparameters="best").fit(*lazy)
    later = np.random.default_rng(1)
    timed = np.array(
        [[hours[0].item() + datetime.timedelta(hours=6 * (k % 58)), k % 29] for k in range(60)]
    )
    claims = later.lognormal(np.arange(60) % 4 == 0, 1.8) * (later.uniform(size=60) < 0.8)
    many = later.integers(12, size=(1010, 2)).astype(float)
    effects = later.normal(np.sin(many**2).sum(axis=1))
    steps = np.arange(200.0)[:, None]
    slow = later.multivariate_normal(np.zeros(200), kernels.Matern(12.0, variance=25.0)(steps), 1)
    fine = later.multivariate_normal(np.zeros(200), kernels.Matern(1.5, variance=1.0)(steps), 3)
    sensors = later.normal(slow + fine, 0.1).T
    places, sizes = later.uniform(-2, 2, (90, 2)), np.arange(24) % 4
    uneven = later.normal(places[:, 1], np.exp(places[:, 0]))
    limited = {"censored": -1 * (y < -0.5), "sample_weight": sizes / 2}
    return {
        "GPRegressor-varying": (GPRegressor(noise="varying").fit(places, uneven), X),
        "GPRegressor-weights": (GPRegressor().fit(X, y, sample_weight=sizes), X + 0.1),
        "GPRegressor-shares": (GPRegressor(warp="logit").fit(X, y.clip(0, 1)), X + 0.1),
        "GPRegressor-censored": (GPRegressor().fit(X, y.clip(-0.5), **limited), X + 0.1),
        "GPRegressor-tweedie": (GPRegressor(likelihood="tweedie").fit(X, y.clip(0)), X + 0.1),
        "GPRegressor-binomial": (
            GPRegressor(likelihood="binomial").fit(X, sizes, exposure=3),
            X + 0.1,
        ),
        "GPRegressor-tiles": (tiled, X + 0.1),
        "GPRegressor-ensemble": (
            GPRegressor(ensemble="auto").fit(table, X[:, 0] ** 3 + y),
            np.array(table, dtype=object),
        ),
        "GPRegressor-calendar": (
            GPRegressor().fit(timed, claims),
            np.c_[np.linspace(19_840, 19_880, 24), X[:, 0]],
        ),
        "GPRegressor-staged": (
            GPRegressor(solver="vecchia", n_neighbors=3, categorical=[0]).fit(many, effects),
            np.add(many[:24], [0, 0.5]),
        ),
        "GPRegressor-two-scales": (
            GPRegressor(targets="correlated").fit(steps, sensors),
            steps[:9] + 0.5,
        ),
        "GPClassifier-ensemble": (
            GPClassifier(ensemble="auto").fit(np.exp(wide), y > 0),
            np.exp(wide) + 0.1,
        ),
        "ChangePointDetector": (
            ChangePointDetector().fit(months, sales + 30 * (months > "2021")),
            months,
        ),
        "Forecaster": (Forecaster(power=0.5).fit(offers[:42], sales[:42]), offers[30:]),
        "Forecaster-zone": (Forecaster(power=1).fit(zoned[:70], rush[:70]), zoned[40:]),
        "GPRegressor": (updated.update(X[20:], y[20:]), X + 0.1),
        "GPRegressor-strings": (
            GPRegressor(
                kernels.StringKernel(kernels.Matern(), n_strings=2), noise="per_string"
            ).fit(X[:, :1], y),
            X[:, :1] + 0.1,
        ),
        "GPRegressor-gradients": (sloped, X + 0.1),
        "GPRegressor-cells": (cells.fit(X, y), X + 0.1),
        "GPRegressor-vecchia": (GPRegressor(solver="vecchia", n_neighbors=5).fit(X, y), X + 0.1),
        "GPRegressor-targets": (GPRegressor().fit(X, np.c_[y, 1e3 * y[::-1]]), X + 0.1),
        "GPRegressor-dates": (GPRegressor(kernels.Linear() + kernels.RBF()).fit(hours, y), days),
        "GPRegressor-table": (GPRegressor().fit(table, y), np.array(table, dtype=object)),
        "GPRegressor-warp": (GPRegressor(warp="learn").fit(np.c_[X, X**2], np.exp(y)), wide),
        "GPRegressor-correlated": (GPRegressor(targets="correlated").fit(days, related), days),
        "GPRegressor-counts": (counts.fit(X, np.round(9 * y**2), exposure=2 + X[:, 0]), X + 0.1),
        "GPRegressor-student": (GPRegressor(likelihood="student_t").fit(hours, y), days),
        "GPClassifier": (GPClassifier().fit(table, y > 0), np.array(table, dtype=object)),
        "GPClassifier-vecchia": (local.fit(X, np.digitize(y, [-0.4, 0.4])), X + 0.1),
        "compat-classifier": (compat.GaussianProcessClassifier().fit(X, np.arange(24) % 3), X),
        "compat": (compat.GaussianProcessRegressor(alpha=0.1).fit(X, y), X + 0.1),
        "StringGPRegressor": (StringGPRegressor(**few).fit(X.round(), y), X + 0.1),
        "StringGPRegressor-dense": (StringGPRegressor(sampler="dense", **few).fit(X, y), X + 0.1),
        "StringGPClassifier": (StringGPClassifier(**few).fit(X, np.arange(24) % 3), X + 0.1),
        "StringGP": (StringGP(portfolio, link="full", **few).fit(X), X + 0.1),
        "StringGP-counts": (StringGP("poisson", **few).fit(X, np.round(9 * y**2)), X + 0.1),
        "StringGPRegressor-sparse": (
            StringGPRegressor(**few).fit(X.clip(1.5).round(1), y),
            X + 0.1,
        ),
        "GVM": (GVM(kernels.RBF()).fit(X, y), X + 0.1),
        "KarhunenLoeve": (KarhunenLoeve(kernels.Matern(), 4).fit(X), X + 0.1),
    }


def outputs(model, X):
    if hasattr(model, "transform"):
        return model.transform(X)
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X)
    return np.array(model.predict(X, return_std=True))


@pytest.fixture(scope="module")
def fitted():
    return models()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(SAVED.glob("*.pickle")), ids=lambda path: path.stem)
def test_a_model_saved_earlier_opens_whole(path):
    model, X, expected, attributes = pickle.loads(path.read_bytes())
    assert_allclose(outputs(model, X), expected, atol=1e-8)
    assert set(attributes) <= set(dir(model))
    if hasattr(model, "resume"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the chains disagree")
            assert model.resume(2).n_change_points_.shape[1] == 5


def test_the_current_format_has_a_fixture_for_each_model(fitted):
    current = {path.name for path in SAVED.glob(f"*-{FORMAT_VERSION}.pickle")}
    assert current == {f"{name}-{FORMAT_VERSION}.pickle" for name in fitted}


def test_round_trips(fitted, tmp_path):
    for model, X in fitted.values():
        joblib.dump(model, tmp_path / "model")
        mapped = joblib.load(tmp_path / "model", mmap_mode="r")
        for again in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), mapped):
            assert_allclose(outputs(again, X), outputs(model, X), atol=1e-8)
            assert vars(again).keys() == vars(model).keys()


@pytest.mark.parametrize("name", ["GPRegressor-strings", "StringGP", "compat"])
def test_an_old_pickle_opens_where_amble_is_not_yet_imported(name):
    code = f"import pickle; pickle.load(open({str(SAVED / f'{name}-1.pickle')!r}, 'rb'))"
    subprocess.run([sys.executable, "-c", code], check=True)


# The private modules of the first release, with the classes in each that a pickle may name.
RELEASED = {
    "_warnings": "ApproximationWarning JitterWarning",
    "_strings.trace": "Summary",
    "kernels._algebra": "Power Product Sum",
    "kernels._check": "KernelCheck",
    "kernels._constant": "Constant White",
    "kernels._nonstationary": "Brownian Coregion Linear Polynomial",
    "kernels._periodic": "Cosine LocallyPeriodic Periodic SpectralMixture",
    "kernels._radial": "BrownianWalk GammaExponential GaussianWalk Matern MaternWalk "
    "OrnsteinUhlenbeck RBF RationalQuadratic SmoothWalk",
    "kernels._strings": "MembraneKernel StringKernel",
    "kernels._wrappers": "FeatureMap Walk Warped",
    "spectral._estimates": "Bregman",
}


@pytest.mark.parametrize("module", RELEASED)
def test_every_class_is_found_by_its_released_path(module):
    for name in RELEASED[module].split():
        assert pickle.loads(f"camble.{module}\n{name}\n.".encode()).__name__ == name


def test_a_pickle_names_only_public_paths(fitted):
    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    named = set()
    Recorder(io.BytesIO(pickle.dumps(fitted))).load()
    ours = {path for path in named if path.startswith("amble.")}
    assert {"amble.GPRegressor", "amble.kernels.StringKernel"} <= ours
    assert not [path for path in ours if "._" in path]


def test_a_pickle_holds_no_factorisation(rng):
    model = GPRegressor().fit(*reference.smooth_problem(rng, 400))
    assert len(pickle.dumps(model)) < 8 * 400 * 3 + 4000


def test_changing_settings_after_the_fit_does_not_reach_the_saved_posterior(rng):
    X, y = reference.smooth_problem(rng)
    model = GPRegressor(kernels.RBF()).fit(X, y)
    expected = model.predict(X)
    model.set_params(trend="zero", noise=9.0).kernel_.length_scale = 1e-3
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), expected)


def test_compat_opens_a_state_from_before_scikit_learn_added_an_argument(fitted):
    model, X = fitted["compat"]
    state, blank = model.__getstate__(), object.__new__(type(model))
    del state["n_targets"]
    blank.__setstate__(state)
    assert_allclose(outputs(blank, X), outputs(model, X))
    assert blank.get_params() == model.get_params()


def test_a_newer_or_damaged_state_is_explained(fitted):
    for model, _ in fitted.values():
        state, blank = model.__getstate__(), object.__new__(type(model))
        with pytest.raises(ValueError, match="newer amble"):
            blank.__setstate__({**state, "_format_version": FORMAT_VERSION + 1})
        private = [key for key in state if isinstance(state[key], dict) and key.startswith("_")]
        required = ("L_", "base_estimator_", "kernel", "season", "min_size")
        spoiled = list(each_array_cut(state, state))
        for key in ["_format_version", next(filter(state.__contains__, required)), *private]:
            spoiled.append({name: state[name] for name in state if name != key})
        assert len(spoiled) > 2 - ("base_estimator_" in state)
        for damaged in spoiled:
            with pytest.raises(ValueError, match="is damaged"):
                blank.__setstate__(damaged)


def each_array_cut(state, keys):
    """Copies of the state, each with a row missing from one array of rows, draws or statistics."""
    for key in keys:
        value = state[key]
        if isinstance(value, dict):
            yield from ({**state, key: cut} for cut in each_array_cut(value, value))
        elif key == "chains" and isinstance(value, list):
            yield {**state, key: [value[0][:-1], *value[1:]]}
        elif key in ("x", "y", "X_train_", "functions", "statistics", "codes", "means") and len(
            value
        ):
            yield {**state, key: value[:-1]}


if __name__ == "__main__":
    for name, (model, X) in models().items():
        path = SAVED / f"{name}-{FORMAT_VERSION}.pickle"
        if not path.exists():
            attributes = [key for key in vars(model) if not key.startswith("_")]
            arrays = X.tolist(), outputs(model, X).tolist()
            path.write_bytes(pickle.dumps((model, *arrays, attributes), protocol=4))
