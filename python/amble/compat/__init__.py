"""scikit-learn's Gaussian process estimators on amble's engine: change one import."""

# Not public, but saved classifiers name it by this path.
from ._classifier import BinaryLaplace as BinaryLaplace
from ._classifier import GaussianProcessClassifier
from ._gaussian_process import GaussianProcessRegressor

__all__ = ["GaussianProcessClassifier", "GaussianProcessRegressor"]
