"""Chains in the core, with what it takes to run them on or to save them."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ... import _core
from ..._records import CodedRows, PointRows, SummedRows
from ..._runtime.dask.cluster import on_cluster, uses_cluster
from ..._runtime.running import running
from ..._typing import Array
from ...kernels._plan import Plan
from ..fingerprint import fingerprint
from ..likelihoods import likelihood_of
from .distributed import summed_on_workers
from .form import StringForm
from .link import CheckedLink
from .rows import Data, PartitionedRows


@dataclass(frozen=True)
class Run:
    form: StringForm
    # What the sampler reads. None if that was on a cluster, and the model has since been saved.
    data: Data | None
    core: _core.Chains

    @classmethod
    def of(cls, form: StringForm, data: Data | None, chains: Sequence[Array | int]) -> Self:
        """Each chain is a number, to start afresh, or a saved one."""
        terms = [form.kernel] * len(form.knots)
        plan = Plan(terms, form.probes, origins=form.origins, fitting=True, per_column=True)
        if plan.columns.derived:
            raise ValueError(
                "a string's kernel must be differentiable; Warped and FeatureMap are not"
            )
        observed = data.observed if isinstance(data, CodedRows) else None
        likelihood = likelihood_of(form.likelihood).in_core(observed)
        points = data if isinstance(data, PointRows) else None
        core = _core.Chains(plan.core, plan.hyperparameters(), likelihood, form, chains, points)
        return cls(form, data, core)

    @property
    def fingerprint(self) -> int:
        """The rows may be gone, but each chain's first log likelihood depends on them all."""
        return fingerprint(np.array([chain.log_likelihood[0] for chain in self.core.histories()]))

    def advanced(self, runner: _core.Runner, draws: int) -> tuple[Self, BaseException | None]:
        """The run with this many draws per chain, or as far as it got, and whatever stopped it."""
        form, data = self.form, self.data
        if data is None:
            raise ValueError(
                "this model's rows were on a cluster, and a saved model does not hold them; fit "
                "again"
            )
        if uses_cluster() and not isinstance(data, PartitionedRows):
            chains = on_cluster(_advance, self.core.save(), form, data, draws)
            return self.of(form, data, chains), None
        held = (
            summed_on_workers(data, form)
            if isinstance(data, PartitionedRows)
            else nullcontext(data)
        )
        with held as rows:
            found = self.core.advanced(runner, rows, draws)
        return replace(self, core=found.chains), found.error

    def series(self) -> tuple[Array, Array] | None:
        """For a regression on one input: x and y, or the knots and the mean of y at each."""
        form, data, knots = self.form, self.data, self.form.knots[0]
        if len(form.knots) > 1 or not likelihood_of(form.likelihood).in_core().has_noise:
            return None
        if isinstance(data, SummedRows) and len(knots) > 1:
            counts, sums = data.statistics[3:].reshape(2, -1)
            x, y = knots[counts > 0, None], sums[counts > 0] / counts[counts > 0]
        elif isinstance(data, PointRows):
            x, y = data.x, data.y
        elif isinstance(data, CodedRows) and len(data.codes):
            x, y = knots[data.codes.T], data.y
        else:
            return None
        return x, form.centre + form.unit * y

    def save(self) -> dict[str, Any]:
        data = (
            {} if self.data is None or isinstance(self.data, PartitionedRows) else vars(self.data)
        )
        form = dict(vars(self.form))
        if isinstance(self.form.link, CheckedLink):
            form["link"] = self.form.link.given
        return {"form": form, "data": dict(data), "chains": self.core.save()}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        fields = saved["data"]
        kind = SummedRows if "statistics" in fields else PointRows if "x" in fields else CodedRows
        data = kind(**fields) if fields else None
        link = saved["form"]["link"]
        form = saved["form"] | {"link": link if isinstance(link, str | int) else CheckedLink(link)}
        run = cls.of(StringForm(**form), data, saved["chains"])
        if data is not None:
            run.core.check(data)
        return run


def _advance(
    chain: Array, form: StringForm, data: CodedRows | PointRows | SummedRows, draws: int
) -> Array:
    with running() as runner:
        found = Run.of(form, data, [chain]).core.advanced(runner, data, draws)
    if found.error is not None:
        raise found.error
    return found.chains.save()[0]
