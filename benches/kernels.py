"""The drop-in regressor against scikit-learn's, and every kernel against Matern 5/2."""

import numpy as np
from dense import amble_likelihood, problem, sklearn_kernel
from harness import best_of, duration, main, report, seconds
from results import Comparison
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk

from amble import compat
from amble import kernels as k


def drop_in():
    """Both run scikit-learn's own search, and so stop by the same rule."""
    X, y = problem(1000)
    (ours, fast), (theirs, slow) = (
        seconds(lambda m=m: m.GaussianProcessRegressor(sklearn_kernel(1.0, 0.1)).fit(X, y))
        for m in (compat, gaussian_process)
    )
    detail = f"amble {duration(ours)}, scikit-learn {duration(theirs)}"
    report(
        "compat fit, 1000 rows: times faster than scikit-learn",
        theirs / ours,
        at_least=10,
        detail=detail,
        versus=[Comparison("Drop-in fit", "scikit-learn", ours / theirs)],
    )
    gain = fast.log_marginal_likelihood_value_ - slow.log_marginal_likelihood_value_
    report(
        "compat fit, 1000 rows: log likelihood above scikit-learn's",
        gain,
        at_least=-0.1,
        versus=[
            Comparison(
                "Drop-in fit",
                "scikit-learn",
                error=np.exp(-gain / len(y)),
                loss="likelihood per row",
            )
        ],
    )


class PythonRBF(sk.RBF):
    """A subclass, and so called back."""


def level(X):
    return np.floor(4 * X[:, 0])


def library():
    X, y = problem(2000)
    ard = {"ard": True}
    held = {
        "RBF": k.RBF(**ard),
        "OrnsteinUhlenbeck": k.OrnsteinUhlenbeck(**ard),
        "RationalQuadratic": k.RationalQuadratic(**ard),
        "GammaExponential": k.GammaExponential(**ard),
        "RBF, rank 2": k.RBF(rank=2, **ard),
        "Walk(RationalQuadratic)": k.Walk(k.RationalQuadratic(**ard)),
        "Walk(LocallyPeriodic)": k.Walk(k.LocallyPeriodic(active_dims=0)),
        "Periodic": k.Periodic(),
        "LocallyPeriodic": k.LocallyPeriodic(),
        "Cosine": k.Cosine(),
        "Linear": k.Linear(),
        "Polynomial": k.Polynomial(3),
        "Brownian": k.Brownian(),
        "Coregion": k.Warped(k.Coregion(4), level),
        "FeatureMap": k.FeatureMap(np.sin),
        "Warped": k.Warped(k.RBF(**ard), np.sqrt),
        "Matern to the power 1.5": k.Matern(nu=2.5, **ard) ** 1.5,
    }
    reported = {
        "Matern, nu = 1.2": k.Matern(nu=1.2, **ard),
        "SpectralMixture(4)": k.SpectralMixture(4),
        "StringKernel, 4 strings": k.StringKernel(k.RBF(), n_strings=4, active_dims=0),
        "MembraneKernel, full": k.MembraneKernel([k.RBF()] * 8, "full"),
        "a Python kernel": PythonRBF([1.5] * 8),
    }
    kernels = {"reference": k.Matern(nu=2.5, **ard), **held, **reported}
    work = {name: amble_likelihood(kernel, X, y) for name, kernel in kernels.items()}
    for name, evaluate in work.items():
        assert np.isfinite(evaluate()[0]), name
    best = best_of(work, rounds=2, budget=0)
    for name in [*held, *reported]:
        ratio, limit = best[name] / best["reference"], 2 if name in held else None
        report(f"{name}: time over Matérn 5/2's", ratio, at_most=limit)


if __name__ == "__main__":
    main(drop_in, library)
