"""From each format of saved model to the next.

A step takes the state, and the names of the estimator's class and of its bases.
"""

from collections.abc import Callable
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from .._inputs.zones import fixed_rules, rules_by_name

State: TypeAlias = dict[str, Any]


def _from_1(state: State, classes: set[str]) -> State:
    """Format 1 measured dates from 1970, and gave all targets one scale."""
    state = {key: value for key, value in state.items() if key != "_engine"}
    if "_date_columns" in state:
        state["_origins"] = {}
    if "GPRegressor" in classes:
        state["targets"] = "independent"
    if "_posterior" in state:
        state["target_scales_"] = ones = np.ones(state["_n_targets"])
        state["_posterior"] = {**state["_posterior"], "values": None, "scales": ones.tolist()}
    if "GVM" in classes and "_fitted" in state:
        state["_fitted"] = {**state["_fitted"], "is_scaled": False}
    if "_run" in state:
        state["_run"] = {**state["_run"], "form": {**state["_run"]["form"], "origins": {}}}
    return state


def _from_2(state: State, classes: set[str]) -> State:
    """Format 2 held one set of hyperparameters, and a sampler's settings in tuples."""
    state = dict(state)
    if "_posterior" in state:
        saved, form = state["_posterior"], dict(state["_posterior"]["form"])
        if isinstance(form["noise"], SimpleNamespace):
            form["noise"] = vars(form["noise"])
        members = {"values": [saved["values"]] if saved["values"] else [], "weights": [1.0]}
        state["_posterior"] = {
            "form": form,
            "data": {key: saved[key] for key in ("x", "y", "noise")},
            "state": members | {key: saved[key] for key in ("scales", "jitter", "solver")},
        }
    if "_run" in state:
        form = dict(state["_run"]["form"])
        form["chains"], form["warmup"], form["thin"], form["seed"] = form.pop("schedule")
        form["centre"], form["unit"] = form.pop("scale")
        form["level_mean"], form["level_spread"] = form.pop("level")
        counts = form.pop("counts") or [(0.0, 1.0)] * len(form["knots"])
        form["expected_counts"], form["count_shapes"] = map(list, zip(*counts, strict=True))
        state["_run"] = {**state["_run"], "form": form}
    return state


def _from_3(state: State, classes: set[str]) -> State:
    """Format 3 had no categories, gaps, warps, averaging or correlated targets."""
    state = dict(state)
    if "_date_columns" in state:
        state["_day_first"] = {}
    if "GPRegressor" in classes:
        state |= {"hyperparameters": "best", "warp": None, "categorical": "auto"}
    if "_posterior" in state:
        saved = state["_posterior"]
        state |= {"categories_": {}, "n_averaged_": 1}
        state["_posterior"] = {
            **saved,
            "form": {**saved["form"], "schema": {}},
            "state": {**saved["state"], "warps": [None] * len(saved["state"]["scales"])},
        }
    return state


def _from_4(state: State, classes: set[str]) -> State:
    """Format 4 had only Gaussian noise."""
    state = dict(state)
    if "GPRegressor" in classes:
        state["likelihood"] = "gaussian"
    if "_posterior" in state:
        saved = state["_posterior"]
        state["_posterior"] = {**saved, "form": {**saved["form"], "likelihood": None}}
    return state


def _from_5(state: State, classes: set[str]) -> State:
    """Format 5 had no gradients, string means, covariance domain, pooling or sparse knots."""
    state = dict(state)
    if "GPRegressor" in classes:
        state["gradient_noise"] = "auto"
    if "_posterior" in state:
        saved = state["_posterior"]
        state["_posterior"] = {**saved, "form": {**saved["form"], "gradients": None}}
    if "GVM" in classes and "_fitted" in state:
        state["_fitted"] = {**state["_fitted"], "is_covariance": False}
    if "_run" in state:
        form = {**state["_run"]["form"], "pooled": False, "sparse_share": 0.0}
        state["_run"] = {**state["_run"], "form": form}
    return state


def _from_6(state: State, classes: set[str]) -> State:
    """Format 6 knew a time zone only by its name, and checked only column names that were text."""
    state = dict(state)
    if "_history" in state:
        zone = state["_history"]["zone"]
        rules = rules_by_name(zone) if isinstance(zone, str) else fixed_rules(zone)
        state["_history"] = {**state["_history"], "zone": asdict(rules)}
    form = state["_posterior"]["form"] if "_posterior" in state else state.get("_fitted", {})
    labels = state["_history"]["names"] if "_history" in state else form.get("labels")
    if labels and "feature_names_in_" not in state:
        state["_column_labels"] = tuple(labels)
    return state


def _from_7(state: State, classes: set[str]) -> State:
    """Format 7 had no ensembles, and counted stray inputs in Vecchia's metric and in priors."""
    state = dict(state)
    for part in {"_posterior", "_run"} & {*state}:
        state[part] = {**state[part], "form": {**state[part]["form"], "counts_strays": True}}
    if classes.isdisjoint({"GPRegressor", "GPClassifier"}):
        return state
    weights = {"member_weights_": {"raw": 1.0}} if "_posterior" in state else {}
    return {**state, **weights, "ensemble": None}


# A new format adds its step here.
STEPS: list[Callable[[State, set[str]], State]] = [
    _from_1,
    _from_2,
    _from_3,
    _from_4,
    _from_5,
    _from_6,
    _from_7,
]
