"""One named hyperparameter of a kernel: its values, its bounds and its place in ``theta``."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._records import Hyperparameter
from .._typing import Array
from ._priors import per_value, priors_of

Value: TypeAlias = float | None
Values: TypeAlias = ArrayLike | None
Bounds: TypeAlias = Literal["auto", "fixed"] | ArrayLike


class View(Protocol):
    """The columns that a kernel sees, and whether it is being fitted to them."""

    @property
    def columns(self) -> tuple[int, ...]: ...

    @property
    def fitting(self) -> bool: ...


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
    ceiling: float = np.inf
    # Automatic bounds to use without data, in place of the usual ones.
    default: Array | None = None
    # Noise comes last in theta, wherever the core holds it.
    is_noise: bool = False
    # For positions among dates: what has been taken from the owner's values, and from its limits.
    origin: Array | float = 0.0

    @classmethod
    def of(
        cls,
        owner: Any,
        name: str,
        shape: tuple[int, ...] = (),
        *,
        signed: bool = False,
        may_be_zero: bool = False,
        ceiling: float = np.inf,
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
            if (values > ceiling * (1 + 1e-12)).any():
                raise ValueError(f"{label} must be at most {ceiling}; got {getattr(owner, name)!r}")
            if not signed and ((values < 0) if fixed and may_be_zero else (values <= 0)).any():
                raise ValueError(f"{label} must be positive; got {getattr(owner, name)!r}")
        limits = None if fixed else _limits(f"{label}_bounds", bounds, size, signed)
        limits = None if limits is None else np.minimum(limits, ceiling)
        return cls(owner, name, shape, values, limits, fixed, signed, ceiling)

    @classmethod
    def per_column(
        cls,
        owner: Any,
        name: str,
        scope: View | None,
        *,
        rows: int | None = None,
        widen: bool = False,
        signed: bool = False,
    ) -> "Parameter":
        """One value (per row, if there are ``rows``) or one per column.

        With ``widen``, a value left to the data becomes one per column in ``fit``.
        """
        given = getattr(owner, name)
        width = None if scope is None else len(scope.columns)
        lead = () if rows is None else (rows,)
        if given is None:
            widened = widen and scope is not None and scope.fitting and width != 1
            return cls.of(owner, name, (*lead, width) if widened and width else lead, signed=signed)
        shape = _numbers(f"{type(owner).__name__}'s {name}", given).shape
        if len(shape) <= len(lead):
            return cls.of(owner, name, lead, signed=signed)
        if width is not None and shape[-1] not in (1, width):
            raise ValueError(
                f"{type(owner).__name__} has {shape[-1]} values of {name}, but sees {width} "
                "column(s) of X"
            )
        return cls.of(owner, name, (*lead, shape[-1]), signed=signed)

    @classmethod
    def hidden(cls, value: float) -> "Parameter":
        """A constant that the core expects but the user's kernel does not have."""
        return cls(None, "", (), np.array([value]), None, fixed=True, signed=False)

    def taken(self, positions: list[int]) -> "Parameter":
        """With the values and limits at these positions."""
        values = None if self.values is None else self.values[positions]
        limits = None if self.limits is None else self.limits[positions]
        return replace(self, shape=(len(positions),), values=values, limits=limits)

    def measured_from(self, origin: Array | float) -> "Parameter":
        """For positions along columns with this origin, or one each."""
        return replace(
            self,
            values=None if self.values is None else self.values - origin,
            limits=None if self.limits is None else self.limits - np.reshape(origin, (-1, 1)),
            origin=origin,
        )

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def standalone(self) -> Array:
        return np.ones(self.size) - self.origin if self.values is None else self.values

    @property
    def standalone_limits(self) -> Array:
        """Without data, automatic bounds are scikit-learn's, widened to hold the values."""
        if self.limits is not None:
            return self.limits
        if self.default is not None:
            return self.default
        high = np.maximum(1e5, 10 * np.abs(self.standalone))
        low = -high if self.signed else np.minimum(1e-5, self.standalone / 10)
        return np.column_stack([low, np.minimum(high, self.ceiling)])

    @property
    def prior(self) -> Any:
        """``None`` if it is fixed."""
        return None if self.fixed else priors_of(self.owner).get(self.name)

    def entries(self, group: int) -> list[Hyperparameter]:
        """``group`` tells its values from any others that are pooled."""
        size, label = self.size, f"{type(self.owner).__name__}'s {self.name}"
        values = [None] * size if self.values is None else self.values.tolist()
        limits = [(None, None)] * size if self.limits is None else self.limits.tolist()
        priors = self.prior and per_value(label, self.prior, size, self.signed, self.origin, group)
        return [
            Hyperparameter(value, low, high, self.fixed, prior)
            for value, (low, high), prior in zip(
                values, limits, priors or [None] * size, strict=True
            )
        ]

    def to_theta(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return values if self.signed else np.log(values)

    def assign(self, values: Array) -> None:
        if self.owner is not None:
            values = values + self.origin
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
    limits = np.broadcast_to(
        limits if signed else np.where(limits == -np.inf, 0, limits), (size, 2)
    )
    low, high = limits.T
    if not ((low <= high).all() and (signed or ((low >= 0) & (high > 0)).all())):
        raise ValueError(
            f"{label} must have {'' if signed else '0 <= '}low <= high; got {bounds!r}"
        )
    return limits
