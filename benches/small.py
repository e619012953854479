"""The cost of small calls: predicting one point, and importing."""

import subprocess
import sys
from functools import partial
from itertools import product

import numpy as np
from harness import best_of, duration, main, report
from results import DEFAULTS, Comparison
from sklearn import config_context
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from amble import GPRegressor

# Its guide's advice for fast predictions.
SKLEARN = {DEFAULTS: {}, "unchecked": {"assume_finite": True}}


def call_time(model, point, with_std, **config):
    with config_context(**config):
        return best_of({0: partial(model.predict, point, with_std)}, rounds=1, budget=0.1)[0]


def one_point():
    rng = np.random.default_rng(0)
    sizes = (100, 1), (100, 8), (400, 8), (2000, 1), (2000, 8)
    for (rows, width), is_skewed in product(sizes, (False, True)):
        X = rng.normal(size=(rows, width))
        y = np.sin(X[:, 0]) + rng.normal(0, 0.2, rows)
        y, kernel = (
            np.exp(y) if is_skewed else y,
            1.0 * sk.Matern(np.ones(width)) + sk.WhiteKernel(),
        )
        gp, peer = (
            GPRegressor().fit(X, y),
            GaussianProcessRegressor(kernel, optimizer=None).fit(X, y),
        )
        for with_std in (False, True):
            calls = {"amble": (gp, {})} | {name: (peer, it) for name, it in SKLEARN.items()}
            turns = [
                [call_time(model, X[:1] + 0.1, with_std, **it) for model, it in calls.values()]
                for _ in range(2)
            ]
            best = dict(zip(calls, np.min(turns, axis=0), strict=True))
            setting = min(SKLEARN, key=best.get)
            ours, theirs = best["amble"], best[setting]
            report(
                f"{rows} by {width}{', skewed' * is_skewed}, mean{' and std' * with_std}: "
                "time over scikit-learn's",
                ours / theirs,
                at_most=1,
                detail=f"{duration(ours)} and {duration(theirs)}; {gp.n_averaged_} averaged"
                + ", warped" * bool(gp.warp_),
                versus=[
                    Comparison("One prediction", "scikit-learn", ours / theirs, setting=setting)
                ],
            )


def importing():
    statements = [
        "import amble",
        "from amble import GPRegressor",
        "import sklearn.gaussian_process",
    ]
    best = best_of(
        {
            statement: partial(subprocess.run, [sys.executable, "-c", statement], check=True)
            for statement in statements
        }
    )
    theirs = best.pop(statements[-1])
    for statement, ours in best.items():
        detail = f"{duration(ours)} and {duration(theirs)}"
        report(
            f"`{statement}`: time over scikit-learn's",
            ours / theirs,
            at_most=1.2,
            detail=detail,
            versus=[Comparison("Importing", "scikit-learn", ours / theirs)],
        )


if __name__ == "__main__":
    main(one_point, importing)
