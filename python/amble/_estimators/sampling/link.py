"""How the inputs' functions combine: by name, by order, or by the user's object."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from ..._inputs.arguments import choice, count
from ..._inputs.callbacks import returned_array
from ..._typing import Array


class LinkFunction(Protocol):
    def value(self, z: Array) -> Array: ...

    def gradient(self, z: Array) -> Array: ...


Link: TypeAlias = Literal["sum", "product", "full"] | int | LinkFunction


@dataclass(frozen=True)
class CheckedLink:
    """A user's link, whose results are checked at each call. They are not finite outside its
    domain, where the sampler will stray."""

    given: LinkFunction

    def value(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return returned_array(self.given.value(z), "the link's value", z.shape[:1])

    def gradient(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return returned_array(self.given.gradient(z), "the link's gradient", z.shape)

    def check(self, width: int) -> None:
        """Holds the gradient to differences of the value, near where the chains start."""
        z, step = np.random.default_rng(0).uniform(0.5, 1.5, (16, width)), 1e-5
        given = self.gradient(z)
        for column, shift in enumerate(step * np.eye(width)):
            below, above = self.value(z - shift), self.value(z + shift)
            with np.errstate(invalid="ignore"):
                expected = (above - below) / (2 * step)
                allowed = 1e-3 * np.abs(expected) + 1e-6 * np.abs(above) + 1e-12
                is_wrong = np.isfinite(expected) & ~(np.abs(given[:, column] - expected) <= allowed)
            # A kink may lie within one step.
            if is_wrong.sum() > 1:
                row = int(np.argmax(is_wrong))
                raise ValueError(
                    f"the link's gradient does not match its value: in column {column} at z="
                    f"{z[row].round(3).tolist()} it is {given[row, column]:.4g}, and the value's "
                    f"slope is {expected[row]:.4g}"
                )


def read_link(link: Any, width: int) -> str | int | CheckedLink:
    if isinstance(link, str):
        return str(choice("link", link, ("sum", "product", "full")))
    methods = [callable(getattr(link, name, None)) for name in ("value", "gradient")]
    if not (any(methods) or callable(link)):
        return count("link", link, least=1, most=width)
    if isinstance(link, type) or not all(methods):
        raise TypeError(f"link must be an object with methods value(z) and gradient(z); got {link}")
    checked = CheckedLink(link)
    checked.check(width)
    return checked
