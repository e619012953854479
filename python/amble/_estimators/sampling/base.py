"""What the string-GP estimators share: their arguments, the fit and the posterior."""

import math
import re
import warnings
from dataclasses import replace
from typing import Any, Literal, Self, get_args

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._inputs.arguments import choice, count, flag, number, positive, read_draws, seed
from ..._inputs.dates import since_1970
from ..._inputs.lazy import is_lazy
from ..._inputs.tables import read_inputs
from ..._runtime.dask.prediction import lazily
from ..._runtime.running import running
from ..._typing import Array, Progress, RandomState, Table
from ...kernels import Matern
from ...kernels._tree import checked
from ..base import Estimator
from ..likelihoods import Likelihood, likelihood_of
from .change_points import ChangePoint, likely_change_points
from .distributed import RowsOnWorkers
from .form import StringForm
from .link import CheckedLink, Link, read_link
from .rows import UNLIMITED, Rows, RowsInMemory, Survey, choose_knots
from .run import Run
from .trace import Summary, Trace

Sampler = Literal["auto", "collapsed", "preconditioned", "elliptical", "dense"]
_MOST_CHAINS = 1024
_MOST_STRANDS = 2000
_MOST_EXPECTED = 10_000
# The Gamma shape of the intensity: a count of mean m has the variance m + 2 m^2.
_SHAPE = 0.5
_DISAGREEMENT = 1.1
_SPARSE_SHARE = 0.1
_IS_PROBE = re.compile(r"f\d*\[\d+\]").fullmatch


class StringEstimator(Estimator):
    _run: Run
    n_change_points_: Any
    change_points_: list[Array]
    r_hat_: float

    def __init__(
        self,
        kernel: Any = None,
        *,
        link: Link = "sum",
        sampler: Sampler = "auto",
        change_points: bool = True,
        expected_change_points: Literal["auto", "paper"] | float = "auto",
        max_knots: Literal["auto"] | int = "auto",
        n_draws: int = 500,
        n_warmup: int = 500,
        n_chains: int = 2,
        thin: int = 1,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self._store(locals())

    def _store(self, arguments: dict[str, Any]) -> None:
        self.__dict__.update((name, value) for name, value in arguments.items() if name != "self")

    def _fit(self, X: Table, y: Table, likelihood: Any, latents: int = 1, **fitted: Any) -> Self:
        given, lazy, family = vars(self), is_lazy(X), likelihood_of(likelihood)
        if lazy:
            rows: Rows = RowsOnWorkers.of(X, y, family)
            width = X.shape[1] if X.ndim == 2 else 1
        else:
            inputs = read_inputs(X)
            observed = family.read(y, len(inputs.values))
            measured = replace(inputs, values=inputs.measured(), ticks={})
            inputs.warn_of_merged_dates(measured.values)
            rows = RowsInMemory(measured, inputs.origins, observed, family.is_numeric)
            width = inputs.values.shape[1]
        if width * latents > _MOST_STRANDS:
            raise ValueError(
                f"{width} columns for {latents} latent function(s) exceed the limit of "
                f"{_MOST_STRANDS} in all; select or combine columns first"
            )
        kernel = Matern(nu=1.5) if given["kernel"] is None else clone(checked(given["kernel"]))
        link = read_link(given["link"], width)
        schedule = {
            "chains": count("n_chains", given["n_chains"], least=1, most=_MOST_CHAINS),
            "warmup": count("n_warmup", given["n_warmup"]),
            "thin": count("thin", given["thin"], least=1),
            "seed": seed(given["random_state"]),
        }
        sampler = _read_sampler(given["sampler"], likelihood, link, lazy)
        draws = count("n_draws", given["n_draws"], least=1)
        expected = _read_expected(given["expected_change_points"])
        expected = expected if flag("change_points", given["change_points"]) else 0.0
        limit = _read_max_knots(given["max_knots"])
        with running(self.n_jobs) as runner:
            is_whole = sampler == "dense" or (limit is None and width == 1 and not lazy)
            survey = choose_knots(runner, rows, UNLIMITED if is_whole else limit)
            knots = [sketch.values for sketch in survey.sketches]
            if isinstance(link, CheckedLink) and 1 in map(len, knots):
                constant = [len(values) for values in knots].index(1)
                raise ValueError(
                    f"column {constant} of X is constant, so it has no function for the link to "
                    "take; drop it"
                )
            means, shapes = zip(*(_count_prior(expected, len(k)) for k in knots), strict=True)
            form = StringForm(
                kernel=kernel,
                likelihood=likelihood,
                origins=rows.origins,
                link=link,
                latents=latents,
                sampler=sampler,
                knots=knots,
                expected_counts=list(means),
                count_shapes=list(shapes),
                probes=survey.probes.values,
                counts_strays=False,
                pooled=family.pools_strands,
                sparse_share=_SPARSE_SHARE if sampler == "collapsed" and expected != 0 else 0.0,
                **_scale_of_f(family, survey),
                **schedule,
            )
            run = Run.of(form, rows.data(runner, form), range(form.chains))
        fitted |= {
            **self._describe_columns(survey.probes),
            "_origins": rows.origins,
            "sampler_": sampler,
            "n_knots_": np.array([len(values) for values in knots]),
            "binned_": np.array([not sketch.is_complete for sketch in survey.sketches]),
        }
        return self._sample(run, draws, fitted, stacklevel=4)

    def _sample(self, run: Run, draws: int, fitted: dict[str, Any], stacklevel: int) -> Self:
        with self._running("Sampling", "iterations") as runner:
            run, error = run.advanced(runner, draws)
        if error is not None and not isinstance(error, KeyboardInterrupt):
            raise error
        trace = Trace.of(run)
        if error is not None and not trace.counts.shape[1]:
            raise error
        with running(self.n_jobs) as runner:
            figures = trace.summary(runner, _labels(fitted)).quantities
            paths, noise = run.core.paths(runner), run.core.noise(runner)
        r_hats = {name: row["r_hat"] for name, row in figures.items() if row["r_hat"] > 0}
        worst, origins = max(r_hats, key=r_hats.__getitem__, default=""), run.form.origins
        fitted |= {
            "_run": run,
            "n_change_points_": trace.counts,
            "change_points_": [at + origins.get(j, 0.0) for j, at in enumerate(trace.points)],
            "likelihood_params_": trace.params,
            "noise_": noise,
            "r_hat_": r_hats.get(worst, math.nan),
            "n_paths_": paths,
        }
        if error is None and fitted["r_hat_"] > _DISAGREEMENT:
            on_f = max((r_hat for name, r_hat in r_hats.items() if _IS_PROBE(name)), default=1)
            warnings.warn(
                f"the chains disagree: R-hat is {r_hats[worst]:.2f} for {worst}, and at most "
                f"{on_f:.2f} for the predictions. See summary(); resume() draws more",
                ConvergenceWarning,
                stacklevel=stacklevel,
            )
        self._commit(fitted)
        if error is not None:
            error.add_note(
                f"The model keeps the {trace.counts.shape[1]} draws per chain made so far; "
                "resume() draws more."
            )
            raise error
        return self

    def resume(self, n_draws: int) -> Self:
        """Run the chains on. The result is that of one unbroken run.

        Parameters
        ----------
        n_draws : int
            The draws to add to each chain.
        """
        check_is_fitted(self)
        draws = self.n_change_points_.shape[1] + count("n_draws", n_draws, least=1)
        kept = ("feature_names_in_", "_column_labels", "n_features_in_")
        columns = {key: value for key, value in vars(self).items() if key in kept}
        return self._sample(self._run, draws, columns, stacklevel=3)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_run")

    def _example(self) -> Array:
        return since_1970(self._run.form.probes[:1], self._origins)

    def _monitored(self) -> dict[str, Array]:
        return Trace.of(self._run).quantities(_labels(self.__dict__))

    def summary(self) -> Summary:
        """The mean, standard deviation, R-hat and effective sample size of each monitored quantity.

        Those are the log likelihood, its parameters, each input's number of change points, and the
        function at up to 20 training rows.

        Returns
        -------
        summary
            Prints as a table. ``summary.quantities[name]`` has ``"mean"``, ``"std"``, ``"r_hat"``
            and ``"ess"``; ``summary.acceptance`` has the share accepted of each kind of move.
        """
        check_is_fitted(self)
        with running(self.n_jobs) as runner:
            return Trace.of(self._run).summary(runner, _labels(self.__dict__))

    def change_point_summary(
        self, min_probability: float = 0.5, level: float = 0.95
    ) -> list[list[ChangePoint]]:
        """Each input's likely change points, in order.

        Change points of different draws count as one where they gather, within about a twentieth
        of the input's range. With several latent functions, those of all count.

        Parameters
        ----------
        min_probability : float, default 0.5
            The share of the draws that must have a change point there; at least 0.05.
        level : float, default 0.95
            The share of its places that the interval holds.

        Returns
        -------
        list of lists
            One list per input. Each change point has a ``position``, the ends ``low`` and ``high``
            of its interval, and a ``probability``. Dates stay dates.
        """
        check_is_fitted(self)
        if number("min_probability", min_probability, least=0.05) > 1:
            raise ValueError(f"min_probability must be at most 1; got {min_probability}")
        if positive("level", level) >= 1:
            raise ValueError(f"level must be below 1; got {level}")
        summary = []
        for j, knots in enumerate(self._run.form.knots):
            draws = self.change_points_[j], self.n_change_points_[..., j]
            found = likely_change_points(*draws, float(np.ptp(knots)), min_probability, level)
            summary.append([it.as_dates() if j in self._date_columns else it for it in found])
        return summary

    def to_arviz(self) -> Any:
        """The monitored quantities, for ArviZ (the ``arviz`` extra)."""
        check_is_fitted(self)
        return Trace.of(self._run).to_arviz(_labels(self.__dict__))

    def _moments(self, X: Table, query: str, return_std: bool = False) -> list[Array]:
        check_is_fitted(self)
        x = self._read_new_inputs(X)
        with self._running("Predicting") as runner:
            found = self._run.core.predict(runner, x, query, bool(return_std))
        return [found.mean, np.sqrt(found.variance)] if return_std else [found.mean]

    def _by_latent(self, parts: list[Array], per_column: bool) -> Any:
        """Puts the latent functions on a last axis, which one alone does not have."""
        latents = self._run.form.latents
        parts = [part.reshape(len(part), latents, -1).swapaxes(1, 2) for part in parts]
        parts = [part if per_column else part[:, 0] for part in parts]
        parts = [part[..., 0] if latents == 1 else part for part in parts]
        return parts[0] if len(parts) == 1 else tuple(parts)

    def _predict(self, X: Table, return_std: bool, return_cov: bool, include_noise: bool) -> Any:
        if return_std and return_cov:
            raise ValueError("At most one of return_std or return_cov can be requested.")
        if not return_cov:
            query = "observed" if include_noise else "latent"
            return self._by_latent(self._moments(X, query, return_std), per_column=False)
        check_is_fitted(self)
        x = self._read_new_inputs(X)
        with self._running("Predicting") as runner:
            found = self._run.core.covariances(runner, x, bool(include_noise))
        covariance = found[0] if len(found) == 1 else np.stack(found, axis=-1)
        return self._predict(X, False, False, False), covariance

    @lazily
    def predict_gradient(self, X: Table, return_std: bool = False) -> Any:
        """The posterior of the latent function's gradient.

        Returns
        -------
        mean : ndarray of shape (m, d) or (m, d, latents)
        std : ndarray of the same shape
            Only with ``return_std``.
        """
        return self._by_latent(self._moments(X, "gradient", return_std), per_column=True)

    @lazily
    def predict_components(self, X: Table, return_std: bool = False) -> Any:
        """The posterior of each input's part of the latent function, then of its level.

        They add up to the mean, and need ``link="sum"``. Each part averages zero over its knots.

        Returns
        -------
        mean : ndarray of shape (m, d + 1) or (m, d + 1, latents)
        std : ndarray of the same shape
            Only with ``return_std``.
        """
        return self._by_latent(self._moments(X, "components", return_std), per_column=True)

    def sample_y(
        self,
        X: Table,
        n_samples: int = 1,
        random_state: RandomState = 0,
        include_noise: bool = False,
    ) -> Array:
        """Joint draws of the latent function from the posterior, spread evenly over the chains.

        Returns
        -------
        ndarray of shape (m, n_samples) or (m, latents, n_samples)
        """
        check_is_fitted(self)
        draws = read_draws(n_samples, random_state, include_noise, self._run.fingerprint)
        x, latents = self._read_new_inputs(X), self._run.form.latents
        with self._running("Drawing", "draws") as runner:
            samples = self._run.core.sample(runner, x, draws)
        return samples if latents == 1 else samples.reshape(latents, len(x), -1).swapaxes(0, 1)

    def _save(self, state: dict[str, Any]) -> dict[str, Any]:
        return {**state, "_run": self._run.save()} if "_run" in state else state

    def _restore(self, state: dict[str, Any]) -> dict[str, Any]:
        return {**state, "_run": Run.restore(state["_run"])} if "sampler_" in state else state


def _labels(attributes: dict[str, Any]) -> list[str]:
    unnamed = (f"x{j}" for j in range(attributes["n_features_in_"]))
    return list(attributes.get("feature_names_in_", unnamed))


def _read_max_knots(given: Any) -> int | None:
    if isinstance(given, str):
        choice("max_knots", given, ("auto",))
        return None
    return count("max_knots", given, least=2, most=UNLIMITED)


def _read_expected(given: Any) -> float | None:
    """``None`` is the paper's choice."""
    name = "expected_change_points"
    if isinstance(given, str):
        return 1.0 if choice(name, given, ("auto", "paper")) == "auto" else None
    if number(name, given, least=0) > _MOST_EXPECTED:
        raise ValueError(f"{name} must be at most {_MOST_EXPECTED}; got {given}")
    return float(given)


def _count_prior(expected: float | None, knots: int) -> tuple[float, float]:
    """The mean count and the Gamma shape. The paper's variance is 50 times its mean."""
    if expected is not None:
        return expected, _SHAPE
    if 0.05 * knots > _MOST_EXPECTED:
        raise ValueError(
            f"expected_change_points='paper' is over {_MOST_EXPECTED} for {knots} knots; give a "
            "number, or lower max_knots"
        )
    return 0.05 * knots, 0.05 * knots / 49


def _scale_of_f(likelihood: Likelihood, survey: Survey) -> dict[str, Any]:
    """Where y is f plus noise, f is in standard units of y and its level has a flat prior."""
    if not likelihood.in_core().has_noise:
        mean, spread = likelihood.level_prior(survey.mean)
        return {"centre": 0.0, "unit": 1.0, "level_mean": mean, "level_spread": spread}
    variance = survey.squares / survey.rows
    if not (variance == 0 or 1e-200 < variance < 1e200):
        raise ValueError("the spread of y must be between 1e-100 and 1e100; rescale it")
    unit = math.sqrt(variance) or 1.0
    return {"centre": survey.mean, "unit": unit, "level_mean": 0.0, "level_spread": math.inf}


def _read_sampler(given: Any, likelihood: Any, link: str | int | CheckedLink, lazy: bool) -> str:
    name, is_named = (
        likelihood if isinstance(likelihood, str) else "",
        not isinstance(link, CheckedLink),
    )
    is_collapsible = likelihood_of(likelihood).in_core().is_conditionally_gaussian
    applies = {"collapsed": is_collapsible and is_named, "dense": name == "gaussian" and is_named}
    if lazy:
        has_statistics = name == "gaussian" and link in ("sum", 1)
        applies = {"collapsed": has_statistics, "preconditioned": False, "dense": False}
    if choice("sampler", given, get_args(Sampler)) == "auto":
        if applies["collapsed"] and name in ("gaussian", "student_t"):
            return "collapsed"
        return "elliptical" if lazy else "preconditioned"
    if not applies.get(given, True):
        what = "this likelihood" if is_named else "a link of your own"
        what = "this link and likelihood on a Dask collection" if lazy else what
        raise ValueError(f"sampler={given!r} does not apply to {what}; use sampler='auto'")
    return str(given)
