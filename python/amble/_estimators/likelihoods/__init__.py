"""What the estimators need to know of each kind of likelihood."""

from typing import Any

from ..._inputs.arguments import choice
from ...finance import PortfolioLikelihood
from .base import Likelihood
from .custom import CustomLikelihood, PortfolioAdapter
from .named import FAMILIES, NAMES

__all__ = ["Likelihood", "likelihood_of", "read_likelihood"]


def likelihood_of(given: Any) -> Likelihood:
    """From a name, or the user's object. Those are what a saved model holds."""
    if isinstance(given, str):
        return FAMILIES[given]()
    is_portfolio = isinstance(given, PortfolioLikelihood)
    return PortfolioAdapter(given) if is_portfolio else CustomLikelihood(given)


def read_likelihood(given: Any, latents: int) -> Any:
    if isinstance(given, str):
        choice("likelihood", given, NAMES)
    elif not isinstance(given, PortfolioLikelihood):
        if isinstance(given, type) or not callable(getattr(given, "log_likelihood", None)):
            raise TypeError(
                f"likelihood must be one of {NAMES}, a PortfolioLikelihood, or an object with a "
                f"method log_likelihood(f, y, params); got {given!r}"
            )
        CustomLikelihood(given).check()
        return given
    if latents != 1:
        raise ValueError(f"n_latent must be 1 for the likelihood {given!r}; got {latents}")
    return given
