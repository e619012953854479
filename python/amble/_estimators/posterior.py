"""A conditioned model in the core, with what it takes to build it again from plain values."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from .. import _core
from .._inputs.arguments import number
from .._inputs.dates import Origins
from .._runtime.dask.cluster import on_cluster, uses_cluster
from .._runtime.running import running
from .._typing import Array
from ..kernels import MaternWalk, StringKernel, White
from ..kernels._plan import Plan
from ..kernels._tree import checked, is_noise, takes_objects, terms_of
from .targets import Data, ScaledTargets, in_units, relative_spreads


@dataclass
class StringNoise:
    """One learned variance per string."""

    variance: Array | None = None
    variance_bounds: str = "auto"


@dataclass(frozen=True)
class Form:
    """A model apart from its data."""

    kernel: Any
    # A White kernel that follows the user's terms, a StringNoise, or None.
    noise: Any
    trend: str
    solver: str
    width: int
    labels: tuple[Any, ...] | None
    # Per row, under the Vecchia approximation. Zero forbids it.
    neighbors: int = 0
    origins: Origins = field(default_factory=dict)
    # Whether each target gets a scale of its own.
    scales_targets: bool = False

    def plan(self, x: Any, fitting: bool = True) -> Plan:
        per_string = isinstance(self.noise, StringNoise)
        terms = terms_of(self.kernel) + ([] if self.noise is None or per_string else [self.noise])
        objects, noise = takes_objects(self.kernel), self.noise if per_string else None
        return Plan(
            terms,
            x,
            self.labels,
            self.origins,
            fitting=fitting,
            objects=objects,
            string_noise=noise,
        )

    @property
    def options(self) -> tuple[str, int, str, int]:
        return self.trend, self.width, self.solver, self.neighbors


def read_kernel(kernel: Any) -> Any:
    return MaternWalk(nu=0.5, ard=True) if kernel is None else checked(kernel)


def read_noise(noise: Any) -> str | float:
    if not isinstance(noise, str):
        return number("noise", noise, least=0)
    if noise not in ("learn", "per_string"):
        raise ValueError(f"noise must be 'learn', 'per_string' or a variance; got {noise!r}")
    return noise


def noise_term(noise: str | float, kernel: Any) -> Any:
    """The term for ``noise="learn"`` or a fixed variance; None if there is nothing to add."""
    if not isinstance(noise, str):
        return White(noise, variance_bounds="fixed") if noise else None
    if noise == "per_string":
        if sum(isinstance(term, StringKernel) for term in terms_of(kernel)) != 1:
            raise ValueError("noise='per_string' needs a kernel with exactly one StringKernel term")
        return StringNoise()
    return None if any(map(is_noise, terms_of(kernel))) else White()


@dataclass(frozen=True)
class Posterior:
    form: Form
    plan: Plan
    targets: ScaledTargets
    # The codes of any training objects, which stay valid for as long as they are held.
    codes: tuple[Array, ...]

    @property
    def core(self) -> _core.Model:
        """For what the targets share: the hyperparameters, the solver and the inputs."""
        return self.targets.models[0]

    @classmethod
    def fit(
        cls, runner: _core.Runner, form: Form, data: Data, search: dict[str, Any]
    ) -> tuple[Self, dict[str, Any]]:
        """Also returns what stopped the search, if not an optimum, and its counts."""
        form = replace(form, kernel=clone(form.kernel))
        plan = form.plan(data[0])
        if plan.columns.objects and form.trend == "linear":
            raise ValueError("trend='linear' needs numeric inputs")
        scales = relative_spreads(data[1]) if form.scales_targets else np.ones(data[1].shape[1])
        x, given, (data,) = plan.expand(data[0]), data, in_units(data, scales)
        settings, elsewhere = plan.settings(), 0
        if search["starts"][1] > search["starts"][0] and search["optimize"] and uses_cluster():
            numbers = range(search["starts"][1] + 1)
            found = [
                result for result in on_cluster(_search_from, numbers, form, data, search) if result
            ]
            # Only likelihoods with the same jitter compare.
            values = max(
                (result for result in found if result[3] == found[0][3]),
                key=lambda result: result[0],
            )[1]
            settings = [
                (value, *setting[1:]) for value, setting in zip(values, settings, strict=True)
            ]
            search = {**search, "starts": (0, 0), "start_from_gvm": False}
            elsewhere = sum(result[2] for result in found)
        core, obstacle, iterations, evaluations, _ = _core.Model.fit(
            runner, plan.core, form.options, (x, *data[1:]), settings, search
        )
        evaluations += elsewhere
        plan.assign(core.values)
        report = {"obstacle": obstacle, "n_iter_": iterations, "n_evaluations_": evaluations}
        fitted = cls(
            form, plan, ScaledTargets([core], scales), (x,) if plan.columns.objects else ()
        )
        if form.scales_targets and len(scales) > 1:
            scales, state = fitted.targets.calibrated_scales(runner), fitted._state()
            del fitted, core
            fitted = cls._condition(runner, form, given, {**state, "scales": scales})
        return fitted, report

    @classmethod
    def _condition(
        cls, runner: _core.Runner, form: Form, data: Data, state: dict[str, Any]
    ) -> Self:
        plan = form.plan(data[0])
        x, values = plan.expand(data[0]), state["values"] or plan.standalone_values()
        earlier, scales = (state["jitter"], state["solver"]), np.array(state["scales"])
        models = [
            _core.Model(runner, plan.core, form.options, part, values, earlier)
            for part in in_units((x, *data[1:]), scales)
        ]
        return cls(form, plan, ScaledTargets(models, scales), (x,) if plan.columns.objects else ())

    def _state(self) -> dict[str, Any]:
        """All but the form and the data. The values are exact, where the kernel rounds a date."""
        core, scales = self.core, self.targets.scales.tolist()
        return {
            "values": core.values,
            "jitter": core.jitter,
            "solver": core.solver,
            "scales": scales,
        }

    def updated(self, runner: _core.Runner, data: Data) -> Self:
        """``data`` holds inputs that the plan has expanded."""
        codes = (*self.codes, data[0]) if self.plan.columns.objects else ()
        return replace(self, targets=self.targets.updated(runner, data), codes=codes)

    def log_likelihood(
        self, runner: _core.Runner, theta: Any, with_gradient: bool
    ) -> float | tuple[float, Array]:
        values = self.core.values
        if theta is not None:
            values = self.plan.with_theta(values, theta)
        value, gradient = self.targets.log_likelihood(runner, values, with_gradient)
        return (value, gradient[self.plan.free]) if with_gradient else value

    def save(self) -> dict[str, Any]:
        x, y, noise = self.targets.data()
        x = (
            self.plan.columns.objects.decode(x)
            if self.plan.columns.objects
            else x[:, : self.form.width]
        )
        data = {"x": x, "y": y, "noise": noise if noise.any() else None}
        return {"form": dict(vars(self.form)), **self._state(), **data}

    @classmethod
    def restore(cls, runner: _core.Runner, saved: dict[str, Any]) -> Self:
        data = saved["x"], saved["y"], saved["noise"]
        return cls._condition(runner, Form(**saved["form"]), data, saved)


def _search_from(
    number: int, form: Form, data: Data, search: dict[str, Any]
) -> tuple[float, list[float], int, float] | None:
    """One start's value, hyperparameters, evaluations and jitter. A random one may be unusable."""
    plan, search = form.plan(data[0]), {**search, "starts": (number, number)}
    given = plan.expand(data[0]), *data[1:]
    try:
        with running() as runner:
            found = _core.Model.fit(runner, plan.core, form.options, given, plan.settings(), search)
    except ValueError:
        if number == 0:
            raise
        return None
    return found[4], found[0].values, found[3], found[0].jitter
