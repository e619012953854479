"""Seeded fits on both sides of the search's thresholds, and a record of what each finds.

Run this file to write pinned_fits.json again. On one machine, a change that is meant to leave the
search alone must leave that file the same to the last digit.
"""

import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from amble import GPClassifier, GPRegressor
from amble import kernels as k
from amble.priors import LogNormal

RECORD = Path(__file__).with_suffix(".json")
NEW_ROWS = 4


def smooth(X):
    return np.sin(X[:, 0]) + 0.3 * X[:, -1] + 0.5 * np.cos(X[:, len(X.T) // 2])


def noisy(rng, X):
    return smooth(X) + 0.3 * rng.normal(size=len(X))


def exact(rng, X):
    return smooth(X)


def skewed(rng, X):
    return np.exp(noisy(rng, X))


def fine(rng, X):
    return np.sin(9 * X[:, 0]) * np.sin(7 * X[:, 1]) + 0.3 * noisy(rng, X)


def cycle(rng, X):
    return np.sin(2 * np.pi * X[:, 0] / 0.7) + 0.3 * rng.normal(size=len(X))


def stepped(rng, X):
    return np.where(X[:, 0] < 3, np.sin(X[:, 0]), np.sin(9 * X[:, 0])) + 0.1 * noisy(rng, X)


def three_targets(rng, X):
    return np.column_stack([noisy(rng, X), 5 * noisy(rng, X), X[:, 0] - noisy(rng, X)])


def heavy_tails(rng, X):
    return smooth(X) + 0.2 * rng.standard_t(2.5, len(X))


def counts(rng, X):
    return rng.poisson(np.exp(1 + noisy(rng, X)))


def two_classes(rng, X):
    return noisy(rng, X) > 0.9


def three_classes(rng, X):
    return np.digitize(noisy(rng, X), [0.5, 1.3])


def scattered(rng, rows, columns):
    return rng.uniform(0, 6, (rows, columns))


def even(rng, rows, columns):
    axis = np.linspace(0, 6, round(rows ** (1 / columns)))
    return np.stack(np.meshgrid(*[axis] * columns), axis=-1).reshape(-1, columns)


@dataclass
class Case:
    rows: int
    columns: int
    targets: Any = noisy
    settings: dict = field(default_factory=dict)
    inputs: Any = scattered
    has_gradients: bool = False


def matern(**settings):
    return {"kernel": k.Matern(nu=2.5, ard=True), **settings}


VECCHIA = {"solver": "vecchia", "n_neighbors": 10}
CASES = {
    "too few rows for a warp": Case(11, 1, skewed),
    "enough rows for a warp": Case(12, 1, skewed),
    "averaged by a chain": Case(60, 3),
    "averaged by Laplace": Case(499, 2),
    "too many rows to average": Case(500, 2),
    "averaged, being wide": Case(510, 16),
    "warp from all rows": Case(999, 2, skewed),
    "warp from a subset": Case(1000, 2, skewed),
    "dense, to full precision": Case(999, 4, settings=matern()),
    "dense, set out by Vecchia": Case(1400, 4, settings=matern()),
    "dense, set out in few columns": Case(1400, 3, settings=matern()),
    "Vecchia, fine structure and some left": Case(4000, 4, fine, VECCHIA),
    "Vecchia, fine structure": Case(4000, 3, fine, VECCHIA),
    "Vecchia, from given values": Case(4000, 2, fine, {"kernel": k.Matern(0.3), **VECCHIA}),
    "Vecchia, with restarts": Case(600, 2, settings=matern(n_restarts=2, **VECCHIA)),
    "Vecchia, unasked": Case(10_001, 2, settings=matern(n_neighbors=10)),
    "Vecchia, sampled": Case(30_001, 2, settings=matern(**VECCHIA)),
    "series, whole": Case(199_999, 1, settings={"kernel": k.Matern()}),
    "series, thinned first": Case(200_000, 1, settings={"kernel": k.Matern()}),
    "Toeplitz": Case(600, 1, settings={"kernel": k.RBF(), "solver": "toeplitz"}, inputs=even),
    "Kronecker": Case(900, 2, settings={"kernel": k.RBF(ard=True)}, inputs=even),
    "no noise": Case(40, 2, exact, matern(noise=0)),
    "restarts": Case(80, 2, settings=matern(n_restarts=3)),
    "a prior's centre": Case(
        80, 1, settings={"kernel": k.Matern().with_prior(length_scale=LogNormal(0.1, 1))}
    ),
    "a start far too smooth": Case(80, 1, cycle, {"kernel": k.RBF(600.0, variance=1e-6)}),
    "a cycle beside another column": Case(500, 2, cycle),
    "a period": Case(200, 1, cycle, {"kernel": k.Periodic()}),
    "spectral peaks": Case(200, 1, cycle, {"kernel": k.SpectralMixture(2)}),
    "from GVM": Case(300, 1, cycle, {"kernel": k.Matern(), "init": "gvm"}),
    "strings": Case(150, 1, stepped, {"kernel": k.StringKernel(k.Matern(), n_strings=2)}),
    "gradients": Case(25, 3, settings=matern(), has_gradients=True),
    "independent targets": Case(120, 2, three_targets),
    "correlated targets": Case(60, 1, three_targets, {"targets": "correlated"}),
    "Student-t": Case(150, 2, heavy_tails, {"likelihood": "student_t"}),
    "Poisson, a series": Case(2000, 1, counts, {"likelihood": "poisson"}),
    "negative binomial": Case(200, 2, counts, {"likelihood": "negative_binomial"}),
    "classes, no subset": Case(899, 4, two_classes),
    "classes, a subset": Case(900, 4, two_classes),
    "classes, few columns": Case(900, 3, two_classes),
    "three classes": Case(150, 2, three_classes),
    "classes, Vecchia throughout": Case(1200, 4, two_classes, VECCHIA),
    "classes, exact at first": Case(1201, 4, two_classes, VECCHIA),
    "classes, on subsets": Case(8000, 2, two_classes, VECCHIA),
}


def measure(case):
    rng = np.random.default_rng(case.rows)
    X = case.inputs(rng, case.rows, case.columns)
    y, new = case.targets(rng, X), scattered(rng, NEW_ROWS, case.columns)
    has_classes = case.targets in (two_classes, three_classes)
    plain = {"ensemble": None} if has_classes else {"ensemble": None, "noise": "learn"}
    model = (GPClassifier if has_classes else GPRegressor)(**plain | case.settings)
    by_row = {}
    if case.has_gradients:
        steps = 1e-6 * np.eye(case.columns)
        slopes = np.column_stack([smooth(X + step) - smooth(X - step) for step in steps]) / 2e-6
        by_row["gradients"] = slopes + 0.1 * rng.normal(size=X.shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y, **by_row)
    mean, std = (model.predict_latent if has_classes else model.predict)(new, return_std=True)
    return {
        "solver": model.solver_,
        "warnings": [warning.category.__name__ for warning in caught],
        "evaluations": model.n_evaluations_,
        "log_likelihood": model.log_marginal_likelihood_value_,
        "theta": model.theta_.tolist(),
        "mean": mean.ravel().tolist(),
        "std": std.ravel().tolist(),
    }


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(measure(case))}" for name, case in CASES.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
