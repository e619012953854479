import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import dates as mdates
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import kernels as sklearn_kernels
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

from amble import GPRegressor, plot
from amble.kernels import RBF, MaternWalk

DAYS = np.datetime64("2024-01-01") + np.arange(30)
CURVES = [plot.posterior, plot.samples, plot.components]


@pytest.fixture
def series(rng):
    X = np.linspace(1, 11, 30)[:, None]
    return X, np.sin(X[:, 0]) + rng.normal(0, 0.1, 30)


@pytest.fixture
def gp(series):
    return GPRegressor().fit(*series)


@pytest.fixture
def field(rng):
    X = rng.uniform([0, 10], [1, 30], (40, 2))
    return X, np.sin(3 * X[:, 0]) + X[:, 1] / 10 + rng.normal(0, 0.05, 40)


def line(ax, label):
    (found,) = (drawn for drawn in ax.lines if drawn.get_label() == label)
    return found.get_xydata().T


def band(ax, index=0):
    """The lower and upper edge, from left to right."""
    x, y = ax.collections[index].get_paths()[0].vertices.T
    edges = pd.Series(y).groupby(x)
    return edges.min().to_numpy(), edges.max().to_numpy()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def svg(ax):
    buffer = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer, format="svg")
    return buffer.getvalue()


def test_posterior_needs_only_the_model(gp, series):
    ax = plot.posterior(gp)
    x, mean = line(ax, "mean")
    assert_allclose([x[0], x[-1]], [-0.5, 12.5])
    assert_allclose(ax.get_xlim(), [-0.5, 12.5])
    assert np.isin(series[0], x).all()
    assert_allclose(mean, gp.predict(x[:, None]))
    assert_array_equal(line(ax, "data"), [series[0][:, 0], series[1]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert legend(ax) == ["mean", "95% band", "data"]


@pytest.mark.parametrize(("level", "noisy"), [(0.95, False), (0.5, True)])
def test_the_band_is_the_central_interval(series, level, noisy):
    gp = GPRegressor(hyperparameters="best").fit(*series)
    ax = plot.posterior(gp, level=level, include_noise=noisy)
    x, _ = line(ax, "mean")
    mean, std = gp.predict(x[:, None], return_std=True, include_noise=noisy)
    assert_allclose(band(ax), norm.interval(level, mean, std), atol=1e-12)


def test_what_is_passed_decides_the_range_and_the_points(gp, series):
    ax = plot.posterior(gp, [[21.0]])
    assert_allclose(ax.get_xlim(), [-2, 24])
    assert_array_equal(line(ax, "data")[1], series[1])
    ax = plot.posterior(gp, [[20], [30]], [1, 2])
    assert_allclose(ax.get_xlim(), [18.5, 31.5])
    assert_array_equal(line(ax, "data"), [[20, 30], [1, 2]])
    ax = plot.posterior(gp, xlim=(0, 2))
    assert ax.get_xlim() == (0, 2)
    assert_array_equal(line(ax, "data")[1], series[1][:3])


def test_rows_added_by_update_are_drawn(gp):
    assert_array_equal(line(plot.posterior(gp.update([[15]], [3])), "data")[:, -1], [15, 3])


def test_one_observation_still_has_a_range():
    gp = GPRegressor(MaternWalk(1.0, variance=1.0), noise=0, optimize=False).fit([[5]], [2])
    assert plot.posterior(gp).get_xlim() == (4, 6)


def test_dates_stay_dates(series):
    gp = GPRegressor().fit(DAYS, series[1])
    ax = plot.posterior(gp)
    assert_allclose(line(ax, "data")[0], mdates.date2num(DAYS))
    assert_allclose(ax.get_xlim(), mdates.date2num(DAYS[0]) + 29 * np.array([-0.02, 1.25]))
    assert_allclose(ax.lines[0].get_ydata(), gp.predict(ax.lines[0].get_xdata()), atol=1e-8)
    assert ax.get_xlabel() == "date"
    assert ">Feb<" in svg(ax)
    for xlim in [("2024-01-01", "2024-01-30"), DAYS[[0, -1]], pd.DatetimeIndex(DAYS[[0, -1]])]:
        assert_allclose(plot.samples(gp, xlim=xlim).get_xlim(), mdates.date2num(DAYS[[0, -1]]))
    with pytest.raises(TypeError, match="xlim must hold dates"):
        plot.posterior(gp, xlim=(0, 1))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("name", ["depth", "$x_1$", "a$b$", r"$\nonsense$"])
def test_names_are_shown_as_they_are(series, frame, name):
    X, y = frame({name: series[0][:, 0]}), pd.Series(series[1], name=f"{name}!")
    gp = GPRegressor().fit(X, y)
    assert plot.posterior(gp).get_xlabel() == name
    picture = svg(plot.posterior(gp, X, y))
    assert f">{name}<" in picture
    assert f">{name}!<" in picture


@pytest.mark.parametrize("draw", [*CURVES, plot.calibration])
def test_given_axes_are_used(gp, draw):
    _, (ax, other) = plt.subplots(2)
    assert draw(gp, ax=ax) is ax
    assert ax.lines
    assert not other.lines
    assert len(plt.get_fignums()) == 1


def test_plots_that_share_axes_differ_in_colour_and_list_the_data_once(gp):
    ax = plot.posterior(gp, ax=plot.posterior(gp))
    assert len({drawn.get_color() for drawn in ax.lines if drawn.get_label() == "mean"}) == 2
    assert legend(ax).count("data") == 1


def test_a_million_points_are_thinned_and_keep_their_outliers(gp, rng):
    X, y = rng.uniform(1, 11, (10**6, 1)), rng.normal(size=10**6)
    y[[123, 456_789]] = 9, -8
    ax = plot.posterior(gp, X, y)
    x, drawn = line(ax, "data")
    assert 10_000 < len(x) < 100_000
    assert (drawn.min(), drawn.max()) == (-8, 9)
    assert ax.lines[-1].get_rasterized()
    assert line(ax, "mean").shape == (2, 2000)


def test_a_pipeline_is_drawn_in_raw_units(series):
    X, y = pd.DataFrame(series[0], columns=["depth"]), series[1]
    steps = make_column_transformer((StandardScaler(), ["depth"])), PolynomialFeatures(2)
    pipeline = make_pipeline(steps[0], "passthrough", make_pipeline(steps[1], GPRegressor()))
    ax = plot.posterior(pipeline.fit(X, y), X)
    x, mean = line(ax, "mean")
    assert_allclose(mean, pipeline.predict(pd.DataFrame({"depth": x})))
    assert_array_equal(line(ax, "data"), [X["depth"], y])
    assert ax.get_xlabel() == "depth"
    # Other rows must not be paired with the training targets.
    assert legend(plot.posterior(pipeline, X[::-1])) == ["mean", "95% band"]
    with pytest.raises(ValueError, match="pass the X it was fitted to"):
        plot.posterior(pipeline)


def test_the_margin_stays_where_a_pipeline_is_defined(series):
    pipeline = make_pipeline(FunctionTransformer(np.log), GPRegressor()).fit(*series)
    assert_allclose(plot.posterior(pipeline, *series).get_xlim(), [1, 12.5])


@pytest.mark.parametrize(
    "X",
    [
        DAYS,
        DAYS[:, None],
        pd.DatetimeIndex(DAYS, tz="Asia/Tokyo"),
        pd.Series(DAYS),
        pd.DataFrame({"t": pd.DatetimeIndex(DAYS, tz="Asia/Tokyo")}),
        pl.Series("t", DAYS.astype("M8[us]")).dt.replace_time_zone("Asia/Tokyo").to_frame(),
        pl.Series("t", DAYS),
        pa.table({"t": DAYS}),
    ],
    ids=lambda X: type(X).__name__,
)
def test_a_pipeline_receives_the_kind_of_table_it_was_fitted_to(X, series):
    def form(table):
        return type(table), table.shape[1:], "Tokyo" in repr(getattr(table, "dtypes", table))

    def step(table):
        assert form(table) == form(X)
        return table

    pipeline = make_pipeline(FunctionTransformer(step), GPRegressor()).fit(X, series[1])
    mean = plot.posterior(pipeline, X).lines[0]
    assert_allclose(mean.get_ydata(), pipeline[-1].predict(mean.get_xdata()), atol=1e-8)


def test_a_search_stands_for_its_best_estimator(series):
    search = GridSearchCV(GPRegressor(), {"trend": ["constant", "linear"]}, cv=2).fit(*series)
    x, mean = line(plot.posterior(search), "mean")
    assert_allclose(mean, search.predict(x[:, None]))


def test_samples_are_those_of_the_model(gp):
    ax = plot.samples(gp, n_samples=3, random_state=7)
    *paths, data = ax.lines
    expected = gp.sample_y(paths[0].get_xdata()[:, None], 3, random_state=7)
    assert_array_equal([path.get_ydata() for path in paths], expected.T)
    assert data.get_label() == "data"


def test_samples_before_fit_come_from_the_prior():
    prior = GPRegressor(RBF(0.5))
    (path,) = plot.samples(prior, xlim=(2, 4), n_samples=1).lines
    x, y = path.get_data()
    assert (x[0], x[-1]) == (2, 4)
    assert_array_equal(y, prior.sample_y(x[:, None])[:, 0])
    with pytest.raises(ValueError, match="pass X or xlim"):
        plot.samples(prior)


@pytest.mark.parametrize("level", [0, 1000, -1000])
def test_components_and_their_legend_give_each_term(series, level):
    gp = GPRegressor(MaternWalk() + RBF(1.0) + RBF(5.0)).fit(series[0], series[1] + level)
    ax = plot.components(gp, level=0.8)
    *terms, trend = legend(ax)
    assert terms == ["MaternWalk", "RBF 2", "RBF 3"]
    shift = float(trend.removeprefix("trend").replace(" ", "") or 0)
    assert shift == pytest.approx(-level, rel=0.01)
    means, stds = gp.predict_components(ax.lines[0].get_xdata()[:, None], return_std=True)
    means[:, -1] += shift
    assert_allclose([drawn.get_ydata() for drawn in ax.lines], means.T, atol=1e-9)
    for j in range(4):
        assert_allclose(band(ax, j)[1], means[:, j] + norm.ppf(0.9) * stds[:, j], atol=1e-9)


@pytest.mark.parametrize("quantity", ["mean", "std"])
def test_each_cell_of_a_surface_has_the_prediction_at_its_centre(field, quantity):
    gp = GPRegressor().fit(*field)
    ax = plot.surface(gp, ylim=(0, 40), quantity=quantity)
    mesh, points = ax.collections
    corners = np.asarray(mesh.get_coordinates())
    centres = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2)
    expected = gp.predict(centres, return_std=True)[quantity == "std"]
    assert_allclose(mesh.get_array().ravel(), expected, atol=1e-7)
    assert_array_equal(points.get_offsets(), field[0])
    assert (points.norm is mesh.norm) == (quantity == "mean")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_ylim()) == ("x0", "x1", (0, 40))


def test_a_surface_over_dates_and_awkward_names(field):
    X = pd.DataFrame({"a$b$": field[0][:30, 0], "day": DAYS})
    y = pd.Series(field[1][:30], name="$y$")
    ax = plot.surface(GPRegressor().fit(X, y), X, y)
    assert_allclose(ax.collections[1].get_offsets()[:, 1], mdates.date2num(DAYS))
    picture = svg(ax)
    assert all(f">{text}<" in picture for text in ["a$b$", "mean of $y$", "Feb"])


def test_kernel_against_the_lag():
    ax = plot.kernel(RBF(2.0, variance=3.0))
    lag, value = ax.lines[0].get_data()
    assert (lag[0], lag[-1], ax.get_xlabel(), ax.get_ylabel()) == (-8, 8, "lag", "covariance")
    assert_allclose(value, 3 * np.exp(-(lag**2) / 8))
    ax = plot.kernel(MaternWalk(), xlim=(0, 3))
    lag, value = ax.lines[0].get_data()
    assert_allclose(value, 1 - lag - np.exp(-lag), atol=1e-12)
    assert (lag[-1], ax.get_ylabel()) == (3, "covariance, up to a constant")
    assert plot.kernel(sklearn_kernels.ExpSineSquared(periodicity=5)).get_xlim() == (-20, 20)


class StandardNormal(BaseEstimator):
    """Has the public methods and nothing else."""

    def fit(self, X, y):
        self.n_features_in_ = 1
        return self

    def predict(self, X, return_std=False, include_noise=False):
        return np.zeros(len(X)), np.full(len(X), 1 if include_noise else 0.1)


@pytest.mark.parametrize("spread", [1, 2])
def test_calibration_shows_bands_that_are_too_narrow(spread):
    X, y = np.zeros((1000, 1)), spread * norm.ppf((np.arange(1000) + 0.5) / 1000)
    levels, shares = line(plot.calibration(StandardNormal().fit(X, y), X, y), "held out")
    assert_allclose(shares, 2 * norm.cdf(norm.ppf((1 + levels) / 2) / spread) - 1, atol=0.002)


def test_calibration_without_data_leaves_one_out(field):
    pipeline = make_pipeline(StandardScaler(), GPRegressor(hyperparameters="best")).fit(*field)
    levels, shares = line(plot.calibration(pipeline), "leave-one-out")
    low, high = norm.interval(levels[:, None], *pipeline[-1].loo_predict())
    assert_allclose(shares, ((low <= field[1]) & (field[1] <= high)).mean(axis=1))


def test_an_estimator_that_keeps_no_data_can_be_drawn(series):
    model = StandardNormal().fit(*series)
    assert_allclose(band(plot.posterior(model, *series))[1], 0.1 * norm.ppf(0.975))
    with pytest.raises(ValueError, match="pass held-out X and y"):
        plot.calibration(model)


@pytest.mark.parametrize("draw", CURVES)
def test_curves_refuse_two_inputs(field, draw):
    with pytest.raises(ValueError, match=r"needs 1 input\(s\), but there are 2.*surface"):
        draw(GPRegressor().fit(*field))


@pytest.mark.parametrize("draw", [*CURVES, plot.surface, plot.calibration])
def test_several_targets_are_refused(series, draw):
    with pytest.raises(ValueError, match="one target, but there are 2"):
        draw(GPRegressor().fit(series[0], np.column_stack([series[1], -series[1]])))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda gp: plot.surface(gp), ValueError, "needs 2 input"),
        (lambda gp: plot.posterior(GPRegressor()), NotFittedError, "not fitted"),
        (lambda gp: plot.posterior(RBF()), TypeError, "must have a predict method"),
        (lambda gp: plot.posterior(gp, level=95), ValueError, "level must be between"),
        (lambda gp: plot.posterior(gp, xlim=3), ValueError, "xlim must be a pair"),
        (lambda gp: plot.posterior(gp, xlim=(2, 1)), ValueError, "xlim must be increasing"),
        (lambda gp: plot.posterior(gp, xlim=(0, np.inf)), ValueError, "xlim contains infinity"),
        (lambda gp: plot.posterior(gp, y=[1]), ValueError, "y was given without X"),
        (lambda gp: plot.posterior(gp, [[1]], [1, 2]), ValueError, "inconsistent numbers"),
        (lambda gp: plot.posterior(gp, [[1, 2]]), ValueError, "fitted to 1"),
        (lambda gp: plot.posterior(gp, DAYS), ValueError, "held numbers in fit"),
        (lambda gp: plot.posterior(gp, ax=[]), TypeError, "ax must be one"),
        (lambda gp: plot.samples(gp, n_samples=0), ValueError, "n_samples"),
        (lambda gp: plot.surface(gp, quantity="var"), ValueError, "quantity must be"),
        (lambda gp: plot.calibration(gp, [[1]]), ValueError, "both X and y"),
        (lambda gp: plot.kernel(gp), TypeError, "kernel_"),
        (lambda gp: plot.kernel(RBF([1, 2])), ValueError, "one unnamed input"),
        (lambda gp: plot.kernel(sklearn_kernels.DotProduct()), ValueError, "stationary"),
    ],
)
def test_bad_arguments_are_named_and_open_no_figure(gp, call, error, message):
    with pytest.raises(error, match=message):
        call(gp)
    assert plt.get_fignums() == []


def test_swapped_columns_are_refused(field):
    X = pd.DataFrame(field[0], columns=["a", "b"])
    with pytest.raises(ValueError, match="but the fit had"):
        plot.surface(GPRegressor().fit(X, field[1]), X[["b", "a"]], field[1])


def test_matplotlib_is_needed_only_to_draw(gp, monkeypatch):
    script = "import sys, amble.plot; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.posterior(gp)
