"""The quantities recorded at each draw, and how well they have mixed."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ... import _core
from ..._runtime.extras import require
from ..._typing import Array
from ..likelihoods import likelihood_of
from .run import Run

_MOVES = ("hyperparameters", "shift", "birth", "death")
_FIGURES = ("mean", "std", "r_hat", "ess")


@dataclass(frozen=True)
class Summary:
    """How well the chains have mixed. It prints as a table."""

    # For each monitored quantity: its "mean", "std", "r_hat" and "ess".
    quantities: dict[str, dict[str, float]]
    # The share accepted of each kind of move that was proposed after the warm-up.
    acceptance: dict[str, float]

    def __repr__(self) -> str:
        width = max(map(len, self.quantities))
        lines = [" " * width + "".join(f"{name:>12}" for name in _FIGURES)]
        for name, row in self.quantities.items():
            figures = f"{row['mean']:12.5g}{row['std']:12.3g}{row['r_hat']:12.3f}{row['ess']:12.0f}"
            lines.append(name.ljust(width) + figures)
        shares = ", ".join(f"{name} {share:.0%}" for name, share in self.acceptance.items())
        return "\n".join([*lines, f"accepted: {shares}"] if shares else lines)


@dataclass(frozen=True)
class Trace:
    """Each array starts with the axes (chains, draws), over the draws that every chain has."""

    log_likelihood: Array
    params: Array
    param_names: tuple[str, ...]
    # By column, over all latent functions.
    counts: Any
    # The columns that may have change points.
    changing: list[int]
    # By latent function and monitored row.
    f: Array
    # For each column, the change points of all draws.
    points: list[Array]
    # By kind of move.
    accepted: Array
    proposed: Array

    @classmethod
    def of(cls, run: Run) -> Self:
        form, histories, varying = run.form, run.core.histories(), run.form.varying
        draws, width = min(len(chain.log_likelihood) for chain in histories), len(form.knots)
        by_latent = len(histories), draws, form.latents
        strands = np.array([chain.counts[:draws] for chain in histories], np.int64)
        strands = strands.reshape(*by_latent, len(varying))
        counts = np.zeros((len(histories), draws, width), np.int64)
        counts[..., varying] = strands.sum(axis=2)
        chains = zip(histories, strands, strict=True)
        points = np.concatenate([chain.points[: of_chain.sum()] for chain, of_chain in chains])
        columns = np.repeat(np.broadcast_to(varying, strands.shape).ravel(), strands.ravel())
        f = np.array([chain.probes[:draws] for chain in histories])
        return cls(
            np.array([chain.log_likelihood[:draws] for chain in histories]),
            np.array([chain.parameters[:draws] for chain in histories]),
            likelihood_of(form.likelihood).parameter_names,
            counts,
            [j for j in varying if form.expected_counts[j] > 0],
            f.reshape(*by_latent, len(form.probes)),
            [points[columns == j] for j in range(width)],
            np.sum([chain.accepted for chain in histories], axis=0),
            np.sum([chain.proposed for chain in histories], axis=0),
        )

    def quantities(self, labels: list[str]) -> dict[str, Array]:
        found = {"log_likelihood": self.log_likelihood}
        found |= dict(zip(self.param_names, np.moveaxis(self.params, 2, 0), strict=True))
        found |= {f"n_change_points[{labels[j]}]": self.counts[..., j] for j in self.changing}
        for latent, probe in np.ndindex(self.f.shape[2:]):
            name = f"f[{probe}]" if self.f.shape[2] == 1 else f"f{latent}[{probe}]"
            found[name] = self.f[..., latent, probe]
        return found

    def summary(self, runner: _core.Runner, labels: list[str]) -> Summary:
        quantities = self.quantities(labels)
        table = np.array([draws.ravel() for draws in quantities.values()], dtype=float)
        diagnoses = _core.diagnose(runner, table.T, len(self.counts))
        mixing = [(found.r_hat, found.effective_size) for found in diagnoses]
        size = np.maximum(np.abs(table).max(axis=1, keepdims=True), np.finfo(float).tiny)
        rows = np.column_stack(
            [table.mean(axis=1), (table / size).std(axis=1) * size[:, 0], mixing]
        )
        moves = zip(_MOVES, self.accepted.tolist(), self.proposed.tolist(), strict=True)
        return Summary(
            {
                name: dict(zip(_FIGURES, row, strict=True))
                for name, row in zip(quantities, rows.tolist(), strict=True)
            },
            {name: accepted / proposed for name, accepted, proposed in moves if proposed},
        )

    def to_arviz(self, labels: list[str]) -> Any:
        arviz = require("arviz", "arviz")
        posterior = dict(zip(self.param_names, np.moveaxis(self.params, 2, 0), strict=True))
        single = self.f.shape[2] == 1
        posterior |= {"n_change_points": self.counts, "f": self.f[:, :, 0] if single else self.f}
        groups = {"posterior": {"log_likelihood": self.log_likelihood, **posterior}}
        dims = {"n_change_points": ["input"], "f": ["probe"] if single else ["latent", "probe"]}
        if arviz.__version__.startswith("0."):
            dataset = arviz.dict_to_dataset(
                groups["posterior"], coords={"input": labels}, dims=dims
            )
            return arviz.InferenceData(posterior=dataset)
        return arviz.from_dict(groups, coords={"input": labels}, dims=dims)
