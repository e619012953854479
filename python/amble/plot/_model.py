"""The one place that looks inside models: their wrappers, and the data they were fitted to."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._tables import Inputs
from .._typing import Array, Table


@dataclass(frozen=True)
class Model:
    """An estimator, and the steps of any pipeline that come before it."""

    estimator: Any
    steps: tuple[Any, ...]

    @classmethod
    def of(cls, model: Any, method: str = "predict", *, fitted: bool = True) -> "Model":
        steps = []
        while isinstance(model, Pipeline) or hasattr(model, "best_estimator_"):
            if isinstance(model, Pipeline):
                steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
                model = model[-1]
            else:
                model = model.best_estimator_
        if not hasattr(model, method):
            raise TypeError(f"model must have a {method} method; {type(model).__name__} has none")
        if fitted:
            check_is_fitted(model)
        return cls(model, tuple(steps))

    def transform(self, X: Table) -> Table:
        for step in self.steps:
            X = step.transform(X)
        return X

    def call(self, method: str, X: Table, **options: Any) -> Any:
        X = self.transform(X)
        with warnings.catch_warnings():
            # Our grids are plain arrays, with the columns in the order of the fit.
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            return getattr(self.estimator, method)(X, **options)

    def training_data(self) -> tuple[Inputs, Array] | None:
        """The rows as the estimator saw them, after any pipeline; None if it keeps none."""
        estimator = self.estimator
        if not hasattr(estimator, "_posterior"):
            return None
        x, y, _ = estimator._posterior.core.data()
        names = getattr(estimator, "feature_names_in_", None)
        labels = None if names is None else tuple(names)
        return Inputs(x[:, : estimator.n_features_in_], labels, estimator._date_columns), y


def single_target(values: Array) -> Array:
    """A vector from an (n,) or (n, 1) array."""
    if values.ndim > 1 and values.shape[1] != 1:
        raise ValueError(
            f"a plot shows one target, but there are {values.shape[1]}; "
            "fit a model to the column of y that you want to see"
        )
    return np.ravel(values)
