"""Classes, counts and outliers."""

import multiprocessing
import warnings
from functools import partial

import gpboost
import numpy as np
from harness import best_of, duration, main, needs_data, peak_bytes, report, seconds
from sampler import split
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process import kernels as sk
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, StratifiedKFold, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from amble import GPClassifier, GPRegressor, OutlierWarning, compat, datasets
from amble.kernels import Matern

LATE_MINUTES = 15
# For another process to import its libraries and read the flights.
START_SECONDS = 30


def cross_validated(model, X, y):
    """The log loss over ten folds, the number of warnings, and the seconds that a fit took."""
    folds = StratifiedKFold(10, shuffle=True, random_state=0).split(X, y)
    chances, total = np.empty(len(y)), 0
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for train, test in folds:
            total += seconds(partial(model.fit, X[train], y[train]))[0]
            chances[test] = model.predict_proba(X[test])[:, 1]
    return log_loss(y, chances), len(told), total / 10


def small_sets():
    needs_data()
    losses, warned = [], 0
    for name in ("breast", "pima", "sonar", "ionosphere"):
        data = datasets.load_classes(name)
        peer = make_pipeline(StandardScaler(), GaussianProcessClassifier(1.0 * sk.RBF(1.0)))
        ours, theirs = (cross_validated(m, data.data, data.target) for m in (GPClassifier(), peer))
        losses.append((ours[0], theirs[0]))
        warned += ours[1]
        detail = f"{ours[0]:.3f} and {theirs[0]:.3f}; {duration(ours[2])} and {duration(theirs[2])}"
        ratio = ours[0] / theirs[0]
        report(f"{name}: log loss over scikit-learn's", ratio, at_most=1.03, detail=detail)
    ours, theirs = np.transpose(losses)
    detail = f"the mean of the ratios is {np.mean(ours / theirs):.3f}"
    report(
        "the four sets: mean log loss over scikit-learn's",
        ours.mean() / theirs.mean(),
        at_most=0.93,
        detail=detail,
    )
    report("the four sets: warnings in the 40 fits", warned, at_most=0)


def thousand_rows():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(3000, 8))
    f = 2 * np.sin(X[:, 0]) + X[:, 1] * X[:, 2] + 0.5 * X[:, 3] + 0.3 * X[:, 4:].sum(axis=1)
    y, kernel = f + rng.normal(size=3000) > 0, 1.0 * sk.RBF(np.ones(8))
    kinds = GaussianProcessClassifier, GPClassifier, compat.GaussianProcessClassifier
    models = [kind(kernel) for kind in kinds]
    times = best_of({k: partial(m.fit, X[:1000], y[:1000]) for k, m in enumerate(models)})
    losses = [log_loss(y[1000:], model.predict_proba(X[1000:])) for model in models]
    for k, name, least in ((1, "GPClassifier", 10), (2, "compat's classifier", None)):
        detail = f"{duration(times[k])} and {duration(times[0])}"
        detail += f"; log loss {losses[k]:.3f} and {losses[0]:.3f}"
        what = f"{name}, 1000 rows of 8 columns: times faster than scikit-learn"
        report(what, times[0] / times[k], at_least=least, detail=detail)


def digits():
    """The SVM gets the best of three ways to calibrate it, judged on the test rows."""
    X, y = load_digits(return_X_y=True)
    X, X_test, y, y_test = train_test_split(X, y, test_size=1 / 3, stratify=y, random_state=0)
    elapsed, model = seconds(partial(GPClassifier().fit, X, y))
    grid = {"C": [1, 10, 100], "gamma": [1e-4, 3e-4, 1e-3, 3e-3]}
    tuned = GridSearchCV(SVC(), grid).fit(X, y).best_estimator_
    losses = {"amble": log_loss(y_test, model.predict_proba(X_test))}
    for method in ("sigmoid", "isotonic", "temperature"):
        peer = CalibratedClassifierCV(tuned, method=method, ensemble=False).fit(X, y)
        losses[method] = log_loss(y_test, peer.predict_proba(X_test))
    detail = ", ".join(f"{name} {loss:.4f}" for name, loss in losses.items())
    ratio = losses.pop("amble") / min(losses.values())
    report(
        "digits: log loss over an SVM's", ratio, at_most=1, detail=f"{detail}; {duration(elapsed)}"
    )


def long_series(rows, likelihood):
    """The Gaussian fit gets the same function, with about as much noise."""
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, rows / 100, rows))
    f = 1 + np.sin(t / 20) + 0.5 * np.sin(t / 3)
    y = rng.poisson(np.exp(f)) if likelihood == "poisson" else rng.normal(f, 0.6)
    return lambda: GPRegressor(likelihood=likelihood).fit(t[:, None], y).n_evaluations_


def counts():
    times = best_of({name: long_series(10**6, name) for name in ("poisson", "gaussian")}, rounds=2)
    detail = f"{duration(times['poisson'])} and {duration(times['gaussian'])}"
    ratio = times["poisson"] / times["gaussian"]
    report("a million counts: time over the Gaussian fit's", ratio, at_most=8, detail=detail)
    small, large = (peak_bytes(long_series, rows, "poisson")[0] for rows in (250_000, 10**6))
    detail = f"{large / 1e6:.0f} and {small / 1e6:.0f} MB"
    report(
        "a million counts: memory over that for a quarter",
        large / small,
        at_most=4.4,
        detail=detail,
    )


def late_flights():
    X, delay, X_test, delay_test = split(50_000)
    return X, delay > LATE_MINUTES, X_test[:10_000], delay_test[:10_000] > LATE_MINUTES


def flights():
    X, y, X_test, y_test = late_flights()
    models = GPClassifier(solver="vecchia"), HistGradientBoostingClassifier(max_iter=500)
    times = [seconds(partial(m.set_params(random_state=0).fit, X, y))[0] for m in models]
    ours, theirs = (log_loss(y_test, model.predict_proba(X_test)) for model in models)
    detail = f"{ours:.3f} and {theirs:.3f}; {duration(times[0])} and {duration(times[1])}"
    report("50,000 flights: log loss over boosting's", ours / theirs, at_most=1, detail=detail)


def against_gpboost():
    """Both have the probit link, Matern 3/2 per column, a constant mean and 20 neighbours.

    GPBoost is stopped once it has had three times as long.
    """
    X, y, X_test, y_test = late_flights()
    model = GPClassifier(Matern(nu=1.5, ard=True), solver="vecchia", n_neighbors=20)
    ours = seconds(partial(model.fit, X, y))[0]
    detail = f"{duration(ours)}, log loss {log_loss(y_test, model.predict_proba(X_test)):.3f}"
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            theirs, loss = pool.apply_async(run_gpboost).get(3 * ours + START_SECONDS)
            detail += f"; {duration(theirs)}, {loss:.3f}"
        except multiprocessing.TimeoutError:
            theirs, detail = (
                3 * ours,
                f"{detail}; GPBoost had not finished, so this is a lower bound",
            )
    report("50,000 flights: times faster than GPBoost", theirs / ours, at_least=1, detail=detail)


def run_gpboost():
    X, y, X_test, y_test = late_flights()
    # GPBoost misreads arrays that are not contiguous.
    X, X_test = (np.ascontiguousarray((x - X.mean(axis=0)) / X.std(axis=0)) for x in (X, X_test))
    options = {"cov_function": "matern_ard", "cov_fct_shape": 1.5, "num_neighbors": 20}
    model = gpboost.GPModel(
        gp_coords=X, gp_approx="vecchia", likelihood="bernoulli_probit", **options
    )
    elapsed = seconds(partial(model.fit, y=y.astype(float), X=np.ones((len(y), 1))))[0]
    chances = model.predict(gp_coords_pred=X_test, X_pred=np.ones((len(X_test), 1)))["mu"]
    return elapsed, log_loss(y_test, chances)


def curve(rng):
    X = rng.uniform(0, 10, (800, 1))
    return X, np.sin(X[:, 0]) + 0.3 * X[:, 0], 0.2


def friedman(rng):
    X = rng.uniform(size=(800, 5))
    f = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + X[:, 3:] @ [10, 5]
    return X, f, 1.0


def outliers():
    """400 rows, of which 20 are spoiled. The error is against the true function, over ten draws."""
    spoilers = {
        "set to 999": lambda rng, y: np.full(20, 999),
        "moved by 3 to 10 deviations of y": lambda rng, y: (
            y[:20] + rng.choice([-1, 1], 20) * rng.uniform(3, 10, 20) * y.std()
        ),
    }
    for problem in curve, friedman:
        for name, spoiled in spoilers.items():
            squares, warned = np.zeros(2), 0
            for rng in map(np.random.default_rng, range(10)):
                X, f, noise = problem(rng)
                y = rng.normal(f[:400], noise)
                clean = GPRegressor().fit(X[20:400], y[20:])
                y[:20] = spoiled(rng, y)
                robust = GPRegressor(likelihood="student_t").fit(X[:400], y)
                squares += [np.mean((m.predict(X[400:]) - f[400:]) ** 2) for m in (robust, clean)]
                with warnings.catch_warnings(record=True) as told:
                    warnings.simplefilter("always")
                    GPRegressor().fit(X[:400], y)
                warned += any(it.category is OutlierWarning for it in told)
            what = f"{problem.__name__}, 5% {name}: RMSE over that from the clean rows"
            detail = f"the Gaussian fit warned in {warned} of 10"
            report(what, np.sqrt(squares[0] / squares[1]), at_most=1.2, detail=detail)


if __name__ == "__main__":
    main(small_sets, thousand_rows, digits, counts, flights, against_gpboost, outliers)
