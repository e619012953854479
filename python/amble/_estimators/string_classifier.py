"""String GPs for classes."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin

from .._inputs.arguments import flag, read_draws
from .._inputs.classes import read_classes
from .._inputs.lazy import refuse_lazy
from .._runtime.dask.prediction import LazyScoreMixin, lazily
from .._typing import Array, RandomState, Table
from .sampling.base import StringEstimator


class StringGPClassifier(LazyScoreMixin, ClassifierMixin, StringEstimator):  # type: ignore[misc]
    """Classification with string GPs for the log odds: one for two classes, else one per class.

    The parameters, and the attributes of the chains, are those of ``StringGPRegressor``. Change
    points are counted over all the classes. Gradients, components and draws are of the log odds.

    Attributes
    ----------
    classes_ : ndarray

    Examples
    --------
    >>> import numpy as np, amble
    >>> rng = np.random.default_rng(0)
    >>> age = rng.integers(20, 40, size=(200, 1))
    >>> answer = np.where(rng.logistic(size=200) < (age[:, 0] - 30) / 4, "yes", "no")
    >>> model = amble.StringGPClassifier(random_state=0).fit(age, answer)
    >>> model.predict([[21], [38]]).tolist()
    ['no', 'yes']
    """

    __module__ = "amble"

    classes_: NDArray[Any]

    def fit(self, X: Table, y: Table) -> Self:
        """Sample the posterior, given ``X`` as for ``StringGPRegressor`` and a label per row."""
        for name, given in (("X", X), ("y", y)):
            refuse_lazy(given, name, ", or use StringGP('bernoulli')")
        classes, codes = read_classes(y, type(self).__name__)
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

    def sample_y(
        self,
        X: Table,
        n_samples: int = 1,
        random_state: RandomState = 0,
        include_noise: bool = False,
        latent: bool = True,
    ) -> NDArray[Any]:
        """Joint draws of the log odds or, with ``latent=False``, of the labels.

        Returns
        -------
        ndarray of shape (m, n_samples), or (m, classes, n_samples) for several functions
        """
        if flag("latent", latent):
            return super().sample_y(X, n_samples, random_state, include_noise)
        scores = super().sample_y(X, n_samples, random_state)
        if scores.ndim == 2:
            scores = np.stack([np.zeros_like(scores), scores], axis=1)
        # The highest score after Gumbel noise is a draw from the classes' probabilities.
        draws = read_draws(n_samples, random_state, True, self._run.fingerprint)
        noise = np.random.default_rng(draws.seed).gumbel(size=scores.shape)
        return np.asarray(self.classes_[np.argmax(scores + noise, axis=1)])
