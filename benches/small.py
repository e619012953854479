"""The cost of small calls: predicting one point, and importing."""

import subprocess
import sys
from functools import partial

import numpy as np
from harness import best_of, duration, main, report
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from amble import GPRegressor


def one_point():
    rng = np.random.default_rng(0)
    for rows, width in ((100, 1), (100, 8), (2000, 1), (2000, 8)):
        X = rng.normal(size=(rows, width))
        y, kernel = np.sin(X[:, 0]), 1.0 * sk.Matern(np.ones(width)) + sk.WhiteKernel()
        models = GPRegressor(optimize=False), GaussianProcessRegressor(kernel, optimizer=None)
        for with_std in (False, True):
            calls = (partial(model.fit(X, y).predict, X[:1] + 0.1, with_std) for model in models)
            ours, theirs = best_of(dict(enumerate(calls)), rounds=2, budget=0.1).values()
            report(
                f"one point{' with std' * with_std}, from {rows} x {width}: time over "
                "scikit-learn's",
                ours / theirs,
                at_most=1,
                detail=f"{duration(ours)} and {duration(theirs)}",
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
