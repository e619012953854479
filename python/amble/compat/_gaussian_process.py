"""scikit-learn's regressor, with its heavy work in the core.

scikit-learn reads ``kernel_``, ``alpha`` and ``X_train_`` anew in every call, so users may change
them. Nothing built from them is therefore kept beyond one search.
"""

from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular
from sklearn import gaussian_process
from sklearn.base import clone
from sklearn.utils.validation import validate_data

from .. import _core
from .._records import Observations
from .._runtime.dask.partitions import computed_together
from .._runtime.dask.prediction import LazyScoreMixin, lazily
from .._runtime.saving import opened, versioned
from .._typing import Array
from ..kernels._plan import Plan
from ._core_inputs import form_of, points_of, quiet_blas

# The covariances between new and training rows that are held at once.
_CHUNK_ENTRIES = 2**23


class GaussianProcessRegressor(LazyScoreMixin, gaussian_process.GaussianProcessRegressor):  # type: ignore[misc]
    """scikit-learn's regressor, with its likelihood, gradient and covariances computed in Rust.

    Arguments, defaults, attributes, warnings and the optimiser are scikit-learn's own, so it finds
    the same optimum and gives the same numbers, to rounding error.

    Examples
    --------
    >>> from sklearn.gaussian_process.kernels import RBF
    >>> from amble.compat import GaussianProcessRegressor
    >>> gp = GaussianProcessRegressor(RBF(), optimizer=None).fit([[0], [1]], [1, 2])
    >>> gp.predict([[1], [50]]).round(2).tolist()
    [2.0, 0.0]
    """

    __module__ = "amble.compat"

    # Set only while the optimiser runs.
    _search_likelihood: "_Likelihood | None" = None

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model, as ``sklearn.gaussian_process.GaussianProcessRegressor.fit`` does."""
        super().fit(*computed_together(X=X, y=y))
        return self

    def _constrained_optimization(self, *arguments: Any, **options: Any) -> Any:
        likelihood = _Likelihood(self)
        likelihood.plan.refuse_priors("GaussianProcessRegressor")
        if callable(self.optimizer):
            return super()._constrained_optimization(*arguments, **options)
        self._search_likelihood = likelihood
        try:
            with quiet_blas(len(self.X_train_)):
                return super()._constrained_optimization(*arguments, **options)
        finally:
            del self._search_likelihood

    def log_marginal_likelihood(
        self, theta: Any = None, eval_gradient: bool = False, clone_kernel: bool = True
    ) -> Any:
        """The log likelihood at ``theta``, as in scikit-learn."""
        if theta is None or not np.isfinite(theta).all():
            return super().log_marginal_likelihood(theta, eval_gradient, clone_kernel)
        likelihood = self._search_likelihood or _Likelihood(self)
        if not clone_kernel:
            self.kernel_.theta = theta
        value, gradient = likelihood.at(theta, bool(eval_gradient))
        return (np.float64(value), gradient) if eval_gradient else np.float64(value)

    def __getstate__(self) -> dict[str, Any]:
        return versioned(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A later scikit-learn may have more arguments than the one that this was saved under.
        defaults = gaussian_process.GaussianProcessRegressor().get_params()
        super().__setstate__(opened(self, defaults | state, _whole))

    def _example(self) -> Any:
        return self.X_train_[:1]

    @lazily
    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """The posterior mean, and the std or covariance if asked, as in scikit-learn."""
        if not hasattr(self, "alpha_") or (return_std and return_cov):
            return super().predict(X, return_std, return_cov)
        vectors = self.kernel_.requires_vector_input
        options = {"ensure_2d": vectors, "dtype": "numeric" if vectors else None, "reset": False}
        new = points_of(self.kernel_, validate_data(self, X, **options))
        rows = points_of(self.kernel_, self.X_train_)
        plan = form_of(self.kernel_, rows).plan(rows, fitting=False)
        runner, values = _core.Runner(), plan.standalone_values()
        x, rows = plan.expand(new), plan.expand(rows)
        weights = np.require(self.alpha_, float, "A").reshape(len(rows), -1)
        scale = np.broadcast_to(self._y_train_std, weights.shape[1])
        mean = plan.core.apply(runner, values, x, rows, weights)
        mean = _squeezed(scale * mean + self._y_train_mean)

        def whitened(points: Array) -> Array:
            cross = plan.core.matrix(runner, values, points, rows).T
            options = {"lower": True, "overwrite_b": True, "check_finite": False}
            return np.asarray(solve_triangular(self.L_, cross, **options))

        if return_cov:
            covariance, v = plan.core.matrix(runner, values, x, None), whitened(x)
            return mean, _squeezed((covariance - v.T @ v)[..., None] * scale**2)
        if not return_std:
            return mean
        chunks = np.array_split(x, min(len(x), 1 + len(x) * len(rows) // _CHUNK_ENTRIES))
        explained = np.concatenate([np.einsum("ij,ij->j", v, v) for v in map(whitened, chunks)])
        variance = plan.core.diagonal(runner, values, x) - explained
        if variance.min() < 0:
            # scikit-learn has its own warning for that.
            return super().predict(X, return_std, return_cov)
        return mean, _squeezed(np.sqrt(variance)[:, None] * scale)


def _whole(state: dict[str, Any]) -> dict[str, Any]:
    if "alpha_" in state and {len(state[key]) for key in ("X_train_", "y_train_", "L_")} != {
        len(state["alpha_"])
    }:
        raise ValueError("its arrays differ in length")
    return state


def _squeezed(array: Array) -> Array:
    return array[..., 0] if array.shape[-1] == 1 else array


class _Likelihood:
    """Of a model's training data, as they are now."""

    def __init__(self, model: Any) -> None:
        x = points_of(model.kernel_, model.X_train_)
        y = np.require(model.y_train_, float, "A").reshape(len(x), -1)
        noise = np.broadcast_to(np.asarray(model.alpha, dtype=float).ravel(), len(x)).copy()
        form = form_of(clone(model.kernel_), x)
        self.plan: Plan = form.plan(x, fitting=False)
        # The codes of objects are valid for as long as they are held.
        self._x = self.plan.expand(x)
        data = Observations(self._x, y, noise)
        self._core = _core.LikelihoodSurface(
            _core.Runner(), self.plan.core, form.design(self.plan), data
        )

    def at(self, theta: Any, with_gradient: bool) -> tuple[float, Array]:
        values = self.plan.with_theta(self.plan.standalone_values(), theta)
        found = self._core.at(_core.Runner(), values, with_gradient)
        return found.value, found.gradient[self.plan.free] if with_gradient else found.gradient
