"""The dense solver against scikit-learn, gpflash and LAPACK: Matern 5/2, 8 length scales, noise."""

import itertools
from functools import partial

import gpflash
import numpy as np
from contest import Trial, apart, best_fit, both_errors, both_times, compared, trial
from harness import best_of, duration, main, needs_data, peak_bytes, report
from results import DEFAULTS, TIE, Comparison
from scipy import optimize, stats
from scipy.linalg import lapack
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk
from sklearn.preprocessing import StandardScaler
from stopping import exact_gain, minimized, relative

from amble import GPRegressor, datasets
from amble.kernels import BrownianWalk, GaussianWalk, Matern, MaternWalk, SmoothWalk

WIDTH, LENGTH, NOISE = 8, 1.5, 0.05
# Not parkinsons, which is nearly free of noise: gpflash fails on it, or ends far from the optimum.
REAL_SETS = ("elevators", "kin40k", "protein", "skillcraft")
DEFAULT_SETS = REAL_SETS[:3]
PEERS = ("gpflash", "scikit-learn")
# Its two algorithms, the multistart of its README, and amble's start.
GPFLASH = {
    DEFAULTS: {},
    "amble's first noise": {"hp_sig2_f_val_init": 0.1},
    "CCSAQ": {"numerical_optz_algorithm": gpflash.NumericalOptzAlgorithm.Ccsaq},
    "five starts": {"use_multistart": True},
}


def problem(rows, width=WIDTH, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(rows, width))
    y = np.sin(X @ np.linspace(4, 0.5, width)) + np.cos(5 * X[:, 0] * X[:, 1]) + X[:, 2] ** 2
    y += 0.1 * rng.normal(size=rows)
    return X, (y - y.mean()) / y.std()


def amble_at(kernel, X, y):
    """A model at set hyperparameters, all of them free, noise included."""
    gp = GPRegressor(kernel, optimize=False, solver="dense").fit(X, y)
    return gp, np.append(gp.theta_[:-1], np.log(NOISE))


def amble_likelihood(kernel, X, y):
    gp, theta = amble_at(kernel, X, y)
    return partial(gp.log_marginal_likelihood, theta, eval_gradient=True)


def sklearn_kernel(length=LENGTH, noise=NOISE):
    return sk.ConstantKernel() * sk.Matern([length] * WIDTH, nu=2.5) + sk.WhiteKernel(noise)


def gpflash_values():
    values = gpflash.HpVal()
    values.hp_gamma_vec, values.hp_sig2_k, values.hp_sig2_f_val = [1 / LENGTH] * WIDTH, 1.0, NOISE
    return values


def factor_and_invert(matrix):
    factor, _ = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
    lapack.dpotri(factor, lower=True, overwrite_c=True)


def likelihood():
    for rows in (100, 500, 2000, 5000):
        X, y = problem(rows)
        lengths = [LENGTH] * WIDTH
        matrix = np.asfortranarray(Matern(lengths, nu=2.5)(X) + NOISE * np.eye(rows))
        scratch = matrix.copy(order="F")
        refill = partial(np.copyto, scratch, matrix)
        walks = (MaternWalk, SmoothWalk, GaussianWalk, BrownianWalk)
        peer = gpflash.GaussianProcess().eval_mll
        contenders = {
            "amble": amble_likelihood(Matern(lengths, nu=2.5, variance=1), X, y),
            "gpflash": partial(
                peer, X, y, gpflash_values(), return_mll_gradient=True, sig2_f_val=-1
            ),
            "lapack": lambda refill=refill, scratch=scratch: (refill(), factor_and_invert(scratch)),
            "refill": refill,
            **{k.__name__: amble_likelihood(k(lengths, variance=1), X, y) for k in walks},
        }
        if rows <= 2000:
            theirs = GaussianProcessRegressor(sklearn_kernel(), optimizer=None).fit(X, y)
            contenders["scikit-learn"] = partial(
                theirs.log_marginal_likelihood, theirs.kernel_.theta, True
            )
        best = best_of(contenders)
        ours, floor = best["amble"], best["lapack"] - best["refill"]
        name = f"{rows} rows: time over"
        detail = ", ".join(f"{k} {duration(best[k])}" for k in ("amble", *PEERS) if k in best)
        limit = 0.9 if rows == 5000 else 1
        versus = [Comparison("One likelihood", k, ours / best[k]) for k in PEERS if k in best]
        ratio = ours / best["gpflash"]
        report(f"{name} gpflash's", ratio, at_most=limit, detail=detail, versus=versus)
        limit = 1.3 if rows >= 2000 else None
        report(f"{name} potrf + potri", ours / floor, at_most=limit, detail=duration(floor))
        slowest = max((k.__name__ for k in walks), key=best.get)
        report(
            f"{rows} rows: the slowest walk's time over Matérn's",
            best[slowest] / ours,
            at_most=1.2,
            detail=slowest,
        )


def fit():
    """Each library maximises its own likelihood, so the optima are compared in the same model."""
    for rows in (500, 2000):
        synthetic_fit(rows, "gpflash", "constant", 3, fit_gpflash, GPFLASH)
        # Its only setting for the search is more restarts.
        synthetic_fit(rows, "scikit-learn", "zero", 20, fit_sklearn, {DEFAULTS: {}})


def synthetic_fit(rows, peer, trend, factor, fit_peer, settings):
    (X, y), model = problem(rows), GPRegressor(Matern(nu=2.5, ard=True), trend=trend)
    elapsed = best_of({"amble": partial(model.fit, X, y)})["amble"]
    reached = model.log_marginal_likelihood()

    def error(found):
        """The inverse of the likelihood per row."""
        return np.exp(-model.log_marginal_likelihood(np.log(found)) / rows)

    ours = Trial(np.exp(-reached / rows), elapsed)
    # Settings tie if they end within 1 of each other in log likelihood.
    theirs = best_fit(partial(fit_peer, X, y, reached), error, settings, 1 / rows)
    likelihood, time = apart(compared("Exact fit", peer, "likelihood per row", ours, theirs))
    name, detail = f"synthetic fit, {rows} rows:", both_times(ours, theirs)
    what = f"{name} times faster than {peer}"
    report(what, 1 / time.time, at_least=factor, detail=detail, versus=[time])
    gain = -rows * np.log(likelihood.error)
    report(f"{name} log likelihood above {peer}'s", gain, at_least=-0.1, versus=[likelihood])


def real_sample(name, rows):
    """Random training rows and the test rows, standardised."""
    data = datasets.load_uci(name)
    chosen = np.random.default_rng(0).permutation(len(data.y_train))[:rows]
    X, y = data.X_train[chosen], data.y_train[chosen]
    scale, targets = StandardScaler().fit(X).transform, (y, data.y_test)
    y, y_test = ((values - y.mean()) / y.std() for values in targets)
    return scale(X), y, scale(data.X_test), y_test


def relative_error(predicted, y):
    return np.sqrt(np.mean((predicted - y) ** 2))


def fit_real_data():
    """The same model on both sides. Each fit is run once."""
    needs_data()
    # A library's first fit may load more of it.
    GPRegressor(Matern(nu=2.5, ard=True)).fit(*problem(100))
    fit_gpflash(*problem(100), 1)
    for rows in (1000, 2000):
        mean = stats.gmean([real_fit(name, rows) for name in REAL_SETS])
        report(
            f"the four sets, {rows} rows: times faster than gpflash, geometric mean",
            mean,
            versus=[Comparison("Exact fit", "gpflash", 1 / mean, is_mean=True)],
        )


def real_fit(name, rows):
    X, y, X_test, y_test = real_sample(name, rows)
    model = GPRegressor(Matern(nu=2.5, ard=True))

    def error(fitted):
        return relative_error(fitted.predict(X_test), y_test)

    def at(found):
        kernel = Matern(found[:-2], nu=2.5, variance=found[-2])
        return GPRegressor(kernel, noise=found[-1], optimize=False).fit(X, y)

    ours, reached = trial(partial(model.fit, X, y), error), model.log_marginal_likelihood()
    theirs = best_fit(partial(fit_gpflash, X, y, reached), lambda it: error(at(it)), GPFLASH, TIE)
    gain = reached - at(theirs.fitted).log_marginal_likelihood()
    report(
        f"{name}, {rows} rows: times faster than gpflash",
        theirs.seconds / ours.seconds,
        at_least=10 if rows == 2000 else None,
        detail=f"{both_times(ours, theirs)}; log likelihood {gain:+.1f}; "
        f"RMSE {both_errors(ours, theirs)}",
        versus=[compared("Exact fit", "gpflash", "RMSE", ours, theirs)],
    )
    return theirs.seconds / ours.seconds


def polished(model, X):
    """What L-BFGS-B adds to a default fit: in the log likelihood, and with the prior."""
    varies = np.flatnonzero(np.ptp(X, axis=0))

    def loss(theta):
        value, gradient = model.log_marginal_likelihood(theta, eval_gradient=True)
        stretches = theta[varies] - np.log(X[:, varies].std(axis=0))
        scores = (stretches - stretches.mean()) / 1.5
        gradient[varies] -= scores / 1.5
        return 0.5 * scores @ scores - value, -gradient

    bounds = [(theta - 8, theta + 8) for theta in model.theta_]
    # The least noise that the fit allows. On rows that repeat exactly, less would gain without end.
    bounds[-1] = (min(model.theta_[-1], np.log(1e-10)), 0)
    found = optimize.minimize(loss, model.theta_, jac=True, bounds=bounds, options={"maxfun": 150})
    gain = model.log_marginal_likelihood(found.x) - model.log_marginal_likelihood()
    return gain, loss(model.theta_)[0] - found.fun


def default_fit():
    needs_data()
    for (rows, limit), name in itertools.product(((2000, 10), (8000, 6)), DEFAULT_SETS):
        (X, y, _, _), model = real_sample(name, rows), GPRegressor(ensemble=None)
        matrix = np.asfortranarray(Matern(3.0)(X) + NOISE * np.eye(rows))
        scratch = matrix.copy(order="F")
        refill = partial(np.copyto, scratch, matrix)
        work = {
            "amble": partial(model.fit, X, y),
            "lapack": lambda refill=refill, scratch=scratch: (refill(), factor_and_invert(scratch)),
            "refill": refill,
        }
        best = best_of(work, rounds=3 if rows == 2000 else 1)
        floor, title = best["lapack"] - best["refill"], f"default fit, {name}, {rows} rows:"
        detail = f"{duration(best['amble'])}; {model.n_evaluations_} evaluations"
        report(
            f"{title} time over potrf + potri", best["amble"] / floor, at_most=limit, detail=detail
        )
        if rows == 2000:
            gain, with_prior = polished(model, X)
            detail = f"{with_prior:.2f} with the prior"
            report(f"{title} log likelihood below the optimum's", gain, at_most=0.5, detail=detail)


def fit_gpflash(X, y, log_likelihood, **settings):
    options = gpflash.OptzOptions()
    options.rel_obj_tol = relative(exact_gain(len(y)), log_likelihood)
    for name, value in settings.items():
        setattr(options, name, value)
    found = gpflash.GaussianProcess(options).fit(X, y, sig2_f_val=-1.0).hp_val_struct()
    return [*1 / found.hp_gamma_vec, found.hp_sig2_k, found.hp_sig2_f_val]


def fit_sklearn(X, y, _):
    search = partial(minimized, gain=exact_gain(len(y)))
    model = GaussianProcessRegressor(sklearn_kernel(1.0, 0.1), optimizer=search).fit(X, y)
    variance, *lengths, noise = np.exp(model.kernel_.theta)
    return [*lengths, variance, noise]


def prediction_work():
    gp, _ = amble_at(Matern([LENGTH] * WIDTH, nu=2.5, variance=1), *problem(2000))
    return partial(gp.predict, problem(100_000, seed=1)[0], return_std=True)


def predict():
    (X, y), new = problem(2000), problem(100_000, seed=1)[0]
    flash = gpflash.GaussianProcess().make_posterior(X, y, gpflash_values(), sig2_f_val=-1.0)
    theirs = GaussianProcessRegressor(sklearn_kernel(), optimizer=None).fit(X, y)
    best = best_of(
        {
            "amble": prediction_work(),
            "gpflash": partial(flash.predict, new),
            "scikit-learn": partial(theirs.predict, new, return_std=True),
        },
        rounds=2,
    )
    ratio = best["amble"] / min(best["gpflash"], best["scikit-learn"])
    detail = ", ".join(f"{name} {duration(value)}" for name, value in best.items())
    report(
        "mean and std at 100,000 points: time over the faster peer's",
        ratio,
        at_most=1,
        detail=detail,
        versus=[Comparison("Many predictions", k, best["amble"] / best[k]) for k in PEERS],
    )
    report(
        "mean and std at 100,000 points: extra MB",
        peak_bytes(prediction_work)[0] / 1e6,
        at_most=200,
    )


def fit_work(rows, width):
    model = GPRegressor(Matern(nu=2.5, ard=True))
    model.fit(*problem(400, width))
    return partial(model.fit, *problem(rows, width))


def memory():
    for rows, width in ((2000, 8), (2000, 100), (5000, 8)):
        doubles = peak_bytes(fit_work, rows, width)[0] / 8 / rows**2
        report(
            f"peak memory of a fit, {rows} rows and {width} columns: n² doubles",
            doubles,
            at_most=2.5,
        )


if __name__ == "__main__":
    main(likelihood, fit, fit_real_data, default_fit, predict, memory)
