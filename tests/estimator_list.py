"""Every estimator and solver, with data that it applies to. A line enrols one in each suite."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.base import is_classifier

from amble import (
    GVM,
    ChangePointDetector,
    Forecaster,
    GPClassifier,
    GPRegressor,
    KarhunenLoeve,
    StringGP,
    StringGPClassifier,
    StringGPRegressor,
    kernels,
)

BRIEF = {"n_draws": 10, "n_warmup": 10, "random_state": 0}


@dataclass(frozen=True)
class Case:
    make: Callable
    width: int = 2
    # It needs an even series or a full grid, and says so of other data.
    on_grid: bool = False
    counts: bool = False

    def data(self, rng, rows=36):
        X = rng.uniform(-2, 2, (rows, self.width))
        if self.on_grid:
            side = round(rows ** (1 / self.width))
            X = np.indices([side] * self.width).reshape(self.width, -1).T * 4 / side - 2
        return X, self.targets(np.sin(2 * X[:, 0]) + 0.3 * X[:, -1] + rng.normal(0, 0.1, len(X)))

    @property
    def is_regressor(self):
        kinds = GPRegressor | GVM | StringGPRegressor | StringGP
        return isinstance(self.make(), kinds) and not self.counts

    def targets(self, values):
        if self.counts:
            return np.round(np.exp(2 + values))
        return values > np.median(values) if is_classifier(self.make()) else values


def outputs(model, X):
    """Two rows of results, with a column per point: the mean and the std, if it has those."""
    if hasattr(model, "transform"):
        return np.abs(model.transform(X).T[:2])
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X).T
    return np.array(model.predict(X, return_std=True))


CASES = {
    "dense": Case(partial(GPRegressor, solver="dense")),
    "state_space": Case(partial(GPRegressor, solver="state_space"), 1),
    "toeplitz": Case(partial(GPRegressor, solver="toeplitz"), 1, on_grid=True),
    "kronecker": Case(
        partial(GPRegressor, kernels.RBF(ard=True), solver="kronecker"), on_grid=True
    ),
    "vecchia": Case(partial(GPRegressor, solver="vecchia", n_neighbors=8)),
    "heavy-tails": Case(partial(GPRegressor, likelihood="student_t", hyperparameters="best")),
    "GPClassifier": Case(GPClassifier),
    "GVM-spectral": Case(GVM, 1, on_grid=True),
    "GVM-temporal": Case(GVM),
    "KarhunenLoeve": Case(partial(KarhunenLoeve, kernels.Matern(), 2)),
    "collapsed": Case(partial(StringGPRegressor, **BRIEF)),
    "collapsed-series": Case(partial(StringGPRegressor, **BRIEF), 1),
    "elliptical": Case(partial(StringGPRegressor, sampler="elliptical", **BRIEF)),
    "dense-sampler": Case(partial(StringGPRegressor, sampler="dense", **BRIEF)),
    "student_t": Case(partial(StringGP, "student_t", **BRIEF)),
    "classifier": Case(partial(StringGPClassifier, **BRIEF)),
}

# The tests of units and of degenerate data are written separately for these.
EVERY_CASE = CASES | {
    "counts": Case(partial(GPRegressor, likelihood="negative_binomial"), counts=True),
    "warped": Case(partial(GPRegressor, warp="learn", hyperparameters="best")),
    "preconditioned": Case(partial(StringGP, "poisson", **BRIEF), counts=True),
    "Forecaster": Case(partial(Forecaster, power=1), 1, on_grid=True),
    "ChangePointDetector": Case(ChangePointDetector, 1),
}


def cases(keep=lambda name, case: True):
    return {name: case for name, case in CASES.items() if keep(name, case)}
