"""The Vecchia solver: the default's accuracy on large data, speed against GPBoost, and growth."""

from functools import partial

import gpboost
import numpy as np
from boosting import best_boosting, report_times
from contest import apart, best_fit, both_errors, both_times, compared, trial
from harness import best_of, duration, main, needs_data, peak_bytes, report, seconds
from results import DEFAULTS, TIE, Comparison
from sampler import split, unexplained
from scipy import optimize, spatial, stats
from sklearn.ensemble import HistGradientBoostingRegressor
from stopping import VECCHIA_GAIN, relative

from amble import GPRegressor, datasets
from amble.kernels import Matern, MaternWalk

GPBOOST = {
    DEFAULTS: {},
    "Fisher scoring": {"optimizer_cov": "fisher_scoring"},
    "amble's start": {"has_start": True},
}


def error(data, mean):
    return np.sqrt(np.mean((mean - data.y_test) ** 2)) / data.y_train.std()


def accuracy():
    needs_data()
    for name, limit in (("kin40k", 0.13), ("protein", 0.53)):
        data, model = datasets.load_uci(name), GPRegressor()
        elapsed = seconds(lambda model=model, data=data: model.fit(data.X_train, data.y_train))[0]
        mean, std = model.predict(data.X_test, return_std=True, include_noise=True)
        report(
            f"{name}: RMSE over the std of y",
            error(data, mean),
            at_most=limit,
            detail=f"fit in {duration(elapsed)}",
        )
        covered = 100 * np.mean(np.abs(mean - data.y_test) < 1.96 * std)
        report(f"{name}: % inside the 95% band", covered, at_least=92, at_most=99)


def flights():
    """On the split of benches/sampler.py."""
    X, y, X_test, y_test = split()
    score = partial(unexplained, X_test, y_test)
    ours = trial(partial(GPRegressor().fit, X, y), score)
    theirs = best_boosting(HistGradientBoostingRegressor, X, y, score)
    mse, time = apart(compared("Flights", "boosting", "MSE", ours, theirs))
    detail = f"{both_errors(ours, theirs)} of the variance"
    report("flights: test MSE over boosting's", mse.error, at_most=1, detail=detail, versus=[mse])
    report_times("flights", ours, theirs, time, at_most=5)


def satellite():
    """The targets are the best scores in Heaton et al. (2019)."""
    needs_data()
    data, model = datasets.load_satellite_temperatures(), GPRegressor()
    elapsed = seconds(partial(model.fit, data.X_train, data.y_train))[0]
    mean, std = model.predict(data.X_test, return_std=True, include_noise=True)
    miss, z = data.y_test - mean, (data.y_test - mean) / std
    crps = std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    scores = {"MAE": np.abs(miss).mean(), "RMSE": np.sqrt(np.mean(miss**2)), "CRPS": crps.mean()}
    for (name, score), best in zip(scores.items(), (1.10, 1.53, 0.83), strict=True):
        peer = "the best published"
        versus = [Comparison("A map", peer, error=score / best, loss="three scores")]
        report(f"satellite: {name}", score, at_most=best, peers={peer: best}, versus=versus)
    inside, detail = 100 * np.mean(np.abs(z) < 1.96), f"fit in {duration(elapsed)}"
    report("satellite: % inside the 95% band", inside, detail=detail)


def against_gpboost():
    """Both have Matern 3/2 per column, a constant mean, 20 neighbours, and 160 to predict."""
    needs_data()
    data = datasets.load_uci("kin40k")
    # GPBoost misreads arrays that are not contiguous.
    X, y, X_test = map(
        np.ascontiguousarray, (data.X_train[:10_000], data.y_train[:10_000], data.X_test)
    )

    def predicted(model):
        return model.fit(X, y).predict(X_test, return_std=True)[0]

    def by_gpboost(has_start=False, **search):
        options = {"cov_function": "matern_ard", "cov_fct_shape": 1.5, "num_neighbors": 20}
        peer = gpboost.GPModel(gp_coords=X, gp_approx="vecchia", **options)
        search["delta_rel_conv"] = relative(VECCHIA_GAIN, model.log_marginal_likelihood_value_)
        if has_start:
            lengths = X.std(axis=0) * X.shape[1] ** 0.5
            search["init_cov_pars"] = np.r_[0.1 * y.var(), y.var(), lengths]
        peer.fit(y=y, X=np.ones((len(y), 1)), params=search)
        peer.set_prediction_data(num_neighbors_pred=160)
        ones = np.ones((len(X_test), 1))
        return peer.predict(gp_coords_pred=X_test, X_pred=ones, predict_var=True)["mu"]

    model = GPRegressor(Matern(nu=1.5, ard=True), solver="vecchia", n_neighbors=20)
    name, score = "10,000 rows of kin40k:", partial(error, data)
    ours = trial(partial(predicted, model), score)
    theirs = best_fit(by_gpboost, score, GPBOOST, TIE)
    rmse, time = apart(compared("Vecchia", "GPBoost", "RMSE", ours, theirs))
    what, detail = f"{name} times faster than GPBoost", both_times(ours, theirs)
    report(what, 1 / time.time, at_least=20, detail=detail, versus=[time])
    detail = both_errors(ours, theirs, 4)
    report(f"{name} RMSE over GPBoost's", rmse.error, at_most=1, detail=detail, versus=[rmse])
    default = trial(partial(predicted, GPRegressor(solver="vecchia", ensemble=None)), score)
    report(f"{name} RMSE of the default kernel", default.error, detail=duration(default.seconds))


def three_columns(rows, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(rows, 3))
    return X, np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]) + X[:, 2] ** 2 + rng.normal(0, 0.1, rows)


def against_a_search():
    """SciPy only finds each row's neighbours, on all cores."""
    (X, y), (X_test, y_test) = three_columns(300_000), three_columns(50_000, seed=1)
    model, name = GPRegressor(ensemble=None), "300,000 rows, 3 columns:"
    best = best_of(
        {
            "amble": partial(model.fit, X, y),
            "scipy": lambda: spatial.KDTree(X).query(X, 30, workers=-1),
        }
    )
    ratio, detail = best["amble"] / best["scipy"], " and ".join(map(duration, best.values()))
    report(f"{name} time over SciPy's search for 30 neighbours", ratio, at_most=2.5, detail=detail)

    def loss(theta):
        value, gradient = model.log_marginal_likelihood(theta, eval_gradient=True)
        return -value / len(y), -gradient / len(y)

    *lengths, variance, noise = np.exp(optimize.minimize(loss, model.theta_, jac=True).x)
    kernel = MaternWalk(lengths, nu=0.5, variance=variance)
    whole = GPRegressor(kernel, noise=noise, optimize=False).fit(X, y)
    errors = [np.sqrt(np.mean((each.predict(X_test) - y_test) ** 2)) for each in (model, whole)]
    report(f"{name} RMSE over that at all the terms' optimum", errors[0] / errors[1], at_most=1.01)


def large_fit(rows):
    return partial(GPRegressor(ensemble=None).fit, *three_columns(rows))


def growth():
    (less, short, _), (more, long, _) = (peak_bytes(large_fit, rows) for rows in (10**6, 10**7))
    name, detail = "ten million rows, 3 columns:", f"{duration(long)} and {duration(short)}"
    report(f"{name} time over a million's", long / short, at_most=12, detail=detail)
    report(f"{name} memory over a million's", more / less, at_most=12)
    report(f"{name} GB, the input's 0.32 included", more / 1e9 + 0.32, at_most=4)


if __name__ == "__main__":
    main(accuracy, flights, satellite, against_gpboost, against_a_search, growth)
