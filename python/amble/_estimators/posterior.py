"""A fitted model in the core, with what it takes to build it again from plain values."""

from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from .. import _core
from .._inputs.schema import Schema
from .._records import (
    Fit,
    FitOptions,
    FitState,
    NeighborMetric,
    Observations,
    Points,
    SiteState,
)
from .._runtime.dask.cluster import on_cluster, uses_cluster
from .._runtime.running import running
from .._typing import Array
from ..kernels._plan import Plan
from ..kernels._tree import takes_objects
from .ensemble import restored, restored_state
from .fingerprint import fingerprint
from .form import Form
from .gradients import core_rows, joined
from .search_record import SearchRecord
from .tiled.tiles import Tiles

# The values that stand in for a gap in a column that had none in training.
_FILLS = 12

_Held = TypeVar("_Held")


@dataclass(frozen=True)
class Posterior:
    form: Form
    plan: Plan
    core: _core.FittedGp
    # The codes of any training objects, which stay valid for as long as they are held.
    codes: tuple[Array, ...]
    # The rows as they were given, if they have gradients. The core holds a row per number.
    given: Observations | None = None
    # If the rows are divided by place. The core then holds only a sample, for the trend.
    tiles: Tiles | None = None
    # Models that an earlier release saved have none.
    search: SearchRecord | None = None
    # If rows were dropped or merged: for each as it was given, its place here, or -1.
    places: NDArray[np.intp] | None = None

    @classmethod
    def fit(
        cls, runner: _core.Runner, form: Form, data: Observations, options: FitOptions
    ) -> Fit["Posterior"]:
        form = replace(form, kernel=clone(form.kernel), noise=deepcopy(form.noise))
        if takes_objects(form.kernel) and form.trend not in ("constant", "zero"):
            raise ValueError(f"trend={form.trend!r} needs numeric inputs")
        plan, search = form.plan(data.x), options.search
        hyperparameters, elsewhere, rows = plan.hyperparameters(), 0, len(data.x)
        if search.last_start > 0 and search.optimize and not form.likelihood and uses_cluster():
            values, elsewhere = _best_on_cluster(form, data, options)
            hyperparameters = [
                replace(entry, value=value)
                for entry, value in zip(hyperparameters, values, strict=True)
            ]
            options = replace(options, search=replace(search, last_start=0, start_from_gvm=False))
        given, data = joined(data) if form.gradients else None, core_rows(form, plan, data)
        design = form.design(plan)
        found = _core.FittedGp.fit(runner, plan.core, hyperparameters, design, data, options)
        codes, record = (
            (data.x,) if plan.columns.objects else (),
            SearchRecord(rows, found.stages, found.structure),
        )
        fitted = cls(form, plan, found.fitted, codes, given, search=record)
        plan.assign(fitted.values)
        return _holding(replace(found, evaluations=found.evaluations + elsewhere), fitted)

    @property
    def values(self) -> list[float]:
        """The best hyperparameters. They are exact, where the kernel rounds a date."""
        return self.core.values

    @property
    def _learned_parameters(self) -> slice:
        """Among the likelihood's. First come any known noise, calibration of classes, or unit."""
        law = self.form.likelihood
        return slice(bool(law and (law.noise or law.classes or law.name == "tweedie")), None)

    @property
    def theta(self) -> Array:
        """The kernel's and the noise's, then the logarithm of each that the likelihood learns."""
        learned = self.core.parameters[self._learned_parameters]
        return np.append(self.plan.theta(self.values), np.log(learned))

    def data(self) -> Observations:
        """The training rows, with their inputs as they were read."""
        if self.given:
            return self.given
        data = self.core.data()
        return replace(data, x=self.plan.columns.inputs_of(data.x))

    @cached_property
    def fingerprint(self) -> int:
        """Of the training rows. The codes of objects differ from one process to the next."""
        data = self.core.data()
        parts = (None if self.plan.columns.objects else data.x, data.y, data.exposure, data.noise)
        return fingerprint(*(part for part in parts if part is not None))

    @cached_property
    def mean_noise_variance(self) -> float:
        """The mean of the variances that were given for the training rows."""
        known = self.data().noise
        return 0.0 if known is None else float(known.mean())

    def require_rows(self, purpose: str) -> None:
        if self.tiles:
            raise TypeError(
                f"{purpose} needs all the training rows in one place, but this model was fitted on "
                "a Dask collection. Pass kernel_ and noise_ to a model of the rows that matter"
            )

    def on_sample(self, runner: _core.Runner, data: Observations) -> Self:
        """With the same hyperparameters, on other rows."""
        design, rows = self.form.design(self.plan), core_rows(self.form, self.plan, data)
        state, experts = self.core.state, self.core.ensemble
        core = _core.FittedGp(runner, self.plan.core, design, rows, state, None, experts)
        return replace(self, core=core)

    def among(self, runner: _core.Runner, data: Observations, metric: NeighborMetric) -> Self:
        """With the same trend too, predicting from the nearest of other rows."""
        rows = core_rows(self.form, self.plan, data)
        return replace(self, core=self.core.among(runner, rows, metric))

    def by_given_row(self, found: Array) -> Array:
        """From a result for each of the core's rows, that for each value of y, or else NaN."""
        if not self.given:
            return found
        of_values = np.full(self.given.y.shape, np.nan)
        of_values[~np.isnan(self.given.y[:, 0])] = found[
            self.plan.columns.are_values(self.core.data().x)
        ]
        return of_values

    def in_given_order(self, found: Array) -> Array:
        """As ``by_given_row``, with any rows that were merged, and NaN for those dropped."""
        found = self.by_given_row(found)
        if self.places is None:
            return found
        return np.where(self.places[:, None] < 0, np.nan, found[self.places])

    def outliers(self, runner: _core.Runner) -> list[int]:
        rows = self.core.outliers(runner)
        rows = np.flatnonzero(~np.isnan(self.given.y))[rows].tolist() if self.given else rows
        if self.places is None or not rows:
            return rows
        places, first = np.unique(self.places, return_index=True)
        return list(first[places >= 0][rows].tolist())

    def followed_by(self, is_kept: NDArray[np.bool_]) -> Self:
        """With places for further rows, of which only some are to be added."""
        if self.places is None and is_kept.all():
            return self
        rows = len(self.data().y)
        earlier = np.arange(rows) if self.places is None else self.places
        added = np.where(is_kept, rows + np.cumsum(is_kept) - 1, -1)
        return replace(self, places=np.r_[earlier, added])

    def _new_gaps(self, x: Array) -> NDArray[np.bool_] | None:
        """Those in columns that had none in training, if there are any."""
        if self.plan.columns.objects or not (is_missing := np.isnan(x)).any():
            return None
        is_missing[:, list(self.form.schema.gaps)] = False
        return is_missing if is_missing.any() else None

    @cached_property
    def _typical_rows(self) -> Array:
        """A Latin hypercube of the training inputs' quantiles."""
        x = self.core.data().x[:, : self.form.width]
        rows = np.quantile(x, (np.arange(_FILLS) + 0.5) / _FILLS, axis=0, method="inverted_cdf")
        return np.take_along_axis(rows, _uncorrelated_orders(self.form.width), axis=0)

    def points(self, x: Array, slope_in: int | None = None) -> Points:
        """Nothing was learned of a new gap, so a prediction averages over the column's values."""
        columns = self.plan.columns
        if (is_missing := self._new_gaps(x)) is None:
            return Points(columns.expand(x, slope_in))
        for column in columns.needed_by:
            columns.refuse_gap(is_missing[:, column], column)
        rows = np.flatnonzero(is_missing.any(axis=1))
        # Each row takes the fills in another order, so that rows do not share their unknown values.
        orders = np.random.default_rng(0).permuted(
            np.tile(np.arange(_FILLS), (len(rows), 1)), axis=1
        )
        fills = [
            np.where(is_missing[rows], self._typical_rows[order], x[rows]) for order in orders.T
        ]
        whole = columns.expand(np.where(is_missing, self._typical_rows[0], x), slope_in)
        return Points(whole, rows.tolist(), [columns.expand(fill, slope_in) for fill in fills])

    def updated(self, runner: _core.Runner, data: Observations, schema: Schema) -> Self:
        """``schema`` has any levels that the rows add."""
        if (is_missing := self._new_gaps(data.x)) is not None:
            row, column = np.argwhere(is_missing)[0].tolist()
            raise ValueError(
                f"{self.plan.columns.name_of(column)} contains NaN or a missing value at row "
                f"{row}, but had no gaps in fit, so nothing is known of them. Call fit on all "
                "the rows"
            )
        earlier = len(self.core.data().x) if self.plan.columns.markers else 0
        given = self.given and joined(self.given, data)
        data = core_rows(self.form, self.plan, data, after=earlier)
        codes = (*self.codes, data.x) if self.plan.columns.objects else ()
        core, form = self.core.updated(runner, data), replace(self.form, schema=schema)
        return replace(self, form=form, core=core, codes=codes, given=given)

    def log_likelihood(
        self, runner: _core.Runner, theta: Any, with_gradient: bool
    ) -> float | tuple[float, Array]:
        values, parameters, learned = self.values, self.core.parameters, self._learned_parameters
        if theta is not None:
            theta, free = np.array(theta, dtype=float), len(self.plan.free)
            if theta.shape != self.theta.shape or not np.isfinite(theta).all():
                raise ValueError(f"theta must hold {len(self.theta)} finite values; got {theta!r}")
            values = self.plan.with_theta(values, theta[:free])
            parameters[learned] = np.exp(np.clip(theta[free:], -600, 600)).tolist()
        found = self.core.log_likelihood_at(runner, values + parameters, with_gradient)
        if not with_gradient:
            return found.value
        of_kernel, of_likelihood = np.split(found.gradient, [len(values)])
        return found.value, np.append(of_kernel[self.plan.free], of_likelihood[learned])

    def save(self) -> dict[str, Any]:
        return {
            "form": self.form.save(),
            "data": vars(self.data()),
            "state": asdict(self.core.state),
            "sites": (sites := self.core.sites) and vars(sites),
            "ensemble": (experts := self.core.ensemble) and asdict(experts),
            "tiles": self.tiles and self.tiles.save(),
            "search": self.search and asdict(self.search),
            "places": self.places,
        }

    @classmethod
    def restore(cls, runner: _core.Runner, saved: dict[str, Any]) -> Self:
        form, data = Form.restore(saved["form"]), Observations(**saved["data"])
        plan, state = form.plan(data.x), restored_state(saved["state"])
        given, data = joined(data) if form.gradients else None, core_rows(form, plan, data)
        # Format 1 kept the values only in the kernel.
        values = state.values or [plan.standalone_values()]
        state = replace(state, values=values)
        sites = SiteState(**saved["sites"]) if form.likelihood else None
        experts = restored(saved["ensemble"]) if saved.get("ensemble") else None
        core = _core.FittedGp(runner, plan.core, form.design(plan), data, state, sites, experts)
        tiles = Tiles.restore(saved["tiles"]) if saved.get("tiles") else None
        search = SearchRecord.restore(saved["search"]) if saved.get("search") else None
        codes = (data.x,) if plan.columns.objects else ()
        return cls(form, plan, core, codes, given, tiles, search, saved.get("places"))


def _uncorrelated_orders(count: int) -> NDArray[np.intp]:
    """Orders of the fills, as columns. Of many tried, each is the least like the last few."""
    ranks, orders = np.arange(_FILLS), [np.arange(_FILLS)]
    tried = np.random.default_rng(0).permuted(np.tile(ranks, (500, 1)), axis=1)
    while len(orders) < count:
        likeness = np.abs((tried - ranks.mean()) @ np.transpose(orders[-_FILLS:])).max(axis=1)
        orders.append(tried[np.argmin(likeness)])
    return np.column_stack(orders)


def _best_on_cluster(
    form: Form, data: Observations, options: FitOptions
) -> tuple[list[float], int]:
    """The best hyperparameters from all the starts, and the evaluations that they took."""
    # Any learned warp, correlation and averaging come after the search.
    plain = FitOptions(options.search, "log" if options.warp == "log" else "none")
    form = replace(
        form,
        scales_targets=form.scales_targets or form.correlates_targets,
        correlates_targets=False,
    )
    outcomes = on_cluster(_search_from, range(options.search.last_start + 1), form, data, plain)
    found: list[Fit[FitState]] = [fit for fit in outcomes if fit]
    # Only likelihoods with the same jitter compare.
    alike = [fit for fit in found if fit.fitted.jitter == found[0].fitted.jitter]
    best = max(alike, key=lambda fit: fit.objective)
    return best.fitted.values[0], sum(fit.evaluations for fit in found)


def _search_from(
    number: int, form: Form, data: Observations, options: FitOptions
) -> Fit[FitState] | None:
    """``None`` for a random start that is unusable."""
    plan, search = form.plan(data.x), replace(options.search, first_start=number, last_start=number)
    design, options = form.design(plan), replace(options, search=search)
    data = core_rows(form, plan, data)
    try:
        with running() as runner:
            fit = _core.FittedGp.fit(
                runner, plan.core, plan.hyperparameters(), design, data, options
            )
    except ValueError:
        if number == 0:
            raise
        return None
    return _holding(fit, fit.fitted.state)


def _holding(fit: Fit[Any], fitted: _Held) -> Fit[_Held]:
    return Fit(**{**vars(fit), "fitted": fitted})
