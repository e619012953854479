"""``GPRegressor``'s likelihoods: what each may be given, and what it reports."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.arguments import choice, warn
from .._inputs.tables import read_censoring, read_exposure, read_variances
from .._records import Observations, SiteLikelihood
from .._typing import Array, Table
from .form import Form
from .posterior import Posterior

# Those whose y is never negative, and grows with an exposure.
EXPOSED = ("poisson", "negative_binomial", "binomial", "tweedie")
CENSORED = ("censored", "censored_log")
# Those that take a noise variance for each row.
SITE_SOLVERS = ("auto", "dense", "state_space", "vecchia")


def read_likelihood(name: Any, noise: str | float) -> SiteLikelihood | None:
    if choice("likelihood", name, ("gaussian", "student_t", *EXPOSED)) == "gaussian":
        return None
    if noise in ("auto", "learn") or (name in EXPOSED and noise == 0):
        return SiteLikelihood(name)
    if name in EXPOSED:
        raise ValueError(
            f"likelihood={name!r} has no noise to set; got noise={noise!r}. For counts that vary "
            "more than Poisson's, use 'negative_binomial' or add White to the kernel"
        )
    if isinstance(noise, str) or noise == 0:
        raise ValueError(f"likelihood={name!r} needs noise='learn' or above 0; got {noise!r}")
    return SiteLikelihood(name, noise=noise)


def name_of(form: Form) -> str:
    return form.likelihood.name if form.likelihood else "gaussian"


def for_censoring(form: Form, data: Observations, noise: Any, warp: Any) -> Form:
    """If any row is censored, the noise is the likelihood's, and no longer the kernel's."""
    if data.censored is None:
        return form
    if warp not in ("auto", None, "log") or (warp == "log" and data.has_error_bars):
        raise ValueError(
            "censored rows take no warp but 'log', and that only without noise_variance; got "
            f"warp={warp!r}"
        )
    if noise in ("varying", "per_string") or (noise == 0 and not data.has_error_bars):
        raise ValueError(f"censored rows need noise='learn' or above 0; got {noise!r}")
    if data.weights is not None and isinstance(noise, str):
        measured = data.weights[data.censored == 0]
        if len(measured) and measured.mean() > 2:
            warn(
                f"the measured rows' sample_weight averages {measured.mean():.3g}, which scales "
                "the learned noise. A censored row has that noise undivided, so it may be "
                "misjudged. Divide the weights by their mean"
            )
    known = None if isinstance(noise, str) else float(noise)
    if known == 0 and data.noise is not None:
        known = 1e-12 * float(data.noise.mean())
    likelihood = SiteLikelihood("censored_log" if warp == "log" else "censored", noise=known)
    return replace(form, likelihood=likelihood, noise=None, takes_means=False)


def refuse_settings(form: Form, warp: str) -> None:
    """Those that only Gaussian noise allows."""
    if warp not in ("auto", "none") and name_of(form) not in CENSORED:
        raise ValueError(f"warp={warp!r} needs likelihood='gaussian'. Transform y yourself")
    if form.solver not in SITE_SOLVERS:
        raise ValueError(
            f"solver={form.solver!r} needs likelihood='gaussian' and no censored rows, since the "
            f"others give each row a different noise. Use one of {SITE_SOLVERS}"
        )


def exposure_of(form: Form, exposure: Table, rows: int) -> Array | None:
    if exposure is not None and name_of(form) not in EXPOSED:
        raise ValueError(
            "exposure is for counts and amounts: use likelihood='poisson', 'negative_binomial', "
            "'binomial' or 'tweedie'"
        )
    return read_exposure(exposure, rows)


def known_noise_of(form: Form, noise_variance: Table, rows: int) -> Array | None:
    if noise_variance is not None and name_of(form) not in ("gaussian", "censored"):
        remedy = "no warp" if name_of(form) in CENSORED else "likelihood='gaussian'"
        raise ValueError(f"noise_variance needs {remedy}")
    return read_variances(noise_variance, "noise_variance", rows)


def censoring_of(form: Form, censored: Table, rows: int) -> Array | None:
    sides = read_censoring(censored, rows)
    if sides is not None and name_of(form) not in ("gaussian", *CENSORED):
        raise ValueError("censored rows need likelihood='gaussian'")
    return sides


def observations(
    form: Form, x: Array, y: Array, noise_variance: Table, exposure: Table, censored: Table
) -> Observations:
    variances = known_noise_of(form, noise_variance, len(x))
    sides = censoring_of(form, censored, len(x))
    if (form.likelihood or sides is not None) and y.shape[1] > 1:
        setting = "censored" if sides is not None else f"likelihood={name_of(form)!r}"
        raise ValueError(
            f"{setting} takes one target, but y has {y.shape[1]}. "
            "scikit-learn's MultiOutputRegressor fits each in turn"
        )
    if name_of(form) == "binomial":
        # A share times its trials may miss a whole number by rounding error.
        y = np.where(np.isclose(y, y.round(), rtol=1e-12, atol=0), y.round(), y)
    if name_of(form) == "tweedie" and np.mean((y > 0) & (y < 1e-12 * y.max())) > 0.05:
        warn("many amounts in y are not 0, but no more than rounding error. Round them to 0")
    return Observations(x, y, variances, exposure_of(form, exposure, len(x)), censored=sides)


def likelihood_attributes(posterior: Posterior) -> dict[str, float]:
    name, parameters = name_of(posterior.form), posterior.core.parameters
    if name == "student_t":
        return {
            "noise_": posterior.core.noise + parameters[0],
            "degrees_of_freedom_": parameters[1],
        }
    if name in CENSORED:
        return {"noise_": posterior.core.noise + parameters[0]}
    if name == "tweedie":
        unit, dispersion, odds = parameters
        power = 1 + odds / (1 + odds)
        return {"dispersion_": dispersion * unit ** (2 - power), "power_": power}
    return {"dispersion_": parameters[0]} if parameters else {}
