"""A regression model apart from its data."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from .._inputs.arguments import number
from .._inputs.dates import Origins
from .._inputs.schema import Schema
from .._records import GpDesign, SiteLikelihood, Trend
from .._typing import Array
from ..kernels import MembraneKernel, StringKernel, White
from ..kernels._derivatives import ObservedGradients
from ..kernels._plan import Plan
from ..kernels._tree import is_noise, parts_of, takes_objects, terms_of

# The settings that add one learned variance to the kernel.
LEARNED_NOISE = ("auto", "learn", "varying")


@dataclass
class StringNoise:
    """One learned variance per string, or per cell of a membrane."""

    variance: Array | None = None
    variance_bounds: str = "auto"


@dataclass(frozen=True, kw_only=True)
class Form:
    kernel: Any
    # A name, or a function of the inputs.
    trend: Any
    width: int
    solver: str
    # Per row, under the Vecchia approximation. Zero forbids it.
    neighbors: int = 0
    # Whether stray inputs affect their choice, as they do in models saved in formats up to 7.
    counts_strays: bool = False
    scales_targets: bool = False
    correlates_targets: bool = False
    # A White kernel that follows the user's terms, a StringNoise, or None.
    noise: Any = None
    # None for Gaussian noise.
    likelihood: SiteLikelihood | None = None
    has_exposure: bool = False
    # The rows' typical weight, if those cannot be numbers of rows and the noise is learned.
    scale_of_weights: float = 1.0
    # Whether the kernel's strings may have means, which describe y as it is.
    takes_means: bool = False
    gradients: ObservedGradients | None = None
    labels: tuple[Any, ...] | None = None
    target_names: tuple[Any, ...] | None = None
    origins: Origins = field(default_factory=dict)
    schema: Schema = field(default_factory=Schema)

    def plan(self, x: Any, fitting: bool = True) -> Plan:
        per_string = isinstance(self.noise, StringNoise)
        terms = terms_of(self.kernel) + ([] if self.noise is None or per_string else [self.noise])
        return Plan(
            terms,
            x,
            self.labels,
            self.origins,
            fitting=fitting,
            objects=takes_objects(self.kernel),
            string_noise={_term_with_strings(self.kernel): self.noise} if per_string else None,
            schema=self.schema,
            trend=self.trend if callable(self.trend) else None,
            takes_means=self.takes_means,
            gradients=self.gradients,
            has_linear_trend=self.trend == "linear",
        )

    @property
    def numeric_columns(self) -> list[int]:
        return [j for j in range(self.width) if j not in self.schema.levels]

    def design(self, plan: Plan) -> GpDesign:
        return GpDesign(
            trend=Trend("features", plan.columns.features)
            if callable(self.trend)
            else Trend(self.trend, self.numeric_columns),
            solver=self.solver,
            neighbors=self.neighbors,
            counts_strays=self.counts_strays,
            scales_targets=self.scales_targets,
            correlates_targets=self.correlates_targets,
            likelihood=self.likelihood,
        )

    def save(self) -> dict[str, Any]:
        per_string = isinstance(self.noise, StringNoise)
        noise = dict(vars(self.noise)) if per_string else self.noise
        likelihood = self.likelihood and asdict(self.likelihood)
        schema = dict(vars(self.schema))
        parts = {"noise": noise, "likelihood": likelihood, "schema": schema}
        return {**vars(self), **parts, "gradients": self.gradients and asdict(self.gradients)}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        noise = (
            StringNoise(**saved["noise"]) if isinstance(saved["noise"], dict) else saved["noise"]
        )
        likelihood = saved["likelihood"] and SiteLikelihood(**saved["likelihood"])
        schema = Schema(**saved["schema"])
        gradients = saved["gradients"] and ObservedGradients(**saved["gradients"])
        parts = {"noise": noise, "likelihood": likelihood, "schema": schema, "gradients": gradients}
        return cls(**{**saved, **parts})


def read_trend(trend: Any) -> Any:
    if callable(trend) or (isinstance(trend, str) and trend in ("constant", "linear", "zero")):
        return trend
    raise ValueError(
        f"trend must be one of 'constant', 'linear', 'zero', or a function; got {trend!r}"
    )


def read_noise(noise: Any, names: tuple[str, ...] = ("learn", "per_string")) -> str | float:
    if not isinstance(noise, str):
        return number("noise", noise, least=0)
    if noise not in names:
        listed = ", ".join(map(repr, names))
        raise ValueError(f"noise must be {listed} or a variance; got {noise!r}")
    return noise


def _term_with_strings(kernel: Any) -> int:
    """The one whose strings ``noise="per_string"`` follows."""
    terms = list(enumerate(terms_of(kernel)))
    found = [j for j, term in terms if isinstance(term, StringKernel)] or [
        j
        for j, term in terms
        if isinstance(term, MembraneKernel) and any(map(_holds_strings, term._children().values()))
    ]
    if len(found) != 1:
        raise ValueError(
            "noise='per_string' needs a kernel with exactly one StringKernel term, or else one "
            "MembraneKernel term that has strings"
        )
    return found[0]


def _holds_strings(kernel: Any) -> bool:
    return any(isinstance(part, StringKernel) for part in parts_of(kernel))


def noise_term(noise: str | float, kernel: Any) -> Any:
    """The term for ``noise="learn"`` or a fixed variance; None if there is nothing to add."""
    if not isinstance(noise, str):
        return White(noise, variance_bounds="fixed") if noise else None
    if noise == "per_string":
        _term_with_strings(kernel)
        return StringNoise()
    return None if any(map(is_noise, terms_of(kernel))) else White()
