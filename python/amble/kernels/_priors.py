"""The priors that a kernel carries."""

from typing import Any

import numpy as np

from .._records import Prior
from .._typing import Array
from ..priors import LogNormal, Normal, Pooled


def priors_of(kernel: Any) -> dict[str, LogNormal | Normal | Pooled]:
    """By the name of the hyperparameter. Those of its children are not included."""
    return dict(getattr(kernel, "_priors", {}))


def set_prior(kernel: Any, path: str, prior: Any) -> None:
    """``path`` is as in ``set_params``, and ``None`` takes the prior away."""
    if not (prior is None or isinstance(prior, LogNormal | Normal | Pooled)):
        raise TypeError(f"the prior on {path} must come from amble.priors; got {prior!r}")
    known = kernel.get_params()
    if f"{path}_bounds" not in known:
        names = sorted(key.removesuffix("_bounds") for key in known if key.endswith("_bounds"))
        raise ValueError(f"{kernel!r} has no hyperparameter {path!r}; it has {names}")
    prefix, _, name = path.rpartition("__")
    owner = _parts_by_path(kernel)[prefix] if prefix else kernel
    if not hasattr(owner, "_describe"):
        raise TypeError(f"only amble's kernels can carry a prior, and {path} is of {owner!r}")
    priors = {key: value for key, value in (priors_of(owner) | {name: prior}).items() if value}
    vars(owner).pop("_priors", None)
    if priors:
        owner._priors = priors


def _parts_by_path(kernel: Any) -> dict[str, Any]:
    """Every kernel below this one."""
    children = kernel._children() if hasattr(kernel, "_children") else kernel.get_params(deep=False)
    found = {path: child for path, child in children.items() if hasattr(child, "get_params")}
    for path, child in list(found.items()):
        found |= {f"{path}__{key}": part for key, part in _parts_by_path(child).items()}
    return found


def per_value(
    label: str, prior: Any, size: int, signed: bool, origin: Array | float, group: int
) -> list[Prior]:
    """For a hyperparameter with ``size`` values, measured from ``origin``."""
    if signed != isinstance(prior, Normal):
        kind = "may have either sign, so its prior must be Normal"
        kind = kind if signed else "is positive, so its prior must be LogNormal or Pooled"
        raise ValueError(f"{label} {kind}; got {prior!r}")
    if isinstance(prior, Pooled):
        return [Prior("pooled", prior.spread, group=group)] * size
    centre = prior.mean if signed else prior.median
    if not {np.size(centre), np.size(prior.spread)} <= {1, size}:
        raise ValueError(f"{label} has {size} value(s), which does not match its prior {prior!r}")
    each = zip(np.resize(prior.spread, size), np.resize(centre, size) - origin, strict=True)
    return [Prior("normal" if signed else "log_normal", *pair) for pair in each]
