"""The columns that a model was fitted to, and the check of later ones against them.

The messages start as scikit-learn's do, since programs filter and match them by those words.
"""

from typing import Any

import numpy as np

from .arguments import warn

Names = tuple[Any, ...] | None
_MOST_LISTED = 5


def name_attributes(names: Names) -> dict[str, Any]:
    """For a fitted model. scikit-learn's attribute is only for names that are all text."""
    if not names:
        return {}
    if _are_text(names):
        return {"feature_names_in_": np.array(names, dtype=object)}
    return {"_column_labels": names}


def require_same_columns(model: Any, names: Names, width: int) -> None:
    """``names`` is ``None`` for an array."""
    owner, fitted = type(model).__name__, getattr(model, "feature_names_in_", None)
    if fitted is not None and _are_text(names):
        _require_same_names(tuple(fitted), names or ())
    elif fitted is not None:
        warn(f"X does not have valid feature names, but {owner} was fitted with feature names")
    elif _are_text(names):
        warn(f"X has feature names, but {owner} was fitted without feature names")
    elif names and (labels := getattr(model, "_column_labels", None)):
        _compare_labels(labels, names)
    if width != getattr(model, "n_features_in_", width):
        raise ValueError(
            f"X has {width} features, but {owner} is expecting {model.n_features_in_} features as "
            "input."
        )


def _are_text(names: Names) -> bool:
    return bool(names) and all(isinstance(name, str) for name in names or ())


def _require_same_names(fitted: tuple[Any, ...], given: tuple[Any, ...]) -> None:
    if fitted == given:
        return
    lines = []
    for heading, names in (
        ("unseen at fit time", set(given) - set(fitted)),
        ("seen at fit time, yet now missing", set(fitted) - set(given)),
    ):
        listed = [*sorted(names, key=str)[:_MOST_LISTED], *["..."] * (len(names) > _MOST_LISTED)]
        lines += [f"Feature names {heading}:", *(f"- {name}" for name in listed)] * bool(names)
    lines = lines or ["Feature names must be in the same order as they were in fit."]
    raise ValueError(
        "The feature names should match those that were passed during fit.\n"
        + "".join(f"{line}\n" for line in lines)
    )


def _compare_labels(fitted: tuple[Any, ...], given: tuple[Any, ...]) -> None:
    """Labels such as numbers and tuples. 0, 1, 2 and so on are what pandas gives for no names."""
    if repr(fitted) == repr(given):
        # NaN is a label too, though it equals nothing.
        return
    if set(fitted) == set(given):
        _require_same_names(fitted, given)
    elif len(fitted) == len(given) and tuple(range(len(given))) not in (fitted, given):
        new, old = next((a, b) for a, b in zip(given, fitted, strict=True) if a != b)
        warn(f"X has the column {new!r} where fit had {old!r}. Columns are matched by position")
