"""Observed gradients: what they may be combined with, and the rows that they become."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.arguments import number
from .._inputs.labels import Place
from .._inputs.tables import read_gradients
from .._records import Observations
from .._typing import Array, Table
from ..kernels._derivatives import ObservedGradients
from ..kernels._plan import Plan
from ..kernels._tree import is_noise, takes_objects
from .form import Form


def with_gradients(form: Form, data: Observations, given: Table) -> Observations:
    """It has none if they are all NaN."""
    if given is None:
        return data
    if takes_objects(form.kernel):
        raise ValueError("gradients need numeric inputs, but the kernel takes objects")
    if data.y.shape[1] > 1:
        raise ValueError(f"gradients are for one target, but y has {data.y.shape[1]}")
    gradients = read_gradients(given, data.x.shape, form.labels)
    is_missing = np.isnan(gradients)
    if (is_empty := np.isnan(data.y[:, 0]) & is_missing.all(axis=1)).any():
        raise ValueError(
            f"y contains NaN at row {np.argmax(is_empty)}, which has no gradient either. Drop it"
        )
    return data if is_missing.all() else replace(data, gradients=gradients)


def _columns_of(gradients: Array) -> list[int]:
    return np.flatnonzero(~np.isnan(gradients).all(axis=0)).tolist()


def _name(form: Form, column: int) -> Place:
    return Place("X", form.labels[column] if form.labels else column)


def for_gradients(form: Form, data: Observations, noise: Any, warp: Any) -> Form:
    """The form that takes the data's gradients, with this setting of ``gradient_noise``."""
    variances = _read_noise(noise, form.width)
    if data.gradients is None:
        return form
    columns, schema = _columns_of(data.gradients), form.schema
    if form.likelihood:
        raise ValueError("gradients need likelihood='gaussian'")
    if warp not in ("auto", None):
        raise ValueError(f"warp={warp!r} cannot take gradients. Transform y and them yourself")
    if form.solver not in ("auto", "dense"):
        raise ValueError(f"gradients need the dense solver; got solver={form.solver!r}")
    for column in schema.gaps:
        raise ValueError(f"gradients need X without gaps, but {_name(form, column)} has some")
    for column in set(columns) & {*schema.levels, *schema.ranks, *schema.ignored}:
        raise ValueError(
            f"{_name(form, column)} does not hold numbers, so its gradients must be NaN"
        )
    is_exact = form.noise is None and not is_noise(form.kernel) and not data.has_error_bars
    if variances is None and noise == "auto" and is_exact:
        variances = np.zeros(form.width)
    steps = [_step(data.x[:, j], data.y[:, 0], data.gradients[:, j]) for j in columns]
    gradients = ObservedGradients(columns, steps)
    if variances is not None:
        gradients = replace(gradients, variance=variances[columns], variance_bounds="fixed")
    return replace(form, gradients=gradients, solver="dense", neighbors=0)


def _read_noise(noise: Any, width: int) -> Array | None:
    """``None`` unless it is known."""
    if isinstance(noise, str):
        if noise in ("auto", "learn"):
            return None
    elif np.shape(noise) in ((), (width,)):
        each = np.broadcast_to(np.array(noise, dtype=object), width)
        return np.array([number("gradient_noise", entry, least=0) for entry in each])
    raise ValueError(
        f"gradient_noise must be 'auto', 'learn', a variance, or one for each of X's {width} "
        f"column(s); got {noise!r}"
    )


def _step(x: Array, y: Array, slopes: Array) -> float:
    """About how far the function goes along a column while it changes by its own size.

    It sets only where a search starts, its automatic bounds, and the scale of any jitter.
    """
    y, slopes = y[~np.isnan(y)], slopes[~np.isnan(slopes)]
    span, rise, slope = np.ptp(x), np.ptp(y) if len(y) else 0.0, np.abs(slopes).max()
    if not (rise and slope):
        return float(span / np.sqrt(len(slopes))) or 1.0
    step = 0.5 * rise / slope
    return float(np.clip(step, 0.5 * span / len(x), span) if span else step)


def core_rows(form: Form, plan: Plan, data: Observations, after: int = 0) -> Observations:
    """The observed values in their order, then the derivatives in each column in turn."""
    if data.gradients is None:
        return replace(data, x=plan.expand(data.x, after=after))
    steps = (
        dict(zip(form.gradients.columns, form.gradients.steps, strict=True))
        if form.gradients
        else {}
    )
    has_value = ~np.isnan(data.y[:, 0])
    x, y = [plan.expand(data.x)[has_value]], [data.y[has_value, 0]]
    for column in _columns_of(data.gradients):
        if column not in steps:
            raise ValueError(
                f"gradients has values for {_name(form, column)}, but fit was given none there, "
                "so nothing is known of their noise. Call fit on all the rows"
            )
        rows = ~np.isnan(data.gradients[:, column])
        x.append(plan.columns.expand_derivatives(data.x[rows], column, steps[column]))
        y.append(steps[column] * data.gradients[rows, column])
    noise = None
    if data.noise is not None:
        noise = np.r_[data.noise[has_value], np.zeros(sum(map(len, y[1:])))]
    return Observations(np.vstack(x), np.concatenate(y)[:, None], noise)


def joined(*parts: Observations) -> Observations:
    """A copy of all their rows."""
    noises = [np.zeros(len(part.x)) if part.noise is None else part.noise for part in parts]
    gradients = [
        np.full(part.x.shape, np.nan) if part.gradients is None else part.gradients
        for part in parts
    ]
    return Observations(
        np.vstack([part.x for part in parts]),
        np.vstack([part.y for part in parts]),
        np.concatenate(noises),
        gradients=np.vstack(gradients),
    )


def gradient_attributes(form: Form) -> dict[str, Array]:
    if form.gradients is None:
        return {}
    variances = np.full(form.width, np.nan)
    variances[form.gradients.columns] = form.gradients.variance
    return {"gradient_noise_": variances}
