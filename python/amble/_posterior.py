"""A conditioned model in the core, with what it takes to build it again from plain values."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from sklearn.base import clone
from sklearn.gaussian_process.kernels import WhiteKernel

from . import _core
from ._arguments import number
from ._dask.cluster import on_cluster, uses_cluster
from ._running import running
from ._typing import Array
from .kernels import MaternWalk, StringKernel, White
from .kernels._plan import Plan, checked, takes_objects, terms_of

# Inputs, targets and known noise variances.
Data: TypeAlias = tuple[Any, Array, Array | None]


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

    def plan(self, x: Any, fitting: bool = True) -> Plan:
        per_string = isinstance(self.noise, StringNoise)
        terms = terms_of(self.kernel) + ([] if self.noise is None or per_string else [self.noise])
        objects, noise = takes_objects(self.kernel), self.noise if per_string else None
        return Plan(terms, x, self.labels, fitting=fitting, objects=objects, string_noise=noise)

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
    return None if any(map(_is_noise, terms_of(kernel))) else White()


def _is_noise(kernel: Any) -> bool:
    parts = (getattr(kernel, name, None) for name in ("k1", "k2", "kernel"))
    return isinstance(kernel, White | WhiteKernel) or any(
        _is_noise(part) for part in parts if part is not None
    )


@dataclass(frozen=True)
class Posterior:
    form: Form
    plan: Plan
    core: _core.Model
    # The codes of any training objects, which stay valid for as long as they are held.
    codes: tuple[Array, ...]

    @classmethod
    def fit(
        cls, runner: _core.Runner, form: Form, data: Data, search: dict[str, Any]
    ) -> tuple[Self, dict[str, Any]]:
        """Also returns the estimator's attributes that describe the search."""
        form = replace(form, kernel=clone(form.kernel))
        plan = form.plan(data[0])
        if plan.objects and form.trend == "linear":
            raise ValueError("trend='linear' needs numeric inputs")
        x = plan.expand(data[0])
        settings, elsewhere = plan.settings(), 0
        if search["starts"][1] > search["starts"][0] and search["optimize"] and uses_cluster():
            numbers = range(search["starts"][1] + 1)
            found = [own for own in on_cluster(_search_from, numbers, form, data, search) if own]
            # Only likelihoods with the same jitter compare.
            values = max((own for own in found if own[3] == found[0][3]), key=lambda own: own[0])[1]
            settings = [(value, *own[1:]) for value, own in zip(values, settings, strict=True)]
            search = {**search, "starts": (0, 0), "start_from_gvm": False}
            elsewhere = sum(own[2] for own in found)
        core, converged, iterations, evaluations, _ = _core.Model.fit(
            runner, plan.core, form.options, (x, *data[1:]), settings, search
        )
        evaluations += elsewhere
        plan.assign(core.values)
        report = {"converged_": converged, "n_iter_": iterations, "n_evaluations_": evaluations}
        return cls(form, plan, core, (x,) if plan.objects else ()), report

    @classmethod
    def condition(
        cls,
        runner: _core.Runner,
        form: Form,
        data: Data,
        earlier: tuple[float, str] = (0.0, "auto"),
        fitting: bool = True,
    ) -> Self:
        """At the kernel's own values. ``earlier`` is a saved model's jitter and solver."""
        plan = form.plan(data[0], fitting)
        x, values = plan.expand(data[0]), plan.standalone_values()
        core = _core.Model(runner, plan.core, form.options, (x, *data[1:]), values, earlier)
        return cls(form, plan, core, (x,) if plan.objects else ())

    def updated(self, runner: _core.Runner, data: Data) -> Self:
        """``data`` holds inputs that the plan has expanded."""
        codes = (*self.codes, data[0]) if self.plan.objects else ()
        return replace(self, core=self.core.updated(runner, data), codes=codes)

    def log_likelihood(
        self, runner: _core.Runner, theta: Any, with_gradient: bool
    ) -> float | tuple[float, Array]:
        values = self.core.values
        if theta is not None:
            values = self.plan.with_theta(values, theta)
        value, gradient = self.core.surface().at(runner, values, with_gradient)
        return (value, gradient[self.plan.free]) if with_gradient else value

    def save(self) -> dict[str, Any]:
        x, y, noise = self.core.data()
        x = self.plan.objects.decode(x) if self.plan.objects else x[:, : self.form.width]
        data = {"x": x, "y": y, "noise": noise if noise.any() else None}
        earlier = {"jitter": self.core.jitter, "solver": self.core.solver}
        return {"form": dict(vars(self.form)), **earlier, **data}

    @classmethod
    def restore(cls, runner: _core.Runner, saved: dict[str, Any]) -> Self:
        data, earlier = (saved["x"], saved["y"], saved["noise"]), (saved["jitter"], saved["solver"])
        return cls.condition(runner, Form(**saved["form"]), data, earlier)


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
