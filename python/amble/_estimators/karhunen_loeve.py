"""The Karhunen-Loeve (Mercer) expansion of a kernel."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .. import _core
from .._inputs.arguments import count, number, seed
from .._inputs.dates import since_1970
from .._inputs.tables import read_inputs, read_targets
from .._records import Eigenpairs
from .._runtime.dask.prediction import lazily
from .._typing import Array, Progress, RandomState, Table
from ..kernels._plan import Plan
from ..kernels._tree import checked, is_proper
from .base import Estimator
from .fingerprint import fingerprint


class KarhunenLoeve(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):  # type: ignore[misc]
    """A kernel's leading eigenvalues and eigenfunctions, under the measure of the fitted points.

    Parameters
    ----------
    kernel : kernel
        A proper kernel. Nothing is learned: values left as ``None`` are 1, and ``White`` terms
        are left out. Pass a regressor's ``kernel_`` to expand a fitted one.
    n_components : int
    n_jobs, progress
        As for ``GPRegressor``.

    Attributes
    ----------
    eigenvalues_ : ndarray of shape (n_components,)
        Of the integral operator, largest first. Those lost in rounding error are 0, and
        ``transform`` gives 0 for their eigenfunctions.
    n_features_in_ : int
    feature_names_in_ : ndarray

    Examples
    --------
    >>> import numpy as np, amble
    >>> t = np.linspace(0.005, 0.995, 100)[:, None]
    >>> expansion = amble.KarhunenLoeve(amble.kernels.Brownian(), n_components=3).fit(t)
    >>> expansion.eigenvalues_.round(3).tolist()
    [0.405, 0.045, 0.016]
    """

    __module__ = "amble"

    eigenvalues_: Array
    _fitted: dict[str, Any]

    def __init__(
        self,
        kernel: Any,
        n_components: int,
        *,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.kernel = kernel
        self.n_components = n_components
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Table, y: Table = None) -> Self:
        """Solve the eigenproblem on the rows of ``X``; ``y`` is ignored."""
        components = count("n_components", self.n_components, least=1, most=100_000)
        kernel = clone(checked(self.kernel))
        if not is_proper(kernel):
            raise ValueError(
                f"{kernel!r} is improper, so it has no covariance to expand. Use Brownian for a "
                "walk with a known start"
            )
        inputs = read_inputs(X)
        columns = self._describe_columns(inputs)
        x = inputs.measured()
        plan = Plan([kernel], x, inputs.labels, inputs.origins)
        inputs.warn_of_merged_dates(x, plan.columns.exposed)
        with self._running("Diagonalising") as runner:
            x, values = plan.expand(x), plan.standalone_values()
            pairs = plan.core.decompose(runner, values, x, components)
        fitted = {
            "kernel": kernel,
            "labels": inputs.labels,
            "x": x.copy(),
            "functions": pairs.functions,
        }
        self._commit({**columns, "eigenvalues_": pairs.values, "_fitted": fitted})
        return self

    @property
    def _n_features_out(self) -> int:
        return len(self.eigenvalues_)

    def _expansion(self) -> _core.Expansion:
        check_is_fitted(self)
        return _core.Expansion(Eigenpairs(self.eigenvalues_, self._fitted["functions"]))

    def _combine(self, X: Table, coefficients: Array) -> Array:
        """The sum of the eigenfunctions times ``coefficients``, at ``X`` or the fitted points."""
        expansion, fitted = self._expansion(), self._fitted
        table = coefficients[:, None] if coefficients.ndim == 1 else coefficients
        with self._running("Evaluating") as runner:
            if X is None:
                out = expansion.at_points(runner, table)
            else:
                new, x = self._read_new_inputs(X), fitted["x"]
                given = x[:, : self.n_features_in_]
                plan = Plan([fitted["kernel"]], given, fitted["labels"], self._origins)
                values, weights = plan.standalone_values(), expansion.kernel_weights(runner, table)
                out = plan.core.apply(runner, values, plan.expand(new), x, weights)
        return out[:, 0] if coefficients.ndim == 1 else out

    def _project(self, y: Table, noise: float | None) -> Array:
        expansion, targets = self._expansion(), read_targets(y, len(self._fitted["x"]), "project")
        with self._running("Projecting") as runner:
            coefficients = expansion.project(runner, targets, noise)
        return coefficients[:, 0] if np.ndim(y) == 1 else coefficients

    def _example(self) -> Array:
        return since_1970(self._fitted["x"][:1, : self.n_features_in_], self._origins)

    @lazily
    def transform(self, X: Table) -> Array:
        """The eigenfunctions at ``X``, shape (m, n_components). Each has mean square 1."""
        check_is_fitted(self)
        if X is None:
            raise ValueError("X must be an array or a frame; got None")
        return self._combine(X, np.eye(len(self.eigenvalues_)))

    def project(self, y: Table) -> Array:
        """The coefficients of values at the fitted points: (n,) to (k,), or (n, t) to (k, t)."""
        return self._project(y, None)

    def reconstruct(self, coefficients: Table, X: Table = None) -> Array:
        """The function with these leading coefficients, at ``X`` or else the fitted points."""
        check_is_fitted(self)
        given, most = np.asarray(coefficients, dtype=float), len(self.eigenvalues_)
        if given.ndim not in (1, 2) or len(given) > most or not np.isfinite(given).all():
            raise ValueError(f"coefficients must be finite, with at most {most} rows")
        return self._combine(X, given)

    def posterior_mean(self, y: Table, X_new: Table, noise: float) -> Array:
        """The zero-mean GP's posterior mean at ``X_new``, given ``y`` at the fitted points.

        Each coefficient shrinks by ``eigenvalue / (eigenvalue + noise / n)``. With as many
        components as points it is exact.
        """
        return self._combine(X_new, self._project(y, number("noise", noise, least=0)))

    def sample_y(self, X: Table = None, n_samples: int = 1, random_state: RandomState = 0) -> Array:
        """Draws of the truncated expansion, shape (m, n_samples), at ``X`` or the fitted points."""
        check_is_fitted(self)
        shape = count("n_samples", n_samples, least=1), len(self.eigenvalues_)
        own_seed = seed(random_state) ^ fingerprint(self._fitted["x"])
        normals = np.random.default_rng(own_seed).standard_normal(shape)
        return self._combine(X, self._expansion().drawn(normals.T))

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "eigenvalues_" in state:
            expected = len(state["_fitted"]["x"]), len(state["eigenvalues_"])
            if state["_fitted"]["functions"].shape != expected:
                raise ValueError("the eigenfunctions do not match the points")
        return state
