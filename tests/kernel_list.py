"""Every kernel, with its formula in NumPy. One line here enrols a kernel in all the checks."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from reference import distances, matern, walk_of
from scipy.special import erf
from sklearn.metrics.pairwise import haversine_distances

from amble import kernels as k

WIDTH = 3
LOADINGS = np.array([[0.5, -1.0], [-0.3, 0.2], [1.5, 0.7]])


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
    V = LOADINGS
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


def rational(r):
    return (1 + r**2 / 4.4) ** -2.2


def stretched(r):
    return np.exp(-(r**1.3))


def walk(family):
    return lambda *args, **options: k.Walk(family(*args, **options))


def damped_wave_walk(X, Y):
    rate, lag = -2 + 1.4j * np.pi, distances(X, Y)
    return -((np.exp(rate * lag) - 1 - rate * lag) / rate**2).real


def periodic(length_scale, period):
    def formula(X, Y):
        sines = np.sin(np.pi * (X[:, None] - Y[None]) / period) / length_scale
        return 1.7 * np.exp(-2 * (sines**2).sum(axis=-1))

    return formula


ENVELOPES = {
    "gaussian": lambda u: np.exp(-2 * np.pi**2 * u**2),
    "rectangular": np.sinc,
    "student": lambda u: (1 + 2 * np.pi * np.abs(u)) * np.exp(-2 * np.pi * np.abs(u)),
    "cauchy": lambda u: np.exp(-2 * np.pi * np.abs(u)),
    "dirac": np.ones_like,
}


def mixture(shape, weights, frequencies, scales):
    def formula(X, Y):
        lags = X[:, None] - Y[None]
        return sum(
            w * ENVELOPES[shape](s * lags).prod(-1) * np.cos(2 * np.pi * (f * lags).sum(-1))
            for w, f, s in zip(weights, np.array(frequencies), np.array(scales), strict=True)
        )

    return formula


def mixtures(shape):
    flat = [0.0, 0.6], [0.3, 0.1]
    wide = [[0.1, -0.3, 0.0], [0.6, 0.2, 0.4]], [[0.3, 0.1, 0.2], [0.1, 0.5, 0.05]]
    for width, (frequencies, scales) in ((1, flat), (2, flat), (WIDTH, wide)):
        values = {"weights": [1.5, 0.4], "frequencies": frequencies, "scales": scales}
        kernel = k.SpectralMixture(2, shape=shape, **values)
        yield Entry(kernel, mixture(shape, **values), width, shape != "cauchy")


def two_sided_sheet(X, Y):
    a, b = X[:, None] - 1, Y[None] - 1
    return ((np.abs(a) + np.abs(b) - np.abs(a - b)) / 2).prod(axis=-1)


def waves(X):
    return np.c_[np.sin(X), np.cos(X)]


STRINGS = [
    k.RBF(0.5, variance=1.5),
    k.Periodic(1.2, period=1.1, variance=0.7),
    k.SpectralMixture(1, frequencies=0.4, scales=0.3, weights=2.0),
    k.Matern(0.8, nu=2.5, variance=3.0),
]
CUTS = [0, 0.8, 1.5, 2.3, 3]


def strings(discontinuities):
    """Theorem 2 of the string paper: boundary states in turn, then each string given both ends."""

    def with_states(kernel, times, ends):
        """cov(z(t), (z, z') at each end), and the covariance of those states, by differences."""
        h = 2e-3
        stencil = np.array([[0, 0, 0, 60 * h, 0, 0, 0], [-1, 9, -45, 0, 45, -9, 1]]) / (60 * h)
        near, weights = (
            np.add.outer(ends, h * np.arange(-3, 4)).reshape(-1, 1),
            np.kron(np.eye(2), stencil),
        )
        return kernel(times, near) @ weights.T, weights @ kernel(near) @ weights.T

    def formula(X, Y):
        t = np.r_[X, Y]
        # Each value as a combination of independent noises, two per boundary and break.
        total, loads, state = np.zeros((len(t), len(t))), np.zeros((len(t), 16)), None
        for index, kernel in enumerate(STRINGS):
            inside = np.searchsorted(CUTS[1:-1], t[:, 0]) == index
            cross, joint = with_states(kernel, t, CUTS[index : index + 2])
            fresh = np.eye(16)[4 * index : 4 * index + 4]
            if index == 0 or index in discontinuities:
                state = np.linalg.cholesky(joint[:2, :2]) @ fresh[:2]
            carry = np.linalg.solve(joint[:2, :2], joint[:2, 2:]).T
            right = (
                carry @ state
                + np.linalg.cholesky(joint[2:, 2:] - carry @ joint[:2, 2:]) @ fresh[2:]
            )
            regression = np.linalg.solve(joint, cross.T).T * inside[:, None]
            loads += regression @ np.r_[state, right]
            total += (kernel(t) - regression @ cross.T) * np.outer(inside, inside)
            state = right
        return (total + loads @ loads.T)[: len(X), len(X) :]

    formula.tolerance = 1e-6
    return formula


def membrane(link, orders, **options):
    parts = [k.RBF(0.7, variance=1.5), k.Matern(1.2, variance=0.6), k.Periodic(period=2.0)]

    def formula(X, Y):
        each = [part(X[:, [j]], Y[:, [j]]) for j, part in enumerate(parts)]
        subsets = (
            (w, subset) for order, w in orders.items() for subset in combinations(each, order)
        )
        return sum(weight * np.prod(subset, axis=0) for weight, subset in subsets)

    return Entry(k.MembraneKernel(parts, link, **options), formula, WIDTH)


ENTRIES = [
    *radial(k.BrownianWalk, lambda r: -r, differentiable=False),
    *radial(k.SmoothWalk, lambda r: -r * np.tanh(r)),
    *radial(k.GaussianWalk, gaussian_walk),
    *(entry for nu in (0.5, 1.5, 2.5, 4.5, 9.5) for entry in matern_walks(nu)),
    *radial(k.RBF, gaussian),
    *(entry for nu in (0.5, 1.5, 2.5, 4.5, 9.5) for entry in materns(nu)),
    *(entry for nu in (0.3, 1.0, 1.8, 7.0) for entry in materns(nu)),
    *matern_walks(0.8),
    *radial(k.OrnsteinUhlenbeck, lambda r: np.exp(-r), differentiable=False),
    *radial(k.RationalQuadratic, rational, alpha=2.2),
    *radial(k.GammaExponential, stretched, differentiable=False, gamma=1.3),
    *radial(walk(k.RationalQuadratic), lambda r: -walk_of(rational, r), alpha=2.2),
    *radial(walk(k.GammaExponential), lambda r: -walk_of(stretched, r), gamma=1.3),
    Entry(
        k.Walk(k.RBF(0.5) + 2 * k.OrnsteinUhlenbeck(2.0)),
        lambda X, Y: gaussian_walk(2 * (r := distances(X, Y))) - 2 * (r / 2 + np.expm1(-r / 2)),
        WIDTH,
    ),
    Entry(k.Walk(k.OrnsteinUhlenbeck(0.5) * k.Cosine(frequency=0.7)), damped_wave_walk, 1),
    Entry(
        k.Walk(k.Cosine(frequency=0.5)), lambda X, Y: (np.cos(np.pi * (X - Y.T)) - 1) / np.pi**2, 1
    ),
    Entry(k.Periodic(0.8, period=1.3, variance=1.7), periodic(0.8, 1.3), 1),
    Entry(k.Periodic(0.8, period=1.3, variance=1.7), periodic(0.8, 1.3), WIDTH),
    Entry(k.Periodic([1, 2], period=[1.3, 0.7], variance=1.7), periodic([1, 2], [1.3, 0.7]), 2),
    *(
        Entry(
            k.LocallyPeriodic(0.8, period=1.3, decay=2.0, variance=1.7),
            lambda X, Y: periodic(0.8, 1.3)(X, Y) * gaussian(distances(X, Y, 2.0)),
            width,
        )
        for width in (1, 2)
    ),
    Entry(k.Cosine(frequency=0.4, variance=2.0), mixture("dirac", [2.0], [0.4], [0]), 1),
    Entry(k.Cosine(frequency=[0.4, -0.2]), mixture("dirac", [1.0], [[0.4, -0.2]], [0]), 2),
    *(entry for shape in ENVELOPES for entry in mixtures(shape)),
    Entry(
        k.Linear(bias=0.3, offset=0.5, variance=2),
        lambda X, Y: 0.3 + 2 * (X - 0.5) @ (Y - 0.5).T,
        1,
    ),
    Entry(k.Linear(offset=[1, -2]), lambda X, Y: 1 + (X - [1, -2]) @ (Y - [1, -2]).T, 2),
    *(
        Entry(k.Polynomial(3, bias=0.6, variance=0.01), lambda X, Y: 0.01 * (0.6 + X @ Y.T) ** 3, d)
        for d in (1, WIDTH)
    ),
    Entry(k.Brownian(variance=2.0), lambda X, Y: 2 * np.minimum(X, Y.T), 1, differentiable=False),
    Entry(k.Brownian(origin=1.0), two_sided_sheet, 2, differentiable=False),
    Entry(
        k.Warped(k.Coregion(3, rank=2, loadings=LOADINGS, variance=[0.1, 0.2, 0.3]), np.floor),
        lambda X, Y: (LOADINGS @ LOADINGS.T + np.diag([0.1, 0.2, 0.3]))[
            X.astype(int), Y.T.astype(int)
        ],
        1,
        differentiable=False,
    ),
    *(
        Entry(k.FeatureMap(waves, variance=0.5), lambda X, Y: 0.5 * waves(X) @ waves(Y).T, d, False)
        for d in (1, WIDTH)
    ),
    Entry(
        k.Warped(k.BrownianWalk(0.5), np.log, active_dims=[0, 2]),
        lambda X, Y: -distances(np.log(X[:, ::2]), np.log(Y[:, ::2]), 0.5),
        WIDTH,
        differentiable=False,
    ),
    Entry(
        k.Warped(k.Categorical([0.6, 1.1], variance=1.7), np.floor),
        lambda X, Y: 1.7 * gaussian(np.sqrt((X[:, None] // 1 != Y // 1) @ [0.6**-2, 1.1**-2])),
        2,
        differentiable=False,
    ),
    Entry(
        k.OnSphere(k.RBF(3.0), radius=100.0),
        lambda X, Y: gaussian(200 / 3 * np.sin(haversine_distances(*map(np.radians, (X, Y))) / 2)),
        2,
        differentiable=False,
    ),
    Entry(k.Matern(0.9) ** 2, lambda X, Y: matern(distances(X, Y, 0.9), 1.5) ** 2, 1),
    Entry(k.RationalQuadratic(alpha=2.2) ** 0.7, lambda X, Y: rational(distances(X, Y)) ** 0.7, 1),
    Entry((k.RBF() + 0.5) ** 3, lambda X, Y: (gaussian(distances(X, Y)) + 0.5) ** 3, WIDTH),
    *(
        Entry(k.StringKernel(STRINGS, CUTS, discontinuities=gaps), strings(gaps), 1)
        for gaps in ([], [2])
    ),
    *(
        membrane(link, orders)
        for link, orders in (("sum", {1: 1}), (2, {2: 1}), ("product", {3: 1}))
    ),
    membrane("full", {1: 0.5, 2: 2.0, 3: 0.1}, weights=[0.5, 2.0, 0.1]),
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
