import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import haversine_distances

from amble import GPRegressor
from amble.kernels import RBF, BrownianWalk, MaternWalk, OnSphere


def places(rng, rows):
    return np.c_[np.degrees(np.arcsin(rng.uniform(-1, 1, rows))), rng.uniform(-180, 180, rows)]


def test_the_distance_is_the_chord_of_the_great_circle(rng):
    X = places(rng, 20)
    chords = 2 * 6371 * np.sin(haversine_distances(np.radians(X)) / 2)
    assert_allclose(-OnSphere(BrownianWalk(1.0))(X), chords, atol=1e-8)


def test_a_place_is_one_place_however_it_is_written():
    X, Y = [[90, 0], [-90, 10], [20, 180], [20, -30]], [[90, 77], [-90, -5], [20, -180], [20, 330]]
    assert_allclose(np.diag(OnSphere(BrownianWalk(1.0))(X, Y)), 0)


@pytest.mark.parametrize("solver", ["dense", "vecchia"])
def test_a_fit_carries_across_the_date_line(rng, solver):
    X = places(rng, 500)
    y = np.cos(np.radians(X[:, 0])) * np.sin(np.radians(2 * X[:, 1]))
    is_hidden = X[:, 1] > 165
    model = GPRegressor(OnSphere(MaternWalk()), solver=solver)
    model.fit(X[~is_hidden], (y + rng.normal(0, 0.01, 500))[~is_hidden])
    assert np.std(model.predict(X[is_hidden]) - y[is_hidden]) < 0.03


@pytest.mark.parametrize(
    ("kernel", "X", "message"),
    [
        (RBF(), [[120.0, 10]], "row 0 has the latitude 120"),
        (RBF(), [[1.0, 2, 3]], "sees 3 column"),
        (RBF(ard=True), [[1.0, 2]], "one length scale"),
    ],
)
def test_what_is_not_a_place_is_refused(kernel, X, message):
    with pytest.raises(ValueError, match=message):
        OnSphere(kernel)(X)
