"""Ordinary inputs that trip other GP libraries, through every estimator and solver.

test_precision.py holds the likelihood's solvers to exact values in the same situations.
"""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimator_list import EVERY_CASE, cases, outputs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from amble import GVM, ChangePointDetector, Forecaster, GPClassifier, GPRegressor, kernels, spectral

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree", "ignore::amble.JitterWarning")


def over(chosen):
    return pytest.mark.parametrize("case", chosen.values(), ids=chosen)


everything = over(EVERY_CASE)
regressors = over(cases(lambda name, case: case.is_regressor))


def fit_unless_off_grid(case, X, y):
    """``None`` if a solver that needs a grid rightly refuses."""
    try:
        return case.make().fit(X, y)
    except ValueError as error:
        if case.on_grid and "does not apply" in str(error):
            return None
        raise


@over(cases(lambda name, case: name != "KarhunenLoeve"))
@pytest.mark.parametrize(
    ("x_scale", "x_shift", "y_scale", "y_shift"),
    [(4096, 0, 5e4, 0), (86400, 1.7e9, 1, 273.15), (1e-2, 48.85, 1e-9, 0), (1e-30, 0, 1e30, 1e33)],
)
def test_units(case, rng, x_scale, x_shift, y_scale, y_shift):
    X, y = case.data(rng)
    if case.on_grid:
        # Or ties between distances and between bins would be broken by rounding.
        X, x_scale = np.round(X * 9), 2.0 ** round(np.log2(x_scale))
    x_scale = x_scale * np.array([1, 32])[: case.width]
    moved_y = y * y_scale + y_shift if case.is_regressor else y
    found = outputs(case.make().fit(X * x_scale + x_shift, moved_y), 1.3 * X * x_scale + x_shift)
    found = (found - [[y_shift], [0]]) / y_scale if case.is_regressor else found
    assert_allclose(found, outputs(case.make().fit(X, y), 1.3 * X), atol=1e-4)


@everything
@pytest.mark.parametrize("gap", [0, 1e-8])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_repeats(case, rng, gap, noise):
    X, _ = case.data(rng)
    order = rng.permutation(2 * len(X))
    X = np.r_[X, X + gap][order]
    f = np.sin(X[:, 0]) + 0.5 * X[:, -1]
    model = fit_unless_off_grid(case, X, case.targets(f + rng.normal(0, noise, len(X))))
    assert (model is None) == (getattr(case.make(), "solver", "") in ("toeplitz", "kronecker"))
    if model:
        found = outputs(model, X)
        assert np.isfinite(found).all()
        # A jump may fall between any two times that differ.
        apart = 0.03 if gap and isinstance(model, ChangePointDetector) else 1e-3
        assert_allclose(*np.split(found[:, np.argsort(order)], 2, axis=1), atol=apart)
        if case.is_regressor:
            # Twenty iterations take the paper's sampler only so far, and 36 times a periodogram.
            is_rough = isinstance(model, GVM) or getattr(model, "sampler_", "") == "elliptical"
            limit = 0.35 if is_rough else 0.1
            assert np.abs(found[0] - f).mean() < limit


@over(cases(lambda name, case: case.is_regressor))
@pytest.mark.parametrize("kind", ["one row", "two rows", "constant y", "one place", "wide"])
def test_degenerate_data(case, rng, kind):
    X, y = case.data(rng)
    X, y = {
        "one row": (X[:1], y[:1]),
        "two rows": (X[:2], y[:2]),
        "constant y": (X, np.full(len(y), 7.5)),
        "one place": (np.ones_like(X), y),
        "wide": (rng.normal(size=(5, 12)), y[:5]) if case.width > 1 else (X[:5], y[:5]),
    }[kind]
    model, solver = fit_unless_off_grid(case, X, y), getattr(case.make(), "solver", "")
    refused = {"toeplitz": ("one row", "two rows", "one place"), "kronecker": ("one place", "wide")}
    assert (model is None) == (kind in refused.get(solver, ()))
    if model:
        mean, std = outputs(model, np.r_[X, X + 1])
        assert np.isfinite([mean, std]).all()
        assert abs(mean[: len(y)].mean() - y.mean()) <= 3 * std[: len(y)].mean() + 1e-6


@over(
    cases(
        lambda name, case: name not in ("state_space", "toeplitz", "GVM-spectral", "KarhunenLoeve")
    )
)
def test_a_constant_column_is_inert(case, rng):
    X, y = case.data(rng)
    padded = case.make().fit(np.c_[X, np.full(len(y), 0.1)], y)
    found = outputs(padded, np.c_[X, rng.normal(0, 100, len(y))])
    assert_allclose(found, outputs(case.make().fit(X, y), X), atol=1e-5)


@regressors
@pytest.mark.parametrize("function", [np.sin, lambda x: 3 * x + 1e-9 * x**2], ids=["sine", "line"])
def test_variances_without_noise(case, rng, function):
    X, _ = case.data(rng)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the hyperparameter search stopped")
        model = case.make().fit(X, function(X[:, 0]))
    new = np.r_[X[::4], X[::4] + 0.01]
    std, covariance = outputs(model, new)[1], model.predict(new, return_cov=True)[1]
    assert np.linalg.eigvalsh(covariance)[0] > -1e-7
    assert std.min() > 0
    assert_allclose(std**2, np.diag(covariance), rtol=1e-6, atol=1e-7)
    if hasattr(model, "predict_gradient"):
        assert (model.predict_gradient(new, return_std=True)[1] > 0).all()


@everything
def test_batches(case, rng):
    model = case.make().fit(*case.data(rng))
    new, order = rng.uniform(-3, 3, (1100, case.width)), rng.permutation(1100)
    together = outputs(model, new)
    assert_allclose(outputs(model, new[order]), together[:, order], atol=1e-8)
    for row in (0, 567, 1099):
        assert_allclose(outputs(model, new[[row]]), together[:, [row]], atol=1e-8)


def containers(X, folder):
    """The same whole numbers, as users hold them."""
    np.save(folder / "X.npy", X)
    names, read_only = ["a", "b"][: X.shape[1]], X.copy()
    read_only.flags.writeable = False
    misaligned = np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)
    frame = pd.DataFrame(X, columns=names)
    days = pd.to_datetime(frame["a"], unit="D")
    return [
        *(X.astype(kind) for kind in (np.int16, np.float32, object)),
        *(X.tolist(), np.asfortranarray(X), np.repeat(X, 2, axis=0)[::2], read_only, misaligned),
        np.load(folder / "X.npy", mmap_mode="r"),
        *(frame.astype(kind) for kind in ("Int64", "float64[pyarrow]")),
        pl.from_pandas(frame),
        frame.assign(a=days.dt.as_unit("s")),
        frame.assign(a=days.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    ]


@everything
def test_shapes_and_types(case, rng, tmp_path):
    X, y = case.data(rng, 16)
    X = np.round(8 * X)
    expected = outputs(case.make().fit(X, y), X)
    # To a forecaster, dates also say how long a step is.
    for table in containers(X, tmp_path)[: -2 if isinstance(case.make(), Forecaster) else None]:
        model = case.make().fit(table, y)
        assert_array_equal(outputs(model, table), expected)
    if case.width > 1:
        with pytest.raises(ValueError, match="feature names should match"):
            outputs(model, table[["b", "a"]])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A column-vector y")
        for targets in (y[:, None], pd.Series(y), y.tolist()):
            assert_array_equal(outputs(case.make().fit(X, targets), X), expected)


@everything
def test_what_is_not_a_number_is_named_and_loses_nothing(case, rng):
    X, y = case.data(rng, 16)
    model = case.make().fit(X, y)
    before = outputs(model, X)

    def spoiled(values, bad):
        values = values.astype(object if isinstance(bad, str) else np.result_type(float, bad))
        values[3] = bad
        return values

    masked = np.ma.masked_array(X, np.isnan(spoiled(X, np.nan)))
    dates = pd.DataFrame(X)
    dates[0] = pd.to_datetime(spoiled(X[:, 0], np.nan), unit="D")
    gaps, wrong_y = [masked, dates, spoiled(X, np.nan)], spoiled(y, np.nan)
    if isinstance(model, Forecaster | ChangePointDetector):
        # A series of numbers refuses any dates, and NaN in y is a gap.
        gaps, wrong_y = [masked, spoiled(X, np.nan)], spoiled(y, np.inf)
    if isinstance(model, GPRegressor | GPClassifier):
        if model.solver not in ("auto", "dense", "vecchia"):
            with pytest.raises(ValueError, match=r"does not apply.*missing value at row 3"):
                model.fit(masked, y)
        gaps = []
    for bad in (*gaps, *(spoiled(X, cell) for cell in (np.inf, "#REF!", 1j))):
        for call in (lambda table: model.fit(table, y), lambda table: outputs(model, table)):
            with pytest.raises((ValueError, TypeError), match=r"X.* row 3"):
                call(bad)
    with pytest.raises(ValueError, match=r"0 sample|got \(0,\)|got 0 class"):
        model.fit(X[:0], y[:0])
    if not hasattr(model, "transform"):
        for bad, message in ((wrong_y, r"y .* row 3"), (y[1:], "16 rows, y has 15")):
            with pytest.raises(ValueError, match=message):
                model.fit(X, bad)
    assert_array_equal(outputs(model, X), before)


@pytest.mark.parametrize("solver", ["dense", "vecchia"])
@pytest.mark.parametrize(
    ("kernel", "formula"),
    [
        (
            kernels.Periodic(1.0, period=2.0),
            lambda lags: np.exp(-2 * (np.sin(np.pi * lags / 2) ** 2).sum(-1)),
        ),
        (kernels.Matern(1.0, nu=0.5), lambda lags: np.exp(-np.linalg.norm(lags, axis=-1))),
        (
            kernels.SpectralMixture(1, weights=[1.0], frequencies=[[0.2] * 3], scales=[[0.1] * 3]),
            lambda lags: (
                np.exp(-0.02 * np.pi**2 * (lags**2).sum(-1)) * np.cos(0.4 * np.pi * lags.sum(-1))
            ),
        ),
    ],
    ids=["periodic", "Matern", "mixture"],
)
def test_several_columns(rng, solver, kernel, formula):
    X = rng.uniform(-3, 3, (80, 3))
    assert_allclose(kernel(X), formula(X[:, None] - X), atol=1e-12)
    assert kernels.check_kernel(kernel, X).is_positive_semidefinite
    model = GPRegressor(kernel, solver=solver, noise=1e-4, optimize=False).fit(X, np.sin(X[:, 0]))
    assert model.jitter_ == 0


@pytest.mark.parametrize("estimator", [GVM, GPRegressor])
def test_spectra_with_gaps_and_fewer_peaks_than_components(rng, estimator):
    t = np.r_[0:60, 400:470].astype(float)[:, None]
    y = np.sin(t[:, 0]) + rng.normal(0, 0.1, len(t))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the hyperparameter search stopped")
        model = estimator(kernels.SpectralMixture(3)).fit(t, y)
    assert np.abs(model.predict(t[:50] + 0.5) - np.sin(t[:50, 0] + 0.5)).mean() < 0.15
    assert np.isfinite(spectral.periodogram(t, y, frequencies=[0, 0.5, 1, 1.5])[1]).all()
    assert spectral.variogram(t, y, max_lag=400)[2].min() > 0


@everything
def test_many_points_are_streamed(case, rng):
    """The core's own share is held to a cap in test_runtime.py."""
    model, new = case.make().fit(*case.data(rng)), rng.uniform(-3, 3, (20_000, case.width))
    tracemalloc.start()
    found, peak = outputs(model, new), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(found).all()
    assert peak < 8 * new.shape[0] * 12


@over(cases(lambda name, case: isinstance(case.make(), GPRegressor)))
@pytest.mark.filterwarnings("ignore:the hyperparameter search .* smooth data with no noise")
def test_a_search_backs_off_from_singular_matrices(case, rng):
    X, _ = case.data(rng)
    y = 2 * X[:, 0] + 1
    kernel = kernels.Matern(nu=5.5, ard=True) if case.width == 1 else kernels.RBF(ard=True)
    # The recursion cannot go on to where this leads, so "auto" would turn to the dense solver.
    model = case.make().set_params(
        kernel=kernel, **({"solver": "auto"} if case.make().solver == "toeplitz" else {})
    )
    start, model = (
        clone(model).set_params(optimize=optimize).fit(X, y) for optimize in (False, True)
    )
    assert model.log_marginal_likelihood_value_ > start.log_marginal_likelihood_value_ + 50
    assert_allclose(model.predict(0.7 * X), 1.4 * X[:, 0] + 1, atol=1e-2)
