"""scikit-learn's ``GaussianProcessRegressor`` on amble's engine: change one import."""

from ._regressor import GaussianProcessRegressor

__all__ = ["GaussianProcessRegressor"]
