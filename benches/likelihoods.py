"""Classes, counts and outliers."""

import multiprocessing
import queue
import warnings
from functools import partial

import gpboost
import numpy as np
from boosting import best_boosting, report_times
from contest import Trial, apart, best_fit, best_setting, both_errors, both_times, compared, trial
from harness import best_of, duration, main, needs_data, peak_bytes, report, seconds
from results import DEFAULTS, Comparison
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
from stopping import class_gain, minimized, relative

from amble import GPClassifier, GPRegressor, OutlierWarning, compat, datasets
from amble.kernels import Matern

LATE_MINUTES = 15
# For another process to start, or to predict.
PATIENCE_SECONDS = 600
SVMS = {
    f"{method}{', five models' * ensemble}": {"method": method, "ensemble": ensemble}
    for method in ("sigmoid", "isotonic", "temperature")
    for ensemble in (False, True)
}
GPBOOST = {DEFAULTS: {}, "FITC preconditioner": {"cg_preconditioner_type": "fitc"}}


def sklearn_kernels(width):
    """Those of its guide: RBF with one length scale or with one for each column, and Matern."""
    return {
        "RBF": 1.0 * sk.RBF(1.0),
        "RBF per column": 1.0 * sk.RBF(np.full(width, width**0.5)),
        "Matérn": 1.0 * sk.Matern(1.0),
    }


def sklearn_classifier(rows, kernel):
    return GaussianProcessClassifier(kernel, optimizer=partial(minimized, gain=class_gain(rows)))


def loss_on(X, y, model):
    return log_loss(y, model.predict_proba(X))


def cross_validated(model, X, y):
    """The log loss over ten folds with the seconds that a fit took, and the number of warnings."""
    folds = StratifiedKFold(10, shuffle=True, random_state=0).split(X, y)
    chances, total = np.empty(len(y)), 0
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for train, test in folds:
            total += seconds(partial(model.fit, X[train], y[train]))[0]
            chances[test] = model.predict_proba(X[test])[:, 1]
    return Trial(log_loss(y, chances), total / 10), len(told)


def sklearn_on_folds(X, y, kernel):
    model = make_pipeline(StandardScaler(), sklearn_classifier(0.9 * len(y), kernel))
    return cross_validated(model, X, y)[0]


def report_loss(title, task, peer, ours, theirs, at_most, places=3):
    report(
        title,
        ours.error / theirs.error,
        at_most=at_most,
        detail=f"{both_errors(ours, theirs, places)}; {both_times(ours, theirs)}",
        versus=[compared(task, peer, "log loss", ours, theirs)],
    )


def report_speed(title, task, peer, ours, theirs, at_least=None):
    report(
        f"{title}: times faster than {peer}",
        theirs.seconds / ours.seconds,
        at_least=at_least,
        detail=f"{both_times(ours, theirs)}; log loss {both_errors(ours, theirs)}",
        versus=[compared(task, peer, "log loss", ours, theirs)],
    )


def small_sets():
    needs_data()
    losses, warned = [], 0
    for name in ("breast", "pima", "sonar", "ionosphere"):
        data = datasets.load_classes(name)
        X, y = data.data, data.target
        ours, told = cross_validated(GPClassifier(ensemble=None), X, y)
        theirs = best_setting(partial(sklearn_on_folds, X, y), sklearn_kernels(X.shape[1]))
        losses.append((ours.error, theirs.error))
        warned += told
        title = f"{name}: log loss over scikit-learn's"
        report_loss(title, "Classes", "scikit-learn", ours, theirs, at_most=1.03)
    ours, theirs = np.transpose(losses)
    ratio = ours.mean() / theirs.mean()
    report(
        "the four sets: mean log loss over scikit-learn's",
        ratio,
        at_most=0.93,
        detail=f"the mean of the ratios is {np.mean(ours / theirs):.3f}",
        versus=[Comparison("Classes", "scikit-learn", error=ratio, loss="log loss", is_mean=True)],
    )
    report("the four sets: warnings in the 40 fits", warned, at_most=0)


def thousand_rows():
    """All have one kernel. The drop-in is held to scikit-learn's own search, which it runs too."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(3000, 8))
    f = 2 * np.sin(X[:, 0]) + X[:, 1] * X[:, 2] + 0.5 * X[:, 3] + 0.3 * X[:, 4:].sum(axis=1)
    y, kernel = f + rng.normal(size=3000) > 0, 1.0 * sk.RBF(np.ones(8))
    kinds = GaussianProcessClassifier, GPClassifier, compat.GaussianProcessClassifier
    models = [*(kind(kernel) for kind in kinds), sklearn_classifier(1000, kernel)]
    times = best_of({k: partial(m.fit, X[:1000], y[:1000]) for k, m in enumerate(models)})
    theirs, ours, drop_in, by_our_rule = (
        Trial(loss_on(X[1000:], y[1000:], model), times[k]) for k, model in enumerate(models)
    )
    size = "1000 rows of 8 columns"
    report_speed(f"GPClassifier, {size}", "Classes", "scikit-learn", ours, by_our_rule, 10)
    report_speed(f"compat's classifier, {size}", "Drop-in fit", "scikit-learn", drop_in, theirs)


def digits():
    """The SVM's time includes its search of a grid."""
    X, y = load_digits(return_X_y=True)
    X, X_test, y, y_test = train_test_split(X, y, test_size=1 / 3, stratify=y, random_state=0)
    grid = {"C": [1, 10, 100], "gamma": [1e-4, 3e-4, 1e-3, 3e-3]}

    def svm(**options):
        tuned = GridSearchCV(SVC(), grid).fit(X, y).best_estimator_
        return CalibratedClassifierCV(tuned, **options).fit(X, y)

    loss = partial(loss_on, X_test, y_test)
    ours, theirs = trial(partial(GPClassifier().fit, X, y), loss), best_fit(svm, loss, SVMS)
    report_loss("digits: log loss over an SVM's", "Digits", "SVM", ours, theirs, 1, places=4)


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
    loss = partial(loss_on, X_test, y_test)
    ours = trial(partial(GPClassifier(solver="vecchia", random_state=0).fit, X, y), loss)
    theirs = best_boosting(HistGradientBoostingClassifier, X, y, loss)
    error, time = apart(compared("Late flights", "boosting", "log loss", ours, theirs))
    what, detail = "50,000 flights: log loss over boosting's", both_errors(ours, theirs)
    report(what, error.error, at_most=1, detail=detail, versus=[error])
    report_times("50,000 flights", ours, theirs, time)


def against_gpboost():
    """Both have the probit link, Matern 3/2 per column, a constant mean and 20 neighbours.

    Each of GPBoost's settings is stopped once it has had three times as long.
    """
    X, y, X_test, y_test = late_flights()
    model = GPClassifier(Matern(nu=1.5, ard=True), solver="vecchia", n_neighbors=20)
    ours = trial(partial(model.fit, X, y), partial(loss_on, X_test, y_test))
    tolerance = relative(class_gain(len(y), is_exact=False), model.log_marginal_likelihood_value_)

    def attempt(search):
        context = multiprocessing.get_context("spawn")
        news = context.Queue()
        with context.Pool(1, run_gpboost, (news, search | {"delta_rel_conv": tolerance})):
            news.get(timeout=PATIENCE_SECONDS)
            try:
                elapsed = news.get(timeout=3 * ours.seconds)
            except queue.Empty:
                return Trial(np.inf, 3 * ours.seconds)
            return Trial(news.get(timeout=PATIENCE_SECONDS), elapsed)

    theirs = best_setting(attempt, GPBOOST)
    if np.isfinite(theirs.error):
        report_speed("50,000 flights", "Late flights", "GPBoost", ours, theirs, at_least=1)
        return
    report(
        "50,000 flights: times faster than GPBoost",
        3,
        at_least=1,
        detail=f"{duration(ours.seconds)}, log loss {ours.error:.3f}; "
        "GPBoost had not finished at any setting, so this is a lower bound",
        versus=[Comparison("Late flights, at most", "GPBoost", 1 / 3)],
    )


def run_gpboost(news, search):
    """Tells when the fit starts, then its seconds, and then its log loss."""
    X, y, X_test, y_test = late_flights()
    # GPBoost misreads arrays that are not contiguous.
    X, X_test = (np.ascontiguousarray((x - X.mean(axis=0)) / X.std(axis=0)) for x in (X, X_test))
    options = {"cov_function": "matern_ard", "cov_fct_shape": 1.5, "num_neighbors": 20}
    model = gpboost.GPModel(
        gp_coords=X, gp_approx="vecchia", likelihood="bernoulli_probit", **options
    )
    fit = partial(model.fit, y=y.astype(float), X=np.ones((len(y), 1)), params=search)
    news.put("started")
    news.put(seconds(fit)[0])
    chances = model.predict(gp_coords_pred=X_test, X_pred=np.ones((len(X_test), 1)))["mu"]
    news.put(log_loss(y_test, chances))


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
