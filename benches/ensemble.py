"""The default ensemble: on flawed tables, TabArena and simulators.

Make choices on other seeds than 0, which is the one reported, and not on TabArena.
"""

import warnings

import numpy as np
import pandas as pd
from harness import data_folder, main, report
from results import Comparison
from scipy.stats import gmean, qmc
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from table_problems import PROBLEMS, simulated

from amble import GPRegressor
from amble.kernels import Matern

CLEARLY_WORSE = 1.25


def error(model, X, y, new, truth):
    # Copies and noise-free functions rightly get warnings, which say nothing of the error.
    with warnings.catch_warnings(action="ignore"):
        return np.sqrt(np.mean((model.fit(X, y).predict(new) - truth) ** 2))


def both_errors(*split):
    """The ensemble's and the single walk's."""
    return np.array([error(GPRegressor(ensemble=it), *split) for it in ("auto", None)])


def best_plain_error(problem):
    table = pd.get_dummies(pd.concat([problem.X, problem.new])).astype(float)
    X, new = np.split(table.fillna(table.median()).to_numpy(), [len(problem.y)])
    models = (
        ExtraTreesRegressor(min_samples_leaf=2, random_state=0),
        HistGradientBoostingRegressor(min_samples_leaf=10),
        make_pipeline(StandardScaler(), RidgeCV()),
    )
    return min(error(model, X, problem.y, new, problem.truth) for model in models)


def flawed_tables():
    problems = [simulated(0, number) for number in range(PROBLEMS)]
    ratios = np.array(
        [both_errors(it.X, it.y, it.new, it.truth) / best_plain_error(it) for it in problems]
    )
    is_worse = ratios > CLEARLY_WORSE
    for problem, ratio in zip(problems, ratios[:, 0], strict=True):
        if ratio > CLEARLY_WORSE:
            print(f"({problem.name}: {ratio:.2f})")
    ours, single = 100 * is_worse.mean(axis=0)
    detail = f"{is_worse[:, 0].sum()} of {PROBLEMS}; the single walk has {single:.0f}%"
    report("flawed tables: % clearly worse than a plain method", ours, at_most=2, detail=detail)
    ours, single = gmean(ratios)
    report(
        "flawed tables: RMSE over the best plain method's, geometric mean",
        ours,
        detail=f"the single walk has {single:.2f}",
        versus=[Comparison("Tables", "best plain method", error=ours, loss="RMSE", is_mean=True)],
    )


def over_catboost(is_small):
    """On the sets of TabArena that have under 2000 rows, or on the others: by set."""
    folder = data_folder("tabarena")
    published = pd.read_csv(folder / "published.csv").set_index(["dataset", "method"]).rmse
    ratios = {}
    for path in sorted(folder.glob("*.csv.gz")):
        table, name = pd.read_csv(path), path.name.removesuffix(".csv.gz")
        if (len(table) < 2000) == is_small:
            X, y, test = table.iloc[:, 1:-1], table.iloc[:, -1], table.fold == 0
            found = error(GPRegressor(), X[~test], y[~test], X[test], y[test])
            ratios[name] = found / published[name, "CAT (default)"]
            print(f"({name}: {ratios[name]:.3f})", flush=True)
    return ratios


def tabarena():
    small = over_catboost(is_small=True)
    ratios = small | over_catboost(is_small=False)
    for title, some, limit in (("five small sets", small, 0.89), ("eleven sets", ratios, 0.94)):
        mean = gmean(list(some.values()))
        versus = [Comparison("Tables", "CatBoost", error=mean, loss="RMSE", is_mean=True)]
        what = f"TabArena's {title}: RMSE over CatBoost's, geometric mean"
        report(what, mean, at_most=limit, versus=versus)
    worst = max(ratios, key=ratios.get)
    versus = [Comparison("Tables", "CatBoost", error=ratios[worst], loss="RMSE")]
    what = "the worst of the eleven: RMSE over CatBoost's"
    report(what, ratios[worst], at_most=1.03, detail=worst.replace("_", " "), versus=versus)


def borehole(well, radius, upper, high, lower, low, length, conductivity):
    log = np.log(radius / well)
    resistance = 1 + 2 * length * upper / (log * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (high - low) / (log * resistance)


def piston(mass, area, volume, spring, pressure, ambient, filling):
    force, gas = (
        pressure * area + 19.62 * mass - spring * volume / area,
        pressure * volume * ambient / filling,
    )
    filled = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / filled**2))


def wing_weight(area, fuel, aspect, sweep, pressure, taper, chord, load, gross, paint):
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * chord / cos) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * pressure**0.006 * shape * (load * gross) ** 0.49
        + area * paint
    )


# With the lower and the upper bounds of their inputs.
SIMULATORS = {
    borehole: (
        [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855],
        [0.15, 5e4, 115600, 1110, 116, 820, 1680, 12045],
    ),
    piston: ([30, 0.005, 0.002, 1000, 9e4, 290, 340], [60, 0.02, 0.01, 5000, 11e4, 296, 360]),
    wing_weight: (
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    ),
}


def simulators():
    ratios = {}
    for function, (low, high) in SIMULATORS.items():
        for runs in (50, 200):
            of_seeds = []
            for seed in range(3):
                design = qmc.LatinHypercube(len(low), seed=seed)
                X, new = (qmc.scale(design.random(count), low, high) for count in (runs, 1000))
                split = X, function(*X.T), new, function(*new.T)
                smooth = error(GPRegressor(Matern(nu=2.5, ard=True)), *split)
                of_seeds.append(both_errors(*split) / smooth)
            ratios[f"{function.__name__.replace('_', ' ')} at {runs} runs"] = gmean(of_seeds)
    worst = max(ratios, key=lambda name: ratios[name][0])
    detail = f"{worst}; the single walk has up to {max(it[1] for it in ratios.values()):.1f}"
    report(
        "three simulators: the worst RMSE over Matérn 5/2's",
        ratios[worst][0],
        at_most=1.1,
        detail=detail,
    )


if __name__ == "__main__":
    main(flawed_tables, tabarena, simulators)
