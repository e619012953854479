"""``GPRegressor``'s likelihoods: what each may be given, and what it reports."""

from typing import Any

from .._inputs.arguments import choice
from .._inputs.tables import read_exposure, read_variances
from .._records import Observations, SiteLikelihood
from .._typing import Array, Table
from .form import Form
from .posterior import Posterior

COUNTS = ("poisson", "negative_binomial")
# Those that take a noise variance for each row.
SITE_SOLVERS = ("auto", "dense", "state_space", "vecchia")


def read_likelihood(name: Any, noise: str | float) -> SiteLikelihood | None:
    if choice("likelihood", name, ("gaussian", "student_t", *COUNTS)) == "gaussian":
        return None
    if noise == "learn" or (name in COUNTS and noise == 0):
        return SiteLikelihood(name)
    if name in COUNTS:
        raise ValueError(
            f"likelihood={name!r} has no noise to set; got noise={noise!r}. For counts that vary "
            "more than Poisson's, use 'negative_binomial' or add White to the kernel"
        )
    if isinstance(noise, str) or noise == 0:
        raise ValueError(f"likelihood={name!r} needs noise='learn' or above 0; got {noise!r}")
    return SiteLikelihood(name, noise=noise)


def refuse_settings(form: Form, warp: str) -> None:
    """Those that only Gaussian noise allows."""
    if warp not in ("auto", "none"):
        raise ValueError(f"warp={warp!r} needs likelihood='gaussian'. Transform y yourself")
    if form.solver not in SITE_SOLVERS:
        raise ValueError(
            f"solver={form.solver!r} needs likelihood='gaussian', since the others give each row "
            f"a different noise. Use one of {SITE_SOLVERS}"
        )


def exposure_of(form: Form, exposure: Table, rows: int) -> Array | None:
    if exposure is not None and not (form.likelihood and form.likelihood.name in COUNTS):
        raise ValueError("exposure is for counts: use likelihood='poisson' or 'negative_binomial'")
    return read_exposure(exposure, rows)


def observations(
    form: Form, x: Array, y: Array, noise_variance: Table, exposure: Table
) -> Observations:
    variances = read_variances(noise_variance, "noise_variance", len(x))
    if form.likelihood and variances is not None:
        raise ValueError("noise_variance needs likelihood='gaussian'")
    if form.likelihood and y.shape[1] > 1:
        raise ValueError(
            f"likelihood={form.likelihood.name!r} takes one target, but y has {y.shape[1]}. "
            "scikit-learn's MultiOutputRegressor fits each in turn"
        )
    return Observations(x, y, variances, exposure_of(form, exposure, len(x)))


def likelihood_attributes(posterior: Posterior) -> dict[str, float]:
    likelihood, parameters = posterior.form.likelihood, posterior.core.parameters
    if likelihood and likelihood.name == "student_t":
        return {
            "noise_": posterior.core.noise + parameters[0],
            "degrees_of_freedom_": parameters[1],
        }
    return {"dispersion_": parameters[0]} if parameters else {}
