"""The generalised variogram method."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from .. import _core
from .._inputs.arguments import choice, seed
from .._inputs.dates import since_1970
from .._inputs.tables import read_inputs, read_targets
from .._records import GvmOptions
from .._runtime.dask.prediction import LazyScoreMixin, lazily
from .._typing import Array, Progress, RandomState, Table
from ..spectral._estimates import Bregman, read_estimator, read_grid, read_metric
from .base import Estimator
from .fit_warnings import warn_of_period
from .form import Form, noise_term, read_noise
from .gp_regressor import GPRegressor
from .recipe import read_kernel
from .targets import may_scale


class GVM(LazyScoreMixin, MultiOutputMixin, RegressorMixin, Estimator):  # type: ignore[misc]
    """Hyperparameters by matching the data's spectrum, variogram or covariance.

    No kernel matrix is factorised.

    Parameters
    ----------
    kernel : kernel, optional
        Any stationary kernel or walk; by default ``MaternWalk(nu=0.5, ard=True)``. Values that
        are given are one start, and the data's own are another. Under the default, each of
        several targets has its own scale, as in ``GPRegressor``.
    metric : str or Bregman, default "whittle"
        ``"whittle"`` is the debiased Whittle likelihood, or weighted least squares by lag.
        ``"l1"`` and ``"l2"`` apply in every domain; ``"w1"``, ``"w2"``, ``"kl"``,
        ``"itakura_saito"`` and ``amble.spectral.Bregman`` to spectra. ``"w2"`` with one spectral
        component has a closed form.
    domain : {"auto", "spectral", "temporal", "covariance"}, default "auto"
        ``"temporal"`` matches the variogram. ``"covariance"`` matches the sample covariance, which
        a walk does not have, so it needs a ``kernel``. ``"auto"`` is spectral for one input, except
        for a walk on uneven times, and otherwise temporal.
    method, window, frequencies
        As for ``amble.spectral.periodogram``. The Whittle likelihood needs a taper, and uses Hann's
        if ``window`` is None. The blur of Bartlett's and Welch's short segments is allowed for.
    noise : "learn" or float, default "learn"
    random_state : int, optional
        Seeds the sample of pairs in the variogram of large data; None is 0.
    n_jobs, progress
        As for ``GPRegressor``.

    Attributes
    ----------
    kernel_ : kernel
    noise_ : float
    loss_ : float
        The metric at the optimum.
    domain_ : {"spectral", "temporal", "covariance"}
        The domain that was matched.
    empirical_ : tuple of ndarray
        ``(frequencies, density)``, of the increments for a walk, or ``(lags, values, counts)``.
        A covariance starts at lag 0, with the variance of ``y``.
    n_features_in_ : int
    feature_names_in_ : ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from amble import GVM
    >>> from amble.kernels import Cosine
    >>> t = np.arange(200.0)[:, None]
    >>> y = np.sin(2 * np.pi * t[:, 0] / 8) + np.random.default_rng(0).normal(0, 0.3, 200)
    >>> model = GVM(Cosine(), domain="covariance").fit(t, y)
    >>> round(1 / model.kernel_.frequency)
    8
    """

    __module__ = "amble"

    _fitted: dict[str, Any]
    # Holds the conditioned GP once something has needed it.
    _built: list[GPRegressor]

    def __init__(
        self,
        kernel: Any = None,
        *,
        metric: str | Bregman = "whittle",
        domain: Literal["auto", "spectral", "temporal", "covariance"] = "auto",
        method: Literal["periodogram", "bartlett", "welch"] = "periodogram",
        window: Literal["hann", "hamming"] | None = None,
        frequencies: Table = None,
        noise: Literal["learn"] | float = "learn",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.kernel = kernel
        self.metric = metric
        self.domain = domain
        self.method = method
        self.window = window
        self.frequencies = frequencies
        self.noise = noise
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Table, y: Table) -> Self:
        """Match the kernel and the noise to the data, given as for ``GPRegressor.fit``."""
        inputs = read_inputs(X)
        x = inputs.measured()
        targets = read_targets(y, len(x), type(self).__name__)
        columns = self._describe_columns(inputs)
        kernel = clone(read_kernel(self.kernel))
        noise = noise_term(read_noise(self.noise), kernel)
        grid = None if self.frequencies is None else read_grid(self.frequencies, "frequencies")
        options = GvmOptions(
            read_metric(self.metric),
            choice("domain", self.domain, ("auto", "spectral", "temporal", "covariance")),
            read_estimator(self.method, self.window, None, grid),
            seed(self.random_state or 0),
        )
        form = Form(
            kernel=kernel,
            noise=noise,
            trend="constant",
            solver="auto",
            width=x.shape[1],
            labels=inputs.labels,
            origins=inputs.origins,
        )
        plan = form.plan(x)
        plan.refuse_priors("GVM")
        inputs.warn_of_merged_dates(x, plan.columns.exposed)
        is_scaled = self.kernel is None and targets.shape[1] > 1 and may_scale(targets, self.noise)
        levelled = targets / _core.target_spreads(targets).relative if is_scaled else targets
        expanded, given = plan.expand(x), plan.hyperparameters()
        with self._running("Matching", "evaluations") as runner:
            found = _core.match_kernel(runner, plan.core, given, expanded, levelled, options)
        warn_of_period(found.doubt)
        plan.assign(found.values)
        fitted = {
            "kernel": clone(kernel),
            "noise": 0.0 if noise is None else noise.variance,
            "labels": inputs.labels,
            "x": found.x[:, : x.shape[1]],
            "y": targets.copy() if is_scaled else found.y,
            "is_scaled": is_scaled,
            "matched": found.matched,
            "differenced": found.differenced,
            "is_covariance": options.domain == "covariance",
        }
        counts = [] if found.counts is None else [found.counts.astype(np.int64)]
        public = {
            "kernel_": kernel,
            "noise_": plan.core.noise(found.values, expanded[:1]),
            "loss_": found.loss,
            "empirical_": (found.grid, found.observed, *counts),
        }
        self._commit({**columns, **public, "_fitted": fitted, "_built": []})
        return self

    @property
    def domain_(self) -> Literal["spectral", "temporal", "covariance"]:
        """The domain that was matched."""
        check_is_fitted(self)
        if self._fitted["is_covariance"]:
            return "covariance"
        return "spectral" if len(self.empirical_) == 2 else "temporal"

    def _regressor(self) -> GPRegressor:
        if not self._built:
            fitted = self._fitted
            model = GPRegressor(fitted["kernel"], noise=fitted["noise"], optimize=False)
            model.set_params(n_jobs=self.n_jobs, progress=self.progress)
            rows = fitted["x"], fitted["y"], fitted["labels"], self._origins
            self._built.append(model._fit_measured(*rows, fitted["is_scaled"]))
        return self._built[0]

    def _example(self) -> Array:
        return since_1970(self._fitted["x"][:1], self._origins)

    @lazily
    def predict(
        self,
        X: Table,
        return_std: bool = False,
        return_cov: bool = False,
        include_noise: bool = False,
    ) -> Any:
        """As ``GPRegressor.predict``, for the GP with these hyperparameters, built on first use."""
        check_is_fitted(self)
        x = self._read_new_inputs(X)
        return self._regressor().predict(x, return_std, return_cov, include_noise)

    def sample_y(
        self,
        X: Table,
        n_samples: int = 1,
        random_state: RandomState = 0,
        include_noise: bool = False,
    ) -> Array:
        """As ``GPRegressor.sample_y``: from the posterior or, before ``fit``, the prior."""
        if not hasattr(self, "_fitted"):
            prior = GPRegressor(self.kernel, noise=self.noise, n_jobs=self.n_jobs)
            return prior.sample_y(X, n_samples, random_state, include_noise)
        x = self._read_new_inputs(X)
        return self._regressor().sample_y(x, n_samples, random_state, include_noise)

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        state.pop("_built", None)
        return state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "kernel_" in state:
            if len(state["_fitted"]["x"]) != len(state["_fitted"]["y"]):
                raise ValueError("the inputs and the targets differ in length")
            state["_built"] = []
        return state
