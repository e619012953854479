"""What ``GPRegressor`` and ``GPClassifier`` share: a table as it comes, and one posterior."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core import SolverLimitError
from .._inputs.arguments import count
from .._inputs.dates import since_1970
from .._inputs.labels import Place
from .._inputs.schema import Schema, give
from .._inputs.tables import Inputs, read_objects
from .._records import Fit, Observations, Points
from .._runtime.running import running
from .._typing import Array, RandomState, Table
from ..kernels._tree import takes_gaps, takes_objects
from .base import Estimator
from .ensemble import member_weights
from .fit_warnings import (
    warn_of_approximation,
    warn_of_jitter,
    warn_of_obstacle,
    warn_of_period,
    warn_of_structure,
    warn_of_undetermined_slopes,
)
from .form import Form
from .posterior import Posterior
from .recipe import Recipe
from .summary import sections
from .summary.left_out import left_out
from .summary.report import Report
from .weights import Weighting, warn_of_scale

_MAX_NEIGHBORS = 1000


@dataclass(frozen=True)
class AlreadyRead:
    """Stands for a table that the same model has read."""

    x: Array


class TableEstimator(Estimator):
    kernel: Any
    optimize: bool
    ensemble: Literal["auto"] | None
    n_neighbors: int
    categorical: Literal["auto"] | Sequence[str | int]
    random_state: RandomState
    _posterior: Posterior
    converged_: bool

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.kernel is None or (
            hasattr(type(self.kernel), "theta") and takes_gaps(self.kernel)
        )
        return tags

    def _read_first(
        self, X: Table, notes: list[str], kernel: Any, **settings: Any
    ) -> tuple[Inputs, Form]:
        """The training table, and the model for it with these further fields."""
        has_objects = takes_objects(kernel)
        schema, inputs = (
            (Schema(), read_objects(X)) if has_objects else Schema.learn(X, self.categorical, notes)
        )
        neighbors = count("n_neighbors", self.n_neighbors, least=1, most=_MAX_NEIGHBORS)
        return inputs, Form(
            kernel=kernel,
            # Objects have no nearest neighbours.
            neighbors=0 if has_objects else neighbors,
            width=1 if has_objects else inputs.values.shape[1],
            labels=inputs.labels,
            origins=inputs.origins,
            schema=schema,
            **settings,
        )

    def _read_weighted(
        self, X: Table, sample_weight: Table, notes: list[str], **settings: Any
    ) -> tuple[Inputs, Form, Weighting]:
        """As ``_read_first``. Rows of weight 0 have no say in how the table is read."""
        inputs, form = self._read_first(X, notes, **settings)
        weighting = Weighting.read(sample_weight, len(inputs.values))
        if weighting.drops_rows:
            notes.clear()
            inputs, form = self._read_first(weighting.kept(X, "X"), notes, **settings)
        return inputs, form, weighting

    def _searched(self, recipe: Recipe, data: Observations) -> Fit[Posterior]:
        form = recipe.form_to_search
        with self._running("Fitting", "evaluations") as runner, _naming_gaps(form, data.x):
            return Posterior.fit(runner, form, data, recipe.options)

    def _learned(
        self, inputs: Inputs, recipe: Recipe, data: Observations, places: Any = None
    ) -> dict[str, Any]:
        """Fits and warns. Returns the attributes that every such fit has."""
        fit = self._searched(recipe, data)
        columns = self._describe_columns(inputs, recipe.form.width)
        posterior = replace(fit.fitted, places=places)
        warn_of_jitter(posterior, 0.0)
        warn_of_approximation(posterior, None)
        warn_of_undetermined_slopes(posterior, data.x)
        inputs.warn_of_merged_dates(
            data.x if places is None else inputs.measured(), posterior.plan.columns.exposed
        )
        if posterior.form.likelihood:
            warn_of_scale(data)
        warn_of_obstacle(fit)
        warn_of_period(fit.doubt)
        warn_of_structure(fit)
        return {
            **columns,
            **conditioned(posterior),
            "converged_": fit.obstacle is None,
            "n_iter_": fit.iterations,
            "n_evaluations_": fit.evaluations,
            "kernel_": recipe.reported(posterior.form.kernel),
            "theta_": posterior.theta,
            "member_weights_": member_weights(posterior.core.ensemble),
        }

    def _read(self, X: Table, *, is_update: bool = False) -> tuple[Array, Schema]:
        """New rows, and the schema with any levels that they add."""
        if not hasattr(self, "_posterior"):
            check_is_fitted(self)
        schema, notes = self._posterior.form.schema, list[str]()
        if isinstance(X, AlreadyRead):
            return X.x, schema
        if self._posterior.plan.columns.objects:
            return read_objects(X).values, schema

        def read(table: Table) -> Inputs:
            nonlocal schema
            schema, inputs = schema.read(
                table, self.n_features_in_, self._day_first, notes, is_update
            )
            return inputs

        x = self._measured(X, read)
        give(notes)
        return x, schema

    def _points(self, X: Table) -> Points:
        x = self._read(X)[0]
        return self._posterior.points(x)

    def _fitted_days(self, column: int) -> Array:
        return self._posterior.data().x[:, column] + self._origins.get(column, 0.0)

    def _example(self) -> Any:
        row = since_1970(self._posterior.data().x[:1], self._origins)
        return self._posterior.form.schema.decoded(row)

    def log_marginal_likelihood(self, theta: Any = None, eval_gradient: bool = False) -> Any:
        """The log likelihood of the training data, with the trend integrated out.

        It is exact under Gaussian noise. For classes and counts it is expectation propagation's
        estimate, and under Student-t noise a lower bound.

        Parameters
        ----------
        theta : array, optional
            Laid out as ``theta_``, which is the default.
        eval_gradient : bool, default False
            Also return the gradient in ``theta``.
        """
        check_is_fitted(self)
        self._posterior.require_rows("the log likelihood")
        if theta is None and not eval_gradient:
            return self._posterior.core.log_likelihood
        with running(self.n_jobs) as runner:
            return self._posterior.log_likelihood(runner, theta, bool(eval_gradient))

    def summary(self) -> Report:
        """A short report on the fit, which prints as text and shows as HTML in a notebook.

        It says how each column was read, what was chosen, and what each stage of the search gained.
        It compares the model with a constant in leave-one-out, and names any columns in which the
        residuals still had structure. The report is for people to read, and its layout may change.
        """
        check_is_fitted(self)
        posterior, name = self._posterior, type(self).__name__
        with self._running("Leaving one out") as runner:
            predictions = left_out(runner, posterior)
        parts = [
            sections.columns_read(posterior, self._date_columns),
            sections.choices_made(posterior, vars(self)),
            sections.search_made(posterior, self.converged_),
            predictions,
            sections.residuals_left(posterior),
        ]
        rows = "a cluster" if posterior.tiles else sections.counted(len(posterior.data().y), "row")
        return Report(f"{name} on {rows}", parts)

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        if "_posterior" in state:
            state["_posterior"] = self._posterior.save()
        return state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "kernel_" in state:
            with running(state["n_jobs"]) as runner:
                state["_posterior"] = Posterior.restore(runner, state["_posterior"])
        return state


def conditioned(posterior: Posterior) -> dict[str, Any]:
    """The attributes that more rows change."""
    labels, levels = posterior.form.labels, posterior.form.schema.levels
    return {
        "categories_": {labels[j] if labels else j: list(levels[j]) for j in levels},
        "_posterior": posterior,
        "solver_": posterior.core.state.solver,
        "jitter_": posterior.core.state.jitter,
        "log_marginal_likelihood_value_": posterior.core.log_likelihood,
    }


@contextmanager
def _naming_gaps(form: Form, x: Array) -> Iterator[None]:
    """A solver that needs a series or a grid knows only that it has too many columns."""
    try:
        yield
    except SolverLimitError as error:
        if not form.schema.gaps:
            raise
        row, column = np.argwhere(np.isnan(x))[0].tolist()
        where = Place("X", form.labels[column] if form.labels else column).at(row)
        raise SolverLimitError(
            f"{error}. X has a missing value at {where}, and a further column marks such gaps"
        ) from None
