"""The likelihoods that are approximated by sites, each with its law from SciPy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

from amble import GPClassifier, GPRegressor, kernels

WALK = kernels.MaternWalk(1.5, nu=0.5, variance=1.0)


@dataclass(frozen=True)
class Family:
    name: str
    # From a fitted model and values of the function. For `draw` the model is a stand-in.
    law: Callable

    def make(self, kernel=None, **options):
        if self.name == "probit":
            return GPClassifier(kernel, **options)
        return GPRegressor(kernel, likelihood=self.name, **options)

    def held(self):
        """With no hyperparameter left to the data."""
        return self.make(WALK, optimize=False, **{"noise": 0.1} if self.name == "student_t" else {})

    def draw(self, rng, f):
        return self.law(Typical, f).rvs(random_state=rng)

    def log_density(self, model, f, y):
        law = self.law(model, f)
        return law.logpdf(y) if self.name == "student_t" else law.logpmf(y)

    def data(self, rng, rows=60, width=1):
        X = rng.uniform(0, 6, (rows, width))
        return X, self.draw(rng, 1.2 * np.sin(X[:, 0]) + 0.2 * X[:, -1] - 0.3)


def density_of(law, y):
    return law.pmf(y) if hasattr(law.dist, "pmf") else law.pdf(y)


class Typical:
    dispersion_, degrees_of_freedom_, noise_ = 0.3, 3.0, 0.04


def negative_binomial(model, f):
    return stats.nbinom(1 / model.dispersion_, 1 / (1 + model.dispersion_ * np.exp(f)))


FAMILIES = {
    family.name: family
    for family in [
        Family("probit", lambda model, f: stats.bernoulli(ndtr(f))),
        Family("poisson", lambda model, f: stats.poisson(np.exp(f))),
        Family("negative_binomial", negative_binomial),
        Family("student_t", lambda m, f: stats.t(m.degrees_of_freedom_, f, np.sqrt(m.noise_))),
    ]
}
