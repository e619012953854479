"""``GPRegressor.fit`` on a Dask collection.

A pilot fit on a random sample says which rows are near each other. The hyperparameters then come
from whole neighbourhoods, since a random sample hides the short scales. Those scales change what is
near, so the neighbourhoods are gathered again, and the search goes on from where it was.
"""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from ... import _core
from ..._inputs.schema import Schema, give
from ..._inputs.tables import Inputs
from ..._records import Fit, Observations
from ..._runtime.dask.partitions import Part, on_each, paired_partitions
from ..._runtime.extras import require
from ..._typing import Table
from ...kernels._tree import takes_objects
from ..fit_warnings import warn_of_outlying_values, warn_of_tiles
from ..form import Form
from ..posterior import Posterior
from ..recipe import Recipe, RegressorSettings, for_regression, read_kernel
from ..table_estimator import conditioned
from . import passes
from .survey import Survey, rare_rows, survey


class Regressor(RegressorSettings, Protocol):
    """What is needed here of ``GPRegressor``, which imports this file."""

    likelihood: Any
    solver: str
    targets: Any
    categorical: Any

    def fit(self, X: Table, y: Table) -> Self: ...
    def _form_settings(self) -> dict[str, Any]: ...
    def _read_first(self, X: Table, notes: list[str], kernel: Any) -> tuple[Inputs, Form]: ...
    def _describe_columns(self, inputs: Inputs, width: int) -> dict[str, Any]: ...
    def _running(self, label: str) -> AbstractContextManager[_core.Runner]: ...
    def _searched(self, recipe: Recipe, data: Observations) -> Fit[Posterior]: ...
    def _fitted(self, inputs: Inputs, recipe: Recipe, data: Observations) -> dict[str, Any]: ...
    def _commit(self, fitted: dict[str, Any]) -> None: ...


def fit_collection(model: Regressor, X: Table, y: Table, by_row: dict[str, Table]) -> None:
    _refuse_settings(model, by_row)
    parts = paired_partitions(X, y)
    found = survey(parts, passes.SURVEYED_ROWS, model.categorical)
    if found.total <= passes.SURVEYED_ROWS:
        model.fit(found.X, found.y[:, 0])
    else:
        model._commit(_fitted(model, parts, found))


def _refuse_settings(model: Regressor, by_row: dict[str, Table]) -> None:
    """Whatever the size, so that what works on a part of the data works on the whole."""
    is_unusable = {
        **{name: value is not None for name, value in by_row.items()},
        f"likelihood={model.likelihood!r}": model.likelihood != "gaussian",
        "noise='varying'": model.noise == "varying",
        f"solver={model.solver!r}": model.solver not in ("auto", "vecchia"),
        f"targets={model.targets!r}": model.targets != "independent",
        "a kernel of objects": takes_objects(read_kernel(model.kernel)),
    }
    for setting in filter(is_unusable.get, is_unusable):
        raise TypeError(f"{setting} needs all the rows in memory; call X.compute()")


def _read_sample(model: Regressor, parts: list[Part], found: Survey) -> tuple[Inputs, Form]:
    notes, settings = list[str](), model._form_settings()
    try:
        inputs, form = model._read_first(found.X, notes, **settings)
    except (ValueError, TypeError) as error:
        # A row of the sample cannot be looked up, so a partition is asked for its own message.
        require("dask", "dask").compute(*on_each(parts, partial(_check, model.categorical)))
        error.add_note("Any row that is named is counted within a sample of the collection.")
        raise
    give(notes)
    return inputs, form


def _check(categorical: Any, number: int, X: Table, y: Table) -> None:
    Schema.learn(X, categorical, [])


def _fitted(model: Regressor, parts: list[Part], found: Survey) -> dict[str, Any]:
    count = passes.count_tiles(found.total, len(parts))
    inputs, form = _read_sample(model, parts, found)
    form, x, order = replace(form, solver="vecchia"), inputs.measured(), np.argsort(found.keys)
    few = order[: passes.SCATTERED_ROWS]
    rare = rare_rows(x, few)
    few = np.union1d(few, rare)
    scattered = Observations(x[few], found.y[few])
    recipe = for_regression(model, form, scattered)
    # A tile's rows would each need a prediction before they could be weighted by their noise.
    recipe = replace(recipe, options=replace(recipe.options, varying_noise=None))
    pilot = model._searched(recipe.search_alone(), scattered).fitted

    read, centres = passes.Reader.of(form, inputs), x[np.union1d(order[: passes.PATCHES], rare)]
    near = partial(passes.rows_to_learn_from, parts, read, centres, found.total)
    second = model._searched(recipe.search_alone(), near(pilot)[0]).fitted
    data, kept = near(second)
    recipe = replace(recipe, form=second.form)
    # These rows' dates are not the sample's, so there are none to compare.
    fitted = model._fitted(replace(inputs, ticks={}), recipe, data)
    with model._running("Checking") as runner:
        if recipe.checks_outliers:
            warn_of_outlying_values(data.y[fitted["_posterior"].outliers(runner), 0])
        small = fitted["_posterior"].on_sample(runner, kept)
    if model.solver == "auto":
        warn_of_tiles()

    posterior = replace(small, tiles=passes.distribute(parts, read, fitted["_posterior"], x, count))
    columns = model._describe_columns(inputs, form.width)
    return {**fitted, **columns, **conditioned(posterior), "log_marginal_likelihood_value_": np.nan}
