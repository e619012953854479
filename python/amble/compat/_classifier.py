"""scikit-learn's classifier, with its likelihood and gradient computed in the core."""

from typing import Any, Self

import numpy as np
from sklearn import gaussian_process
from sklearn.base import clone
from sklearn.gaussian_process._gpc import _BinaryGaussianProcessClassifierLaplace
from sklearn.gaussian_process.kernels import CompoundKernel
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.utils.validation import validate_data

from .. import _core
from .._records import Observations
from .._runtime.dask.partitions import computed_together
from .._runtime.dask.prediction import LazyScoreMixin, lazily
from .._runtime.saving import opened, versioned
from ._core_inputs import form_of, points_of, quiet_blas

_STRATEGIES = {"one_vs_rest": OneVsRestClassifier, "one_vs_one": OneVsOneClassifier}


class BinaryLaplace(_BinaryGaussianProcessClassifierLaplace):  # type: ignore[misc]
    """The model of two classes inside a ``GaussianProcessClassifier``."""

    __module__ = "amble.compat"

    def _constrained_optimization(self, *arguments: Any, **options: Any) -> Any:
        x = points_of(self.kernel_, self.X_train_)
        plan = form_of(clone(self.kernel_), x).plan(x, fitting=False)
        plan.refuse_priors("GaussianProcessClassifier")
        with quiet_blas(0 if callable(self.optimizer) else len(x)):
            return super()._constrained_optimization(*arguments, **options)

    def log_marginal_likelihood(
        self, theta: Any = None, eval_gradient: bool = False, clone_kernel: bool = True
    ) -> Any:
        if theta is None or not np.isfinite(theta).all():
            return super().log_marginal_likelihood(theta, eval_gradient, clone_kernel)
        x, y = points_of(self.kernel_, self.X_train_), np.asarray(self.y_train_, dtype=float)
        plan = form_of(clone(self.kernel_), x).plan(x, fitting=False)
        values = plan.with_theta(plan.standalone_values(), theta)
        if not clone_kernel:
            self.kernel_.theta = theta
        is_warm = self.warm_start and np.shape(getattr(self, "f_cached", ())) == y.shape
        start = np.array(self.f_cached) if is_warm else np.zeros(len(y))
        data, steps = Observations(plan.expand(x), y[:, None]), self.max_iter_predict
        found = _core.logistic_laplace(
            _core.Runner(), plan.core, values, data, start, steps, bool(eval_gradient)
        )
        self.f_cached: Any = found.mode
        value = np.float64(found.log_evidence)
        return (value, found.gradient[plan.free]) if eval_gradient else value


class GaussianProcessClassifier(LazyScoreMixin, gaussian_process.GaussianProcessClassifier):  # type: ignore[misc]
    """scikit-learn's classifier, with its likelihood and gradient computed in Rust.

    Arguments, defaults, attributes, warnings and the optimiser are scikit-learn's own, so it finds
    the same optimum and gives the same numbers, to rounding error. ``amble.GPClassifier`` is
    faster still, and its probabilities are better.

    Examples
    --------
    >>> from amble.compat import GaussianProcessClassifier
    >>> model = GaussianProcessClassifier().fit([[0], [1], [4], [5]], ["a", "a", "b", "b"])
    >>> model.predict([[0.5], [4.5]]).tolist()
    ['a', 'b']
    """

    __module__ = "amble.compat"

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model, as ``sklearn.gaussian_process.GaussianProcessClassifier.fit`` does."""
        self._validate_params()
        if isinstance(self.kernel, CompoundKernel):
            raise ValueError("kernel cannot be a CompoundKernel")
        vectors = self.kernel is None or self.kernel.requires_vector_input
        options = {"ensure_2d": vectors, "dtype": "numeric" if vectors else None}
        X, y = validate_data(self, *computed_together(X=X, y=y), **options)
        if len(classes := np.unique(y)) == 1:
            raise ValueError(
                "GaussianProcessClassifier requires 2 or more distinct classes; got 1 class (only "
                f"class {classes[0]} is present)"
            )
        model = BinaryLaplace(
            **{name: getattr(self, name) for name in BinaryLaplace().get_params()}
        )
        if len(classes) > 2:
            model = _STRATEGIES[self.multi_class](model, n_jobs=self.n_jobs)
        self.base_estimator_ = model.fit(X, y)
        self.classes_, self.n_classes_ = classes, len(classes)
        parts = getattr(model, "estimators_", [model])
        self.log_marginal_likelihood_value_ = np.mean(
            [it.log_marginal_likelihood() for it in parts]
        )
        return self

    def _example(self) -> Any:
        return getattr(self.base_estimator_, "estimators_", [self.base_estimator_])[0].X_train_[:1]

    @lazily
    def predict(self, X: Any) -> Any:
        """The most probable class, as in scikit-learn."""
        return super().predict(X)

    @lazily
    def predict_proba(self, X: Any) -> Any:
        """The probability of each class, as in scikit-learn."""
        return super().predict_proba(X)

    def __getstate__(self) -> dict[str, Any]:
        return versioned(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A later scikit-learn may have more arguments than the one that this was saved under.
        defaults = gaussian_process.GaussianProcessClassifier().get_params()
        super().__setstate__(opened(self, defaults | state, _whole))


def _whole(state: dict[str, Any]) -> dict[str, Any]:
    if ("classes_" in state) != ("base_estimator_" in state):
        raise ValueError("it lacks its classes or their models")
    return state
