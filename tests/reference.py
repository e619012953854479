"""The formulas in plain NumPy, sharing no code with amble."""

import numpy as np
from scipy import special


def distances(X, Y, length_scale=1.0):
    return np.linalg.norm((X[:, None] - Y[None]) / np.asarray(length_scale), axis=-1)


def matern(r, nu):
    s = np.sqrt(2 * nu) * np.maximum(r, 1e-12)
    values = 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)
    return np.where(r > 0, values, 1.0)


def walk_of(profile, r):
    """psi(r), the integral of (r - u) k(u) up to r, over the integral of k, by quadrature."""
    nodes, weights = special.roots_legendre(200)
    # u = t^4 packs the nodes near 0, where a rough k has a cusp.
    t = (nodes + 1) / 2
    u, weights = t**4, 2 * weights * t**3
    area = (weights * profile(u / (1 - u)) / (1 - u) ** 2).sum()
    distinct, where = np.unique(r, return_inverse=True)
    integrals = ((1 - u) * profile(distinct[:, None] * u)) @ weights
    return r**2 * integrals[where].reshape(r.shape) / area


def basis(X, trend):
    columns = {"zero": 0, "constant": 1, "linear": 1 + X.shape[1]}[trend]
    return np.column_stack([np.ones(len(X)), X])[:, :columns]


def kriging(C, H, y, cross, prior, H_new):
    """Mean and covariance: Eqs. 21 and 22 of the improper-GP paper when H is a column of ones."""
    inverse = np.linalg.inv(C)
    gram = np.linalg.inv(H.T @ inverse @ H)
    F = H_new - cross @ inverse @ H
    mean = cross @ inverse @ y + F @ gram @ H.T @ inverse @ y
    return mean, prior - cross @ inverse @ cross.T + F @ gram @ F.T


def log_likelihood(C, H, y):
    inverse = np.linalg.inv(C)
    gram = H.T @ inverse @ H
    P = inverse - inverse @ H @ np.linalg.solve(gram, H.T @ inverse)
    determinants = np.linalg.slogdet(C)[1] + np.linalg.slogdet(gram)[1]
    freedom = len(y) - H.shape[1]
    columns = y.reshape(len(y), -1).T
    return sum(-0.5 * (t @ P @ t + determinants + freedom * np.log(2 * np.pi)) for t in columns)


def finite_differences(function, point, step=1e-4):
    """Fourth-order central differences, stacked along a last axis."""
    point = np.asarray(point, dtype=float)

    def along(h):
        near = function(point + h) - function(point - h)
        return (8 * near - function(point + 2 * h) + function(point - 2 * h)) / (12 * step)

    return np.stack([along(step * unit) for unit in np.eye(len(point))], axis=-1)


def smooth_problem(rng, rows=40, width=2, noise=0.1):
    X = rng.uniform(-2, 2, (rows, width))
    return X, np.sin(X @ np.linspace(1.5, 0.5, width)) + noise * rng.normal(size=rows)
