"""One named hyperparameter of a kernel: its values, its bounds and its place in ``theta``."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array

Value: TypeAlias = float | None
Values: TypeAlias = ArrayLike | None
Bounds: TypeAlias = Literal["auto", "fixed"] | ArrayLike


@dataclass(frozen=True)
class Parameter:
    """The attributes ``name`` and ``name_bounds`` of ``owner``, checked."""

    owner: Any
    name: str
    shape: tuple[int, ...]
    # Flat; None if it is to come from the data.
    values: Array | None
    # One (low, high) row per value; None if automatic or fixed.
    limits: Array | None
    fixed: bool
    # Signed values enter theta as they are, the others as logarithms.
    signed: bool

    @classmethod
    def of(
        cls, owner: Any, name: str, shape: tuple[int, ...] = (), *, signed: bool = False
    ) -> "Parameter":
        """Reads the attributes. A single number is repeated to fill ``shape``."""
        label = f"{type(owner).__name__}'s {name}"
        bounds = getattr(owner, f"{name}_bounds")
        fixed = isinstance(bounds, str) and bounds == "fixed"
        size = int(np.prod(shape))
        values = getattr(owner, name)
        if values is not None:
            values = _numbers(label, values)
            if values.size not in (1, size) or (values.ndim == 2 and values.shape != shape):
                wanted = f"shape {shape}" if shape else "one value"
                raise ValueError(f"{label} must have {wanted}; got shape {values.shape}")
            values = np.resize(values, size)
            if not np.isfinite(values).all():
                raise ValueError(f"{label} must be finite; got {getattr(owner, name)!r}")
            may_vanish = fixed and name in ("bias", "weights", "sigma_0")
            if not signed and ((values < 0) if may_vanish else (values <= 0)).any():
                raise ValueError(f"{label} must be positive; got {getattr(owner, name)!r}")
        limits = None if fixed else _limits(f"{label}_bounds", bounds, size, signed)
        return cls(owner, name, shape, values, limits, fixed, signed)

    @classmethod
    def hidden(cls, value: float) -> "Parameter":
        """A constant that the core expects but the user's kernel does not have."""
        return cls(None, "", (), np.array([value]), None, fixed=True, signed=False)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def standalone(self) -> Array:
        return np.ones(self.size) if self.values is None else self.values

    @property
    def standalone_limits(self) -> Array:
        """Without data, automatic bounds are scikit-learn's, widened to hold the values."""
        if self.limits is not None:
            return self.limits
        high = np.maximum(1e5, 10 * np.abs(self.standalone))
        low = -high if self.signed else np.minimum(1e-5, self.standalone / 10)
        return np.column_stack([low, high])

    def to_theta(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return values if self.signed else np.log(values)

    def assign(self, values: Array) -> None:
        if self.owner is not None:
            value = np.array(values).reshape(self.shape) if self.shape else float(values[0])
            setattr(self.owner, self.name, value)


def _numbers(label: str, given: Any) -> Array:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{label} must be numeric; got {given!r}")
    return array.astype(float)


def _limits(label: str, bounds: Any, size: int, signed: bool) -> Array | None:
    if isinstance(bounds, str):
        if bounds != "auto":
            raise ValueError(f"{label} must be 'auto', 'fixed' or (low, high); got {bounds!r}")
        return None
    limits = _numbers(label, bounds)
    if limits.shape not in ((2,), (1, 2), (size, 2)):
        raise ValueError(f"{label} must be one (low, high) pair or {size} of them; got {bounds!r}")
    limits = np.broadcast_to(limits, (size, 2))
    low, high = limits.T
    if not ((low <= high).all() and (signed or ((low >= 0) & (high > 0)).all())):
        raise ValueError(
            f"{label} must have {'' if signed else '0 <= '}low <= high; got {bounds!r}"
        )
    return limits
