"""Covariance functions: scikit-learn kernels that are evaluated in Rust."""

from ._algebra import Constant, Kernel, Power, Product, Sum
from ._check import KernelCheck, check_kernel
from ._noise import White
from ._nonstationary import Brownian, Coregion, Linear, Polynomial
from ._periodic import Cosine, LocallyPeriodic, Periodic, SpectralMixture
from ._radial import (
    RBF,
    BrownianWalk,
    Categorical,
    GammaExponential,
    GaussianWalk,
    Matern,
    MaternWalk,
    OrnsteinUhlenbeck,
    RationalQuadratic,
    SmoothWalk,
)
from ._sphere import OnSphere
from ._strings import MembraneKernel, StringKernel
from ._wrappers import FeatureMap, Walk, Warped

__all__ = [
    "RBF",
    "Brownian",
    "BrownianWalk",
    "Categorical",
    "Constant",
    "Coregion",
    "Cosine",
    "FeatureMap",
    "GammaExponential",
    "GaussianWalk",
    "Kernel",
    "KernelCheck",
    "Linear",
    "LocallyPeriodic",
    "Matern",
    "MaternWalk",
    "MembraneKernel",
    "OnSphere",
    "OrnsteinUhlenbeck",
    "Periodic",
    "Polynomial",
    "Power",
    "Product",
    "RationalQuadratic",
    "SmoothWalk",
    "SpectralMixture",
    "StringKernel",
    "Sum",
    "Walk",
    "Warped",
    "White",
    "check_kernel",
]

# Pickles then name each class by its public path.
for _name in __all__:
    globals()[_name].__module__ = __name__
