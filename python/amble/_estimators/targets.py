"""Several targets that share a kernel, each on its own scale."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from .. import _core
from .._typing import Array

# Inputs, targets and known noise variances.
Data: TypeAlias = tuple[Any, Array, Array | None]

# A constant target keeps this share of a unit variance, as it would if it were fitted alone.
_LEAST_SHARE = 1e-14
# Targets that must share a scale get a warning if their sizes differ by more than this factor.
_MOST_UNLIKE = 10


def _varies(y: Array) -> Any:
    """By more than rounding error, which must not be blown up to the size of the other targets."""
    high, low = y.max(axis=0) / 2, y.min(axis=0) / 2
    return high - low > 1e-13 * np.maximum(high, -low)


def relative_spreads(y: Array) -> Array:
    """Each target's standard deviation over their geometric mean. A constant one counts as 1."""
    if y.shape[1] == 1:
        return np.ones(1)
    with np.errstate(all="ignore"):
        spreads = (y - y[0]).std(axis=0)
    varies = _varies(y) & (spreads > 0)
    if not (varies.any() and np.isfinite(spreads).all()):
        return np.ones(y.shape[1])
    return np.asarray(np.where(varies, spreads, 1) / np.exp(np.log(spreads[varies]).mean()))


def may_scale(y: Array, noise: Any, variances: Array | None) -> bool:
    """A known noise variance holds for every target, which ties them to one scale."""
    if (isinstance(noise, str) or noise == 0) and (variances is None or not variances.any()):
        return True
    spreads = relative_spreads(y)[_varies(y)]
    if len(spreads) and spreads.max() > _MOST_UNLIKE * spreads.min():
        warnings.warn(
            f"the targets differ in size {spreads.max() / spreads.min():.0f} times over, but share "
            "one scale because they share a known noise variance, so the smaller ones' bands may "
            "be too wide. Fit each target separately, or let the noise be learned",
            stacklevel=3,
        )
    return False


def in_units(data: Data, scales: Array) -> list[Data]:
    """The data divided by the scales: whole, or by target if their known noises then differ."""
    x, y, noise = data
    if (scales == 1).all():
        return [data]
    if y.shape[1] != len(scales):
        raise ValueError(f"y has {y.shape[1]} targets, but the model has {len(scales)}")
    if noise is None or not noise.any():
        return [(x, y / scales, None)]
    return [(x, y[:, [j]] / scale, noise / scale**2) for j, scale in enumerate(scales)]


@dataclass(frozen=True)
class ScaledTargets:
    """Models of the targets over their scales, answering in the targets' units.

    Every result has a last axis for the targets.
    """

    # One for all the targets, or one for each.
    models: Sequence[_core.Model]
    scales: Array

    def data(self) -> tuple[Array, Array, Array]:
        parts = [model.data() for model in self.models]
        y = np.hstack([part[1] for part in parts]) * self.scales
        return parts[0][0], y, parts[0][2] * self.scales[0] ** 2

    def calibrated_scales(self, runner: _core.Runner) -> Array:
        """Scales under which the targets' standardised leave-one-out errors are equally large.

        Standard deviations alone would not do: those of two like random walks can differ threefold.
        """
        mean, variance = self.leave_one_out(runner)
        squares = ((self.data()[1] - mean) ** 2 / variance).mean(axis=0)
        if not 0 < squares.mean() < np.inf:
            return self.scales
        return np.asarray(self.scales * np.sqrt(np.maximum(squares / squares.mean(), _LEAST_SHARE)))

    def predict(
        self, runner: _core.Runner, x: Array, quantity: str, index: int, with_variance: bool
    ) -> tuple[Array, Array]:
        parts = [model.predict(runner, x, quantity, index, with_variance) for model in self.models]
        return self._moments(parts)

    def leave_one_out(self, runner: _core.Runner) -> tuple[Array, Array]:
        return self._moments([model.leave_one_out(runner) for model in self.models])

    def covariance(self, runner: _core.Runner, x: Array, with_noise: bool) -> Array:
        parts = [model.covariance(runner, x, with_noise).T[..., None] for model in self.models]
        return self._scaled(parts, 2)

    def sample(
        self, runner: _core.Runner, x: Array, with_noise: bool, count: int, seed: int
    ) -> Array:
        """Of shape (points, draws, targets)."""
        parts = [
            model.sample(runner, x, (with_noise, count, (seed + k) % 2**64))
            for k, model in enumerate(self.models)
        ]
        return self._scaled([part.reshape(len(x), -1, count).swapaxes(1, 2) for part in parts], 1)

    def log_likelihood(
        self, runner: _core.Runner, values: Sequence[float], with_gradient: bool
    ) -> tuple[float, Array]:
        parts = [model.surface().at(runner, values, with_gradient) for model in self.models]
        value = sum(part[0] for part in parts) + self._log_jacobian
        return value, np.sum([part[1] for part in parts], axis=0)

    @property
    def log_likelihood_value(self) -> float:
        return sum(model.log_likelihood for model in self.models) + self._log_jacobian

    def updated(self, runner: _core.Runner, data: Data) -> Self:
        """Known noise on targets of different scales gives each a model of its own from then on."""
        added, models = in_units(data, self.scales), self.models
        if len(added) > len(models):
            models = [models[0].of_target(runner, j) for j in range(len(added))]
        elif len(added) < len(models):
            added = [(data[0], y[:, None], None) for y in added[0][1].T]
        pairs = zip(models, added, strict=True)
        return replace(self, models=[model.updated(runner, part) for model, part in pairs])

    @property
    def _log_jacobian(self) -> float:
        return -self.models[0].contrasts * float(np.log(self.scales).sum())

    def _moments(self, parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        variances = [variance[:, None] for _, variance in parts]
        return self._scaled([mean for mean, _ in parts], 1), self._scaled(variances, 2)

    def _scaled(self, parts: list[Array], power: int) -> Array:
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return joined if len(self.scales) == 1 else joined * self.scales**power
