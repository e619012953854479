"""Testing a kernel's validity on a set of points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._typing import Table


@dataclass(frozen=True)
class KernelCheck:
    """What ``check_kernel`` found. It is true if the kernel is valid in either sense.

    Attributes
    ----------
    is_symmetric : bool
    is_positive_semidefinite : bool
        Valid as an ordinary kernel.
    is_conditionally_positive_semidefinite : bool
        Valid as an improper kernel: on vectors that sum to zero.
    smallest_eigenvalue, smallest_conditional_eigenvalue : float
        Over all vectors, and over those that sum to zero.

    Examples
    --------
    >>> from amble.kernels import BrownianWalk, check_kernel
    >>> check = check_kernel(BrownianWalk(), [[0], [1], [3]])
    >>> check.is_positive_semidefinite, check.is_conditionally_positive_semidefinite
    (False, True)
    """

    is_symmetric: bool
    is_positive_semidefinite: bool
    is_conditionally_positive_semidefinite: bool
    smallest_eigenvalue: float
    smallest_conditional_eigenvalue: float

    def __bool__(self) -> bool:
        return self.is_conditionally_positive_semidefinite


def check_kernel(kernel: Any, X: Table) -> KernelCheck:
    """Whether a kernel's matrix on ``X`` is positive semi-definite, or conditionally so.

    Negative eigenvalues within rounding error count as zero. Passing on one set of points is
    evidence of validity, not proof.

    Parameters
    ----------
    kernel : callable
        Any kernel, or a function such that ``kernel(X)`` is the matrix.
    X : array or frame of shape (n, d)

    Examples
    --------
    >>> import numpy as np
    >>> from amble.kernels import RBF, check_kernel
    >>> X = np.array([[0.0], [1.0], [3.0]])
    >>> bool(check_kernel(RBF(), X)), bool(check_kernel(lambda X: abs(X - X.T), X))
    (True, False)
    """
    matrix = np.asarray(kernel(X), dtype=float)
    size = len(X)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ValueError(f"kernel(X) must be a finite {size} x {size} matrix")
    tolerance = 16 * size * float(np.finfo(float).eps * np.abs(matrix).max())
    symmetric = bool(np.abs(matrix - matrix.T).max() <= tolerance)
    matrix = (matrix + matrix.T) / 2
    # Differences from the last point, corrected to be orthonormal.
    level = (matrix[:-1].sum(axis=0) / (size + size**0.5)) + matrix[-1] / size**0.5
    half = matrix[:-1] - level
    level = (half[:, :-1].sum(axis=1) / (size + size**0.5)) + half[:, -1] / size**0.5
    contrasts = half[:, :-1] - level[:, None]
    runner = _core.Runner()
    smallest = float(_core.eigenvalues(runner, matrix)[0])
    conditional = float(_core.eigenvalues(runner, contrasts)[0]) if size > 1 else 0.0
    valid = (symmetric and least >= -tolerance for least in (smallest, conditional))
    return KernelCheck(symmetric, next(valid), next(valid), smallest, conditional)
