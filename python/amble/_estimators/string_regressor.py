"""String GPs for regression."""

from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils.validation import column_or_1d

from .._inputs.columns import shape_of
from .._inputs.lazy import is_lazy
from .._inputs.tables import read_targets
from .._runtime.dask.prediction import LazyScoreMixin, lazily
from .._typing import Table
from .sampling.base import StringEstimator


class StringGPRegressor(LazyScoreMixin, RegressorMixin, StringEstimator):  # type: ignore[misc]
    """Regression on one function per input, each with unknown change points, by MCMC.

    Between two change points a function has its own length scale and variance. Everything given
    and reported is in the units of ``X`` and ``y``; dates count in days.

    Parameters
    ----------
    kernel : kernel, optional
        A proper, differentiable kernel of one column; by default ``Matern(nu=1.5)``. Its values are
        the medians of log-normal priors, and come from the data if ``None``. A range makes the
        prior log-uniform, ``"fixed"`` holds the value, and ``with_prior`` sets another prior.
    link : "sum", "product", "full", int or object, default "sum"
        How the inputs' functions combine, as in ``MembraneKernel``. An object has the methods
        ``value(z)``, of shape (n,), and ``gradient(z)``, of the shape (n, d) of the functions z.
    sampler : {"auto", "collapsed", "preconditioned", "elliptical", "dense"}, default "auto"
        ``"auto"`` is ``"collapsed"`` for Gaussian or Student noise under a named link, and
        otherwise ``"preconditioned"``. ``"elliptical"`` is the paper's Algorithm 2, and ``"dense"``
        its sampler for at most 2000 rows.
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

    Examples
    --------
    A function that is calm, and rough from 6 on:

    >>> import numpy as np, amble
    >>> x = np.linspace(0, 10, 200)
    >>> y = (x > 6) * np.sin(6 * (x - 6)) + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> model = amble.StringGPRegressor(random_state=0).fit(x[:, None], y)
    >>> round(model.change_point_summary()[0][0].position)
    6
    """

    __module__ = "amble"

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
            y = column_or_1d(targets, warn=True) if len(shape_of(y)) == 2 else targets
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
