"""What a fit is to do. ``kernel=None`` and the settings left at ``"auto"`` are resolved here, once.

The solver is the exception: the core chooses it, since it alone knows what each would cost.
"""

import sys
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from sklearn.base import clone

from .._inputs.arguments import choice, count, flag, seed
from .._records import FitOptions, InputColumn, NoiseRule, Observations, SearchOptions
from .._typing import RandomState
from ..kernels import MaternWalk
from ..kernels._tree import checked, is_noise, takes_objects, terms_of
from ..priors import Pooled
from .ensemble import input_columns
from .form import LEARNED_NOISE, Form
from .responses import EXPOSED, SITE_SOLVERS, name_of, refuse_settings
from .targets import may_scale

_MAX_RESTARTS = 100_000
# The priors on the default kernel's length scales. That for classes is tighter, since a label says
# less than a number does.
_PRIOR_FOR_NUMBERS, _PRIOR_FOR_CLASSES = Pooled(1.5), Pooled(0.7)
# The default is averaged up to so many rows per hyperparameter, within these limits.
_ROWS_IN_DOUBT, _LIMITS_OF_DOUBT = 30, (499, 1999)
# Fewer cannot show that the noise varies.
_FEWEST_ROWS_TO_VARY = 20


class Settings(Protocol):
    """The arguments that both estimators have, as the user gave them."""

    kernel: Any
    optimize: bool
    ensemble: Any
    random_state: RandomState


class RegressorSettings(Settings, Protocol):
    noise: Any
    init: Any
    n_restarts: int
    hyperparameters: Any
    warp: Any


@dataclass(frozen=True)
class Recipe:
    form: Form
    options: FitOptions
    # A prior on the length scales that the user did not ask for, and that kernel_ does not show.
    length_prior: Pooled | None = None
    # Whether the user is to be told of rows that Gaussian noise cannot explain.
    checks_outliers: bool = False
    # The same for copies of rows that have driven a learned noise to zero.
    checks_copies: bool = False

    @property
    def form_to_search(self) -> Form:
        if self.length_prior is None:
            return self.form
        kernel = self.form.kernel.with_prior(length_scale=self.length_prior)
        return replace(self.form, kernel=kernel)

    def reported(self, fitted_kernel: Any) -> Any:
        """Passed to another estimator, the default's is then a kernel like any other."""
        if self.length_prior is None:
            return clone(fitted_kernel)
        return fitted_kernel.with_prior(length_scale=None)

    def search_alone(self) -> Self:
        """With no warp and no averaging, for a fit that only shows the way to another."""
        return replace(self, options=FitOptions(self.options.search))


def read_kernel(kernel: Any) -> Any:
    return MaternWalk(nu=0.5, ard=True) if kernel is None else checked(kernel)


def for_classes(settings: Settings, form: Form) -> Recipe:
    options = FitOptions(_search(settings), ensemble=_ensemble(settings, form))
    return Recipe(form, options, _PRIOR_FOR_CLASSES if settings.kernel is None else None)


def for_regression(settings: RegressorSettings, form: Form, data: Observations) -> Recipe:
    """Of ``data``, only the targets, the weights and any known noise count."""
    search = _search(
        settings,
        start_from_gvm=choice("init", settings.init, ("auto", "gvm")) == "gvm",
        restarts=count("n_restarts", settings.n_restarts, most=_MAX_RESTARTS),
    )
    has_default_kernel = settings.kernel is None
    is_automatic = has_default_kernel and search.optimize
    if has_default_kernel and not (form.correlates_targets or form.likelihood):
        form = replace(form, scales_targets=may_scale(data.y, settings.noise, data.has_error_bars))
    is_plain = settings.hyperparameters != "best" and settings.noise in LEARNED_NOISE
    options = FitOptions(
        search,
        _warp(settings, form, data, is_automatic),
        _most_rows_to_average(settings, form, is_automatic),
        learns_spread=is_automatic,
        has_signal_prior=is_automatic,
        ensemble=_ensemble(settings, form, is_plain),
        varying_noise=_varying_noise(settings, form, data, is_automatic),
    )
    prior = _PRIOR_FOR_NUMBERS if has_default_kernel else None
    checks_outliers = (
        name_of(form) in ("gaussian", "censored") and search.optimize and settings.noise != 0
    )
    checks_copies = search.optimize and isinstance(settings.noise, str) and not _has_link(form)
    return Recipe(form, options, prior, checks_outliers, checks_copies)


def _has_link(form: Form) -> bool:
    return name_of(form) in (*EXPOSED, "censored_log")


def _is_mostly_ties(data: Observations) -> bool:
    """As with rain. The noise would vanish there, and a warp would blow up what it is elsewhere."""
    return bool(np.mean(data.y == np.median(data.y)) > 0.5)


def _varying_noise(
    settings: RegressorSettings, form: Form, data: Observations, is_automatic: bool
) -> NoiseRule | None:
    is_possible = data.y.shape[1] == 1 and not (form.likelihood or form.gradients)
    # On a table the default may be an ensemble, whose searches would all have to be made again.
    searches_again = form.width == 1 or settings.kernel is not None
    if settings.noise == "auto" and is_automatic and is_possible and not data.has_error_bars:
        if len(data.y) < _FEWEST_ROWS_TO_VARY or _is_mostly_ties(data):
            return None
        return NoiseRule(input_columns(form), True, searches_again)
    if settings.noise != "varying":
        return None
    terms = filter(is_noise, terms_of(form.kernel))
    is_fixed = any(getattr(term, "variance_bounds", None) == "fixed" for term in terms)
    needs = {
        "optimize=True, since it has to be learned": not settings.optimize,
        "one target. scikit-learn's MultiOutputRegressor fits each in turn": data.y.shape[1] > 1,
        "y alone, with no gradients": form.gradients,
        "inputs that are numbers, dates or categories": takes_objects(form.kernel),
        "a kernel with no fixed White term": is_fixed,
    }
    for need in filter(needs.get, needs):
        raise ValueError(f"noise='varying' needs {need}")
    return NoiseRule(input_columns(form), False, searches_again)


def _search(settings: Settings, start_from_gvm: bool = False, restarts: int = 0) -> SearchOptions:
    return SearchOptions(
        optimize=flag("optimize", settings.optimize),
        start_from_gvm=start_from_gvm,
        first_start=0,
        last_start=restarts,
        seed=0 if settings.random_state is None else seed(settings.random_state),
    )


def _ensemble(settings: Settings, form: Form, is_plain: bool = True) -> list[InputColumn] | None:
    """Only for the default model. Whoever gives a part of it is taken to want that model."""
    is_wanted = choice("ensemble", settings.ensemble, ("auto", None)) and is_plain
    is_default = settings.kernel is None and settings.optimize and form.trend == "constant"
    # One input with a long tail is enough to take a rate far astray.
    is_table = (
        (form.width > 1 or _has_link(form)) and not form.gradients and form.solver in SITE_SOLVERS
    )
    has_experts = is_table or form.correlates_targets
    return input_columns(form) if is_wanted and is_default and has_experts else None


def _warp(settings: RegressorSettings, form: Form, data: Observations, is_automatic: bool) -> str:
    """Where ``"auto"`` remains, the core learns a warp and keeps it if it predicts better."""
    warp: str = choice("warp", settings.warp, ("auto", "learn", "log", "logit", None)) or "none"
    if form.likelihood:
        refuse_settings(form, warp)
        return "none"
    if warp == "auto":
        # A known noise variance is a statement about y as it is.
        is_free = not (data.has_error_bars or form.gradients) and settings.noise in LEARNED_NOISE
        # So is a weight far from 1: the mean of many rows has less skew than a new one.
        is_free &= 0.4 <= data.typical_weight <= 2.5
        is_free &= not (settings.noise == "varying" and _is_mostly_ties(data))
        return "auto" if is_automatic and is_free else "none"
    if data.has_error_bars and warp != "none":
        raise ValueError(
            f"warp={warp!r} cannot take noise_variance, which describes y as it is. Transform "
            "y and its variances yourself"
        )
    return warp


def _most_rows_to_average(settings: RegressorSettings, form: Form, is_automatic: bool) -> int:
    asked = choice("hyperparameters", settings.hyperparameters, ("auto", "best", "averaged"))
    if asked == "averaged":
        if not settings.optimize:
            raise ValueError(
                "hyperparameters='averaged' has to learn them, so it needs optimize=True"
            )
        return sys.maxsize
    # For counts, a rare wide draw would rule the expected count.
    if asked == "best" or not is_automatic or form.correlates_targets or _has_link(form):
        return 0
    hyperparameters = form.width + len(form.schema.gaps) + 2
    return int(np.clip(_ROWS_IN_DOUBT * hyperparameters, *_LIMITS_OF_DOUBT))
