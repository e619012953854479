"""``GPClassifier``. test_sites.py holds its approximation to exact answers."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_softmax
from scipy.stats import norm
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold, cross_val_predict

from amble import GPClassifier, datasets, kernels, plot


def bands(rng, rows, classes):
    X = rng.uniform(-2, 2, (rows, 2))
    edges = np.linspace(-2, 2, classes + 1)[1:-1]
    return X, np.digitize(X[:, 0] + np.sin(2 * X[:, 1]) + rng.normal(0, 0.5, rows), edges)


def test_two_classes_follow_the_probit_link(rng):
    X, y = bands(rng, 80, 2)
    model = GPClassifier().fit(X, y)
    mean, std = model.predict_latent(3 * X, return_std=True)
    scores = np.outer(mean / np.sqrt(1 + std**2), [-1, 1])
    assert_allclose(model.predict_log_proba(3 * X), norm.logcdf(scores), atol=1e-12)


def test_several_classes_share_out_a_power_of_their_chances_against_the_rest(rng):
    X, y = bands(rng, 90, 4)
    model = GPClassifier().fit(X, y)
    mean, std = model.predict_latent(X, return_std=True)
    alone, found = norm.logcdf(mean / np.sqrt(1 + std**2)), model.predict_log_proba(X)
    power = np.diff(found[0, :2]) / np.diff(alone[0, :2])
    assert 0.8 < power < 1.6
    assert_allclose(found, log_softmax(power * alone, axis=1), atol=1e-7)
    second = GPClassifier(model.kernel_, optimize=False).fit(X, y == 1)
    assert_allclose(second.predict_latent(X), mean[:, 1], atol=1e-3)


@pytest.mark.parametrize("classes", [2, 3])
def test_probabilities_are_calibrated_and_draws_follow_them(rng, classes):
    X, y = bands(rng, 4300, classes)
    model = GPClassifier().fit(X[:300], y[:300])
    chances, seen = model.predict_proba(X[300:]), y[300:, None] == np.arange(classes)
    for low in (0, 0.2, 0.4, 0.6, 0.8):
        inside = (low <= chances) & (chances < low + 0.2)
        assert abs(chances[inside].mean() - seen[inside].mean()) < 0.07
    shares = (model.sample_y(X[300:310], 4000)[..., None] == np.arange(classes)).mean(axis=1)
    assert_allclose(shares, chances[:10], atol=0.03)
    functions = model.sample_y(X[:10], 4000, latent=True)
    mean, std = model.predict_latent(X[:10], return_std=True)
    assert_allclose((functions.mean(axis=-1) - mean) / std, 0, atol=0.07)


@pytest.mark.parametrize(
    "labels",
    [["no", "yes"], [False, True], [-1, 1], [2.0, 7.0], ["$x$", "<b>", "z"]],
    ids=str,
)
@pytest.mark.parametrize(
    "container", [list, np.array, pd.Series, pd.Categorical, pl.Series], ids=lambda it: it.__name__
)
def test_any_labels(labels, container):
    codes = np.arange(30) * len(labels) // 30
    y, X = [labels[code] for code in codes], np.arange(30.0)[:, None]
    model = GPClassifier().fit(X, container(y))
    assert model.classes_.tolist() == labels
    assert model.predict(X[[0, -1]]).tolist() == [labels[0], labels[-1]]


def test_labels_held_as_objects():
    x = np.arange(30.0)
    for y in pd.cut(x, 3), np.array((x // 10).astype(int).tolist(), dtype=object):
        assert GPClassifier().fit(x[:, None], y).predict([[2], [15]]).tolist() == [y[2], y[15]]


def test_a_table_as_it_comes(rng):
    size, town = rng.normal(size=200), rng.choice(["Lyon", "Nice", "Metz"], 200)
    y = size + 2 * (town == "Nice") + rng.normal(0, 0.3, 200) > 0.5
    day = pd.date_range("2024-01-01", periods=200).astype(str)
    X = pd.DataFrame(
        {"size": np.where(rng.random(200) < 0.1, np.nan, size), "town": town, "day": day}
    )
    model = GPClassifier().fit(X[:150], y[:150])
    assert model.categories_ == {"town": ["Lyon", "Metz", "Nice"]}
    assert model.score(X[150:], y[150:]) > 0.8
    assert [
        text.get_text()
        for text in plot.relevance(model, ax=Figure().add_subplot()).get_yticklabels()
    ][-1] == "day"
    with pytest.warns(UserWarning, match="not seen in fit"):
        assert np.isfinite(model.predict_log_proba(X.assign(town="Pau", day=None))).all()


@pytest.mark.parametrize("kernel", [None, kernels.RBF(), kernels.Linear()], ids=str)
@pytest.mark.parametrize("classes", [2, 3])
def test_classes_that_separate_get_firm_but_finite_answers(kernel, classes, rng):
    y, centres = np.arange(60) % classes, np.array([[0, 0], [10, 0], [0, 10]])
    model = GPClassifier(kernel).fit(rng.normal(centres[y]), y)
    chances = model.predict_proba(centres[:classes])
    assert (np.diag(chances) > 0.9).all()
    assert np.abs(model.predict_latent(centres)).max() < 100
    assert np.isfinite(model.predict_log_proba([[1e4, -1e4]])).all()
    assert 0.2 < model.predict_proba([[5, -1]])[0, 0] < 0.8


@pytest.mark.parametrize(("rows", "others"), [(2, 1), (30, 1), (30, 2), (1000, 1)])
def test_a_class_with_one_member(rows, others, rng):
    X, y = rng.normal(size=(rows, 2)), np.r_[others, np.arange(rows - 1) % others]
    chances = GPClassifier().fit(X, y).predict_proba(rng.normal(size=(500, 2)))
    assert_allclose(chances.sum(axis=1), 1)
    assert 0.3 < chances[:, -1].mean() * rows < 4


def test_labels_that_say_nothing_give_the_base_rate(rng):
    X, y = rng.normal(size=(300, 5)), rng.random(300) < 0.3
    assert_allclose(GPClassifier().fit(X, y).predict_proba(X + 0.5)[:, 1], y.mean(), atol=0.15)
    assert_allclose(GPClassifier().fit(0 * X, y).predict_proba(0 * X)[:, 1], y.mean(), atol=0.01)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["a"] * 4, "at least 2 classes; got 1 class"),
        (["a", None, "b", "a"], "missing label at row 1"),
        (["a", "b", "a", np.nan], "missing label at row 3"),
        (pd.Series(["a", "b", None, "a"], dtype="string"), "missing label at row 2"),
        (np.ma.array([0, 1, 1, 0], mask=[0, 0, 0, 1]), "missing label at row 3"),
        ([0, 1, np.nan, 1], "NaN .* row 2"),
        (np.array(["a", 1, "b", "a"], dtype=object), "mixes text"),
        ([0.1, 0.2, 0.3, 0.4], "continuous"),
        ([0, 1, 0], "inconsistent numbers"),
    ],
)
def test_bad_labels_are_named_and_nothing_is_lost(y, message):
    X = np.arange(4.0)[:, None]
    model = GPClassifier().fit(X, [5, 5, 6, 6])
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
    assert_array_equal(model.predict(X), [5, 5, 6, 6])


def test_limits_and_spellings():
    X = np.arange(404.0)[:, None]
    with pytest.raises(ValueError, match="101 classes"):
        GPClassifier().fit(X, np.arange(404) // 4)
    with pytest.warns(UserWarning, match="'Yes', 'yes'"):
        GPClassifier().fit(X[:6], ["yes", "Yes", "yes", "no", "no", "no"])


def test_predictions_on_dask(rng):
    X, y = bands(rng, 60, 3)
    model, lazy = GPClassifier().fit(X, np.array(["a", "b", "c"])[y]), da.from_array(X, (25, 2))
    assert_allclose(model.predict_proba(lazy).compute(), model.predict_proba(X))
    assert_array_equal(model.predict(lazy).compute(), model.predict(X))


def test_sonar_beats_the_best_published_log_loss(data_home):
    data = datasets.load_classes("sonar", data_home=data_home)
    assert data.data.shape == (208, 60)
    folds = StratifiedKFold(10, shuffle=True, random_state=0)
    chances = cross_val_predict(
        GPClassifier(), data.data, data.target, cv=folds, method="predict_proba"
    )
    # Duvenaud, Nickisch and Rasmussen (2011), on other folds.
    assert log_loss(data.target, chances) < 0.377
