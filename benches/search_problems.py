"""Seeded problems for the search, each with the length scales at which its signal lies."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

NEW_ROWS = 1000
ROWS = (100, 100, 300, 300, 1000, 1000, 4000, 20_000)
COLUMNS = (1, 2, 2, 4, 4, 8, 30)
KERNELS = ("default", "default", "Matérn 5/2", "RBF")
LIKELIHOODS = ("gaussian",) * 5 + ("student_t", "poisson", "classes")
# The length scale of a column that has no effect, where the columns lie between 0 and 1.
IDLE = 30.0


# Each shape gives a signal of about unit size, and the scales of the first few columns.
def slow(X, rng):
    used = X[:, :3]
    return np.sin(used * rng.uniform(2, 6, used.shape[1])).sum(axis=1), [0.5] * used.shape[1]


def weak_columns(X, rng):
    """Three columns matter much, and the others a little."""
    signal, scales = slow(X, rng)
    return signal + 0.3 * X[:, 3:].sum(axis=1), scales + [5.0] * (X.shape[1] - len(scales))


def fast(X, rng):
    """A cycle of at least ten rows in one column, beside a slope in any second."""
    cycles = np.exp(rng.uniform(np.log(4), np.log((len(X) - NEW_ROWS) / 10)))
    slope = X[:, 1:2].sum(axis=1)
    return np.cos(2 * np.pi * cycles * X[:, 0]) + slope, [0.3 / cycles, 2.0][: X.shape[1]]


def fast_in_two(X, rng):
    """A chequerboard, with at least six rows to each square."""
    used = X[:, :2]
    cycles = rng.uniform(0.5, 1) * min(np.sqrt((len(X) - NEW_ROWS) / 24), 10)
    return 1.5 * np.sin(2 * np.pi * cycles * used).prod(axis=1), [0.3 / cycles] * used.shape[1]


def rippled(X, rng):
    """A small cycle in the first column, under a slow signal in the next two."""
    cycles = np.exp(rng.uniform(np.log(4), np.log((len(X) - NEW_ROWS) / 10)))
    signal = np.sin(X[:, -1:] if X.shape[1] == 1 else 4 * X[:, 1:3]).sum(axis=1)
    ripple = rng.uniform(0.15, 0.4) * np.sin(2 * np.pi * cycles * X[:, 0])
    return 1.5 * signal + ripple, [0.5 / cycles, 0.5, 0.5][: X.shape[1]]


def stepped(X, rng):
    levels, slope = rng.normal(size=8), X[:, 1:2].sum(axis=1)
    return levels[(8 * X[:, 0]).astype(int)] + slope, [0.05, 2.0][: X.shape[1]]


SHAPES = (slow, weak_columns, fast, fast_in_two, rippled, stepped)


@dataclass(frozen=True)
class SearchProblem:
    shape: str
    kernel: str
    likelihood: str
    X: np.ndarray
    y: np.ndarray
    new: np.ndarray
    # At the new rows: the function, the chance of the second class or, for real data, y.
    truth: np.ndarray
    # These are None for real data.
    scales: np.ndarray | None = None
    noise: float | None = None

    def __str__(self):
        rows, columns = self.X.shape
        return f"{self.shape}, {rows} x {columns}, {self.kernel}, {self.likelihood}"


def inputs(rows, columns, rng):
    """One table in four has its first columns on a grid, which brings in the solvers for grids."""
    X = rng.uniform(size=(rows + NEW_ROWS, columns))
    if rng.uniform() < 0.25:
        sides = (rows // (side := 10 if rows < 1000 else 40), side) if columns == 2 else (rows,)
        X[:rows, : len(sides)] = (np.indices(sides).reshape(-1, rows).T + 0.5) / sides
    return X


def simulated(seed, number):
    rng = np.random.default_rng([seed, number])
    rows, columns, kernel, likelihood = map(rng.choice, (ROWS, COLUMNS, KERNELS, LIKELIHOODS))
    if rows > 1000:
        # The reference would take minutes for each of the others.
        columns, likelihood = min(columns, 8), likelihood if rows < 10_000 else "gaussian"
    shape, X = SHAPES[number % len(SHAPES)], inputs(rows, columns, rng)
    f, scales = shape(X, rng)
    f, noise = f - f.mean(), rng.choice([0.1, 0.3])
    y = {
        "gaussian": f + noise * rng.normal(size=len(f)),
        "student_t": f + noise * rng.standard_t(3, len(f)),
        "poisson": rng.poisson(np.exp(f + 1.5)),
        "classes": rng.uniform(size=len(f)) < ndtr(1.5 * f),
    }[likelihood]
    truth = {"poisson": f + 1.5, "classes": ndtr(1.5 * f)}.get(likelihood, f)
    scales = np.array(scales + [IDLE] * (columns - len(scales)))
    names = shape.__name__.replace("_", " "), str(kernel), str(likelihood)
    return SearchProblem(*names, X[:rows], y[:rows], X[rows:], truth[rows:], scales, noise**2)


def faint(seed, number):
    """1000 rows of 8 normal columns, of which five have a faint effect, straight or wavy."""
    rng = np.random.default_rng([seed, number])
    X = rng.normal(size=(1000 + NEW_ROWS, 8))
    a, b, c = X[:, :3].T
    strong = (np.sin(X[:, :3]).sum(axis=1), np.sin(2 * a) + b * c, np.sin(3 * a) + 0.5 * b**2 + c)
    others = (X[:, 3:], np.sin(2 * X[:, 3:]))[number % 2].sum(axis=1)
    f = strong[number % 3] + rng.choice([0.02, 0.05, 0.1, 0.2]) * others
    y = f[:1000] + rng.choice([0.1, 0.3]) * rng.normal(size=1000)
    return SearchProblem("faint", "Matérn 5/2", "gaussian", X[:1000], y, X[1000:], f[1000:])


def with_strays(problem, rng):
    """With one to three values of its first column replaced by a code for missing."""
    X = problem.X.copy()
    X[rng.choice(len(X), rng.integers(1, 4), replace=False), 0] = rng.choice([-999, 9999, 999999])
    return replace(problem, X=X)
