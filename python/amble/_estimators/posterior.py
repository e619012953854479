"""A fitted model in the core, with what it takes to build it again from plain values."""

from dataclasses import dataclass, replace
from typing import Any, Self

from sklearn.base import clone

from .. import _core
from .._records import Fit, FitState, Observations, SearchOptions
from .._runtime.dask.cluster import on_cluster, uses_cluster
from .._runtime.running import running
from .._typing import Array
from ..kernels._plan import Plan
from .form import Form


@dataclass(frozen=True)
class Posterior:
    form: Form
    plan: Plan
    core: _core.FittedGp
    # The codes of any training objects, which stay valid for as long as they are held.
    codes: tuple[Array, ...]

    @classmethod
    def fit(
        cls, runner: _core.Runner, form: Form, data: Observations, options: SearchOptions
    ) -> Fit["Posterior"]:
        form = replace(form, kernel=clone(form.kernel))
        plan = form.plan(data.x)
        if plan.columns.objects and form.trend == "linear":
            raise ValueError("trend='linear' needs numeric inputs")
        hyperparameters, elsewhere = plan.hyperparameters(), 0
        if options.last_start > 0 and options.optimize and uses_cluster():
            values, elsewhere = _best_on_cluster(form, data, options)
            hyperparameters = [
                replace(entry, value=value)
                for entry, value in zip(hyperparameters, values, strict=True)
            ]
            options = replace(options, last_start=0, start_from_gvm=False)
        data = replace(data, x=plan.expand(data.x))
        found = _core.FittedGp.fit(runner, plan.core, hyperparameters, form, data, options)
        fitted = cls(form, plan, found.fitted, (data.x,) if plan.columns.objects else ())
        plan.assign(fitted.values)
        evaluations = found.evaluations + elsewhere
        return Fit(fitted, found.obstacle, found.iterations, evaluations, found.objective)

    @property
    def values(self) -> list[float]:
        """The best hyperparameters. They are exact, where the kernel rounds a date."""
        return self.core.state.values[0]

    def updated(self, runner: _core.Runner, data: Observations) -> Self:
        """``data`` holds inputs that the plan has expanded."""
        codes = (*self.codes, data.x) if self.plan.columns.objects else ()
        return replace(self, core=self.core.updated(runner, data), codes=codes)

    def log_likelihood(
        self, runner: _core.Runner, theta: Any, with_gradient: bool
    ) -> float | tuple[float, Array]:
        values = self.values if theta is None else self.plan.with_theta(self.values, theta)
        found = self.core.log_likelihood_at(runner, values, with_gradient)
        return (found.value, found.gradient[self.plan.free]) if with_gradient else found.value

    def save(self) -> dict[str, Any]:
        data, objects = self.core.data(), self.plan.columns.objects
        x = objects.decode(data.x) if objects else data.x[:, : self.form.width]
        return {
            "form": self.form.save(),
            "data": {**vars(data), "x": x},
            "state": vars(self.core.state),
        }

    @classmethod
    def restore(cls, runner: _core.Runner, saved: dict[str, Any]) -> Self:
        form, data = Form.restore(saved["form"]), Observations(**saved["data"])
        plan, state = form.plan(data.x), FitState(**saved["state"])
        data = replace(data, x=plan.expand(data.x))
        # Format 1 kept the values only in the kernel.
        state = replace(state, values=state.values or [plan.standalone_values()])
        core = _core.FittedGp(runner, plan.core, form, data, state)
        return cls(form, plan, core, (data.x,) if plan.columns.objects else ())


def _best_on_cluster(
    form: Form, data: Observations, options: SearchOptions
) -> tuple[list[float], int]:
    """The best hyperparameters from all the starts, and the evaluations that they took."""
    outcomes = on_cluster(_search_from, range(options.last_start + 1), form, data, options)
    found: list[Fit[FitState]] = [fit for fit in outcomes if fit]
    # Only likelihoods with the same jitter compare.
    alike = [fit for fit in found if fit.fitted.jitter == found[0].fitted.jitter]
    best = max(alike, key=lambda fit: fit.objective)
    return best.fitted.values[0], sum(fit.evaluations for fit in found)


def _search_from(
    number: int, form: Form, data: Observations, options: SearchOptions
) -> Fit[FitState] | None:
    """``None`` for a random start that is unusable."""
    plan, options = form.plan(data.x), replace(options, first_start=number, last_start=number)
    data = replace(data, x=plan.expand(data.x))
    try:
        with running() as runner:
            fit = _core.FittedGp.fit(runner, plan.core, plan.hyperparameters(), form, data, options)
    except ValueError:
        if number == 0:
            raise
        return None
    return Fit(fit.fitted.state, fit.obstacle, fit.iterations, fit.evaluations, fit.objective)
