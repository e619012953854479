"""Covariance functions: scikit-learn kernels that are evaluated in Rust."""

from ._algebra import Product, Sum
from ._base import Kernel
from ._constant import Constant, White
from ._radial import RBF, BrownianWalk, GaussianWalk, Matern, MaternWalk, SmoothWalk

__all__ = [
    "RBF",
    "BrownianWalk",
    "Constant",
    "GaussianWalk",
    "Kernel",
    "Matern",
    "MaternWalk",
    "Product",
    "SmoothWalk",
    "Sum",
    "White",
]
