"""String GPs under any likelihood."""

from typing import Any, Literal, Self

from .._inputs.arguments import count
from .._runtime.dask.prediction import lazily
from .._typing import Progress, RandomState, Table
from .likelihoods import read_likelihood
from .sampling.base import Sampler, StringEstimator
from .sampling.link import Link


class StringGP(StringEstimator):
    """String GPs under any likelihood.

    The other parameters, and the attributes, are those of ``StringGPRegressor``. ``noise_`` is
    ``None`` for a likelihood without added noise.

    Parameters
    ----------
    likelihood : str or object
        ``"gaussian"``, ``"student_t"``, ``"bernoulli"`` (f is the log odds), ``"poisson"`` (f is
        the log rate), a ``finance.PortfolioLikelihood``, or an object with a method
        ``log_likelihood(f, y, params)``. That gets f at all the rows, and returns a number or an
        array to be summed; ``-inf`` is impossible. The object may also have
        ``gradient(f, y, params)``, in the shape of f, which speeds the sampler; ``initial_params``
        with ``log_prior(params)`` and ``param_names``; ``level_prior``, the mean and standard
        deviation of f's level, by default (0, 10); and ``factorizes = True`` if it is a sum over
        the rows.
    n_latent : int, default 1
        The independent functions that your own likelihood takes, as the columns of f.

    Examples
    --------
    Counts, for which ``predict`` gives the logarithm of the rate:

    >>> import numpy as np, amble
    >>> day = np.arange(60.0)[:, None]
    >>> counts = np.random.default_rng(0).poisson(np.exp(3 + np.sin(day[:, 0] / 10)))
    >>> model = amble.StringGP("poisson", change_points=False, random_state=0).fit(day, counts)
    >>> model.predict([[16], [47]]).round().tolist()
    [4.0, 2.0]
    """

    __module__ = "amble"

    likelihood: Any
    n_latent: int

    def __init__(
        self,
        likelihood: Any,
        *,
        n_latent: int = 1,
        kernel: Any = None,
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

    def fit(self, X: Table, y: Table = None) -> Self:
        """Sample the posterior. Your own likelihood gets ``y`` as an array, or as it is."""
        latents = count("n_latent", self.n_latent, least=1)
        return self._fit(X, y, read_likelihood(self.likelihood, latents), latents)

    @lazily
    def predict(
        self,
        X: Table,
        return_std: bool = False,
        return_cov: bool = False,
        include_noise: bool = False,
    ) -> Any:
        """As ``GPRegressor.predict``, for the latent functions, which take the place of targets."""
        return self._predict(X, return_std, return_cov, include_noise)
