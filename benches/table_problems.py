"""Seeded tables that cross a shape of signal with one everyday flaw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

NEW_ROWS = 1000
ROWS = (60, 150, 400, 1000)


# Each shape reads the first four of some standard normal columns.
def straight(Z, rng):
    return Z[:, :4] @ rng.normal(size=4)


def curved(Z, rng):
    return np.sin(1.5 * Z[:, 0]) + 0.5 * Z[:, 1] ** 2 + np.tanh(2 * Z[:, 2]) + 0.3 * Z[:, 3]


def interacting(Z, rng):
    return Z[:, 0] * Z[:, 1] + np.sin(Z[:, 2] + Z[:, 3])


def stepped(Z, rng):
    return (Z[:, :4] > rng.uniform(-1, 1, 4)) @ rng.uniform(1, 2, 4)


def branching(Z, rng):
    return np.where(Z[:, 0] > 0.3, 2 + Z[:, 1], np.where(Z[:, 2] > -0.5, -1, np.abs(Z[:, 3])))


def rippled(Z, rng):
    return Z[:, 0] + np.tanh(Z[:, 1]) + 0.5 * np.sin(rng.uniform(4, 8) * Z[:, 2])


SHAPES = (straight, curved, interacting, stepped, branching, rippled)


# Each flaw changes the table in place, but for those of the rows or the noise.
def none(X, rows, rng):
    pass


def stray_codes(X, rows, rng):
    X.loc[rng.choice(rows, 1 + rows // 50), rng.integers(3)] = rng.choice([-999, 9999])


def long_tails(X, rows, rng):
    for j in range(3):
        X[j] = np.exp(rng.uniform(1, 2.5) * X[j])


def idle_columns(X, rows, rng):
    for j in range(5, 20):
        X[j] = rng.normal(size=len(X)) if j % 3 else rng.exponential(size=len(X))


def gaps(X, rows, rng):
    for j in range(3):
        X.loc[rng.uniform(size=len(X)) < 0.1, j] = np.nan


def coarse_values(X, rows, rng):
    for j in range(3):
        X[j] = X[j].round()


def labels(X, rows, rng):
    names = rng.permutation([f"level {number}" for number in range(12)])
    X[0] = names[pd.qcut(X[0], 12, labels=False)]


def copies(X, rows, rng):
    pass


def uneven_noise(X, rows, rng):
    pass


FLAWS = (
    none,
    stray_codes,
    long_tails,
    idle_columns,
    gaps,
    coarse_values,
    labels,
    copies,
    uneven_noise,
)
PROBLEMS = len(SHAPES) * len(FLAWS) * 2


@dataclass(frozen=True)
class TableProblem:
    name: str
    X: pd.DataFrame
    y: np.ndarray
    new: pd.DataFrame
    # At the new rows: the function or, for real data, y.
    truth: np.ndarray


def simulated(seed, number):
    rng = np.random.default_rng([seed, number])
    shape, flaw = SHAPES[number % len(SHAPES)], FLAWS[number // len(SHAPES) % len(FLAWS)]
    rows = rng.choice(ROWS)
    Z = rng.normal(size=(rows + NEW_ROWS, 5))
    f = shape(Z, rng)
    spread = f.std() * rng.choice([0.1, 0.3, 0.6]) * np.exp(0.6 * Z[:, 1] * (flaw is uneven_noise))
    y, X = f + spread * rng.normal(size=len(f)), pd.DataFrame(Z)
    flaw(X, rows, rng)
    X.columns = [f"x{j}" for j in X.columns]
    train = np.r_[:rows, : rows // 3 * (flaw is copies)]
    name = f"{shape.__name__}, {flaw.__name__}, {rows} rows".replace("_", " ")
    return TableProblem(name, X.iloc[train], y[train], X[rows:], f[rows:])
