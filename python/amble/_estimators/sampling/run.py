"""Chains in the core, with what it takes to run them on or to save them."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self

from ... import _core
from ..._runtime.dask.cluster import on_cluster, uses_cluster
from ..._runtime.running import running
from ..._typing import Array
from ...kernels._plan import Plan
from .distributed import summed_on_workers
from .likelihoods import has_noise, lowered


@dataclass(frozen=True)
class Run:
    # The kernel, the knots, the priors and the schedule.
    form: dict[str, Any]
    # What the sampler reads. Empty if that was on a cluster, and the model has since been saved.
    data: dict[str, Any]
    core: _core.Chains

    @classmethod
    def of(cls, form: dict[str, Any], data: dict[str, Any], chains: list[Any]) -> Self:
        """Each chain is a number, to start afresh, or a saved one."""
        terms, origins = [form["kernel"]] * len(form["knots"]), form["origins"]
        plan = Plan(terms, form["probes"], origins=origins, fitting=True, per_column=True)
        if plan.columns.derived:
            raise ValueError(
                "a string's kernel must be differentiable; Warped and FeatureMap are not"
            )
        given = {**form, "likelihood": lowered(form["likelihood"], data.get("observed"))}
        points = data if form["sampler"] == "dense" else None
        return cls(form, data, _core.Chains(given, plan.core, plan.settings(), chains, points))

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        run = cls.of(**saved)
        if run.data:
            run.core.check(run.data)
        return run

    def advanced(self, runner: _core.Runner, draws: int) -> tuple[Self, BaseException | None]:
        """The run with this many draws per chain, or as far as it got, and whatever stopped it."""
        if not self.data:
            raise ValueError(
                "this model's rows were on a cluster, and a saved model does not hold them; fit "
                "again"
            )
        partitions = self.data.get("partitions")
        if partitions is None and uses_cluster():
            chains = on_cluster(_advance, self.core.save(), self.form, self.data, draws)
            return self.of(self.form, self.data, chains), None
        held = summed_on_workers(partitions, self.form) if partitions else nullcontext(self.data)
        with held as data:
            core, error = self.core.advanced(runner, data, draws)
        return replace(self, core=core), error

    def series(self) -> tuple[Array, Array] | None:
        """For a regression on one input: x and y, or the knots and the mean of y at each."""
        form, data = self.form, self.data
        if len(form["knots"]) > 1 or not has_noise(form["likelihood"]):
            return None
        knots, (centre, unit) = form["knots"][0], form["scale"]
        if "statistics" in data and len(knots) > 1:
            counts, sums = data["statistics"][3:].reshape(2, -1)
            return knots[counts > 0, None], centre + unit * sums[counts > 0] / counts[counts > 0]
        if "x" in data or len(data.get("codes", ())):
            return data["x"] if "x" in data else knots[data["codes"].T], centre + unit * data["y"]
        return None

    def save(self) -> dict[str, Any]:
        data = {} if "partitions" in self.data else self.data
        return {"form": self.form, "data": data, "chains": self.core.save()}


def _advance(chain: Array, form: dict[str, Any], data: dict[str, Any], draws: int) -> Array:
    run = Run.of(form, data, [chain])
    with running() as runner:
        core, error = run.core.advanced(runner, run.data, draws)
    if error is not None:
        raise error
    return core.save()[0]
