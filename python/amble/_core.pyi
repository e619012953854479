from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._typing import Array

__all__ = [
    "Chains",
    "Kernel",
    "Likelihood",
    "Model",
    "Runner",
    "__version__",
    "diagnose",
    "divergence",
    "eigenvalues",
    "encode",
    "latent_values",
    "log_density",
    "match_kernel",
    "pair_table",
    "performance",
    "periodogram",
    "sample_strings",
    "sketch",
    "softmax",
    "statistics_are_cheaper",
    "tabulate",
]
__version__: str

_Data: TypeAlias = tuple[Array, Array, Array | None]
_Form: TypeAlias = tuple[str, int, str, int]
_Setting: TypeAlias = tuple[float | None, tuple[float, float] | None, bool]
_Method: TypeAlias = tuple[str, str, int | None, Array | None]
_Draws: TypeAlias = tuple[bool, int, int]
_Codes: TypeAlias = NDArray[np.uint32]
_Values: TypeAlias = Sequence[float]

@final
class Runner:
    def __new__(
        cls, n_jobs: int | None = None, progress: Callable[[int, int], None] | None = None
    ) -> Runner: ...
    @property
    def threads(self) -> int: ...

@final
class Kernel:
    def __new__(cls, description: dict[str, Any], width: int) -> Kernel: ...
    def matrix(self, runner: Runner, values: _Values, x: Array, y: Array | None) -> Array: ...
    def jacobian(self, runner: Runner, values: _Values, x: Array, wanted: list[int]) -> Array: ...
    def noise(self, values: _Values, x: Array) -> float: ...
    def diagonal(self, runner: Runner, values: _Values, x: Array) -> Array: ...
    def sample(self, runner: Runner, values: _Values, x: Array, draws: _Draws) -> Array: ...
    def spectral_density(self, runner: Runner, values: _Values, frequencies: Array) -> Array: ...
    def decompose(
        self, runner: Runner, values: _Values, x: Array, count: int
    ) -> tuple[Array, Array]: ...
    def apply(
        self, runner: Runner, values: _Values, new: Array, x: Array, weights: Array
    ) -> Array: ...

@final
class Model:
    def __new__(
        cls,
        runner: Runner,
        kernel: Kernel,
        form: _Form,
        data: _Data,
        values: _Values,
        earlier: tuple[float, str],
    ) -> Model: ...
    @staticmethod
    def fit(
        runner: Runner,
        kernel: Kernel,
        form: _Form,
        data: _Data,
        settings: list[_Setting],
        search: dict[str, Any],
    ) -> tuple[Model, bool, int, int, float]: ...
    @property
    def values(self) -> list[float]: ...
    @property
    def jitter(self) -> float: ...
    @property
    def noise(self) -> float: ...
    @property
    def solver(self) -> str: ...
    @property
    def log_likelihood(self) -> float: ...
    @property
    def sloped_columns(self) -> list[int]: ...
    def data(self) -> tuple[Array, Array, Array]: ...
    def predict(
        self, runner: Runner, x: Array, quantity: str, index: int, with_variance: bool
    ) -> tuple[Array, Array]: ...
    def covariance(self, runner: Runner, x: Array, with_noise: bool) -> Array: ...
    def sample(self, runner: Runner, x: Array, draws: _Draws) -> Array: ...
    def leave_one_out(self, runner: Runner) -> tuple[Array, Array]: ...
    def updated(self, runner: Runner, data: _Data) -> Model: ...
    def surface(self) -> Likelihood: ...

@final
class Likelihood:
    def __new__(cls, runner: Runner, kernel: Kernel, form: _Form, data: _Data) -> Likelihood: ...
    def at(self, runner: Runner, values: _Values, with_gradient: bool) -> tuple[float, Array]: ...

@final
class Chains:
    def __new__(
        cls,
        form: dict[str, Any],
        kernel: Kernel,
        settings: list[_Setting],
        chains: list[Any],
        points: dict[str, Any] | None,
    ) -> Chains: ...
    def advanced(
        self, runner: Runner, given: dict[str, Any], draws: int
    ) -> tuple[Chains, BaseException | None]: ...
    def save(self) -> list[Array]: ...
    def records(self) -> list[tuple[Array, Array, list[list[float]]]]: ...
    def paths(self, runner: Runner) -> int: ...
    def predict(
        self, runner: Runner, x: Array, query: str, with_variance: bool
    ) -> tuple[Array, Array]: ...
    def covariances(self, runner: Runner, x: Array, with_noise: bool) -> list[Array]: ...
    def sample(self, runner: Runner, x: Array, draws: _Draws) -> Array: ...

def diagnose(runner: Runner, draws: Array, chains: int) -> list[tuple[float, float]]: ...
def sketch(runner: Runner, parts: list[tuple[Array, bool]], limit: int) -> tuple[Array, bool]: ...
def encode(runner: Runner, values: Array, knots: Array) -> _Codes: ...
def statistics_are_cheaper(sizes: list[int], rows: int) -> bool: ...
def tabulate(runner: Runner, table: _Codes, y: Array, sizes: list[int]) -> Array: ...
def latent_values(
    runner: Runner, table: _Codes, given_link: str | int, latents: list[tuple[float, list[Array]]]
) -> Array: ...
def log_density(runner: Runner, given: Any, f: Array, y: Array, parameters: _Values) -> float: ...
def softmax(scores: Array) -> Array: ...
def performance(growth: Array, periods_per_year: float, benchmark: float | None) -> float: ...
def eigenvalues(runner: Runner, a: Array) -> Array: ...
def periodogram(runner: Runner, t: Array, y: Array, method: _Method) -> tuple[Array, Array]: ...
def pair_table(
    runner: Runner,
    x: Array,
    y: Array,
    is_covariance: bool,
    binning: tuple[int | None, float | None, int, int],
) -> list[Array]: ...
def divergence(runner: Runner, p: Array, q: Array, grid: Array, given: Any) -> float: ...
def match_kernel(
    runner: Runner,
    kernel: Kernel,
    data: tuple[Array, Array],
    settings: list[_Setting],
    options: tuple[Any, str, _Method, int],
) -> tuple[list[float], float, list[Array], Array | None, bool]: ...
def sample_strings(
    runner: Runner,
    kernel: tuple[Kernel, _Values],
    layout: tuple[list[float], list[bool]],
    times: Array,
    means: list[Array],
    draws: tuple[int, int],
) -> tuple[Array, Array]: ...
