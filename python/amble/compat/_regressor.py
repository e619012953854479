"""scikit-learn's regressor, with its heavy work in the core."""

from contextlib import nullcontext
from typing import Any, Self

import numpy as np
from sklearn import gaussian_process
from sklearn.base import clone
from sklearn.utils.validation import validate_data
from threadpoolctl import threadpool_limits

from .. import _core
from .._dask.partitions import computed_together
from .._dask.prediction import LazyScoreMixin, lazily
from .._estimator import opened, versioned
from .._posterior import Form, Posterior
from .._typing import Array
from ..kernels._plan import Plan, takes_objects

_THREADED_ROWS = 300


class GaussianProcessRegressor(LazyScoreMixin, gaussian_process.GaussianProcessRegressor):  # type: ignore[misc]
    """scikit-learn's regressor, with its likelihood, gradient and predictions computed in Rust.

    Arguments, defaults, attributes, warnings and the optimiser are scikit-learn's own, so it finds
    the same optimum and gives the same numbers, to rounding error.
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model, as ``sklearn.gaussian_process.GaussianProcessRegressor.fit`` does."""
        self._engine = _Engine()
        super().fit(*computed_together(X=X, y=y))
        return self

    def _constrained_optimization(self, *arguments: Any, **options: Any) -> Any:
        # SciPy's small products wake BLAS threads, which then spin against the core's.
        is_limited = not callable(self.optimizer) and len(self.X_train_) >= _THREADED_ROWS
        with threadpool_limits(1, "blas") if is_limited else nullcontext():
            return super()._constrained_optimization(*arguments, **options)

    def log_marginal_likelihood(
        self, theta: Any = None, eval_gradient: bool = False, clone_kernel: bool = True
    ) -> Any:
        """The log likelihood at ``theta``, as in scikit-learn."""
        if theta is None or not np.isfinite(theta).all():
            return super().log_marginal_likelihood(theta, eval_gradient, clone_kernel)
        plan, likelihood = self._engine.likelihood(self)
        if not clone_kernel:
            self.kernel_.theta = theta
        values = plan.with_theta(plan.standalone_values(), theta)
        value, gradient = likelihood.at(_core.Runner(), values, bool(eval_gradient))
        return (np.float64(value), gradient[plan.free]) if eval_gradient else np.float64(value)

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
        posterior = self._engine.posterior(self) if hasattr(self, "alpha_") else None
        if posterior is None or (return_std and return_cov):
            return super().predict(X, return_std, return_cov)
        vectors = self.kernel_.requires_vector_input
        options = {"ensure_2d": vectors, "dtype": "numeric" if vectors else None, "reset": False}
        x = posterior.plan.expand(_points(self.kernel_, validate_data(self, X, **options)))
        runner = _core.Runner()
        mean, spread = posterior.core.predict(runner, x, "observed", 0, bool(return_std))
        if return_std and not spread.all():
            # A variance rounded below zero: scikit-learn has its own warning for that.
            return super().predict(X, return_std, return_cov)
        scale = np.broadcast_to(self._y_train_std, mean.shape[1])
        mean = _squeezed(scale * mean + self._y_train_mean)
        if return_cov:
            return mean, _squeezed(posterior.core.covariance(runner, x, True)[..., None] * scale**2)
        return (mean, _squeezed(np.sqrt(spread)[:, None] * scale)) if return_std else mean


def _whole(state: dict[str, Any]) -> dict[str, Any]:
    if "alpha_" in state and {len(state[key]) for key in ("X_train_", "y_train_", "L_")} != {
        len(state["alpha_"])
    }:
        raise ValueError("its arrays differ in length")
    return state


def _squeezed(array: Array) -> Array:
    return array[..., 0] if array.shape[-1] == 1 else array


def _points(kernel: Any, X: Any) -> Any:
    if takes_objects(kernel):
        return np.asarray(X)
    # Constant and white kernels take anything, and look only at how many there are.
    return np.require(X, float, "A") if kernel.requires_vector_input else np.zeros((len(X), 1))


class _Engine:
    """What the core has built for one fit. It is made on demand, and is never saved."""

    def __init__(self) -> None:
        self._built: dict[str, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Engine, ()

    @staticmethod
    def _inputs(model: Any) -> tuple[Form, tuple[Any, Array, Array]]:
        x = _points(model.kernel_, model.X_train_)
        y = np.require(model.y_train_, float, "A").reshape(len(x), -1)
        noise = np.broadcast_to(np.asarray(model.alpha, dtype=float).ravel(), len(x)).copy()
        width = 1 if takes_objects(model.kernel_) else x.shape[1]
        return Form(clone(model.kernel_), None, "zero", "dense", width, None), (x, y, noise)

    def likelihood(self, model: Any) -> tuple[Plan, _core.Likelihood]:
        if "likelihood" not in self._built:
            form, (x, y, noise) = self._inputs(model)
            plan = form.plan(x, fitting=False)
            x = plan.expand(x)
            core = _core.Likelihood(_core.Runner(), plan.core, form.options, (x, y, noise))
            self._built["likelihood"] = plan, core, x
        plan, core, _ = self._built["likelihood"]
        return plan, core

    def posterior(self, model: Any) -> Posterior | None:
        """None where amble would add jitter, which scikit-learn never does."""
        if "posterior" not in self._built:
            form, data = self._inputs(model)
            try:
                found = Posterior.condition(_core.Runner(), form, data, fitting=False)
            except ValueError:
                found = None
            self._built["posterior"] = found if found and found.core.jitter == 0 else None
        posterior: Posterior | None = self._built["posterior"]
        return posterior
