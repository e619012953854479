"""Gaussian process regression with a flat prior on the trend."""

import warnings
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._inputs.arguments import choice, count, flag, read_draws, seed
from .._inputs.dates import Origins, since_1970
from .._inputs.tables import Inputs, read_inputs, read_objects, read_targets, read_variances
from .._records import Moments, Observations, Quantity, SearchOptions
from .._runtime.dask.prediction import LazyScoreMixin, lazily
from .._runtime.running import running
from .._runtime.warnings import ApproximationWarning, JitterWarning
from .._typing import Array, Progress, RandomState, Table
from ..kernels._tree import takes_objects, terms_of
from ..priors import Pooled
from .base import Estimator
from .form import Form, StringNoise, noise_term, read_kernel, read_noise
from .posterior import Posterior
from .targets import may_scale

_SOLVERS = ("auto", "dense", "state_space", "toeplitz", "kronecker", "vecchia")
_DEFAULT_PRIOR = Pooled(1.5)
_MAX_NEIGHBORS = 1000
_MAX_RESTARTS = 100_000
_IF_NOISE_FREE = (
    "This is usual for smooth data with no noise, or a kernel with more parts than they need, and "
    "the predictions may still be accurate. To reach an optimum, fix the noise variance or use a "
    "rougher or simpler kernel"
)
_OBSTACLES = {
    "iterations": "it ran out of iterations. Try n_restarts, or a simpler kernel",
    "stalled": "no step gains what the gradient promises. Try n_restarts, or a simpler kernel",
    "rounding": f"rounding error in the likelihood hides any further gain. {_IF_NOISE_FREE}",
    "singular": "further on, the covariance matrix is too near singular to factorise accurately. "
    + _IF_NOISE_FREE,
    "solver_limit": "further on, the covariance matrix is too near singular for this solver. Use "
    "solver='auto'",
    "collapsed": "the kernel, or its spectral mixture, has collapsed and explains no more than "
    "noise does, though a start from the data finds a signal. Leave its values as None, or try "
    "n_restarts",
}


class GPRegressor(LazyScoreMixin, MultiOutputMixin, RegressorMixin, Estimator):  # type: ignore[misc]
    """Gaussian process regression on raw data, with forecasts that do not revert to the mean.

    Everything given and reported is in the units of ``X`` and ``y``; dates count in days.

    Parameters
    ----------
    kernel : kernel, optional
        An amble or scikit-learn kernel, fitted by maximum likelihood with any priors that it
        carries. The default is ``MaternWalk(nu=0.5, ard=True)``, with the weak prior
        ``Pooled(1.5)`` on its length scales.
    noise : "learn", "per_string" or float, default "learn"
        The noise variance; 0 interpolates. A ``White`` term in the kernel counts as noise and
        takes the place of ``"learn"``. ``"per_string"`` learns one variance per string of a
        ``StringKernel``.
    trend : {"constant", "linear", "zero"}, default "constant"
        A flat prior on the level; on the level and slopes; or the textbook zero mean, which needs
        a proper kernel.
    solver : {"auto", "dense", "state_space", "toeplitz", "kronecker", "vecchia"}, default "auto"
        ``"auto"`` takes the fastest exact one that applies. Where that would be dense with over
        10,000 rows it takes the approximate ``"vecchia"``, with an ``ApproximationWarning``.
    optimize : bool, default True
        If false, hyperparameters keep their given or starting values.
    init : {"auto", "gvm"}, default "auto"
        ``"auto"``: values left as ``None`` start from the data, frequencies and periods by way of
        its spectrum. ``"gvm"``: every free value starts from ``GVM``.
    n_restarts : int, default 0
        Further searches from random starts, run in parallel.
    n_neighbors : int, default 30
        For ``"vecchia"``: the rows that each is conditioned on. A prediction uses 2 to 8 times as
        many.
    targets : {"independent"}, default "independent"
        How the columns of a 2-D ``y`` are related. They share the hyperparameters and, under the
        default kernel, each has its own scale.
    random_state : int, RandomState or Generator, optional
        Seeds the restarts.
    n_jobs : int, optional
        Threads. By default all cores, capped by ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``.
    progress : "auto" or bool, default "auto"
        ``"auto"`` shows a bar after two seconds, in a terminal or notebook.

    Attributes
    ----------
    kernel_ : kernel
        The kernel with its fitted hyperparameters.
    noise_ : float or ndarray of shape (strings,)
        The noise variance, ``White`` terms included, ``noise_variance`` not.
    theta_ : ndarray
        ``kernel_.theta``, then the logarithm of the noise variance if it was learned.
    target_scales_ : ndarray of shape (t,)
        A target's covariance is that of ``kernel_`` and ``noise_``, times the square of its scale.
        All are 1 for one target, for a kernel that you give, and with known noise variances.
    jitter_ : float
        Variance added to every row to make the problem solvable. Almost always 0.
    solver_ : str
    log_marginal_likelihood_value_ : float
    converged_ : bool
        Whether the search reached an optimum. If not, a ``ConvergenceWarning`` said why.
    n_iter_ : int
        Iterations of the best search.
    n_evaluations_ : int
        Likelihood evaluations on all rows, over all searches.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if ``X`` had string column names.

    Examples
    --------
    >>> gp = GPRegressor().fit([[0], [1], [2], [3], [4]], [10.0, 10.9, 12.1, 12.9, 14.0])
    >>> mean, std = gp.predict([[6]], return_std=True)
    >>> bool(mean[0] > 14)
    True
    """

    __module__ = "amble"

    _posterior: Posterior
    _n_targets: int
    selection_scores_: Array

    def __init__(
        self,
        kernel: Any = None,
        *,
        noise: Literal["learn", "per_string"] | float = "learn",
        trend: Literal["constant", "linear", "zero"] = "constant",
        solver: str = "auto",
        optimize: bool = True,
        init: Literal["auto", "gvm"] = "auto",
        n_restarts: int = 0,
        n_neighbors: int = 30,
        targets: Literal["independent"] = "independent",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.kernel = kernel
        self.noise = noise
        self.trend = trend
        self.solver = solver
        self.optimize = optimize
        self.init = init
        self.n_restarts = n_restarts
        self.n_neighbors = n_neighbors
        self.targets = targets
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Table, y: Table, noise_variance: Table = None) -> Self:
        """Learn the hyperparameters and condition on the data.

        Parameters
        ----------
        X : array or frame of shape (n, d)
            Numbers or dates. A 1-D sequence of dates is one column.
        y : array of shape (n,) or (n, t)
            Several targets are related as ``targets`` says.
        noise_variance : array of shape (n,), optional
            Each row's known noise variance, added to ``noise``.
        """
        inputs, form = self._prepare(X)
        rows = len(inputs.values)
        y = read_targets(y, rows, type(self).__name__)
        variances = read_variances(noise_variance, "noise_variance", rows)
        choice("targets", self.targets, ("independent",))
        scales_targets = self.kernel is None and may_scale(y, self.noise, variances)
        return self._fit(X, inputs, replace(form, scales_targets=scales_targets), y, variances)

    def _fit_measured(
        self, x: Array, y: Array, labels: Any, origins: Origins, scales_targets: bool
    ) -> Self:
        """On rows that another estimator has read, and measured from ``origins``."""
        inputs, form = self._prepare(x)
        form = replace(form, labels=labels, origins=origins, scales_targets=scales_targets)
        return self._fit(x, inputs, form, y, None)

    def _fit(
        self, X: Table, inputs: Inputs, form: Form, targets: Array, variances: Array | None
    ) -> Self:
        data = Observations(inputs.measured(), targets, variances)
        columns = self._describe_columns(X, inputs, form.width)
        restarts = count("n_restarts", self.n_restarts, most=_MAX_RESTARTS)
        options = SearchOptions(
            optimize=flag("optimize", self.optimize),
            start_from_gvm=choice("init", self.init, ("auto", "gvm")) == "gvm",
            first_start=0,
            last_start=restarts,
            seed=seed(self.random_state) if restarts or self.random_state is not None else 0,
        )
        if self.kernel is None:
            form = replace(form, kernel=form.kernel.with_prior(length_scale=_DEFAULT_PRIOR))
        with self._running("Fitting", "evaluations") as runner:
            fit = Posterior.fit(runner, form, data, options)
        posterior, kernel = fit.fitted, fit.fitted.form.kernel
        _warn_of_jitter(posterior, 0.0, stacklevel=4)
        _warn_of_approximation(posterior, None, stacklevel=4)
        _warn_of_undetermined_slopes(posterior, data.x)
        inputs.warn_of_merged_dates(data.x, posterior.plan.columns.exposed)
        if fit.obstacle:
            warnings.warn(
                f"the hyperparameter search stopped short of an optimum after {fit.iterations} "
                f"iterations, and its best point is kept: {_OBSTACLES[fit.obstacle]}",
                ConvergenceWarning,
                stacklevel=3,
            )
        fitted = {
            "converged_": fit.obstacle is None,
            "n_iter_": fit.iterations,
            "n_evaluations_": fit.evaluations,
            # Passed to another estimator, the default's is a kernel like any other.
            "kernel_": kernel.with_prior(length_scale=None)
            if self.kernel is None
            else clone(kernel),
            "noise_": np.array(form.noise.variance)
            if isinstance(form.noise, StringNoise)
            else posterior.core.noise,
            "theta_": posterior.plan.theta(posterior.values),
            "target_scales_": np.array(posterior.core.state.scales),
            "_n_targets": targets.shape[1],
        }
        self._commit({**columns, **fitted, **_conditioned(posterior)})
        return self

    def _prepare(self, X: Table) -> tuple[Inputs, Form]:
        kernel = read_kernel(self.kernel)
        noise = read_noise(self.noise)
        trend = choice("trend", self.trend, ("constant", "linear", "zero"))
        solver = choice("solver", self.solver, _SOLVERS)
        inputs = read_objects(X) if takes_objects(kernel) else read_inputs(X)
        width = 1 if takes_objects(kernel) else inputs.values.shape[1]
        neighbors = count("n_neighbors", self.n_neighbors, least=1, most=_MAX_NEIGHBORS)
        return inputs, Form(
            kernel=kernel,
            noise=noise_term(noise, kernel),
            trend=trend,
            solver=solver,
            # Objects have no nearest neighbours.
            neighbors=0 if takes_objects(kernel) else neighbors,
            width=width,
            labels=inputs.labels,
            origins=inputs.origins,
        )

    def update(self, X: Table, y: Table, noise_variance: Table = None) -> Self:
        """Condition on more rows, keeping the hyperparameters and the work already done.

        The arguments are as for :meth:`fit`.
        """
        x = self._points(X)
        targets = read_targets(y, len(x), type(self).__name__)
        data = Observations(x, targets, read_variances(noise_variance, "noise_variance", len(x)))
        with self._running("Updating") as runner:
            posterior = self._posterior.updated(runner, data)
        _warn_of_jitter(posterior, self._posterior.core.state.jitter, stacklevel=3)
        _warn_of_approximation(posterior, self._posterior.core.state.solver, stacklevel=3)
        self.__dict__.update(_conditioned(posterior))
        return self

    def _points(self, X: Table) -> Array:
        check_is_fitted(self)
        plan = self._posterior.plan
        return plan.expand(
            read_objects(X).values if plan.columns.objects else self._read_new_inputs(X)
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior")

    def _example(self) -> Array:
        return since_1970(self._posterior.core.data().x[:1, : self.n_features_in_], self._origins)

    def _shaped(self, values: Array) -> Array:
        """The targets are on the last axis, which one alone does not have."""
        return values[..., 0] if self._n_targets == 1 else values

    def _reported(self, found: Moments, with_std: bool) -> Any:
        mean = self._shaped(found.mean)
        return (mean, np.sqrt(self._shaped(found.variance))) if with_std else mean

    @lazily
    def predict(
        self,
        X: Table,
        return_std: bool = False,
        return_cov: bool = False,
        include_noise: bool = False,
    ) -> Any:
        """The posterior of the latent function, or of a new observation.

        Parameters
        ----------
        X : array or frame of shape (m, d)
        return_std, return_cov : bool, default False
            Also return the standard deviations, or the joint covariance.
        include_noise : bool, default False
            Add ``noise_`` to the variances.

        Returns
        -------
        mean : ndarray of shape (m,) or (m, t)
        std : ndarray of shape (m,) or (m, t), if ``return_std``
        cov : ndarray of shape (m, m) or (m, m, t), if ``return_cov``
        """
        if return_std and return_cov:
            raise ValueError("At most one of return_std or return_cov can be requested.")
        x, core = self._points(X), self._posterior.core
        quantity = Quantity("observed" if include_noise else "latent")
        with self._running("Predicting") as runner:
            covariances = core.covariance(runner, x, bool(include_noise)) if return_cov else None
            found = self._reported(core.predict(runner, x, quantity, bool(return_std)), return_std)
        if covariances is None:
            return found
        return found, self._shaped(covariances.T.reshape(-1, len(x), len(x)).transpose(1, 2, 0))

    def _predict_each(self, x: Array, quantities: list[Quantity], return_std: bool) -> Any:
        parts: list[Moments] = []
        for quantity in quantities:
            with self._running(f"Predicting {len(parts) + 1}/{len(quantities)}") as runner:
                parts.append(self._posterior.core.predict(runner, x, quantity, bool(return_std)))
        mean = np.stack([part.mean for part in parts], 1)
        variance = np.stack([part.variance for part in parts], 1)
        return self._reported(Moments(mean, variance), return_std)

    @lazily
    def predict_gradient(self, X: Table, return_std: bool = False) -> Any:
        """The posterior of the function's gradient. The kernel must be differentiable.

        Returns
        -------
        mean : ndarray of shape (m, d) or (m, d, t)
        std : ndarray of the same shape, if ``return_std``
        """
        x = self._points(X)
        if self._posterior.plan.columns.derived:
            raise ValueError(
                "the derivative of a Warped or FeatureMap kernel's function is unknown, so the "
                "model has no gradient"
            )
        slopes = [Quantity("slope", j) for j in range(self.n_features_in_)]
        return self._predict_each(x, slopes, return_std)

    @lazily
    def predict_components(self, X: Table, return_std: bool = False) -> Any:
        """The posterior of each term of a sum kernel, then of the trend; they add up to the mean.

        An improper term has no level of its own. It is measured from its value at the first
        training row in sorted order (the start of a series), and the trend includes that value.

        Returns
        -------
        mean : ndarray of shape (m, terms + 1) or (m, terms + 1, t)
        std : ndarray of the same shape, if ``return_std``
        """
        x = self._points(X)
        terms = [Quantity("term", i) for i in range(len(terms_of(self._posterior.form.kernel)))]
        return self._predict_each(x, [*terms, Quantity("trend")], return_std)

    def loo_predict(self) -> tuple[Array, Array]:
        """Each training observation predicted from all the others, noise included.

        Returns
        -------
        mean, std : ndarray of shape (n,) or (n, t)
            ``std`` is infinite for a row that the others say nothing about.
        """
        check_is_fitted(self)
        with self._running("Leaving one out") as runner:
            mean, std = self._reported(self._posterior.core.leave_one_out(runner), True)
        return mean, std

    def sample_y(
        self,
        X: Table,
        n_samples: int = 1,
        random_state: RandomState = 0,
        include_noise: bool = False,
    ) -> Array:
        """Joint draws from the posterior or, before :meth:`fit`, from the prior.

        The prior leaves out the trend, and an improper one is pinned to 0 at the first row.

        Returns
        -------
        ndarray of shape (m, n_samples) or (m, t, n_samples)
        """
        draws = read_draws(n_samples, random_state, include_noise)
        with self._running("Drawing") as runner:
            if not self.__sklearn_is_fitted__():
                inputs, form = self._prepare(X)
                x = inputs.since(form.origins)
                plan = replace(form, kernel=clone(form.kernel)).plan(x, fitting=False)
                return plan.core.sample(runner, plan.standalone_values(), plan.expand(x), draws)
            samples = self._posterior.core.sample(runner, self._points(X), draws)
        return samples if self._n_targets == 1 else samples.reshape(len(samples), -1, draws.count)

    def log_marginal_likelihood(self, theta: Any = None, eval_gradient: bool = False) -> Any:
        """The log likelihood of the training data, with the trend integrated out.

        Parameters
        ----------
        theta : array, optional
            Laid out as ``theta_``, which is the default.
        eval_gradient : bool, default False
            Also return the gradient in ``theta``.
        """
        check_is_fitted(self)
        if theta is None and not eval_gradient:
            return self._posterior.core.log_likelihood
        with running(self.n_jobs) as runner:
            return self._posterior.log_likelihood(runner, theta, bool(eval_gradient))

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        if "_posterior" in state:
            state["_posterior"] = self._posterior.save()
        return state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "kernel_" in state:
            with running(state["n_jobs"]) as runner:
                state["_posterior"] = Posterior.restore(runner, state["_posterior"])
        return state


def _conditioned(posterior: Posterior) -> dict[str, Any]:
    return {
        "_posterior": posterior,
        "solver_": posterior.core.state.solver,
        "jitter_": posterior.core.state.jitter,
        "log_marginal_likelihood_value_": posterior.core.log_likelihood,
    }


def _warn_of_jitter(posterior: Posterior, earlier: float, stacklevel: int) -> None:
    if (jitter := posterior.core.state.jitter) > earlier:
        warnings.warn(
            f"a noise variance of {jitter:.1e} (jitter_) was added to every row, "
            "because the covariance matrix is singular to working precision: rows repeat, or the "
            "kernel is very smooth for so little noise",
            JitterWarning,
            stacklevel=stacklevel,
        )


def _warn_of_approximation(posterior: Posterior, earlier: str | None, stacklevel: int) -> None:
    if posterior.core.state.solver == "vecchia" and "vecchia" not in (
        posterior.form.solver,
        earlier,
    ):
        warnings.warn(
            "no exact solver is practical for over 10,000 rows like these, so each is conditioned "
            f"on its {posterior.form.neighbors} nearest neighbours. Pass solver='vecchia' to "
            "accept that silently, or solver='dense' for the exact answer in cubic time",
            ApproximationWarning,
            stacklevel=stacklevel,
        )


def _warn_of_undetermined_slopes(posterior: Posterior, x: Array) -> None:
    if posterior.form.trend == "linear":
        varying = np.flatnonzero(np.ptp(x, axis=0) > 0).tolist()
        if left_out := sorted(set(varying) - set(posterior.core.sloped_columns)):
            warnings.warn(
                f"the linear trend has no slope in column(s) {left_out}: on these rows they are "
                "combinations of earlier columns",
                stacklevel=4,
            )
