"""The Vecchia solver: accuracy on two large UCI sets, speed against GPBoost, and growth."""

import warnings

import gpboost
import numpy as np
from harness import duration, main, needs_data, peak_bytes, report, seconds

from amble import ApproximationWarning, GPRegressor, datasets

warnings.simplefilter("ignore", ApproximationWarning)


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


def against_gpboost():
    needs_data()
    data = datasets.load_uci("kin40k")
    # GPBoost misreads arrays that are not contiguous.
    X, y, X_test = map(
        np.ascontiguousarray, (data.X_train[:10_000], data.y_train[:10_000], data.X_test)
    )

    def ours():
        return GPRegressor(solver="vecchia").fit(X, y).predict(X_test, return_std=True)[0]

    def theirs():
        options = {"cov_function": "matern_ard", "cov_fct_shape": 1.5, "num_neighbors": 20}
        model = gpboost.GPModel(gp_coords=X, gp_approx="vecchia", **options)
        model.fit(y=y - y.mean())
        return y.mean() + model.predict(gp_coords_pred=X_test, predict_var=True)["mu"]

    (own_time, own), (peer_time, peer) = seconds(ours), seconds(theirs)
    detail = f"{duration(own_time)} and {duration(peer_time)}"
    report(
        "10,000 rows of kin40k: times faster than GPBoost",
        peer_time / own_time,
        at_least=20,
        detail=detail,
    )
    detail = f"{error(data, own):.3f} and {error(data, peer):.3f}"
    report(
        "10,000 rows of kin40k: RMSE over GPBoost's",
        error(data, own) / error(data, peer),
        at_most=1,
        detail=detail,
    )


def three_columns(rows):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(rows, 3))
    y = np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]) + X[:, 2] ** 2 + rng.normal(0, 0.1, rows)
    return lambda: GPRegressor().fit(X, y).n_evaluations_


def growth():
    (_, small, few), (memory, large, many) = (peak_bytes(three_columns, n) for n in (10**5, 10**6))
    report("a million rows, 3 columns: GB", memory / 1e9, at_most=2)
    detail = f"{duration(large)} and {duration(small)}; {many} and {few} evaluations on all rows"
    report("a million rows: time over 100,000's", large / small, at_most=13, detail=detail)


if __name__ == "__main__":
    main(accuracy, against_gpboost, growth)
