"""A conditioned model in the core, with what it takes to build it again from plain values."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from . import _core
from ._typing import Array
from .kernels import White
from .kernels._plan import Plan, terms_of


@dataclass(frozen=True)
class Form:
    """A model apart from its data."""

    kernel: Any
    # A White kernel that follows the user's terms, or None.
    noise: Any
    trend: str
    solver: str
    width: int
    labels: tuple[Any, ...] | None

    def plan(self) -> Plan:
        terms = terms_of(self.kernel) + ([] if self.noise is None else [self.noise])
        return Plan(terms, self.width, self.labels, fitting=True)

    @property
    def options(self) -> tuple[str, int, str]:
        return self.trend, self.width, self.solver


def noise_term(noise: str | float, kernel: Any) -> Any:
    """The term for ``noise="learn"`` or a fixed variance; None if there is nothing to add."""
    if not isinstance(noise, str):
        return White(noise, variance_bounds="fixed") if noise else None
    return None if any(map(_is_noise, terms_of(kernel))) else White()


def _is_noise(kernel: Any) -> bool:
    parts = (getattr(kernel, name, None) for name in ("k1", "k2", "kernel"))
    return isinstance(kernel, White) or any(_is_noise(part) for part in parts if part is not None)


@dataclass(frozen=True)
class Posterior:
    form: Form
    plan: Plan
    core: _core.Model

    @classmethod
    def fit(
        cls,
        runner: _core.Runner,
        form: Form,
        data: tuple[Array, Array, Array | None],
        search: dict[str, Any],
    ) -> tuple[Self, dict[str, Any]]:
        """Also returns the estimator's attributes that describe the search."""
        form = replace(form, kernel=clone(form.kernel))
        plan = form.plan()
        core, converged, iterations, evaluations = _core.Model.fit(
            runner, plan.core, form.options, data, plan.settings(), search
        )
        plan.assign(core.values)
        report = {"converged_": converged, "n_iter_": iterations, "n_evaluations_": evaluations}
        return cls(form, plan, core), report

    def updated(self, runner: _core.Runner, data: tuple[Array, Array, Array | None]) -> Self:
        return replace(self, core=self.core.updated(runner, data))

    def log_likelihood(
        self, runner: _core.Runner, theta: Any, with_gradient: bool
    ) -> float | tuple[float, Array]:
        values = self.core.values
        if theta is not None:
            values = self.plan.with_theta(values, theta)
        value, gradient = self.core.log_likelihood_at(runner, values, with_gradient)
        return (value, gradient[self.plan.free]) if with_gradient else value

    def save(self) -> dict[str, Any]:
        x, y, noise = self.core.data()
        data = {"x": x, "y": y, "noise": noise if noise.any() else None}
        return {"form": dict(vars(self.form)), "jitter": self.core.jitter, **data}

    @classmethod
    def restore(cls, runner: _core.Runner, saved: dict[str, Any]) -> Self:
        form = Form(**saved["form"])
        plan = form.plan()
        x, y = (np.require(saved[key], float, "A") for key in "xy")
        noise = None if saved["noise"] is None else np.require(saved["noise"], float, "A")
        values = plan.standalone_values()
        core = _core.Model(runner, plan.core, form.options, (x, y, noise), values, saved["jitter"])
        return cls(form, plan, core)
