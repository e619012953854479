"""Gaussian process classification."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin

from .._inputs.arguments import choice, flag, read_draws
from .._inputs.classes import read_classes
from .._inputs.lazy import refuse_lazy
from .._inputs.schema import give
from .._inputs.tables import require_rows
from .._records import Observations, SiteLikelihood
from .._runtime.dask.prediction import LazyScoreMixin, lazily
from .._typing import Array, Progress, RandomState, Table
from .recipe import for_classes, read_kernel
from .responses import SITE_SOLVERS
from .table_estimator import TableEstimator
from .weights import merged

_MOST_CLASSES = 100


class GPClassifier(LazyScoreMixin, ClassifierMixin, TableEstimator):  # type: ignore[misc]
    """Gaussian process classification on raw tables, with calibrated probabilities.

    With two classes there is one latent function f, and the second class has the probability Φ(f),
    for the normal distribution function Φ. With more, each class has such a function, learned
    against the rest, and their probabilities are calibrated together by leaving one out. The
    posterior is approximated by expectation propagation.

    Parameters
    ----------
    kernel : kernel, optional
        The kind of latent function to expect. The default is ``MaternWalk(nu=0.5, ard=True)``,
        with a prior that keeps its length scales alike: ``Pooled(0.7)``. Under any kernel the
        function also gets a learned level, and a weak prior on its size.
    solver : {"auto", "dense", "state_space", "vecchia"}, default "auto"
        The algorithm. ``"auto"`` takes the fastest that suits the data.
    optimize : bool, default True
        Whether to learn the hyperparameters.
    categorical : "auto" or list of names or positions, default "auto"
        Further columns to read as categories.
    n_neighbors : int, default 30
        How many rows the Vecchia solver relates each row to.
    random_state : int, RandomState or Generator, optional
        As for ``GPRegressor``. ``None`` gives the same fit every time too.
    n_jobs : int, optional
        Threads; by default all that the process may use.
    progress : "auto" or bool, default "auto"
        ``"auto"`` shows a bar after two seconds, in a terminal or notebook.
    ensemble : "auto" or None, default "auto"
        With ``"auto"``, no kernel and several columns, predictions mix a few GPs that see the
        columns in different ways. ``None`` is the single walk on the raw columns.

    Attributes
    ----------
    classes_ : ndarray
        The labels, in order. There can be up to 100.
    kernel_ : kernel
        The kernel with its fitted hyperparameters, which the classes share.
    member_weights_ : dict
        The weight of each member of the ensemble, by name. The other attributes describe the
        single walk, which is called ``"raw"``.
    log_marginal_likelihood_value_ : float
    theta_, categories_, jitter_, solver_, converged_, n_iter_, n_evaluations_
        As for ``GPRegressor``.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if ``X`` had string column names.

    Examples
    --------
    >>> from amble import GPClassifier
    >>> X = [[1.0], [1.5], [2.0], [2.5], [6.0], [6.5], [7.0], [7.5]]
    >>> model = GPClassifier().fit(X, ["short"] * 4 + ["tall"] * 4)
    >>> model.predict([[1.2], [8.0]]).tolist()
    ['short', 'tall']
    >>> model.predict_proba([[4.25]]).round(1).tolist()
    [[0.5, 0.5]]
    """

    __module__ = "amble"

    classes_: NDArray[Any]

    def __init__(
        self,
        kernel: Any = None,
        *,
        solver: str = "auto",
        optimize: bool = True,
        categorical: Literal["auto"] | Sequence[str | int] = "auto",
        n_neighbors: int = 30,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        ensemble: Literal["auto"] | None = "auto",
    ) -> None:
        self.kernel = kernel
        self.solver = solver
        self.optimize = optimize
        self.categorical = categorical
        self.n_neighbors = n_neighbors
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.ensemble = ensemble

    def fit(self, X: Table, y: Table, sample_weight: Table = None) -> Self:
        """Learn the hyperparameters and condition on the data.

        Parameters
        ----------
        X : array or frame of shape (n, d)
            Numbers, dates or categories, with any gaps. A 1-D sequence of dates is one column.
        y : array of shape (n,)
            A label for each row.
        sample_weight : array of shape (n,), optional
            A row of weight w counts as w rows, and one of weight 0 is dropped.
        """
        notes: list[str] = []
        solver = choice("solver", self.solver, SITE_SOLVERS)
        inputs, form, weighting = self._read_weighted(
            X,
            sample_weight,
            notes,
            kernel=read_kernel(self.kernel),
            solver=solver,
            trend="constant",
        )
        refuse_lazy(y, "y")
        classes, codes = read_classes(weighting.kept(y, "y"), type(self).__name__)
        require_rows(codes, "y", len(inputs.values))
        if len(classes) > _MOST_CLASSES:
            raise ValueError(
                f"y has {len(classes)} classes, and the limit is {_MOST_CLASSES}. If they are "
                "numbers or counts, use GPRegressor"
            )
        give(notes)
        form = replace(form, likelihood=SiteLikelihood("probit", len(classes)))
        data = weighting.of(Observations(inputs.measured(), codes[:, None].astype(float)))
        data, places = merged(data) if self.optimize else (data, None)
        fitted = self._learned(inputs, for_classes(self, form), data, weighting.places(places))
        self._commit({**fitted, "classes_": classes})
        return self

    @lazily
    def predict_log_proba(self, X: Table) -> Array:
        """The logarithm of ``predict_proba``. It is finite however unlikely a class is."""
        x = self._points(X)
        with self._running("Predicting") as runner:
            return self._posterior.core.log_probabilities(runner, x)

    @lazily
    def predict_proba(self, X: Table) -> Array:
        """The posterior probability of each of ``classes_``, of shape (m, classes)."""
        return np.asarray(np.exp(self.predict_log_proba(X)))

    @lazily
    def predict(self, X: Table) -> NDArray[Any]:
        """The most probable class."""
        best = self.predict_log_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    @lazily
    def predict_latent(self, X: Table, return_std: bool = False) -> Any:
        """The posterior of the latent function, or of each class's if there are more than two.

        Returns
        -------
        mean : ndarray of shape (m,) or (m, classes)
        std : ndarray of the same shape
            Only with ``return_std``.
        """
        x = self._points(X)
        with self._running("Predicting") as runner:
            found = self._posterior.core.predict_latent(runner, x, bool(return_std))
        columns = 0 if len(self.classes_) == 2 else slice(None)
        mean = found.mean[:, columns]
        return (mean, np.sqrt(found.variance[:, columns])) if return_std else mean

    def sample_y(
        self, X: Table, n_samples: int = 1, random_state: RandomState = 0, latent: bool = False
    ) -> NDArray[Any]:
        """Joint draws of the labels or, with ``latent=True``, of the latent functions.

        Returns
        -------
        ndarray of shape (m, n_samples), or (m, classes, n_samples) for several functions
        """
        x, of_labels = self._points(X), not flag("latent", latent)
        draws = read_draws(n_samples, random_state, of_labels, self._posterior.fingerprint)
        with self._running("Drawing") as runner:
            found = self._posterior.core.sample(runner, x, draws)
        if not latent:
            return np.asarray(self.classes_[found.astype(int)])
        return found if len(self.classes_) == 2 else found.reshape(len(found), -1, draws.count)
