"""How well a model predicts each training row from the others, beside how well a constant does."""

import numpy as np
from scipy.special import ndtri

from ... import _core
from ..._typing import Array
from ..posterior import Posterior
from .report import Section

_TITLE = "Leave-one-out"
_HEADINGS = ("", "This model", "A constant")
_COVERAGE = 0.95


def left_out(runner: _core.Runner, posterior: Posterior) -> Section:
    if posterior.tiles:
        return Section(_TITLE, [("Not available, since the rows are on a cluster",)])
    if len(posterior.data().y) < 2:
        return Section(_TITLE, [("Not available for one row",)])
    likelihood = posterior.form.likelihood
    rows = _of_classes if likelihood and likelihood.classes else _of_numbers
    return Section(_TITLE, rows(runner, posterior), _HEADINGS)


def _of_classes(runner: _core.Runner, posterior: Posterior) -> list[tuple[str, ...]]:
    codes = posterior.data().y[:, 0].astype(int)
    logs = posterior.core.leave_one_out_log_probabilities(runner)
    counts = np.bincount(codes)
    # Half a row is added to each class, so that a lone one is not impossible once left out.
    shares = (counts[codes] - 0.5) / (len(codes) - 1 + 0.5 * len(counts))
    log_loss = -logs[np.arange(len(codes)), codes].mean()
    accuracy = np.mean(logs.argmax(axis=1) == codes)
    return [
        ("Accuracy", f"{accuracy:.1%}", f"{counts.max() / len(codes):.1%}"),
        ("Log loss", f"{log_loss:.3g}", f"{-np.log(shares).mean():.3g}"),
    ]


def _of_numbers(runner: _core.Runner, posterior: Posterior) -> list[tuple[str, ...]]:
    data, core, names = posterior.data(), posterior.core, posterior.form.target_names
    predicted = posterior.by_given_row(core.leave_one_out(runner).mean)
    below = posterior.by_given_row(core.leave_one_out_probabilities(runner))
    exposure = np.ones(len(data.y)) if data.exposure is None else data.exposure
    rows: list[tuple[str, ...]] = []
    for j, target in enumerate(data.y.T):
        is_seen = ~np.isnan(target) & (True if data.censored is None else data.censored == 0)
        y, sizes = target[is_seen], exposure[is_seen]
        prefix = f"{names[j] if names else f'Target {j}'}: " if data.y.shape[1] > 1 else ""
        if len(y) < 2:
            rows.append((f"{prefix}too few values", "", ""))
            continue
        errors = y - predicted[is_seen, j]
        plain = y - sizes * (y.sum() - y) / (sizes.sum() - sizes)
        # A row that the others say nothing about has NaN here, and a band without end.
        is_outside = np.abs(below[is_seen, j] - 0.5) > _COVERAGE / 2
        plain_is_outside = np.abs(plain) > ndtri(0.5 + _COVERAGE / 2) * _size(plain)
        rows += [
            (f"{prefix}RMSE", f"{_size(errors):.3g}", f"{_size(plain):.3g}"),
            (
                f"{prefix}Within the {_COVERAGE:.0%} band",
                *(f"{1 - outside.mean():.1%}" for outside in (is_outside, plain_is_outside)),
            ),
        ]
    return rows


def _size(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))
