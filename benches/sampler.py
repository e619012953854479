"""The string-GP sampler on the flights, as in section 6.3 of Samo and Roberts (2016)."""

import time
from functools import partial

import numpy as np
from boosting import best_boosting, report_times
from contest import apart, compared, trial
from harness import duration, main, peak_bytes, report, seconds
from sklearn.ensemble import HistGradientBoostingRegressor

from amble import StringGPRegressor, datasets


def split(rows=None):
    """Two thirds for training, or ``rows`` of those, and the rest for testing."""
    data = datasets.load_flights()
    train, test = np.split(np.random.default_rng(0).permutation(len(data.target)), [182_568])
    return data.data[train[:rows]], data.target[train[:rows]], data.data[test], data.target[test]


def unexplained(X, y, model):
    return 1 - model.score(X, y)


def on_predictions(model, figure):
    return [row[figure] for name, row in model.summary().quantities.items() if name[0] == "f"]


def flights():
    X, y, X_test, y_test = split()
    model, score = StringGPRegressor(random_state=0), partial(unexplained, X_test, y_test)
    theirs = best_boosting(HistGradientBoostingRegressor, X, y, score)
    ours = trial(partial(model.fit, X, y), score)
    mse, speed = apart(compared("Flights, string GP", "boosting", "MSE", ours, theirs))
    report(
        "string GP, flights: test MSE over the variance",
        ours.error,
        at_most=0.71,
        peers={"boosting": theirs.error},
        versus=[mse],
    )
    plain = StringGPRegressor(change_points=False, random_state=0).fit(X, y)
    errors = ours.error, score(plain)
    name, detail = (
        "string GP, flights: test MSE over that without change points",
        f"which is {errors[1]:.3f}",
    )
    report(name, errors[0] / errors[1], at_most=1, detail=detail)
    report_times("string GP, flights", ours, theirs, speed, at_most=3)
    detail = f"over all monitored quantities {model.r_hat_:.2f}"
    worst = max(on_predictions(model, "r_hat"))
    report(
        "string GP, flights: worst R-hat of the 20 monitored predictions",
        worst,
        at_most=1.05,
        detail=detail,
    )


def efficiency():
    X, y, _, _ = split(100_000)
    rates = []
    # A short run flatters the slow sampler: even a stuck chain is credited with a few samples.
    for sampler, draws in (("collapsed", 500), ("elliptical", 150)):
        model = StringGPRegressor(sampler=sampler, n_draws=draws, n_warmup=draws, random_state=0)
        elapsed = seconds(lambda model=model: model.fit(X, y))[0]
        size = np.median(on_predictions(model, "ess"))
        rates.append((size / elapsed, f"{sampler} {size:.3g} in {duration(elapsed)}"))
    report(
        "100,000 rows: median effective samples per second, over the elliptical sampler's",
        rates[0][0] / rates[1][0],
        at_least=100,
        detail="; ".join(detail for _, detail in rates),
    )


def resampled(rows):
    """Drawn with replacement from the 273,853 flights: a test of cost, not of accuracy."""
    data = datasets.load_flights()
    chosen = np.random.default_rng(0).integers(0, len(data.target), rows)
    X, y = data.data[chosen], data.target[chosen]

    def work():
        start = time.process_time()
        model = StringGPRegressor(n_draws=2500, n_warmup=2500, random_state=0).fit(X, y)
        return {
            "seconds": time.process_time() - start,
            "r_hat": model.r_hat_,
            "of_predictions": max(on_predictions(model, "r_hat")),
        }

    return work


def millions():
    (memory, _, large), small = peak_bytes(resampled, 5_930_000), resampled(593_000)()
    name = "5.93 million resampled rows:"
    report(f"{name} CPU minutes for 10,000 iterations", large["seconds"] / 60, at_most=5.5)
    report(f"{name} GB beyond the input", memory / 1e9, at_most=1.5)
    report(f"{name} CPU time over a tenth's", large["seconds"] / small["seconds"], at_most=10)
    for rows, run in ((name, large), ("593,000 resampled rows:", small)):
        detail = f"{run['of_predictions']:.2f} over the monitored predictions"
        report(f"{rows} worst R-hat", run["r_hat"], at_most=1.1, detail=detail)


if __name__ == "__main__":
    main(flights, efficiency, millions)
