"""Learns the forecaster's priors, and writes them with its terms to ``priors.json``.

    python tools/forecast_priors.py [family ...]

It needs the ``bench`` extra. Each family's log variances get a joint normal prior, learned by
expectation-maximisation over the Laplace posteriors of the series in ``forecast_series.py``.
Install amble again to use the result. Saved models hold their own variances, and do not change.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from forecast_series import training_series

from amble import _core
from amble._estimators.forecasting.history import History
from amble._estimators.forecasting.settings import family_of
from amble._records import ForecastSettings

PRIORS = Path(__file__).parents[1] / "python/amble/_estimators/forecasting/priors.json"
FIRST_MEAN, FIRST_VARIANCE = -2.5, 4.0
# Each round keeps this share of an independent prior with the first variance, since series at large
# differ more than those of one collection do.
ROUNDS, SHRINKAGE = 8, 0.25
YEAR = 365.25


def trend(unit, walks, reverting):
    """Scales are in steps."""
    return [
        {"kind": "noise"},
        {"kind": "brownian", "scale": unit / 2},
        {"kind": "drift", "scale": unit},
        *({"kind": "walk", "scale": scale} for scale in walks),
        *({"kind": "reverting", "scale": scale} for scale in reverting),
    ]


def season(kind, period, harmonics, falloffs, scale=1):
    """The scale is in periods."""
    shared = {"kind": f"{kind}_season", "scale": scale, "period": period, "harmonics": harmonics}
    return [{**shared, "falloff": falloff} for falloff in falloffs]


def economic(steps):
    """For this many steps a year."""
    terms = trend(steps, [steps, 8 * steps], [steps / 2]) + walking(steps, 24, [3, 0])
    return {"days_per_step": YEAR / steps, "lag": steps, "terms": terms}


def walking(period, harmonics, falloffs):
    return season("fixed", period, harmonics, falloffs) + season(
        "walking", period, harmonics, falloffs, 10
    )


FAMILIES = {
    "yearly": {"days_per_step": YEAR, "lag": 1, "terms": trend(1, [2, 20], [0.5])},
    "quarterly": economic(4),
    "monthly": economic(12),
    "weekly": {
        "days_per_step": 7,
        "lag": 13,
        "terms": trend(52, [4, 52, 416], [3, 26]) + walking(YEAR / 7, 26, [3, 0]),
    },
    "daily": {
        "days_per_step": 1,
        "lag": 7,
        "terms": trend(90, [10, 90, 1000], [2, 14, 90])
        + season("fixed", 7, 24, [1])
        + season("walking", 7, 24, [1], 10)
        + season("reverting", 7, 24, [1], 4)
        + season("fixed", YEAR, 24, [3, 0]),
    },
    # In a smooth series a slope that will fade looks like a straight line, so there is none.
    "smooth daily": {
        "days_per_step": 1,
        "lag": 7,
        "is_for_smooth": True,
        "terms": [term for term in trend(90, [8, 30], []) if term["kind"] != "drift"]
        + season("fixed", 7, 24, [1])
        + season("fixed", YEAR, 24, [3]),
    },
    "hourly": {
        "days_per_step": 1 / 24,
        "lag": 24,
        "terms": trend(24, [2, 24, 200], [3, 12, 96])
        + walking(24, 48, [3, 1])
        + season("reverting", 24, 12, [3, 1], 2)
        + season("fixed", 168, 126, [2, 0])
        + season("walking", 168, 126, [2], 10)
        + season("fixed", 24 * YEAR, 3, [3]),
    },
}


def volatility(family):
    """``src/forecast/volatility.rs`` explains these."""
    if family["days_per_step"] < 28:
        return {"discount": 0.97, "prior_rows": 20, "spread": 0.7}
    return {"discount": 0.875, "prior_rows": 10, "spread": 0.7}


def expectation(prior, history):
    """The mean and covariance of all the family's log variances, given one series."""
    settings = ForecastSettings(
        [family_of(prior | {"is_for_smooth": False})],
        None,
        None,
        finds_spikes=True,
        pairs=0,
        seed=0,
    )
    covariates = history.covariates(history.times, history.regressors)
    fit = _core.FittedForecast.fit(
        _core.Runner(1), settings, history.calendar, covariates, history.y
    )
    mean, covariance, seen = np.array(prior["mean"]), np.array(prior["covariance"]), fit.sources
    # The terms of a season that is longer than the series follow from the others.
    before = covariance[np.ix_(seen, seen)]
    gain = np.linalg.solve(before, covariance[seen]).T
    # Any further terms are jumps in the level.
    mode, after = fit.mode[: len(seen)], fit.covariance[: len(seen), : len(seen)]
    return mean + gain @ (mode - mean[seen]), covariance + gain @ (after - before) @ gain.T


def learn(family, series):
    size, histories = len(family["terms"]), [History.read(it.index, it, None) for it in series]
    first = FIRST_VARIANCE * np.eye(size)
    prior = {
        **family,
        "volatility": volatility(family),
        "mean": np.full(size, FIRST_MEAN),
        "covariance": first,
    }
    for _ in range(ROUNDS):
        with ThreadPoolExecutor(2) as pool:
            found = pool.map(expectation, [prior] * len(histories), histories)
            means, covariances = map(np.array, zip(*found, strict=True))
        covariance = np.cov(means.T) + covariances.mean(axis=0)
        covariance += SHRINKAGE * (first - covariance)
        prior = {**prior, "mean": means.mean(axis=0), "covariance": (covariance + covariance.T) / 2}
    return prior | {key: prior[key].round(3).tolist() for key in ("mean", "covariance")}


def write(priors):
    """A line for each term and each row."""
    text = json.dumps(priors)
    for mark in ('{"kind"', '"mean"', '"covariance"', *(f'"{name}"' for name in priors)):
        text = text.replace(f" {mark}", f"\n{mark}")
    PRIORS.write_text(text.replace("], [", "],\n[") + "\n")


if __name__ == "__main__":
    priors = json.loads(PRIORS.read_text()) if PRIORS.exists() else {}
    for name in sys.argv[1:] or FAMILIES:
        priors[name] = learn(FAMILIES[name], [series for _, series in training_series(name)])
        print(name, priors[name]["mean"], flush=True)
        write(priors)
