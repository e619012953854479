"""Gaussian process regression with a flat prior on the trend."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import column_or_1d
from sklearn.utils.validation import check_is_fitted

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
from .checks import check_rows
from .dispersion import warn_of_louder_rows
from .fit_warnings import warn_of_approximation, warn_of_jitter
from .form import LEARNED_NOISE, Form, StringNoise, noise_term, read_noise, read_trend
from .gradients import for_gradients, gradient_attributes, with_gradients
from .posterior import Posterior
from .predictions import Predictions
from .recipe import Recipe, for_regression, read_kernel
from .responses import (
    EXPOSED,
    exposure_of,
    for_censoring,
    likelihood_attributes,
    observations,
    read_likelihood,
)
from .table_estimator import conditioned
from .targets import between_targets, correlated, score_of_observed
from .tiled.fit import fit_collection
from .warp import TargetWarp
from .weights import Weighting, merged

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
    likelihood : str, default "gaussian"
        How ``y`` varies about the function. ``"student_t"`` withstands outliers. ``"poisson"`` and
        ``"negative_binomial"`` are for counts, and ``"tweedie"`` for amounts that are often zero.
        Their mean is the exponential of the function, times any ``exposure``. ``"binomial"`` is for
        successes among ``exposure`` trials, whose log odds are the function.
    noise : "auto", "learn", "varying", "per_string" or float, default "auto"
        The noise variance; 0 interpolates. ``"learn"`` learns one, and ``"varying"`` learns it as
        a function of the inputs. ``"auto"`` lets it vary for the default kernel, if that clearly
        predicts better, and adds none to ``noise_variance`` with ``optimize=False``. A ``White``
        term in the kernel counts as the learned noise. ``"per_string"`` learns one variance per
        string of a ``StringKernel``, or per cell of a ``MembraneKernel`` of strings.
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
    warp : {"auto", "learn", "log", "logit"} or None, default "auto"
        A monotone map of a skewed ``y``. ``"auto"`` learns one for the default kernel, and keeps
        it only if it clearly predicts better. ``"logit"`` is for shares from 0 to 1. Results stay
        in the units of ``y``.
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
        the noise's scale. If the noise varies it is the typical one. It is that of a weight of 1.
        For ``"tweedie"`` it is the variance of a further scatter in each row's log mean.
    noise_varies_ : bool
        Whether ``predict_noise`` follows a learned function of the inputs.
    gradient_noise_ : ndarray of shape (d,)
        The noise variance of the gradients; NaN for a column with none. Only with ``gradients``.
    degrees_of_freedom_ : float
        From 2.1, for the heaviest tails, to 100. Only with ``"student_t"``.
    dispersion_ : float
        At a mean of m, the variance is m + ``dispersion_`` m² with ``"negative_binomial"``, and
        ``dispersion_`` m ** ``power_`` with ``"tweedie"``. Only with those.
    power_ : float
        From 1.1 to 1.98. Only with ``"tweedie"``.
    theta_ : ndarray
        ``kernel_.theta``, then the logarithms of the noise variance if it was learned, and of any
        learned gradient noise, degrees of freedom or dispersion. Tweedie's dispersion is that of
        ``y`` over its mean rate, and is followed by the log of (``power_`` - 1) / (2 - ``power_``).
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

    # With scikit-learn's metadata routing, these need no request.
    __metadata_request__fit: ClassVar = {"exposure": True}
    __metadata_request__score: ClassVar = {"exposure": True}

    selection_scores_: Array

    def __init__(
        self,
        kernel: Any = None,
        *,
        likelihood: Literal[
            "gaussian", "student_t", "poisson", "negative_binomial", "binomial", "tweedie"
        ] = "gaussian",
        noise: Literal["auto", "learn", "varying", "per_string"] | float = "auto",
        trend: Literal["constant", "linear", "zero"] | Callable[[Array], Any] = "constant",
        solver: str = "auto",
        optimize: bool = True,
        init: Literal["auto", "gvm"] = "auto",
        n_restarts: int = 0,
        n_neighbors: int = 30,
        hyperparameters: Literal["auto", "best", "averaged"] = "auto",
        warp: Literal["auto", "learn", "log", "logit"] | None = "auto",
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
        sample_weight: Table = None,
        censored: Table = None,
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
            Each row's known noise variance, added to ``noise``. New rows can be given theirs.
        exposure : array of shape (n,), optional
            For counts and amounts: the time, area or population in which each was made. The
            function is then the logarithm of the rate per unit of it. For successes: the trials.
        gradients : array of shape (n, d), optional
            The function's derivative in each column of ``X`` (per day for dates), and NaN where
            not observed. ``y`` may then be NaN in a row that has one. It needs a differentiable
            kernel, one target and Gaussian noise, and takes the dense solver.
        sample_weight : array of shape (n,), optional
            A row of weight w counts as w rows, and one of weight 0 is dropped. The weight divides
            the row's noise variance, and a new row has a weight of 1.
        censored : array of shape (n,), optional
            0 where ``y`` was measured, -1 where the truth is at most ``y``, and 1 where it is at
            least ``y``. Predictions are of the truth.
        """
        by_row = {
            "noise_variance": noise_variance,
            "exposure": exposure,
            "gradients": gradients,
            "censored": censored,
        }
        if is_lazy(X):
            fit_collection(self, X, y, {**by_row, "sample_weight": sample_weight})
            return self
        notes: list[str] = []
        settings = self._form_settings()
        inputs, form, weighting = self._read_weighted(X, sample_weight, notes, **settings)
        y = weighting.kept(y, "y")
        targets = read_targets(
            y,
            len(inputs.values),
            type(self).__name__,
            allows_gaps=True,
            allows_any_gaps=gradients is not None,
        )
        if form.likelihood and shape_of(y)[1:] == (1,):
            # scikit-learn's warning, from a model of one target.
            column_or_1d(targets, warn=True)
        data = _rows(form, inputs.measured(), targets, by_row, weighting)
        form = replace(form, target_names=names_of(y, "y"), has_exposure=exposure is not None)
        form = self._form_for(form, data)
        give(notes)
        learns_noise = self.optimize and isinstance(self.noise, str)
        data, places = merged(data) if learns_noise else (data, None)
        recipe = for_regression(self, form, data)
        fitted = self._fitted(inputs, recipe, data, weighting.places(places))
        if data.has_error_bars and not self.optimize and self.noise == "learn" and form.noise:
            warn(
                f"optimize=False learns no noise, so a variance of {np.max(fitted['noise_']):.3g}, "
                "guessed from the spread of y, is added to noise_variance. Pass noise=0 if the "
                "error bars are all the noise, or else give the further variance as noise="
            )
        check_rows(self, recipe, fitted["_posterior"], data, len(targets) - len(data.y))
        self._commit(fitted)
        return self

    def _form_for(self, form: Form, data: Observations) -> Form:
        """With what follows from the other arguments of ``fit``."""
        noise = self.noise
        if noise == "auto" and not self.optimize and data.has_error_bars:
            noise, form = 0, replace(form, noise=None)
        form = for_censoring(form, data, noise, self.warp)
        form = for_gradients(form, data, self.gradient_noise, self.warp)
        if choice("targets", self.targets, ("independent", "correlated")) == "correlated":
            form = correlated(form, data.y, self.optimize)
        has_parts_of_rows = data.weights is not None and (data.weights % 1).any()
        if has_parts_of_rows and isinstance(noise, str) and self.optimize:
            form = replace(form, scale_of_weights=data.typical_weight)
        return form

    def _fit_measured(
        self, x: Array, y: Array, labels: Any, origins: Origins, scales_targets: bool
    ) -> Self:
        """On rows that another estimator has read, and measured from ``origins``."""
        inputs, form = self._prepare(x, [])
        form = replace(form, labels=labels, origins=origins, scales_targets=scales_targets)
        data = Observations(inputs.measured(), y)
        self._commit(self._fitted(inputs, for_regression(self, form, data), data))
        return self

    def _fitted(
        self, inputs: Inputs, recipe: Recipe, data: Observations, places: Any = None
    ) -> dict[str, Any]:
        fitted = self._learned(inputs, recipe, data, places)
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
        kernel = read_kernel(self.kernel)
        noise = read_noise(self.noise, (*LEARNED_NOISE, "per_string"))
        likelihood = read_likelihood(self.likelihood, noise)
        # Amounts often have a longer tail than Tweedie's, which the function would follow.
        has_scatter = self.likelihood == "tweedie" and self.kernel is None and noise != 0
        return {
            "kernel": kernel,
            "likelihood": likelihood,
            "noise": None if likelihood and not has_scatter else noise_term(noise, kernel),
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
        sample_weight: Table = None,
        censored: Table = None,
    ) -> Self:
        """Condition on more rows, keeping the hyperparameters and the work already done.

        The arguments are as for ``fit``. Any ``gradients`` must be in columns that had some
        there.
        """
        x, schema = self._read(X, is_update=True)
        self._posterior.require_rows("update")
        weighting = Weighting.read(sample_weight, len(x), may_be_zero=True)
        earlier = self._posterior.followed_by(weighting.is_kept)
        if not weighting.is_kept.any():
            self._posterior = earlier
            return self
        if weighting.drops_rows:
            x, schema = self._read(weighting.kept(X, "X"), is_update=True)
        targets = self._read_targets(weighting.kept(y, "y"), len(x), gradients is not None)
        if earlier.form.has_exposure and exposure is None:
            raise ValueError("fit was given an exposure, so update needs one too")
        by_row = {
            "noise_variance": noise_variance,
            "exposure": exposure,
            "gradients": gradients,
            "censored": censored,
        }
        data = _rows(earlier.form, x, targets, by_row, weighting)
        if data.censored is not None and not earlier.form.likelihood:
            raise ValueError("fit had no censored rows, so update takes none. Call fit on all rows")
        with self._running("Updating") as runner:
            posterior = earlier.updated(runner, data, schema)
            if self.noise_varies_:
                warn_of_louder_rows(runner, earlier, data)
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
        tags.target_tags.positive_only = self.likelihood in EXPOSED
        return tags

    def sample_y(
        self,
        X: Table,
        n_samples: int = 1,
        random_state: RandomState = 0,
        include_noise: bool = False,
        exposure: Table = None,
        noise_variance: Table = None,
    ) -> Array:
        """Joint draws from the posterior or, before ``fit``, from the prior.

        The prior leaves out the trend, and an improper one is pinned to 0 at the first row. For
        counts the draws are of the expected count or, with ``include_noise``, of counts; the
        prior's are of the function itself. The training data enter the seed, so models of
        different data draw independently. ``noise_variance`` is as in ``predict``.

        Returns
        -------
        ndarray of shape (m, n_samples) or (m, t, n_samples)
        """
        is_fitted = self.__sklearn_is_fitted__()
        include_noise = include_noise or noise_variance is not None
        if noise_variance is not None:
            check_is_fitted(self)
        of_data = self._posterior.fingerprint if is_fitted else 0
        draws = read_draws(n_samples, random_state, include_noise, of_data)
        with self._running("Drawing") as runner:
            if not is_fitted:
                inputs, form = self._prepare(X, [])
                x = inputs.since(form.origins)
                plan = replace(form, kernel=clone(form.kernel)).plan(x, fitting=False)
                return plan.core.sample(runner, plan.standalone_values(), plan.expand(x), draws)
            self._posterior.require_rows("sample_y")
            points = self._new_rows(X, exposure, noise_variance, include_noise)
            samples = self._posterior.core.sample(runner, points, draws)
        return samples if self._n_targets == 1 else samples.reshape(len(samples), -1, draws.count)

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        state.pop("warp_", None)
        state.pop("floor_", None)
        state.pop("noise_varies_", None)
        return super()._save(state)

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        if "kernel_" in (state := super()._restore(state)):
            state |= _output_map(state["_posterior"])
        return state


def _rows(
    form: Form, x: Array, y: Array, by_row: dict[str, Table], weighting: Weighting
) -> Observations:
    """``x`` and ``y`` are already without the rows of weight 0."""
    given = {name: weighting.kept(table, name) for name, table in by_row.items()}
    gradients = given.pop("gradients")
    data = with_gradients(form, observations(form, x, y, **given), gradients)
    if (form.gradients or data.gradients is not None) and weighting.weights is not None:
        raise ValueError("sample_weight cannot be used with gradients. Pass noise_variance")
    return weighting.of(data)


def _output_map(posterior: Posterior) -> dict[str, Any]:
    state = posterior.core.state
    warps = [shape and TargetWarp(shape) for shape in state.warps]
    return {
        "warp_": warps if len(warps) > 1 and any(warps) else warps[0],
        "floor_": 0.0 if state.has_floor else None,
        "noise_varies_": state.varying_noise is not None,
    }
