"""Every kernel, with its formula in NumPy. One line here enrols a kernel in all the checks."""

from dataclasses import dataclass

import numpy as np
from reference import distances, matern, walk_of
from scipy.special import erf

from amble import kernels as k

WIDTH = 3


@dataclass
class Entry:
    kernel: k.Kernel
    formula: object
    width: int
    differentiable: bool = True

    def points(self, rng, rows):
        return rng.uniform(0.1, 3, (rows, self.width))

    def __str__(self):
        return f"{self.kernel} on {self.width}"


def radial(family, profile, differentiable=True, **options):
    """With one length scale at d = 1 and d > 1, with one per column, and with a factor metric."""
    for width, lengths in ((1, 0.7), (WIDTH, 1.3), (WIDTH, [0.6, 1.1, 2.5])):
        kernel = family(lengths, variance=1.7, **options)

        def formula(X, Y, lengths=lengths):
            return 1.7 * profile(distances(X, Y, lengths))

        yield Entry(kernel, formula, width, differentiable)
    V = np.array([[0.5, -1.0], [-0.3, 0.2], [1.5, 0.7]])
    root = np.linalg.cholesky(np.linalg.inv(V @ V.T + np.diag(np.square(lengths))))
    kernel = family(lengths, variance=1.7, rank=2, loadings=V, **options)
    yield Entry(
        kernel, lambda X, Y: 1.7 * profile(distances(X @ root, Y @ root)), 3, differentiable
    )


def gaussian(r):
    return np.exp(-(r**2) / 2)


def gaussian_walk(r):
    return -(r * erf(r / np.sqrt(2)) + np.sqrt(2 / np.pi) * (gaussian(r) - 1))


def materns(nu):
    return radial(k.Matern, lambda r: matern(r, nu), nu > 1, nu=nu)


def matern_walks(nu):
    return radial(k.MaternWalk, lambda r: -walk_of(lambda u: matern(u, nu), r), nu=nu)


ENTRIES = [
    *radial(k.BrownianWalk, lambda r: -r, differentiable=False),
    *radial(k.SmoothWalk, lambda r: -r * np.tanh(r)),
    *radial(k.GaussianWalk, gaussian_walk),
    *(entry for nu in (0.5, 1.5, 2.5, 4.5, 9.5) for entry in matern_walks(nu)),
    *radial(k.RBF, gaussian),
    *(entry for nu in (0.5, 1.5, 2.5, 4.5, 9.5) for entry in materns(nu)),
    Entry(k.Constant(0.4), lambda X, Y: np.full((len(X), len(Y)), 0.4), 2),
    Entry(k.White(0.4), lambda X, Y: 0.4 * np.eye(len(X), len(Y)) * (X is Y), 2),
    Entry(
        k.RBF(0.5, active_dims=[2, 0]) * k.Matern(2.0, active_dims=1) + 3 * k.SmoothWalk(1.0),
        lambda X, Y: (
            gaussian(distances(X[:, ::2], Y[:, ::2], 0.5))
            * matern(distances(X[:, 1:2], Y[:, 1:2], 2.0), 1.5)
            - 3 * distances(X, Y) * np.tanh(distances(X, Y))
        ),
        WIDTH,
    ),
]
