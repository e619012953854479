"""scikit-learn's ``GaussianProcessRegressor`` on amble's engine: change one import."""

from ._gaussian_process import GaussianProcessRegressor

__all__ = ["GaussianProcessRegressor"]
