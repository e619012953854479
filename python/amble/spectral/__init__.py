"""Spectra, periods and variograms of data, and distances between spectra."""

from ._estimates import Bregman, covariance, divergence, periodogram, variogram
from ._periods import find_periods

__all__ = ["Bregman", "covariance", "divergence", "find_periods", "periodogram", "variogram"]
