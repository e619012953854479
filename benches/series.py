"""The state-space solver against celerite2, and the Toeplitz solver against the dense one."""

from functools import partial

import celerite2
import numpy as np
from harness import best_of, duration, main, peak_bytes, report
from results import DEFAULTS, Comparison

from amble import GPRegressor
from amble.kernels import Matern, MaternWalk, Periodic, SpectralMixture

CELERITE = {DEFAULTS: {}, "order unchecked": {"check_sorted": False}}


def series(rows, seed=0):
    """A smooth walk with noise, at uneven times in order."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, rows, rows))
    slope = np.convolve(rng.normal(size=rows), np.exp(-np.arange(100) / 20), "same")
    return t[:, None], 0.05 * np.cumsum(slope * np.gradient(t)) + 0.3 * rng.normal(size=rows)


def celerite_likelihood(X, y, **options):
    gp = celerite2.GaussianProcess(celerite2.terms.Matern32Term(sigma=1.0, rho=30.0))
    t, noise = X[:, 0].copy(), np.full(len(y), 0.1)
    return lambda: (gp.compute(t, diag=noise, **options), gp.log_likelihood(y))[1]


def likelihood():
    X, y = series(10**6)
    gp = GPRegressor(Matern(30.0, variance=1.0), optimize=False).fit(X, y)
    theta = np.log([30, 1, 0.1])
    best = best_of(
        {
            "amble": partial(gp.log_marginal_likelihood, theta),
            "gradient": partial(gp.log_marginal_likelihood, theta, True),
            **{name: celerite_likelihood(X, y, **it) for name, it in CELERITE.items()},
        }
    )
    setting = min(CELERITE, key=best.get)
    detail = f"{duration(best['amble'])} and {duration(best[setting])}"
    ratio = best["amble"] / best[setting]
    report(
        "Matérn 3/2 likelihood, a million points: time over celerite2's",
        ratio,
        at_most=0.5,
        detail=detail,
        versus=[Comparison("A long series", "celerite2", ratio, setting=setting)],
    )
    ratio = best["gradient"] / best["amble"]
    report(
        "the same with its gradient: time over the likelihood's",
        ratio,
        at_most=3,
        detail=duration(best["gradient"]),
    )


def fit_and_predict(rows):
    (X, y), new = series(rows), np.random.default_rng(1).uniform(0, rows, (rows, 1))
    return lambda: GPRegressor().fit(X, y).predict(new, return_std=True)


def end_to_end():
    best = best_of(
        {"amble": fit_and_predict(10**6), "celerite2": celerite_likelihood(*series(10**6))}
    )
    ratio, name = best["amble"] / best["celerite2"], "default fit and predictions,"
    report(
        f"{name} a million points: time over one celerite2 likelihood's",
        ratio,
        at_most=25,
    )
    (small, _, _), (large, elapsed, _) = (
        peak_bytes(fit_and_predict, rows) for rows in (10**6, 10**7)
    )
    report(f"{name} a million points: seconds", best["amble"])
    report(f"{name} a million points: MB", small / 1e6, at_most=500)
    report(
        f"{name} ten million: time over a million's",
        elapsed / best["amble"],
        at_most=12,
        detail=duration(elapsed),
    )
    report(f"{name} ten million: memory over a million's", large / small, at_most=12)


def hourly(rows, missing):
    """A smooth walk with a daily pattern and noise, less a share of its rows."""
    rng, t = np.random.default_rng(0), np.arange(float(rows))
    slope = np.convolve(rng.normal(size=rows), np.exp(-np.arange(200) / 30), "same")
    day = 2 * np.exp(np.sin(np.pi * t / 12)) + np.cos(np.pi * t / 6 + 1)
    y, kept = 0.01 * np.cumsum(slope) + day + rng.normal(0, 0.3, rows), rng.random(rows) >= missing
    return t[kept, None], y[kept]


def season():
    seasonal = GPRegressor(MaternWalk() + Periodic(period=24))
    for label, missing in (("hours", 0), ("hours, a tenth missing", 0.1)):
        work = {
            "walk": partial(GPRegressor(MaternWalk()).fit, *hourly(26_000, missing)),
            "season": partial(seasonal.fit, *hourly(26_000, missing)),
            "longer": partial(seasonal.fit, *hourly(260_000, missing)),
        }
        best, name = best_of(work), f"a walk and a daily season on 26,000 {label}:"
        ratio, detail = best["season"] / best["walk"], duration(best["season"])
        report(f"{name} time over the walk's alone", ratio, at_most=6, detail=detail)
        ratio, detail = best["longer"] / best["season"], duration(best["longer"])
        report(f"{name} cost of ten times the data", ratio, at_most=12, detail=detail)


def mixture(rows, solver, optimize=False):
    rng = np.random.default_rng(0)
    t = np.arange(float(rows))
    y = (
        np.sin(t / 7)
        + np.convolve(rng.normal(size=rows), np.ones(9) / 3, "same")
        + rng.normal(size=rows)
    )
    peaks = {"frequencies": np.linspace(0.01, 0.2, 16), "scales": 0.005, "weights": 0.1}
    return (
        GPRegressor(SpectralMixture(16, **peaks), solver=solver, optimize=optimize),
        t[:, None],
        y,
    )


def long_mixture():
    model, X, y = mixture(50_000, "toeplitz")
    # A search holds nothing more than its every iteration does, so one with few is enough.
    model.kernel.set_params(
        frequencies_bounds="fixed", scales_bounds="fixed", weights_bounds="fixed"
    )
    return lambda: model.set_params(optimize=True).fit(X, y).predict(X[:500] + 0.5, return_std=True)


def toeplitz():
    work = {}
    for solver in ("toeplitz", "dense"):
        model, X, y = mixture(1800, solver)
        work[solver] = partial(model.fit(X, y).log_marginal_likelihood, eval_gradient=True)
    best = best_of(work)
    detail = ", ".join(f"{name} {duration(value)}" for name, value in best.items())
    name = "Toeplitz, 16 components,"
    report(
        f"{name} 1800 points: times faster than dense",
        best["dense"] / best["toeplitz"],
        at_least=20,
        detail=detail,
    )
    peak, elapsed, _ = peak_bytes(long_mixture)
    report(
        f"{name} 50,000 points, fit and predict: MB",
        peak / 1e6,
        at_most=200,
        detail=duration(elapsed),
    )


if __name__ == "__main__":
    main(likelihood, end_to_end, season, toeplitz)
