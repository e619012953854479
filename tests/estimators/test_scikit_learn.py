"""Life inside scikit-learn."""

import numpy as np
import pytest
import reference
from estimator_list import BRIEF, CASES
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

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
)
from amble.kernels import RBF, Matern, MaternWalk

pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")


@parametrize_with_checks(
    [
        GPRegressor(),
        GPRegressor(Matern() + RBF(), trend="zero"),
        GPRegressor(solver="vecchia", n_neighbors=10),
        GPRegressor(likelihood="student_t", hyperparameters="best"),
        GPClassifier(),
        KarhunenLoeve(RBF(), 3),
        GVM(),
        Forecaster(),
        StringGPRegressor(**BRIEF),
        StringGPClassifier(**BRIEF),
        StringGP("student_t", **BRIEF),
    ]
)
def test_estimator_checks(estimator, check):
    if isinstance(estimator, Forecaster) and check.func.__name__ == "check_fit1d":
        # The check wants a 1-D X refused, but for a series that is the times.
        with pytest.raises(AssertionError, match="Did not raise"):
            check(estimator)
    else:
        check(estimator)


class OnFirstColumn(ChangePointDetector):
    """The checks pass tables, of which a series can take only the time."""

    def fit(self, X, y):
        return super().fit(first_column(X), y)

    def predict(self, X):
        return super().predict(first_column(X))


def first_column(X):
    if hasattr(X, "toarray"):
        return X
    return X.iloc[:, :1] if hasattr(X, "iloc") else np.asarray(X)[..., :1]


NOT_FOR_A_SERIES = {
    "check_n_features_in": "it has one column",
    "check_n_features_in_after_fitting": "it has one column",
    "check_regressors_train": "the target depends on another column",
    "check_fit2d_predict1d": "a 1-D X is the times",
}


@parametrize_with_checks([OnFirstColumn()])
def test_estimator_checks_of_the_detector(estimator, check):
    if check.func.__name__ in NOT_FOR_A_SERIES:
        with pytest.raises((AssertionError, ValueError)):
            check(estimator)
    else:
        check(estimator)


def test_a_pipeline_that_scales_changes_nothing(rng):
    X, y = reference.smooth_problem(rng)
    scaled = make_pipeline(StandardScaler(), GPRegressor()).fit(X, y)
    alone = GPRegressor().fit(X, y)
    assert_allclose(
        scaled.predict(X, return_std=True), alone.predict(X, return_std=True), atol=1e-7
    )


def test_grid_search_reaches_into_the_kernel(rng):
    X, y = reference.smooth_problem(rng, 60)
    model = GPRegressor(RBF(length_scale_bounds="fixed") * Matern(50.0), noise=0.01, optimize=False)
    grid = {"kernel__k1__length_scale": [0.01, 1.0], "kernel__k2__nu": [1.5, 2.5]}
    search = GridSearchCV(model, grid, cv=3, n_jobs=2).fit(X, y)
    assert search.best_estimator_.kernel_.k1.length_scale == 1.0
    assert model.kernel.k1.length_scale is None


@pytest.mark.parametrize("name", [name for name in CASES if name != "kronecker"])
def test_a_search_in_two_processes_equals_one_in_this(rng, name):
    def first_output(model, X, y):
        methods = (
            getattr(model, method, None) for method in ("predict_proba", "predict", "transform")
        )
        return np.abs(next(filter(None, methods))(X)).mean()

    X, y = CASES[name].data(rng)
    grid = {"kernel": [Matern(), Matern(nu=2.5)]}
    # Unbroken runs, which keep a series even.
    folds = [(np.arange(24), np.arange(24, 36)), (np.arange(12, 36), np.arange(12))]
    scores = [
        GridSearchCV(
            CASES[name].make(),
            grid,
            scoring=first_output,
            cv=folds,
            n_jobs=jobs,
            error_score="raise",
        )
        .fit(X, y)
        .cv_results_["mean_test_score"]
        for jobs in (1, 2)
    ]
    assert_allclose(*scores, rtol=1e-9)


def test_cross_validation_slices_the_noise(rng):
    X, y = reference.smooth_problem(rng)
    known, model = rng.uniform(0, 0.3, len(y)), GPRegressor(MaternWalk())
    scores = cross_val_score(model, X, y, cv=2, params={"noise_variance": known})
    folds = KFold(2).split(X)
    assert_allclose(scores, [model.fit(X[a], y[a], known[a]).score(X[b], y[b]) for a, b in folds])


@pytest.mark.parametrize("method", ["predict", "predict_gradient", "predict_components"])
def test_an_unfitted_model_says_so(method):
    with pytest.raises(NotFittedError):
        getattr(GPRegressor(), method)(np.zeros((2, 1)))
