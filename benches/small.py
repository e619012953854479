"""The cost of small calls: predicting one point, and importing."""

import subprocess
import sys
from functools import partial
from itertools import product

import numpy as np
from harness import best_of, duration, main, report
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from amble import GPRegressor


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
            calls = (partial(model.predict, X[:1] + 0.1, with_std) for model in (gp, peer))
            ours, theirs = best_of(dict(enumerate(calls)), rounds=2, budget=0.1).values()
            report(
                f"{rows} by {width}{', skewed' * is_skewed}, mean{' and std' * with_std}: "
                "time over scikit-learn's",
                ours / theirs,
                at_most=1,
                detail=f"{duration(ours)} and {duration(theirs)}; {gp.n_averaged_} averaged"
                + ", warped" * bool(gp.warp_),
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
            f"`{statement}`: time over scikit-learn's", ours / theirs, at_most=1.2, detail=detail
        )


if __name__ == "__main__":
    main(one_point, importing)
