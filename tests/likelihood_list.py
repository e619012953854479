"""Every named likelihood, with its law in SciPy. One line here enrols one in all the checks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats


@dataclass(frozen=True)
class Entry:
    # The distribution of y, given f and the parameters as the core holds them.
    law: Callable
    parameters: tuple = ()
    # A value that y cannot take.
    impossible: float | None = None

    def log_density(self, f, y):
        law = self.law(f, *self.parameters)
        return (law.logpmf if hasattr(law.dist, "pmf") else law.logpdf)(y).sum()


def scale(noise):
    return np.sqrt(0.1 * np.exp(3 * noise))


ENTRIES = {
    "gaussian": Entry(lambda f, noise: stats.norm(f, scale(noise)), (0.3,)),
    "student_t": Entry(
        lambda f, s, shape: stats.t(2 + 3 * np.exp(shape), f, scale(s)), (0.3, -0.5)
    ),
    "bernoulli": Entry(lambda f: stats.bernoulli(special.expit(f)), impossible=2),
    "poisson": Entry(lambda f: stats.poisson(np.exp(f)), impossible=0.5),
}
