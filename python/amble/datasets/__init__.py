"""Benchmark data (``load_*``) and the papers' synthetic problems (``make_*``).

Each returns a ``sklearn.utils.Bunch`` whose ``data`` and ``target`` go straight into an
estimator's ``fit``, and whose ``DESCR`` says what they are.
"""

from ._classes import load_classes
from ._flights import load_flights
from ._level_changes import make_disc, make_level_shift, make_step
from ._local_patterns import make_local_patterns
from ._random_field import make_random_field
from ._satellite import load_satellite_temperatures
from ._series import load_exchange_rates, load_heart_rate, load_motorcycle, load_spoken_digit
from ._spectral_series import make_spectral_mixture, make_spectral_peak
from ._stars import load_rr_lyrae
from ._stocks import load_stocks
from ._turing import load_turing_series
from ._uci import list_uci, load_uci

__all__ = [
    "list_uci",
    "load_classes",
    "load_exchange_rates",
    "load_flights",
    "load_heart_rate",
    "load_motorcycle",
    "load_rr_lyrae",
    "load_satellite_temperatures",
    "load_spoken_digit",
    "load_stocks",
    "load_turing_series",
    "load_uci",
    "make_disc",
    "make_level_shift",
    "make_local_patterns",
    "make_random_field",
    "make_spectral_mixture",
    "make_spectral_peak",
    "make_step",
]
