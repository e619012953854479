"""Spectra and variograms of data, and distances between spectra."""

from ._estimates import Bregman, covariance, divergence, periodogram, variogram

__all__ = ["Bregman", "covariance", "divergence", "periodogram", "variogram"]
