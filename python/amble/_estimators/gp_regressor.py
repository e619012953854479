"""Gaussian process regression with a flat prior on the trend."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._inputs.arguments import choice, count, flag, read_draws, seed
from .._inputs.cells import names_of
from .._inputs.dates import Origins
from .._inputs.labels import Place
from .._inputs.lazy import is_lazy
from .._inputs.schema import Schema, give
from .._inputs.tables import Inputs, read_objects, read_targets, read_variances
from .._records import FitOptions, Observations, SearchOptions
from .._runtime.dask.prediction import LazyScoreMixin
from .._runtime.running import running
from .._typing import Array, Progress, RandomState, Table
from ..kernels._tree import takes_gaps, takes_objects
from ..priors import Pooled
from .fit_warnings import (
    warn_of_approximation,
    warn_of_jitter,
    warn_of_obstacle,
    warn_of_undetermined_slopes,
)
from .form import Form, StringNoise, noise_term, read_kernel, read_noise, read_trend
from .posterior import Posterior
from .predictions import Predictions
from .targets import between_targets, correlated, may_scale, score_of_observed
from .warp import TargetWarp

_SOLVERS = ("auto", "dense", "state_space", "toeplitz", "kronecker", "vecchia")
_DEFAULT_PRIOR = Pooled(1.5)
_MAX_NEIGHBORS = 1000
_MAX_RESTARTS = 100_000
# The default is averaged up to so many rows per hyperparameter, within these limits.
_ROWS_IN_DOUBT, _LIMITS_OF_DOUBT = 30, (499, 1999)


class GPRegressor(LazyScoreMixin, MultiOutputMixin, RegressorMixin, Predictions):  # type: ignore[misc]
    """Gaussian process regression on raw data, with forecasts that do not revert to the mean.

    Everything given and reported is in the units of ``X`` and ``y``; dates count in days.
    To forecast a series that may have seasons or growth, use :class:`Forecaster`.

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
    trend : {"constant", "linear", "zero"} or callable, default "constant"
        A flat prior on the level; on the level and slopes; or the textbook zero mean, which needs
        a proper kernel. A function maps an (n, d) array to further basis columns, beside the level.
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
    hyperparameters : {"auto", "best", "averaged"}, default "auto"
        Predict with the one best value, or average over their posterior. ``"auto"`` averages for
        the default kernel below 500 rows, and on wide tables below 2000.
    warp : {"auto", "learn", "log"} or None, default "auto"
        A monotone map of a skewed ``y``. ``"auto"`` learns one for the default kernel, and keeps
        it only if it clearly predicts better. Results stay in the units of ``y``.
    targets : {"independent", "correlated"}, default "independent"
        How the columns of a 2-D ``y`` are related. Independent ones share the hyperparameters and,
        under the default kernel, each has its own scale. Correlated ones also inform each other.
    categorical : "auto" or list of names or positions, default "auto"
        The columns that hold categories. Text labels always do, unless the list is empty; list a
        column of integer codes, or of labels that look like numbers.
    random_state : int, RandomState or Generator, optional
        Seeds the restarts and the averaging. ``None`` gives the same fit every time too.
    n_jobs : int, optional
        Threads. By default all cores, capped by ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``.
    progress : "auto" or bool, default "auto"
        ``"auto"`` shows a bar after two seconds, in a terminal or notebook.

    Attributes
    ----------
    kernel_ : kernel
        The kernel with its fitted hyperparameters.
    noise_ : float or ndarray
        The noise variance, ``White`` terms included, ``noise_variance`` not. There is one for each
        string with ``"per_string"``, and for each correlated target.
    theta_ : ndarray
        ``kernel_.theta``, then the logarithm of the noise variance if it was learned.
    target_scales_ : ndarray of shape (t,)
        A target's covariance is that of ``kernel_`` and ``noise_``, times the square of its scale.
        All are 1 for one target, for a kernel that you give, and with known noise variances.
    target_correlation_ : ndarray of shape (t, t)
        Between the targets' functions. Only with ``targets="correlated"``.
    categories_ : dict
        The levels of each column of categories, by its name or else its position.
    warp_ : object or None
        Any warp, with ``transform`` and ``inverse_transform``; a list if there are several targets.
    n_averaged_ : int
        The sets of hyperparameters that predictions average over. ``kernel_``, ``noise_`` and
        ``theta_`` are always the one best set.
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

    selection_scores_: Array

    def __init__(
        self,
        kernel: Any = None,
        *,
        noise: Literal["learn", "per_string"] | float = "learn",
        trend: Literal["constant", "linear", "zero"] | Callable[[Array], Any] = "constant",
        solver: str = "auto",
        optimize: bool = True,
        init: Literal["auto", "gvm"] = "auto",
        n_restarts: int = 0,
        n_neighbors: int = 30,
        hyperparameters: Literal["auto", "best", "averaged"] = "auto",
        warp: Literal["auto", "learn", "log"] | None = "auto",
        targets: Literal["independent", "correlated"] = "independent",
        categorical: Literal["auto"] | Sequence[str | int] = "auto",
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
        self.hyperparameters = hyperparameters
        self.warp = warp
        self.targets = targets
        self.categorical = categorical
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Table, y: Table, noise_variance: Table = None) -> Self:
        """Learn the hyperparameters and condition on the data.

        Parameters
        ----------
        X : array or frame of shape (n, d)
            Numbers, dates or categories, with any gaps. A 1-D sequence of dates is one column.
        y : array of shape (n,) or (n, t)
            Several targets are related as ``targets`` says, and are NaN where not observed.
        noise_variance : array of shape (n,), optional
            Each row's known noise variance, added to ``noise``.
        """
        notes: list[str] = []
        inputs, form = self._prepare(X, notes)
        rows = len(inputs.values)
        names, y = names_of(y), read_targets(y, rows, type(self).__name__, allows_gaps=True)
        variances = read_variances(noise_variance, "noise_variance", rows)
        if choice("targets", self.targets, ("independent", "correlated")) == "correlated":
            form = correlated(form, y)
        scales_targets = (
            self.kernel is None
            and not form.correlates_targets
            and may_scale(y, self.noise, variances)
        )
        give(notes)
        form = replace(form, scales_targets=scales_targets, target_names=names)
        return self._fit(X, inputs, form, y, variances)

    def _fit_measured(
        self, x: Array, y: Array, labels: Any, origins: Origins, scales_targets: bool
    ) -> Self:
        """On rows that another estimator has read, and measured from ``origins``."""
        inputs, form = self._prepare(x, [])
        form = replace(form, labels=labels, origins=origins, scales_targets=scales_targets)
        return self._fit(x, inputs, form, y, None)

    def _fit(
        self, X: Table, inputs: Inputs, form: Form, targets: Array, variances: Array | None
    ) -> Self:
        data = Observations(inputs.measured(), targets, variances)
        columns = self._describe_columns(X, inputs, form.width)
        options = self._options(form, variances)
        if self.kernel is None:
            form = replace(form, kernel=form.kernel.with_prior(length_scale=_DEFAULT_PRIOR))
        with self._running("Fitting", "evaluations") as runner, _naming_gaps(form, data.x):
            fit = Posterior.fit(runner, form, data, options)
        posterior, kernel = fit.fitted, fit.fitted.form.kernel
        warn_of_jitter(posterior, 0.0, stacklevel=4)
        warn_of_approximation(posterior, None, stacklevel=4)
        warn_of_undetermined_slopes(posterior, data.x)
        inputs.warn_of_merged_dates(data.x, posterior.plan.columns.exposed)
        warn_of_obstacle(fit)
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
            "warp_": _warps(posterior),
            "theta_": posterior.plan.theta(posterior.values),
            "target_scales_": np.array(posterior.core.state.scales),
            "_n_targets": targets.shape[1],
            "n_averaged_": int(np.count_nonzero(posterior.core.state.weights)),
        }
        if self.targets == "correlated":
            fitted |= between_targets(posterior)
        self._commit({**columns, **fitted, **_conditioned(posterior)})
        return self

    def _options(self, form: Form, variances: Array | None) -> FitOptions:
        search = SearchOptions(
            optimize=flag("optimize", self.optimize),
            start_from_gvm=choice("init", self.init, ("auto", "gvm")) == "gvm",
            first_start=0,
            last_start=count("n_restarts", self.n_restarts, most=_MAX_RESTARTS),
            seed=0 if self.random_state is None else seed(self.random_state),
        )
        is_default = self.kernel is None and search.optimize
        warp = choice("warp", self.warp, ("auto", "learn", "log", None)) or "none"
        # A known noise variance is a statement about y as it is.
        knows_rows = variances is not None and variances.any()
        if warp == "auto" and (knows_rows or self.noise != "learn" or not is_default):
            warp = "none"
        if knows_rows and warp != "none":
            raise ValueError(
                f"warp={warp!r} cannot take noise_variance, which describes y as it is. Transform "
                "y and its variances yourself"
            )
        averaging = choice("hyperparameters", self.hyperparameters, ("auto", "best", "averaged"))
        if averaging == "averaged" and not search.optimize:
            raise ValueError(
                "hyperparameters='averaged' has to learn them, so it needs optimize=True"
            )
        hyperparameters = form.width + len(form.schema.gaps) + 2
        in_doubt = int(np.clip(_ROWS_IN_DOUBT * hyperparameters, *_LIMITS_OF_DOUBT))
        if form.correlates_targets or not is_default:
            in_doubt = 0
        most_rows = {"auto": in_doubt, "best": 0, "averaged": sys.maxsize}[averaging]
        return FitOptions(search, warp, most_rows, learns_spread=self.kernel is None)

    def _prepare(self, X: Table, notes: list[str]) -> tuple[Inputs, Form]:
        kernel = read_kernel(self.kernel)
        noise = read_noise(self.noise)
        trend = read_trend(self.trend)
        solver = choice("solver", self.solver, _SOLVERS)
        schema, inputs = (
            (Schema(), read_objects(X))
            if takes_objects(kernel)
            else Schema.learn(X, self.categorical, notes)
        )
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
            schema=schema,
        )

    def update(self, X: Table, y: Table, noise_variance: Table = None) -> Self:
        """Condition on more rows, keeping the hyperparameters and the work already done.

        The arguments are as for :meth:`fit`.
        """
        x, schema = self._read(X, is_update=True)
        targets = self._read_targets(y, len(x))
        data = Observations(x, targets, read_variances(noise_variance, "noise_variance", len(x)))
        with self._running("Updating") as runner:
            posterior = self._posterior.updated(runner, data, schema)
        warn_of_jitter(posterior, self._posterior.core.state.jitter, stacklevel=3)
        warn_of_approximation(posterior, self._posterior.core.state.solver, stacklevel=3)
        self.__dict__.update(_conditioned(posterior))
        return self

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """R², as in scikit-learn. Each of several targets counts where it was observed."""
        if is_lazy(X) or is_lazy(y) or np.ndim(y) != 2:
            return super().score(X, y, sample_weight)
        predicted = np.column_stack([self.predict(X)])
        return score_of_observed(self._read_targets(y, len(predicted)), predicted, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.kernel is None or (
            hasattr(type(self.kernel), "theta") and takes_gaps(self.kernel)
        )
        return tags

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
                inputs, form = self._prepare(X, [])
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
            del state["warp_"]
        return state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "kernel_" in state:
            with running(state["n_jobs"]) as runner:
                state["_posterior"] = Posterior.restore(runner, state["_posterior"])
            state["warp_"] = _warps(state["_posterior"])
        return state


@contextmanager
def _naming_gaps(form: Form, x: Array) -> Iterator[None]:
    """A solver that needs a series or a grid knows only that it has too many columns."""
    try:
        yield
    except ValueError as error:
        if not (form.schema.gaps and "does not apply" in str(error)):
            raise
        row, column = np.argwhere(np.isnan(x))[0].tolist()
        where = Place("X", form.labels[column] if form.labels else column).at(row)
        raise ValueError(
            f"{error}. X has a missing value at {where}, and a further column marks such gaps"
        ) from None


def _warps(posterior: Posterior) -> Any:
    warps = [shape and TargetWarp(shape) for shape in posterior.core.state.warps]
    return warps if len(warps) > 1 and any(warps) else warps[0]


def _conditioned(posterior: Posterior) -> dict[str, Any]:
    labels, levels = posterior.form.labels, posterior.form.schema.levels
    return {
        "categories_": {labels[j] if labels else j: list(levels[j]) for j in levels},
        "_posterior": posterior,
        "solver_": posterior.core.state.solver,
        "jitter_": posterior.core.state.jitter,
        "log_marginal_likelihood_value_": posterior.core.log_likelihood,
    }
