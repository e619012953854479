"""What the two scikit-learn estimators share in calling the core."""

import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._estimators.form import Form
from ..kernels._tree import takes_objects

_THREADED_ROWS = 300


def points_of(kernel: Any, X: Any) -> Any:
    if takes_objects(kernel):
        return np.asarray(X)
    # Constant and white kernels take anything, and look only at how many there are.
    return np.require(X, float, "A") if kernel.requires_vector_input else np.zeros((len(X), 1))


def form_of(kernel: Any, x: Any) -> Form:
    width = 1 if takes_objects(kernel) else x.shape[1]
    return Form(kernel=kernel, trend="zero", solver="dense", width=width)


def quiet_blas(rows: int) -> AbstractContextManager[Any]:
    """SciPy's small products wake BLAS threads, which then spin against the core's.

    The limit is process-wide, and two threads that each set and restore it can leave it set.
    """
    is_main = threading.current_thread() is threading.main_thread()
    return threadpool_limits(1, "blas") if is_main and rows >= _THREADED_ROWS else nullcontext()
