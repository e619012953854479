"""What a fitted regression model predicts."""

import traceback
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inputs.arguments import warn
from .._inputs.frames import names_of
from .._inputs.tables import read_quantiles, read_targets
from .._records import Moments, Points, Quantity
from .._runtime.dask.prediction import lazily
from .._typing import Array, Table
from ..kernels._tree import terms_of
from .responses import censoring_of, exposure_of, known_noise_of, name_of
from .tiled.prediction import TiledPredictions

# Leaving out error bars below this share of the other noise narrows a band by less than 5%.
_NEGLIGIBLE_NOISE = 0.1


def _is_being_scored() -> bool:
    """Whether the caller is one of scikit-learn's scorers, or ``cross_val_predict``."""
    callers = ("sklearn.metrics.", "sklearn.model_selection._validation")
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any(module.startswith(callers) for module in modules)


class Predictions(TiledPredictions):
    _n_targets: int
    noise_: Any

    def _new_rows(
        self, X: Table, exposure: Table, noise_variance: Table, needs_noise: bool
    ) -> Points:
        """``needs_noise`` says whether the result is to describe new observations."""
        points, form = self._points(X), self._posterior.form
        if needs_noise:
            self._warn_if_noise_is_unknown(noise_variance)
        if exposure is None and noise_variance is None:
            return points
        exposure = exposure_of(form, exposure, len(points.x))
        if name_of(form) == "binomial" and exposure is not None and (exposure % 1).any():
            raise ValueError("exposure is the number of trials, so it must be whole")
        noise = known_noise_of(form, noise_variance, len(points.x))
        return replace(points, exposure=exposure, noise=noise)

    def _warn_if_unexposed(self, exposure: Table) -> None:
        """For a method that compares the model with counts."""
        check_is_fitted(self)
        if exposure is None and self._posterior.form.has_exposure:
            warn(
                "fit was given an exposure, but these counts have none, so it is taken to be 1. "
                "Pass exposure="
            )

    def _warn_if_noise_is_unknown(self, noise_variance: Table) -> None:
        """For a method that describes new observations."""
        form = self._posterior.form
        if not form.likelihood and not 0.4 <= form.scale_of_weights <= 2.5:
            warn(
                f"sample_weight was typically {form.scale_of_weights:.3g}, but a new row has a "
                "weight of 1, so it gets that many times the noise of a typical row. If the "
                "weights are only relative, divide them by that"
            )
        known = self._posterior.mean_noise_variance if noise_variance is None else 0.0
        if known and known > _NEGLIGIBLE_NOISE * np.min(self.noise_):
            warn(
                f"fit was given noise_variance, which averaged {known:.3g}, but new rows get only "
                f"noise_={np.min(self.noise_):.3g}, so this result is too sure of them. Pass "
                "their own noise_variance=, or predict the function alone with include_noise=False"
            )

    def _read_targets(self, y: Table, rows: int, has_gradients: bool = False) -> Array:
        names, known = names_of(y, "y"), self._posterior.form.target_names
        if names and known and names != known and set(names) == set(known):
            raise ValueError(f"y has the columns {list(names)}, but in fit they were {list(known)}")
        return read_targets(
            y, rows, type(self).__name__, allows_gaps=True, allows_any_gaps=has_gradients
        )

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
        exposure: Table = None,
        noise_variance: Table = None,
    ) -> Any:
        """The posterior of the function, or of a new observation. For counts, the expected count.

        Parameters
        ----------
        X : array or frame of shape (m, d)
        return_std, return_cov : bool, default False
            Also return the standard deviations, or the joint covariance.
        include_noise : bool, default False
            Describe a new observation, which varies about the function.
        exposure : float or array of shape (m,), optional
            As in ``fit``. The default is 1, which gives the rate, or the chance of a success.
        noise_variance : float or array of shape (m,), optional
            The known noise of each new observation, beside the model's. It implies
            ``include_noise``.

        Returns
        -------
        mean : ndarray of shape (m,) or (m, t)
        std : ndarray of shape (m,) or (m, t)
            Only with ``return_std``.
        cov : ndarray of shape (m, m) or (m, m, t)
            Only with ``return_cov``.
        """
        if return_std and return_cov:
            raise ValueError("At most one of return_std or return_cov can be requested.")
        include_noise = include_noise or noise_variance is not None
        x = self._new_rows(
            X, exposure, noise_variance, include_noise and (return_std or return_cov)
        )
        core = self._posterior.core
        if exposure is None and self._posterior.form.has_exposure and _is_being_scored():
            warn(
                "fit was given an exposure, but scikit-learn's scorers and cross_val_predict pass "
                "none to predict, so they get rates. To score, call sklearn.set_config("
                "enable_metadata_routing=True) and leave scoring=None. Otherwise multiply the "
                "rates by the exposure yourself"
            )
        quantity = Quantity("observed" if include_noise else "latent")
        with self._running("Predicting") as runner:
            covariances = core.covariance(runner, x, bool(include_noise)) if return_cov else None
            found = self._reported(core.predict(runner, x, quantity, bool(return_std)), return_std)
        if covariances is None:
            return found
        return found, self._shaped(covariances.T.reshape(-1, len(x.x), len(x.x)).transpose(1, 2, 0))

    @lazily
    def predict_quantiles(
        self,
        X: Table,
        quantiles: Any,
        include_noise: bool = True,
        exposure: Table = None,
        noise_variance: Table = None,
    ) -> Array:
        """Quantiles of the predictive law, which a warp skews and averaging gives longer tails.

        Parameters
        ----------
        X : array or frame of shape (m, d)
        quantiles : sequence of floats between 0 and 1
            ``[0.025, 0.975]`` gives the 95% band.
        include_noise : bool, default True
            Describe a new observation, and not the function alone. A count's are whole numbers.
        exposure, noise_variance : float or array of shape (m,), optional
            As in ``predict``.

        Returns
        -------
        ndarray of shape (m, len(quantiles)) or (m, len(quantiles), t)
        """
        if noise_variance is not None and not include_noise:
            raise ValueError("noise_variance describes new observations, so it needs include_noise")
        levels = read_quantiles(quantiles)
        x = self._new_rows(X, exposure, noise_variance, include_noise)
        with self._running("Predicting") as runner:
            found = self._posterior.core.quantiles(runner, x, levels, bool(include_noise))
        return self._shaped(found.reshape(len(found), len(levels), -1, order="F"))

    @lazily
    def predict_noise(self, X: Table, exposure: Table = None) -> Array:
        """The variance of the noise at each point: what ``include_noise`` adds to the function's.

        It is in the units of ``y``, so a warp or a likelihood also makes it vary.

        Returns
        -------
        ndarray of shape (m,) or (m, t)
        """
        x = self._new_rows(X, exposure, None, needs_noise=False)
        with self._running("Predicting") as runner:
            return self._shaped(self._posterior.core.noise_variance(runner, x))

    @lazily
    def predict_latent(self, X: Table, return_std: bool = False) -> Any:
        """The Gaussian process itself, on the scale of ``warp_.transform(y)``.

        For counts and amounts it is the logarithm of the rate, and for successes the log odds.
        Otherwise, without a warp, it is the same as ``predict`` above any ``floor_``.

        Returns
        -------
        mean : ndarray of shape (m,) or (m, t)
        std : ndarray of the same shape
            Only with ``return_std``.
        """
        x = self._points(X)
        with self._running("Predicting") as runner:
            found = self._posterior.core.predict_latent(runner, x, bool(return_std))
        return self._reported(found, return_std)

    def log_predictive_density(
        self,
        X: Table,
        y: Table,
        exposure: Table = None,
        noise_variance: Table = None,
        censored: Table = None,
    ) -> Array:
        """The log density of each new observation ``y``, noise included. Higher is better.

        For a count, an amount of 0 or a ``censored`` row, it is the log probability. The other
        arguments are as in ``fit``, and the default ``exposure`` is 1.

        Returns
        -------
        ndarray of shape (m,) or (m, t)
            Each target is judged alone, and gets NaN where ``y`` does.
        """
        self._warn_if_unexposed(exposure)
        if self._is_tiled:
            options = {"exposure": exposure, "noise_variance": noise_variance, "censored": censored}
            return np.asarray(self._on_tiles("log_predictive_density", X, options, y)[0])
        x = self._new_rows(X, exposure, noise_variance, needs_noise=True)
        targets = self._read_targets(y, len(x.x))
        sides = censoring_of(self._posterior.form, censored, len(x.x))
        with self._running("Predicting") as runner:
            return self._shaped(self._posterior.core.log_density(runner, x, targets, sides))

    def _predict_each(self, x: Array, quantities: list[Quantity], return_std: bool) -> Any:
        parts: list[Moments] = []
        posterior, points = self._posterior, self._posterior.points(x)
        for quantity in quantities:
            if quantity.name == "slope" and posterior.plan.columns.features:
                points = posterior.points(x, quantity.index)
            with self._running(f"Predicting {len(parts) + 1}/{len(quantities)}") as runner:
                parts.append(posterior.core.predict(runner, points, quantity, bool(return_std)))
        mean = np.stack([part.mean for part in parts], 1)
        variance = np.stack([part.variance for part in parts], 1)
        return self._reported(Moments(mean, variance), return_std)

    @lazily
    def predict_gradient(self, X: Table, return_std: bool = False) -> Any:
        """The posterior of the function's gradient. The kernel must be differentiable.

        Returns
        -------
        mean : ndarray of shape (m, d) or (m, d, t)
        std : ndarray of the same shape
            Only with ``return_std``.
        """
        x = self._read(X)[0]
        if self._posterior.plan.columns.derived:
            raise ValueError(
                "the derivative of a Warped, FeatureMap or OnSphere kernel's function is unknown, "
                "so the model has no gradient"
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
        std : ndarray of the same shape
            Only with ``return_std``.
        """
        x = self._read(X)[0]
        terms = [Quantity("term", i) for i in range(len(terms_of(self._posterior.form.kernel)))]
        return self._predict_each(x, [*terms, Quantity("trend")], return_std)

    def loo_predict(self) -> tuple[Array, Array]:
        """Each training observation predicted from all the others, noise included.

        Any observed gradients count among the others, those of the same row too.

        Returns
        -------
        mean : ndarray of shape (n,) or (n, t)
            NaN where ``y`` was, and where the weight was 0.
        std : ndarray of the same shape
            Infinite for a row that the others say nothing about.
        """
        check_is_fitted(self)
        self._posterior.require_rows("loo_predict")
        with self._running("Leaving one out") as runner:
            found = self._posterior.core.leave_one_out(runner)
        by_row = self._posterior.in_given_order
        mean, std = self._reported(Moments(by_row(found.mean), by_row(found.variance)), True)
        return mean, std
