"""What a fit read, what it chose, and how its search went."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._inputs.schema import MISSING_LEVEL
from ..._records import StageGain, VaryingNoise
from ..._typing import Array
from ..posterior import Posterior
from ..responses import name_of
from .report import Section

_MOST_COLUMNS = 50
# With fewer, no structure in the residuals could be clear.
_FEWEST_ROWS = 10
_STAGES = {
    "kernel_start": "The kernel's own search for a start",
    "approximation": "Climb, under an approximation",
    "climb": "Climb",
    "new_neighbors": "Climb, with new neighbours",
    "other_start": "Another start",
    "residuals": "A start from the residuals in",
    "warp": "A warp of y",
    "varying_noise": "Noise that varies",
}
_LIKELIHOODS = {
    "censored": "gaussian, with censored rows",
    "censored_log": "gaussian in the logarithm, with censored rows",
}


def columns_read(posterior: Posterior, dates: tuple[int, ...]) -> Section:
    form = posterior.form
    if posterior.plan.columns.objects:
        return Section("Columns", [("Each row is an object, which only the kernel reads",)])
    x, schema = posterior.data().x, form.schema
    rows: list[tuple[str, ...]] = []
    for j in range(min(form.width, _MOST_COLUMNS)):
        if j in schema.ignored:
            kind, values = "ignored", "empty, or different in every row"
        elif j in schema.levels:
            kind, values = "categories", counted(len(schema.levels[j]), "level")
        elif j in schema.ranks:
            ends = (schema.ranks[j][int(end(x[:, j]))] for end in (np.nanmin, np.nanmax))
            kind, values = "ordered levels", " to ".join(ends)
        else:
            kind = "dates" if j in dates else "numbers"
            values = _range(x[:, j] + form.origins.get(j, 0.0), j in dates)
        if gaps := np.sum(x[:, j] == MISSING_LEVEL if j in schema.levels else np.isnan(x[:, j])):
            values += f", with {counted(int(gaps), 'gap')}"
        rows.append((str(form.labels[j] if form.labels else j), kind, values))
    if form.width > _MOST_COLUMNS:
        rows.append((f"and {form.width - _MOST_COLUMNS} more", "", ""))
    values_heading = "Values, in a sample" if posterior.tiles else "Values"
    return Section("Columns", rows, ("Name", "Read as", values_heading))


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _range(values: Array, are_dates: bool) -> str:
    ends = np.nanmin(values), np.nanmax(values)
    if not are_dates:
        return " to ".join(f"{end:.{15 if end.is_integer() else 6}g}" for end in ends)
    times = np.array([round(86400 * days) for days in ends], "datetime64[s]")
    return " to ".join(np.datetime_as_string(times, unit="auto"))


def choices_made(posterior: Posterior, attributes: Mapping[str, Any]) -> Section:
    """``attributes`` are the fitted estimator's."""
    form, state = posterior.form, posterior.core.state
    members, neighbors = np.count_nonzero(state.weights), f", with {form.neighbors} neighbours"
    rows: list[tuple[str, ...]] = [
        ("Kernel", repr(attributes["kernel_"])),
        ("Trend", "the given function" if callable(form.trend) else form.trend),
        ("Likelihood", _LIKELIHOODS.get(name_of(form), name_of(form))),
    ]
    noise = (
        "Squared scale of the noise" if "degrees_of_freedom_" in attributes else "Noise variance"
    )
    if any(state.warps):
        is_logit = any(warp and warp.margin is not None for warp in state.warps)
        noise += ", in log odds" if is_logit else ", at the median of y"
    if has_scales := len(set(state.scales)) > 1:
        noise += ", at a scale of 1"
    numbers = {
        **({"Scales of the targets": "target_scales_"} if has_scales else {}),
        noise: "noise_",
        "Degrees of freedom": "degrees_of_freedom_",
        "Dispersion": "dispersion_",
        "Power": "power_",
        "Jitter": "jitter_",
    }
    for title, name in numbers.items():
        if np.any(values := np.ravel(attributes.get(name, []))):
            rows.append((title, ", ".join(f"{value:.3g}" for value in values)))
    if state.varying_noise:
        rows.append(("The noise varies", _causes(posterior, state.varying_noise)))
    if not form.likelihood:
        rows.append(("Warp", repr(attributes["warp_"]) if attributes["warp_"] else "none"))
    if state.rate_shift:
        rows.append(("Means", f"multiplied by {np.exp(state.rate_shift):.2g}, to suit the total"))
    if state.has_floor:
        rows.append(("Floor", "no mean is negative"))
    rows += [
        ("Hyperparameters", f"averaged over {members} draws" if members > 1 else "one set"),
        ("Solver", state.solver + neighbors * (state.solver == "vecchia")),
    ]
    if posterior.core.ensemble:
        weights = attributes["member_weights_"].items()
        rows.append(("Members", ", ".join(f"{name} {weight:.0%}" for name, weight in weights)))
    return Section("Choices", rows)


def _causes(posterior: Posterior, noise: VaryingNoise) -> str:
    columns = posterior.plan.columns.names_of(effect.source for effect in noise.effects)
    causes = ", and ".join(filter(None, [columns, "the prediction" * bool(noise.of_mean)]))
    fold = np.exp(0.5 * (noise.range[1] - noise.range[0]))
    return f"with {causes}: its deviation by a factor of {fold:.3g}" if causes else "with nothing"


def search_made(posterior: Posterior, has_converged: bool) -> Section:
    if (record := posterior.search) is None:
        return Section("Search", [("Not recorded by the release that saved this model",)])
    if not record.stages:
        return Section("Search", [("None was made",)])
    rows: list[tuple[str, ...]] = [
        (
            _stage_name(stage, posterior),
            str(stage.rows),
            _gain(stage),
        )
        for stage in record.stages
    ]
    title = "Search" if has_converged else "Search, which stopped short of an optimum"
    return Section(title, rows, ("Stage", "Rows", "Gain in log likelihood"))


def _stage_name(stage: StageGain, posterior: Posterior) -> str:
    if stage.kind not in _STAGES:
        return f"The member {stage.kind!r}"
    return f"{_STAGES[stage.kind]} {posterior.plan.columns.names_of(stage.columns)}".strip()


def _gain(stage: StageGain) -> str:
    if stage.gain is None:
        return "not measured" if stage.kind == "kernel_start" else "not kept"
    return f"{stage.gain:.1f}"


def residuals_left(posterior: Posterior) -> Section:
    record = posterior.search
    rows = len(posterior.data().x)
    if not (record and record.stages) or rows < _FEWEST_ROWS:
        found = "Not tested"
    elif rows > record.rows and not posterior.tiles:
        found = "Not tested since rows were added"
    elif (structure := record.structure) and structure.is_clear:
        names = posterior.plan.columns.names_of(structure.columns)
        found = (
            f"Rows that are near in {names} share {structure.share:.0%} of their errors' variance"
        )
    else:
        found = "No clear structure was found in the columns that the kernel reads"
    return Section("Residuals", [(found,)])
