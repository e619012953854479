"""The string-GP estimators."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._arguments import count
from .._dask.partitions import is_lazy, refuse_lazy
from .._dask.prediction import LazyScoreMixin, lazily
from .._tables import read_targets
from .._typing import Array, Progress, RandomState, Table
from .base import StringEstimator
from .likelihoods import read_likelihood


class StringGPRegressor(LazyScoreMixin, RegressorMixin, StringEstimator):  # type: ignore[misc]
    """Regression on one function per input, each with unknown change points, by MCMC.

    Between two change points a function has its own length scale and variance. Everything given
    and reported is in the units of ``X`` and ``y``; dates count in days.

    Parameters
    ----------
    kernel : kernel, optional
        A proper, differentiable kernel of one column; by default ``Matern(nu=1.5)``. Its values are
        the medians of log-normal priors, and come from the data if ``None``. A range makes the
        prior log-uniform, and ``"fixed"`` holds the value.
    link : "sum", "product", "full" or int, default "sum"
        How the inputs' functions combine, as in ``MembraneKernel``.
    sampler : {"auto", "collapsed", "elliptical", "dense"}, default "auto"
        ``"auto"`` is ``"collapsed"`` wherever that applies. ``"elliptical"`` is the paper's
        Algorithm 2, and ``"dense"`` its sampler for at most 2000 rows.
    change_points : bool, default True
        If false, each input has one set of hyperparameters.
    expected_change_points : "auto", "paper" or float, default "auto"
        The prior mean number per input. ``"auto"`` is 1, and ``"paper"`` 5% of the knots.
    max_knots : "auto" or int, default "auto"
        Each distinct value of an input is a knot, up to this many; past it rows move to the nearest
        knot. ``"auto"`` never bins a single input, nor one with at most 4096 distinct values.
    n_draws, n_warmup : int, default 500
        The draws kept per chain, and the iterations discarded before them.
    n_chains : int, default 2
        They run in parallel.
    thin : int, default 1
        Iterations per draw.
    random_state : int, RandomState or Generator, optional
    n_jobs, progress
        As for ``GPRegressor``.

    Attributes
    ----------
    n_change_points_ : ndarray of shape (chains, draws, d)
    change_points_ : list of ndarray
        For each input, the positions from all draws, in the order of ``n_change_points_``.
    noise_ : float
        The posterior mean of the noise variance.
    likelihood_params_ : ndarray of shape (chains, draws, parameters)
        Here, the noise variance.
    r_hat_ : float
        The worst over the quantities in ``summary()``. Above 1.1, ``fit`` warns.
    sampler_ : str
    n_knots_, binned_ : ndarray of shape (d,)
        Each input's number of knots, and whether it has more distinct values than that.
    n_paths_ : int
        The draws that predictions average over: all, or an even share if they would fill 0.5 GB.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if ``X`` had string column names.
    """

    def fit(self, X: Table, y: Table) -> Self:
        """Sample the posterior. Ctrl-C after the warm-up keeps the draws so far.

        Parameters
        ----------
        X : array, frame or Dask collection of shape (n, d)
            Numbers or dates. A 1-D sequence of dates is one column.
        y : array of shape (n,)
        """
        if not is_lazy(X):
            targets = read_targets(y, None, type(self).__name__)
            is_column = len(np.shape(y) if isinstance(y, list) else getattr(y, "shape", ())) == 2
            y = column_or_1d(targets, warn=True) if is_column else targets
        return self._fit(X, y, "gaussian")

    @lazily
    def predict(
        self,
        X: Table,
        return_std: bool = False,
        return_cov: bool = False,
        include_noise: bool = False,
    ) -> Any:
        """As ``GPRegressor.predict``, averaged over the draws."""
        return self._predict(X, return_std, return_cov, include_noise)


class StringGPClassifier(LazyScoreMixin, ClassifierMixin, StringEstimator):  # type: ignore[misc]
    """Classification with string GPs for the log odds: one for two classes, else one per class.

    The parameters, and the attributes of the chains, are those of ``StringGPRegressor``. Change
    points are counted over all the classes. Gradients, components and draws are of the log odds.

    Attributes
    ----------
    classes_ : ndarray
    """

    classes_: NDArray[Any]

    def fit(self, X: Table, y: Table) -> Self:
        """Sample the posterior, given ``X`` as for ``StringGPRegressor`` and a label per row."""
        for name, given in (("X", X), ("y", y)):
            refuse_lazy(given, name, ", or use StringGP('bernoulli')")
        if y is None:
            raise ValueError("StringGPClassifier requires y to be passed, but the target y is None")
        labels = column_or_1d(y, warn=True)
        if labels.dtype.kind == "f":
            read_targets(labels, None, type(self).__name__)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"y must hold at least 2 classes; got {len(classes)} class")
        likelihood, latents = ("bernoulli", 1) if len(classes) == 2 else ("softmax", len(classes))
        return self._fit(X, codes, likelihood, latents, classes_=classes)

    @lazily
    def predict_proba(self, X: Table) -> Array:
        """The posterior probability of each of ``classes_``, shape (m, classes)."""
        return self._moments(X, "probabilities")[0]

    @lazily
    def predict_latent(self, X: Table, return_std: bool = False) -> Any:
        """The posterior of the second class's log odds, shape (m,), or of each class's score."""
        return self._predict(X, return_std, False, False)

    @lazily
    def predict(self, X: Table) -> NDArray[Any]:
        """The most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])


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
        array to be summed; ``-inf`` is impossible. The object may also have ``initial_params`` with
        ``log_prior(params)`` and ``param_names``; ``level_prior``, the mean and standard deviation
        of f's level, by default (0, 10); and ``factorizes = True`` if it is a sum over the rows.
    n_latent : int, default 1
        The independent functions that your own likelihood takes, as the columns of f.
    """

    likelihood: Any
    n_latent: int

    def __init__(
        self,
        likelihood: Any,
        *,
        n_latent: int = 1,
        kernel: Any = None,
        link: Literal["sum", "product", "full"] | int = "sum",
        sampler: Literal["auto", "collapsed", "elliptical", "dense"] = "auto",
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
