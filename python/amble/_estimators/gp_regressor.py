"""Gaussian process regression with a flat prior on the trend."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import column_or_1d

from .._inputs.arguments import choice, read_draws, warn
from .._inputs.columns import shape_of
from .._inputs.dates import Origins
from .._inputs.frames import names_of
from .._inputs.lazy import is_lazy
from .._inputs.schema import give
from .._inputs.tables import Inputs, read_targets
from .._records import Observations
from .._runtime.dask.prediction import LazyScoreMixin, gathered
from .._typing import Array, Progress, RandomState, Table
from .copies import warn_of_copies
from .fit_warnings import warn_of_approximation, warn_of_jitter, warn_of_outliers
from .form import Form, StringNoise, noise_term, read_noise, read_trend
from .gradients import for_gradients, gradient_attributes, with_gradients
from .posterior import Posterior
from .predictions import Predictions
from .recipe import Recipe, for_regression, read_kernel
from .responses import (
    COUNTS,
    exposure_of,
    likelihood_attributes,
    observations,
    read_likelihood,
)
from .table_estimator import conditioned
from .targets import between_targets, correlated, score_of_observed
from .tiled.fit import fit_collection
from .warp import TargetWarp

_SOLVERS = ("auto", "dense", "state_space", "toeplitz", "kronecker", "vecchia")


class GPRegressor(LazyScoreMixin, MultiOutputMixin, RegressorMixin, Predictions):  # type: ignore[misc]
    """Gaussian process regression on raw data, with forecasts that do not revert to the mean.

    Everything given and reported is in the units of ``X`` and ``y``; dates count in days.
    To forecast a series that may have seasons or growth, use ``Forecaster``.

    Parameters
    ----------
    kernel : kernel, optional
        An amble or scikit-learn kernel, fitted by maximum likelihood with any priors that it
        carries. The default is ``MaternWalk(nu=0.5, ard=True)``, with the weak prior
        ``Pooled(1.5)`` on its length scales.
    likelihood : {"gaussian", "student_t", "poisson", "negative_binomial"}, default "gaussian"
        How ``y`` varies about the function. ``"student_t"`` withstands outliers. The last two are
        for counts, whose mean is the exponential of the function, times any ``exposure``; the
        negative binomial learns how much more they vary than Poisson counts would.
    noise : "learn", "per_string" or float, default "learn"
        The noise variance; 0 interpolates. A ``White`` term in the kernel counts as noise and
        takes the place of ``"learn"``. ``"per_string"`` learns one variance per string of a
        ``StringKernel``, or per cell of a ``MembraneKernel`` of strings.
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
        the default kernel below 500 rows, and on wide tables below 2000, but not for counts.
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
    gradient_noise : "auto", "learn", float or array of shape (d,), default "auto"
        The noise variance of any ``gradients`` given to ``fit``, for each column of ``X``.
        ``"auto"`` is 0 if ``y`` has no noise at all, and otherwise learns them.
    ensemble : "auto" or None, default "auto"
        With ``"auto"``, no kernel and several columns, predictions mix a few GPs that see the
        columns in different ways. ``None`` is the single walk on the raw columns.

    Attributes
    ----------
    kernel_ : kernel
        The kernel with its fitted hyperparameters.
    noise_ : float or ndarray
        The noise variance, ``White`` terms included, ``noise_variance`` not. There is one for each
        correlated target, and with ``"per_string"`` for each string or cell: a membrane's has an
        axis for each ``StringKernel``. For ``"student_t"`` this and ``noise`` are the square of
        the noise's scale.
    gradient_noise_ : ndarray of shape (d,)
        The noise variance of the gradients; NaN for a column with none. Only with ``gradients``.
    degrees_of_freedom_ : float
        From 2.1, for the heaviest tails, to 100. Only with ``"student_t"``.
    dispersion_ : float
        A count of mean m has the variance m + ``dispersion_`` m². Only with
        ``"negative_binomial"``.
    theta_ : ndarray
        ``kernel_.theta``, then the logarithms of the noise variance if it was learned, and of any
        learned gradient noise, degrees of freedom or dispersion.
    target_scales_ : ndarray of shape (t,)
        A target's covariance is that of ``kernel_`` and ``noise_``, times the square of its scale.
        All are 1 for one target, for a kernel that you give, and with known noise variances.
    target_correlation_ : ndarray of shape (t, t)
        Between the targets' functions. Only with ``targets="correlated"``.
    categories_ : dict
        The levels of each column of categories, by its name or else its position.
    warp_ : object or None
        Any warp, with ``transform`` and ``inverse_transform``; a list if there are several targets.
    floor_ : float or None
        0 if ``y`` looks like an amount that cannot be negative, so that no mean is. Only
        ``warp="auto"`` sets one.
    n_averaged_ : int
        The sets of hyperparameters that predictions average over. ``kernel_``, ``noise_`` and
        ``theta_`` are always the one best set.
    jitter_ : float
        Variance added to every row to make the problem solvable. Almost always 0.
    solver_ : str
    member_weights_ : dict
        The weight of each member of the ensemble, by name. The other attributes describe the
        single walk, which is called ``"raw"``.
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
    >>> from amble import GPRegressor
    >>> gp = GPRegressor().fit([[0], [1], [2], [3], [4]], [10.0, 10.9, 12.1, 12.9, 14.0])
    >>> mean, std = gp.predict([[6]], return_std=True)
    >>> bool(mean[0] > 14)
    True

    A slope of 2 everywhere, and one value:

    >>> import numpy as np
    >>> gp = GPRegressor(trend="linear", noise=0, optimize=False)
    >>> gp = gp.fit([[0], [1], [2]], [5, np.nan, np.nan], gradients=[2, 2, 2])
    >>> gp.predict([[3]]).round(2).tolist()
    [11.0]
    """

    __module__ = "amble"

    selection_scores_: Array

    def __init__(
        self,
        kernel: Any = None,
        *,
        likelihood: Literal["gaussian", "student_t", "poisson", "negative_binomial"] = "gaussian",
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
        gradient_noise: Literal["auto", "learn"] | float | Sequence[float] = "auto",
        ensemble: Literal["auto"] | None = "auto",
    ) -> None:
        self.kernel = kernel
        self.likelihood = likelihood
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
        self.gradient_noise = gradient_noise
        self.ensemble = ensemble

    def fit(
        self,
        X: Table,
        y: Table,
        noise_variance: Table = None,
        exposure: Table = None,
        gradients: Table = None,
    ) -> Self:
        """Learn the hyperparameters and condition on the data.

        Parameters
        ----------
        X : array or frame of shape (n, d)
            Numbers, dates or categories, with any gaps. A 1-D sequence of dates is one column.
            A large Dask collection stays on the workers, divided by place.
        y : array of shape (n,) or (n, t)
            Several targets are related as ``targets`` says, and are NaN where not observed.
        noise_variance : array of shape (n,), optional
            Each row's known noise variance, added to ``noise``. New rows have only ``noise_``.
        exposure : array of shape (n,), optional
            For counts: the time, area or population in which each was made. The function is then
            the logarithm of the rate per unit of it.
        gradients : array of shape (n, d), optional
            The function's derivative in each column of ``X`` (per day for dates), and NaN where
            not observed. ``y`` may then be NaN in a row that has one. It needs a differentiable
            kernel, one target and Gaussian noise, and takes the dense solver.
        """
        if is_lazy(X):
            by_row = {
                "noise_variance": noise_variance,
                "exposure": exposure,
                "gradients": gradients,
            }
            fit_collection(self, X, y, by_row)
            return self
        notes: list[str] = []
        inputs, form = self._prepare(X, notes)
        rows = len(inputs.values)
        names, targets = (
            names_of(y, "y"),
            read_targets(
                y,
                rows,
                type(self).__name__,
                allows_gaps=True,
                allows_any_gaps=gradients is not None,
            ),
        )
        if form.likelihood and shape_of(y)[1:] == (1,):
            # scikit-learn's warning, from a model of one target.
            column_or_1d(targets, warn=True)
        y = targets
        data = observations(form, inputs.measured(), y, noise_variance, exposure)
        data = with_gradients(form, data, gradients)
        form = for_gradients(form, data, self.gradient_noise, self.warp)
        if choice("targets", self.targets, ("independent", "correlated")) == "correlated":
            form = correlated(form, y, self.optimize)
        give(notes)
        form = replace(form, target_names=names, has_exposure=exposure is not None)
        recipe = for_regression(self, form, data)
        fitted = self._fitted(inputs, recipe, data)
        if data.has_error_bars and not self.optimize and self.noise == "learn" and form.noise:
            warn(
                f"optimize=False learns no noise, so a variance of {np.max(fitted['noise_']):.3g}, "
                "guessed from the spread of y, is added to noise_variance. Pass noise=0 if the "
                "error bars are all the noise, or else give the further variance as noise="
            )
        if recipe.checks_outliers:
            with self._running("Checking") as runner:
                warn_of_outliers(fitted["_posterior"].outliers(runner), y.shape[1])
        if recipe.checks_copies:
            plain = recipe.search_alone()
            warn_of_copies(
                fitted["_posterior"], data, lambda rows: self._searched(plain, rows).fitted
            )
        self._commit(fitted)
        return self

    def _fit_measured(
        self, x: Array, y: Array, labels: Any, origins: Origins, scales_targets: bool
    ) -> Self:
        """On rows that another estimator has read, and measured from ``origins``."""
        inputs, form = self._prepare(x, [])
        form = replace(form, labels=labels, origins=origins, scales_targets=scales_targets)
        data = Observations(inputs.measured(), y)
        self._commit(self._fitted(inputs, for_regression(self, form, data), data))
        return self

    def _fitted(self, inputs: Inputs, recipe: Recipe, data: Observations) -> dict[str, Any]:
        fitted = self._learned(inputs, recipe, data)
        posterior = fitted["_posterior"]
        fitted |= {
            "noise_": np.array(posterior.form.noise.variance)
            if isinstance(posterior.form.noise, StringNoise)
            else posterior.core.noise,
            **_output_map(posterior),
            "target_scales_": np.array(posterior.core.state.scales),
            "n_averaged_": int(np.count_nonzero(posterior.core.state.weights)),
            "_n_targets": data.y.shape[1],
            **likelihood_attributes(posterior),
            **gradient_attributes(posterior.form),
        }
        return fitted | between_targets(posterior) if self.targets == "correlated" else fitted

    def _form_settings(self) -> dict[str, Any]:
        """The fields of the form that do not depend on the table."""
        kernel, noise = read_kernel(self.kernel), read_noise(self.noise)
        likelihood = read_likelihood(self.likelihood, noise)
        return {
            "kernel": kernel,
            "likelihood": likelihood,
            "noise": None if likelihood else noise_term(noise, kernel),
            "trend": read_trend(self.trend),
            "solver": choice("solver", self.solver, _SOLVERS),
            "takes_means": not likelihood and self.warp in ("auto", None),
        }

    def _prepare(self, X: Table, notes: list[str]) -> tuple[Inputs, Form]:
        return self._read_first(X, notes, **self._form_settings())

    def update(
        self,
        X: Table,
        y: Table,
        noise_variance: Table = None,
        exposure: Table = None,
        gradients: Table = None,
    ) -> Self:
        """Condition on more rows, keeping the hyperparameters and the work already done.

        The arguments are as for ``fit``. Any ``gradients`` must be in columns that had some
        there.
        """
        x, schema = self._read(X, is_update=True)
        self._posterior.require_rows("update")
        earlier, targets = self._posterior, self._read_targets(y, len(x), gradients is not None)
        if earlier.form.has_exposure and exposure is None:
            raise ValueError("fit was given an exposure, so update needs one too")
        data = observations(earlier.form, x, targets, noise_variance, exposure)
        data = with_gradients(earlier.form, data, gradients)
        with self._running("Updating") as runner:
            posterior = earlier.updated(runner, data, schema)
        warn_of_jitter(posterior, earlier.core.state.jitter)
        warn_of_approximation(posterior, earlier.core.state.solver)
        self.__dict__.update(conditioned(posterior), floor_=_output_map(posterior)["floor_"])
        return self

    def score(
        self, X: Table, y: Table, sample_weight: Table = None, exposure: Table = None
    ) -> float:
        """R², as in scikit-learn. Each of several targets counts where it was observed."""
        self._warn_if_unexposed(exposure)
        if exposure is not None:
            if any(map(is_lazy, (X, y, sample_weight, exposure))):
                rate, y, sample_weight, exposure = gathered(
                    self, X, y=y, sample_weight=sample_weight, exposure=exposure
                )
                predicted = rate * exposure_of(self._posterior.form, exposure, len(rate))
            else:
                predicted = self.predict(X, exposure=exposure)
            return float(r2_score(y, predicted, sample_weight=sample_weight))
        if is_lazy(X) or is_lazy(y) or len(shape_of(y)) != 2:
            return super().score(X, y, sample_weight)
        predicted = np.column_stack([self.predict(X)])
        return score_of_observed(self._read_targets(y, len(predicted)), predicted, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self.likelihood == "gaussian"
        tags.target_tags.positive_only = self.likelihood in COUNTS
        return tags

    def sample_y(
        self,
        X: Table,
        n_samples: int = 1,
        random_state: RandomState = 0,
        include_noise: bool = False,
        exposure: Table = None,
    ) -> Array:
        """Joint draws from the posterior or, before ``fit``, from the prior.

        The prior leaves out the trend, and an improper one is pinned to 0 at the first row. For
        counts the draws are of the expected count or, with ``include_noise``, of counts; the
        prior's are of the function itself. The training data enter the seed, so models of
        different data draw independently.

        Returns
        -------
        ndarray of shape (m, n_samples) or (m, t, n_samples)
        """
        is_fitted = self.__sklearn_is_fitted__()
        of_data = self._posterior.fingerprint if is_fitted else 0
        draws = read_draws(n_samples, random_state, include_noise, of_data)
        with self._running("Drawing") as runner:
            if not is_fitted:
                inputs, form = self._prepare(X, [])
                x = inputs.since(form.origins)
                plan = replace(form, kernel=clone(form.kernel)).plan(x, fitting=False)
                return plan.core.sample(runner, plan.standalone_values(), plan.expand(x), draws)
            self._posterior.require_rows("sample_y")
            self._warn_if_noise_is_unknown(include_noise)
            samples = self._posterior.core.sample(runner, self._exposed_points(X, exposure), draws)
        return samples if self._n_targets == 1 else samples.reshape(len(samples), -1, draws.count)

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        state.pop("warp_", None)
        state.pop("floor_", None)
        return super()._save(state)

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "kernel_" in (state := super()._restore(state)):
            state |= _output_map(state["_posterior"])
        return state


def _output_map(posterior: Posterior) -> dict[str, Any]:
    state = posterior.core.state
    warps = [shape and TargetWarp(shape) for shape in state.warps]
    return {
        "warp_": warps if len(warps) > 1 and any(warps) else warps[0],
        "floor_": 0.0 if state.has_floor else None,
    }
