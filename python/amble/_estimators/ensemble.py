"""The ensemble for tables: what its experts are shown, and what is kept of them."""

from typing import Any

from .._records import (
    EnsembleState,
    ExpertState,
    FitState,
    InputColumn,
    SiteState,
    VaryingNoise,
    View,
    ViewTerm,
    WarpShape,
)
from .form import Form


def input_columns(form: Form) -> list[InputColumn]:
    markers = form.schema.markers(form.width)
    read = (j for j in range(form.width) if j not in form.schema.ignored)
    return [
        InputColumn(j, j in form.schema.levels, j in form.origins, markers.get(j)) for j in read
    ]


def member_weights(state: EnsembleState | None) -> dict[str, float]:
    weights = {expert.name: expert.weight for expert in state.experts} if state else {}
    return {"raw": round(max(1.0 - sum(weights.values()), 0.0), 12), **weights}


def restored_state(saved: dict[str, Any]) -> FitState:
    """The inverse of ``dataclasses.asdict``."""
    warps = [warp and WarpShape(**warp) for warp in saved["warps"]]
    if noise := saved.get("varying_noise"):
        views = {key: [View(**view) for view in noise[key]] for key in ("effects", "of_mean")}
        noise = VaryingNoise(**{**noise, **views})
    return FitState(**{**saved, "warps": warps, "varying_noise": noise})


def restored(saved: dict[str, Any]) -> EnsembleState:
    """The inverse of ``dataclasses.asdict``."""
    experts = [
        ExpertState(
            expert["name"],
            expert["weight"],
            [ViewTerm(**term) for term in expert["terms"]],
            [View(**view) for view in expert.get("effects", [])],
            expert.get("leverage", 0.0),
            restored_state(expert["state"]),
            expert["sites"] and SiteState(**expert["sites"]),
        )
        for expert in saved["experts"]
    ]
    return EnsembleState([View(**view) for view in saved["views"]], saved["limits"], experts)
